"""Do the error bars keep their promise? `python -m benchmarks.calibration` prints the tables of docs/calibration.md."""
