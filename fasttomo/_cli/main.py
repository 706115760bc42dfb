"""The `fasttomo` command, and how it ends."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from fasttomo._archive.container import release
from fasttomo._cli import shell, terminal
from fasttomo._cli.fit import fit
from fasttomo._cli.track import track
from fasttomo._posterior.formatting import text_report
from fasttomo.kernels import _machine


def _version() -> str:
    return release() or "(from a source tree, not installed)"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(_version(), message="fasttomo %(version)s")
def cli() -> None:
    """\b
    Example:
      fasttomo fit counts.csv --target phi+ --plot state.png

    Estimate a quantum state or a gate from measured counts, with error bars.
    """


@cli.command()
def info() -> None:
    """Show the version, and how this installation computes."""
    if notice := _machine.without_kernels():
        terminal.say(text_report(f"fasttomo {_version()}", [("backend", "numpy")], (), [notice]))
        return
    facts = [
        ("instruction set", f"{_machine.instruction_set()} (available: {', '.join(_machine.instruction_sets())})"),
        ("OpenMP", "yes" if _machine.has_openmp() else "no, so this build is serial"),
        ("threads", str(_machine.thread_count())),
    ]
    terminal.say(text_report(f"fasttomo {_version()}", facts, (), ()))


cli.add_command(fit)
cli.add_command(track)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and exit with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    words = shell.expanded(sys.argv[1:]) if arguments is None else arguments
    try:
        status = cli.main(words, "fasttomo", standalone_mode=False) or 0
    except click.ClickException as error:
        usage = io.StringIO()
        error.show(usage)
        terminal.write(usage.getvalue().rstrip(), sys.stderr)
        status = terminal.BAD_INPUT
    except terminal.FAILURES as error:
        terminal.complain(terminal.cause(error))
        status = terminal.BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped.", err=True)
        status = terminal.INTERRUPTED
    sys.exit(status)
