"""The ``volcseis`` command. Each subcommand parses, calls the library and prints."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import volcseis as vs
from volcseis._errors import VolcseisError, VolcseisWarning
from volcseis._methods import method_of
from volcseis._version import __version__
from volcseis.cli import _calibrate, _demo, _detect, _locate, _observatory, _relocate
from volcseis.cli._commands import Command

_app = typer.Typer(
    help="Find and locate volcano-seismic sources.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_app.add_typer(_locate.app, name="locate")
_app.add_typer(_relocate.app, name="relocate")
_app.add_typer(_detect.app, name="detect")
_app.add_typer(_calibrate.app, name="calibrate")
Command(method_of(vs.airwave)).add_to(_app)
for _command in _observatory.COMMANDS:
    _command.add_to(_app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"volcseis {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@_app.command("demo")
def _run_demo(
    folder: Annotated[
        str, typer.Argument(metavar="[DIR]", help="Where to leave the files.")
    ] = "volcseis-demo",
) -> None:
    """Run each method on synthetic data from Mount Erebus, leaving the files to adapt."""
    _demo.run(folder, lambda arguments: _app(arguments, standalone_mode=False))


@_app.command("info")
def _info() -> None:
    """Show the version, the CPU level and the threads in use."""
    from volcseis import kernels

    for name, value in kernels.info().items():
        print(f"{name:15}{('yes' if value else 'no') if isinstance(value, bool) else value}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Bad input prints one message and exits with 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", VolcseisWarning)
        warnings.showwarning = _show_warning
        try:
            _app(arguments, prog_name="volcseis")
        except (VolcseisError, MemoryError) as error:
            cause = error if isinstance(error, VolcseisError) else "the machine ran out of memory"
            print(f"error: {cause}", file=sys.stderr)
            sys.exit(2)
