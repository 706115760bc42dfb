"""Try an experiment before running it: a simulated apparatus, and studies of many true states."""

from fasttomo._simulation.apparatus import Apparatus
from fasttomo._simulation.study import Study, study

__all__ = ["Apparatus", "Study", "study"]
