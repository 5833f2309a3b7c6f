"""Result tables to and from files."""

import codecs
from typing import Any, TypeVar

import pandas as pd

from volcseis._checks import PathLike
from volcseis._errors import InputError, listing
from volcseis._files import as_path, output_format, read_text, reading, writing
from volcseis.io.catalogs import hypodd, hypodd_tables
from volcseis.io.results import quakeml, rows
from volcseis.results.airwaves import Airwaves
from volcseis.results.arrivals import Arrivals
from volcseis.results.detections import Detections
from volcseis.results.episodes import Episodes
from volcseis.results.locations import Locations
from volcseis.results.table import ResultTable

T = TypeVar("T", bound=ResultTable[Any])


def write_table(table: ResultTable[Any], path: PathLike) -> None:
    suffix = output_format(path, table._SUFFIXES)
    with writing(path) as file:
        if suffix == ".csv":
            rows.write_csv(file, table._columns(), (row._row() for row in table), table._VERSION)
        elif suffix == ".json":
            documents = (row._document() for row in table)
            rows.write_json(file, table._KIND, documents, table.settings, table._VERSION)
        elif isinstance(table, Locations) and suffix == ".pha":
            file.write_text(hypodd.phase_text(table), encoding="ascii")
        elif isinstance(table, Locations) and suffix == ".reloc":
            file.write_text(hypodd_tables.reloc_text(table), encoding="ascii")
        else:
            quakeml.to_catalog(table).write(str(file), format="QUAKEML", nsmap=quakeml.PREFIXES)


def write_frame(frame: pd.DataFrame, path: PathLike) -> None:
    """A data frame that is a report, and is not read back."""
    with writing(path) as file:
        rows.write_csv(file, list(frame.columns), frame.to_dict("records"), 1)  # type: ignore[arg-type]


def read_locations(path: PathLike) -> Locations:
    """Read what `Locations.write` wrote, in any of its formats and from any earlier release.

    A ``.reloc`` or ``.loc`` may also be hypoDD's own.
    """
    if as_path(path).suffix.lower() in (".reloc", ".loc"):
        with reading(path) as file:
            return hypodd_tables.read_reloc(read_text(file))
    return read_own(Locations, path)


def read_detections(path: PathLike) -> Detections:
    """Read what `Detections.write` wrote, in any of its formats and from any earlier release."""
    return read_own(Detections, path)


def read_airwaves(path: PathLike) -> Airwaves:
    """Read what `Airwaves.write` wrote, in any of its formats and from any earlier release."""
    return read_own(Airwaves, path)


def read_arrivals(path: PathLike) -> Arrivals:
    """Read what `Arrivals.write` wrote, in any of its formats and from any earlier release."""
    return read_own(Arrivals, path)


def read_episodes(path: PathLike) -> Episodes:
    """Read what `Episodes.write` wrote, in any of its formats and from any earlier release."""
    return read_own(Episodes, path)


def is_json(path: PathLike, kind: str = "") -> bool:
    """Whether a file starts as JSON does, and soon names this `kind`."""
    with reading(path) as file, file.open("rb") as handle:
        start = handle.read(200).removeprefix(codecs.BOM_UTF8).lstrip()
    return start.startswith(b"{") and kind.encode() in start


def read_own(kind: type[T], path: PathLike) -> T:
    with reading(path) as file:
        text = read_text(file)
        if text.lstrip().startswith("<"):
            table, settings = quakeml.read_rows(file, kind._VERSION)
        elif text.lstrip().startswith("{"):
            table, settings = rows.read_json(text, kind._KIND, kind._VERSION)
        elif separator := rows.separator_of(text, leading := kind([])._columns()[:3]):
            table, settings = rows.read_csv(text, separator, kind._VERSION), {}
        else:
            raise InputError(
                f"it holds no {kind._KIND} written by volcseis, whose columns start "
                f"{listing(leading)}"
            )
        found = []
        for number, row in enumerate(table, 1):
            try:
                found.append(kind._ROW._from_row(row))
            except KeyError as error:
                raise InputError(
                    f"row {number} of the {kind._KIND} has no {error.args[0]}"
                ) from None
            except (AttributeError, TypeError, ValueError) as error:
                raise InputError(f"row {number}: {error}") from None
        return kind(found, settings=settings)
