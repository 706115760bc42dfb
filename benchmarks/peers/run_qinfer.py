"""An online run or a tracking run in QInfer 1.0, from the Ginibre prior, with its defaults."""

import json
import sys
import time

import numpy as np
import qinfer
from qinfer import tomography
from qinfer.tomography.models import DiffusiveTomographyModel

problem = np.load(sys.argv[1])
effects, counts, truth = problem["effects"], problem["counts"], problem["truth"]
basis = tomography.pauli_basis(len(truth).bit_length() - 1)
prior, model = tomography.GinibreDistribution(basis), tomography.TomographyModel(basis)
if problem["tracks"]:
    prior = qinfer.ProductDistribution(prior, qinfer.LogNormalDistribution(np.log(0.006), 1))
    model = DiffusiveTomographyModel(basis)
model = qinfer.BinomialModel(model)
experiments = np.ones(len(counts), model.expparams_dtype)  # so one unit of time passes in each step
experiments["meas"] = np.einsum("aij,sji->sa", basis.data, effects[:, 0]).real
experiments["n_meas"] = counts.sum(axis=1)

np.random.seed(0)  # noqa: NPY002 (QInfer uses the global generator)
began = time.perf_counter()
updater = qinfer.SMCUpdater(model, int(problem["particles"]), prior)
if problem["tracks"]:
    began = time.perf_counter()  # only the steps count
for step, seen in enumerate(counts[:, 0]):
    updater.update(seen, experiments[step : step + 1])
mean = np.tensordot(updater.est_mean()[: truth.size], basis.data, 1)
print(json.dumps({"seconds": time.perf_counter() - began, "distance": np.linalg.norm(mean - truth)}))
