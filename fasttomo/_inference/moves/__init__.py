"""The moves that spread a resampled cloud out again. Each is an `smc.move.Move`."""
