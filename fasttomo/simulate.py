"""Try an experiment before running it: a simulated apparatus, and studies over many truths."""

from fasttomo._inference.apparatus import Apparatus
from fasttomo._inference.study import Study, study

__all__ = ["Apparatus", "Study", "study"]
