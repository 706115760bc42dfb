"""The likelihood, in the form that the ensemble filter's kernel takes it in."""

from typing import NamedTuple

from fasttomo._checks import Floats, Indices


class ProbabilityFactors(NamedTuple):
    """Factors (y/f)^count · exp(−shots·(y − f)), each in one probability y, where f is the observed frequency.

    `starts`, `columns` and `values` are a sparse matrix in CSR form, which takes coordinates to traces. The probability of
    factor k is the trace effects[k], over the trace totals[k] unless that is −1.
    """

    starts: Indices
    columns: Indices
    values: Floats
    effects: Indices
    totals: Indices
    counts: Floats
    shots: Floats
    frequencies: Floats
