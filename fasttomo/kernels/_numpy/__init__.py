"""The NumPy versions, or twins, of the kernels in csrc/, with the same signatures.

They use one thread, and double precision. They are the tests' reference and the benchmarks' baseline, so each is
written for speed.
"""

from fasttomo.kernels._numpy.assimilate import assimilate
from fasttomo.kernels._numpy.factor import coordinates
from fasttomo.kernels._numpy.kalman import walk_deviances
from fasttomo.kernels._numpy.likelihood import log_likelihood, observe, outcome_moments
from fasttomo.kernels._numpy.maximize import maximize
from fasttomo.kernels._numpy.move import gradient, move
from fasttomo.kernels._numpy.noise import diffuse
from fasttomo.kernels._numpy.rotate import rotate_qubits
from fasttomo.kernels._numpy.truncate import project, truncate
from fasttomo.kernels._numpy.tuning import autocorrelations, widths
from fasttomo.kernels._numpy.weights import copies, normalize, reweight, systematic

__all__ = [
    "assimilate",
    "autocorrelations",
    "coordinates",
    "copies",
    "diffuse",
    "gradient",
    "log_likelihood",
    "maximize",
    "move",
    "normalize",
    "observe",
    "outcome_moments",
    "project",
    "reweight",
    "rotate_qubits",
    "systematic",
    "truncate",
    "walk_deviances",
    "widths",
]
