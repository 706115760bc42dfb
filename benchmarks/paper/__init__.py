"""The figures of Granade, Combes and Cory, "Practical Bayesian tomography". Run `python -m benchmarks.paper`.

Each part takes a `map` to run its trials on, prints what it measured and returns a figure.
"""
