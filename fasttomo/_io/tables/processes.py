"""Processes that were measured one projector at a time: complete bases become multinomial settings."""

import numpy as np

from fasttomo._io.options import Options
from fasttomo._io.tables.amounts import counts_of
from fasttomo._io.tables.labels import state_labels
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.table import Table, combined, first_rows
from fasttomo._io.tables.tally import sums
from fasttomo._operators.labels import STATE_LETTERS

_LOSS = 0.1  # the relative spread of the inputs' totals that brightness alone is not trusted to explain


def group_into_bases(table: Table, numbers: Numbers, options: Options) -> None:
    """Replace the projectors of a process by bases and outcomes."""
    labels = state_labels(table, "projector", options)
    inputs = state_labels(table, "prep", options, len(labels[0]))
    step = -1 if options.reverse else 1
    bases = labels.map(lambda label: "".join("XYZ"[STATE_LETTERS[letter] // 2] for letter in label)[::step])
    outcomes = labels.map(lambda label: "".join(str(STATE_LETTERS[letter] % 2) for letter in label)[::step])
    settings = combined(inputs.codes, bases.codes)
    cells = combined(settings, outcomes.codes)
    exposures = np.prod([np.ones(len(table)), *numbers.get("exposure", [])], axis=0)
    spent = sums(cells, exposures)
    setting_of = settings[first_rows(cells)]
    is_even = np.allclose(spent, spent[first_rows(setting_of)][setting_of], rtol=1e-3, atol=0)
    if (np.bincount(setting_of) != 2 ** len(labels[0])).any() or not is_even:
        raise ValueError(
            "a process needs the columns prep, basis, outcome, count, or all projectors of each basis with equal "
            "exposures; single projectors would also describe a lossy process, which fasttomo cannot estimate. "
            f'For the state that each input gives, use read_many with by="{table.roles["prep"][0].header:.80}"'
        )
    counts = sums(inputs.codes, counts_of(table, numbers))
    spent = sums(inputs.codes, exposures)
    expected = spent * counts.sum() / spent.sum()
    if (np.abs(counts - expected) > _LOSS * expected + 5 * np.sqrt(expected)).any():
        table.notes.append(
            "The rate of counts depends on the input. If the source was steady, this is a lossy process, which "
            "fasttomo cannot estimate: each basis was normalised, and the channel is taken to preserve the trace."
        )
    del table.roles["projector"]
    table.roles |= {"basis": [bases], "outcome": [outcomes]}
