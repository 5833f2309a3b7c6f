"""The files that a method's command can write."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from volcseis._files import FIGURE_SUFFIXES
from volcseis._options.option import Declared

Given: TypeAlias = Mapping[str, Any]
"""Everything on the command line, by the name of its parameter."""


@dataclass(frozen=True)
class Output:
    """A flag that names a file. The one called ``output`` is printed if no file is named.

    Attributes:
        name: Of the flag, with underscores.
        help: What the file holds. The help adds the extensions.
        suffixes: The extensions that it may have.
        part: The table or data frame to write, out of the result.
        save: Writes the file, in place of `part`. It may return a line to print.
        summary: The data frame to print when no file is named, in place of `part`.
        options: Flags that only this output needs.
    """

    name: str
    help: str
    suffixes: tuple[str, ...]
    part: Callable[[Any], Any] = lambda result: result
    save: Callable[[Any, Path, Given], object] | None = None
    summary: Callable[[Any], Any] | None = None
    options: tuple[Declared, ...] = ()


def table(*suffixes: str) -> Output:
    """The result itself, in one of these formats."""
    return Output("output", "The result. Without a file it is printed.", suffixes)


def figure(name: str, text: str) -> Output:
    """The figure that the result's method of this name draws."""
    return Output(
        name, text, FIGURE_SUFFIXES, save=lambda result, path, _: getattr(result, name)(path)
    )


CSV = table(".csv")
CSV_OR_JSON = table(".csv", ".json")
LOCATIONS = table(".csv", ".json", ".xml")
MAP = figure("plot", "A map and two sections.")
FIT = figure("plot_fit", "What was measured against what is predicted, for the best row.")
MEASUREMENTS = Output(
    "measurements",
    "Each station's measurement and residual.",
    (".csv",),
    lambda result: result.measurements,
)
LEDGER = Output("ledger", "What was used of the input, what was not, and why.", (".csv", ".json"))
