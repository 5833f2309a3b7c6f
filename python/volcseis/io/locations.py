"""Locations to and from CSV, JSON and QuakeML."""

from volcseis._checks import PathLike
from volcseis._errors import InputError
from volcseis._files import output_format, read_text, reading, writing
from volcseis.io import quakeml, rows
from volcseis.results.locations import FORMAT_VERSION, Location, Locations

SUFFIXES = (".csv", ".json", ".xml")


def write_locations(locations: Locations, path: PathLike) -> None:
    suffix = output_format(path, SUFFIXES)
    table = [location._row() for location in locations]
    with writing(path) as file:
        if suffix == ".csv":
            rows.write_csv(file, locations._columns(), table, FORMAT_VERSION)
        elif suffix == ".json":
            rows.write_json(file, "locations", table, locations.settings, FORMAT_VERSION)
        else:
            quakeml.to_catalog(locations).write(str(file), format="QUAKEML", nsmap=quakeml.PREFIXES)


def read_locations(path: PathLike) -> Locations:
    """Read what `Locations.write` wrote, in any of its formats and from any earlier release."""
    with reading(path) as file:
        text = read_text(file)
        if text.lstrip().startswith("<"):
            table, settings = quakeml.read_rows(file)
        elif text.lstrip().startswith("{"):
            table, settings = rows.read_json(text, "locations", FORMAT_VERSION)
        elif text.startswith("id,"):
            table, settings = rows.read_csv(text, FORMAT_VERSION), {}
        else:
            raise InputError("it holds no locations written by volcseis")
        locations = []
        for number, row in enumerate(table, 1):
            try:
                locations.append(Location._from_row(row))
            except KeyError as error:
                raise InputError(f"location {number} has no {error.args[0]}") from None
            except (AttributeError, TypeError, ValueError) as error:
                raise InputError(f"location {number}: {error}") from None
        return Locations(locations, settings=settings)
