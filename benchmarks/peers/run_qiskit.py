"""One warm point estimate by Qiskit Experiments' cvxpy_gaussian_lstsq: the median of five."""

import itertools
import json
import sys
import time

import numpy as np
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
from qiskit_experiments.library.tomography.fitters import cvxpy_gaussian_lstsq

problem = np.load(sys.argv[1])
counts, truth = problem["counts"], problem["truth"]
# Qiskit numbers the bases Z, X, Y, and its qubit 0 is the last tensor factor.
bases = np.array(list(itertools.product([1, 2, 0], repeat=len(truth).bit_length() - 1)))[:, ::-1]
basis, times = PauliMeasurementBasis(), []
for _ in range(6):
    began = time.perf_counter()
    state, _ = cvxpy_gaussian_lstsq(
        counts[None], counts.sum(axis=1), bases, np.zeros((len(bases), 0), int), measurement_basis=basis, trace=1
    )
    times.append(time.perf_counter() - began)
print(json.dumps({"seconds": np.median(times[1:]), "distance": np.linalg.norm(state - truth)}))
