"""The evidence of a walk, against the joint normal distribution of all its observations."""

import numpy as np
from scipy import linalg, stats

from fasttomo.kernels._backend import Backend
from fasttomo.kernels._tracking import Walk


def test_the_evidence_is_that_of_the_joint_distribution(backend):
    rng, steps, size, axes = np.random.default_rng(0), 5, 3, 2
    kept, weights = np.array([0.0, 1, 1, 0, 1]), np.ones((steps, size))
    weights[1, 1:] = weights[3] = 0
    shifts, residuals = rng.normal(size=(2, steps, size))
    roots, slopes = rng.normal(size=(2, steps, size, size))
    noises, tangents = roots @ roots.swapaxes(1, 2), rng.normal(size=(steps, axes, size))
    variances, is_seen = rng.random((axes, 11)), weights.ravel() > 0
    found = Backend(backend).walk_deviances(Walk(kept, shifts, noises, tangents, slopes, residuals, weights), variances)
    sums = np.kron(linalg.block_diag(np.tri(3), np.tri(2)), np.eye(size))
    design = (linalg.block_diag(*slopes) @ sums)[is_seen]
    for deviance, each in zip(found, variances.T, strict=True):
        of_steps = linalg.block_diag(*(noises + tangents.swapaxes(1, 2) * each @ tangents))
        joint = stats.multivariate_normal(design @ shifts.ravel(), design @ of_steps @ design.T + np.eye(len(design)))
        exact = -2 * joint.logpdf(residuals.ravel()[is_seen]) - len(design) * np.log(2 * np.pi)
        np.testing.assert_allclose(deviance, exact)
