"""One warm point estimate by a fitter of Qiskit Experiments: the median of some runs."""

import itertools
import json
import sys
import time

import numpy as np
from qiskit_experiments.library.tomography import fitters
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis

problem = np.load(sys.argv[1])
counts, truth = problem["counts"], problem["truth"]
# Qiskit numbers the bases Z, X, Y, and its qubit 0 is the last tensor factor.
bases = np.array(list(itertools.product([1, 2, 0], repeat=len(truth).bit_length() - 1)))[:, ::-1]
basis, times = PauliMeasurementBasis(), []
name, runs = str(problem["fitter"]), int(problem["runs"])
options = {} if name == "linear_inversion" else {"trace": 1}
for _ in range(runs + (runs > 1)):
    began = time.perf_counter()
    state, _ = getattr(fitters, name)(
        counts[None], counts.sum(axis=1), bases, np.zeros((len(bases), 0), int), measurement_basis=basis, **options
    )
    times.append(time.perf_counter() - began)
print(json.dumps({"seconds": np.median(times[-runs:]), "distance": np.linalg.norm(state - truth)}))
