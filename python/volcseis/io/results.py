"""Result tables to and from CSV, JSON and QuakeML."""

from typing import Any, TypeVar

from volcseis._checks import PathLike
from volcseis._errors import InputError
from volcseis._files import output_format, read_text, reading, writing
from volcseis.io import quakeml, rows
from volcseis.results.airwaves import Airwaves
from volcseis.results.detections import Detections
from volcseis.results.locations import Locations
from volcseis.results.table import Table

T = TypeVar("T", bound=Table[Any])


def write_table(table: Table[Any], path: PathLike) -> None:
    suffix = output_format(path, table._SUFFIXES)
    cells = (row._row() for row in table)
    with writing(path) as file:
        if suffix == ".csv":
            rows.write_csv(file, table._columns(), cells, table._VERSION)
        elif suffix == ".json":
            rows.write_json(file, table._KIND, cells, table.settings, table._VERSION)
        else:
            quakeml.to_catalog(table).write(str(file), format="QUAKEML", nsmap=quakeml.PREFIXES)


def read_locations(path: PathLike) -> Locations:
    """Read what `Locations.write` wrote, in any of its formats and from any earlier release."""
    return _read(Locations, path)


def read_detections(path: PathLike) -> Detections:
    """Read what `Detections.write` wrote, in any of its formats and from any earlier release."""
    return _read(Detections, path)


def read_airwaves(path: PathLike) -> Airwaves:
    """Read what `Airwaves.write` wrote, in any of its formats and from any earlier release."""
    return _read(Airwaves, path)


def _read(kind: type[T], path: PathLike) -> T:
    with reading(path) as file:
        text = read_text(file)
        if text.lstrip().startswith("<"):
            table, settings = quakeml.read_rows(file, kind._VERSION)
        elif text.lstrip().startswith("{"):
            table, settings = rows.read_json(text, kind._KIND, kind._VERSION)
        elif text.startswith(",".join(kind([])._columns()[:3])):
            table, settings = rows.read_csv(text, kind._VERSION), {}
        else:
            raise InputError(f"it holds no {kind._KIND} written by volcseis")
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
