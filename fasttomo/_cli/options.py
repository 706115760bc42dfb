"""Every option of `fit` and `track`, in the groups that --help shows."""

from collections.abc import Callable
from typing import Any

import click

from fasttomo._cli.prior_names import CHANNEL_PRIORS, STATE_PRIORS
from fasttomo._messages import listed
from fasttomo._model.systematics import KINDS

_RESULTS = "What to report"
_FILES = "Files to write"
_READING = "How to read the data"
_APPARATUS = "Errors of the apparatus"
_MOTION = "How the source changes"
_PRIOR = "The prior"
_COMPUTING = "The computation"
_GROUPS = _RESULTS, _FILES, _MOTION, _READING, _APPARATUS, _PRIOR, _COMPUTING


class _Option(click.Option):
    """An option with its heading in --help."""

    def __init__(self, names: Any, group: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.group = group

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Leave out click's own remarks, such as [x>=0]."""
        return {}


class Command(click.Command):
    """A command whose --help shows its options in groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for group in _GROUPS:
            options = [each for each in self.params if isinstance(each, _Option) and each.group == group]
            rows = [row for row in (each.get_help_record(ctx) for each in options) if row is not None]
            if rows:
                with formatter.section(group):
                    formatter.write_dl(rows, col_max=24)


def _option(group: str, *names: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(*names, cls=_Option, group=group, **settings)


def _choice(*values: str) -> click.Choice[str]:
    return click.Choice(values, case_sensitive=False)


_SHARED = (
    _option(
        _RESULTS,
        "--target",
        metavar="STATE",
        help="The state or gate that you meant to make, for the fidelity: a name (phi+, ghz, w, HV, cnot), "
        "amplitudes (1,0,0,1j) or a file. For an oscillator, a number is a Fock state.",
    ),
    _option(
        _RESULTS, "--level", type=float, default=0.95, metavar="X", help="The probability of the intervals (0.95)."
    ),
    _option(_RESULTS, "--methods", is_flag=True, default=None, help="Add a paragraph for a paper's methods section."),
    _option(_RESULTS, "--json", "as_json", is_flag=True, help="Print the results as JSON."),
    _option(_FILES, "--plot", metavar="FILE", help="A one-page figure, as .png, .pdf or .svg."),
    _option(_FILES, "--csv", metavar="FILE", help="A table of the estimates, with a row for each fit or time."),
    _option(
        _FILES, "--out", metavar="FILE", help="The whole result as .npz, for fasttomo fit or Python to open later."
    ),
    _option(
        _READING,
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="Say what a column holds, as in count=ch5 or ignore=run,note. A number is the same for all rows, as in "
        "exposure=20. Repeat it for each role.",
    ),
    _option(
        _READING,
        "--qubit-order",
        type=_choice("fasttomo", "qiskit"),
        metavar="ORDER",
        help="With 'fasttomo', the default, a label's first letter is qubit 0. With 'qiskit', its last letter is.",
    ),
    _option(_READING, "--sheet", metavar="NAME", help="The worksheet to read, if several hold a table."),
    _option(
        _READING,
        "--decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark, if 1,234 could be read in two ways.",
    ),
    _option(
        _READING,
        "--waveplates",
        type=_choice("qwp-hwp", "hwp-qwp"),
        metavar="ORDER",
        help="The order in which the light meets the waveplates: qwp-hwp or hwp-qwp.",
    ),
    _option(
        _APPARATUS,
        "--readout",
        multiple=True,
        metavar="P10,P01",
        help="The probabilities of reading 1 for 0, and 0 for 1, as in 0.02,0.05. Give it once for all qubits, or "
        "once for each, from qubit 0.",
    ),
    _option(
        _APPARATUS,
        "--readout-matrix",
        metavar="FILE",
        help="Readout errors that are correlated: row i and column j hold the probability of reading i for j.",
    ),
    _option(
        _APPARATUS,
        "--calibration",
        metavar="FILE",
        help="The counts of a readout calibration, with the columns prep, outcome and count.",
    ),
    _option(
        _PRIOR,
        "--prior",
        metavar="NAME",
        help="What is assumed before the data. The default expects a nearly pure state or a good gate, and suits most "
        f"experiments. For states: {', '.join(STATE_PRIORS)}. For gates: {', '.join(CHANNEL_PRIORS)}. Limit the rank "
        "as in ginibre:2. Add noise on each qubit as in decohered-haar.",
    ),
    _option(_PRIOR, "--prior-mean", metavar="STATE", help="Centre the prior on this guess, written like --target."),
    _option(
        _PRIOR,
        "--prior-noise",
        type=click.FloatRange(0, 1),
        metavar="X",
        help="The share of white noise, from 0 to 1, to mix into that guess. A pure guess needs some.",
    ),
    _option(
        _COMPUTING,
        "--seed",
        type=click.IntRange(0),
        metavar="N",
        help="The random seed, to repeat a run exactly. By default a new one, which is reported.",
    ),
    _option(
        _COMPUTING,
        "--particles",
        type=click.IntRange(1),
        metavar="N",
        help="The number of random samples that represent the result. More are slower and more precise.",
    ),
    _option(_COMPUTING, "--threads", type=click.IntRange(1, 1024), metavar="N", help="By default, one for each core."),
    _option(
        _COMPUTING,
        "--backend",
        type=_choice("auto", "native", "numpy"),
        metavar="NAME",
        help="native (compiled), numpy (slower), or auto: native if it is installed.",
    ),
)

_OF_FIT = (
    _option(
        _RESULTS,
        "--by",
        multiple=True,
        metavar="NAME",
        help="Fit once for each value of this column, as in a sweep. With --by -, fit each block of rows, worksheet "
        "or child experiment.",
    ),
    _option(
        _RESULTS,
        "--no-evidence",
        is_flag=True,
        default=None,
        help="Leave the log evidence, which compares priors, out of --json. It can take longer than the fit.",
    ),
    _option(_READING, "--conf", metavar="FILE", help="The configuration file of Kwiat's Quantum-Tomography."),
    _option(
        _READING,
        "--preparation-basis",
        type=_choice("pauli", "pauli6"),
        metavar="NAME",
        help="The input states of a Qiskit process tomography: pauli (four) or pauli6 (six).",
    ),
    _option(
        _READING,
        "--select",
        metavar="BIT=VALUE",
        help="In JSON counts, keep only the shots whose extra bits have these values, as in 2=1,3=0.",
    ),
    _option(
        _READING,
        "--levels",
        type=int,
        metavar="N",
        help="An oscillator's Fock levels. By default, chosen from the data.",
    ),
    _option(_READING, "--vacuum-variance", type=float, metavar="X", help="A quadrature's variance in vacuum (0.5)."),
    _option(
        _APPARATUS,
        "--systematics",
        multiple=True,
        metavar="SIZES",
        help="Unknown errors to include in the error bars. auto (the default) learns them if the counts scatter more "
        "than shot noise allows, and none leaves them out. Or list them, as in angles=0.02,efficiency=learn. "
        f"Angles are in radians, and 0.02 is 2%. The errors are {listed(KINDS)}.",
    ),
    _option(
        _COMPUTING,
        "--method",
        type=_choice("exact", "liu-west"),
        metavar="NAME",
        help="The sampler: exact (the default), or liu-west, an approximation for one qubit.",
    ),
    _option(_COMPUTING, "--scheduler", metavar="ADDRESS", help="Run the fits on the Dask cluster at this address."),
)

_OF_TRACK = (
    _option(_RESULTS, "--smooth", is_flag=True, help="Let the estimate at each time use the later counts too."),
    _option(
        _MOTION,
        "--diffusion",
        type=float,
        metavar="RATE",
        help="How fast the state wanders at random, per √(unit of time), or per √second for dates. By default it is "
        "learned.",
    ),
    _option(
        _MOTION,
        "--rotation",
        type=float,
        metavar="RATE",
        help="How fast it rotates at random, in radians per √(unit of time). By default it is learned, or 0 with "
        "--diffusion.",
    ),
    _option(_READING, "--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is in February."),
)


def _all_of(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


of_fit = _all_of(*_SHARED, *_OF_FIT)
of_track = _all_of(*_SHARED, *_OF_TRACK)
