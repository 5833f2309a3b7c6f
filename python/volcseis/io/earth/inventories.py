"""Inventories, through ObsPy, with the cause where it refuses one."""

import io
import re
from pathlib import Path
from xml.parsers import expat

import obspy

from volcseis._errors import InputError
from volcseis._files import open_unmarked
from volcseis.io.tables.columns import normalised

_STATION_LEVEL = [
    "Network",
    "Station",
    "Latitude",
    "Longitude",
    "Elevation",
    "SiteName",
    "StartTime",
    "EndTime",
]
_CHANNEL_LEVEL = [
    "Network",
    "Station",
    "Location",
    "Channel",
    "Latitude",
    "Longitude",
    "Elevation",
    "Depth",
    "Azimuth",
    "Dip",
    "SensorDescription",
    "Scale",
    "ScaleFreq",
    "ScaleUnits",
    "SampleRate",
    "StartTime",
    "EndTime",
]
# ObsPy drops a channel without a depth, and a sensitivity without a frequency.
_ZERO_IF_EMPTY = ("Depth", "ScaleFreq")
_ENDS_EARLY = [
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
]


def read_inventory(file: Path) -> obspy.Inventory:
    with open_unmarked(file) as handle:
        return _through_obspy(handle, None)


def read_xml(file: Path, text: str) -> obspy.Inventory:
    try:
        return read_inventory(file)
    except InputError as error:
        refusal = error
    try:
        expat.ParserCreate().Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        if error.code in _ENDS_EARLY:
            raise InputError(
                f"the XML ends early, on line {error.lineno}; download or copy it again"
            ) from None
        raise InputError(f"it is not valid XML: {error}") from None
    except ValueError:
        raise refusal from None
    for name in ("Source", "Created") if "FDSNStationXML" in text[:2000] else ():
        if not re.search(rf"<(\w+:)?{name}\b", text):
            raise InputError(f"it lacks the element {name}, which StationXML requires")
    # An editor may have put empty lines before the declaration, or saved another encoding.
    bare = re.sub(r"^<\?xml[^>]*>", "", text.lstrip())
    return _through_obspy(io.BytesIO(bare.encode()), None)


def read_fdsn_text(text: str) -> obspy.Inventory | None:
    """Read the text of an FDSN station service; None if its header is not that.

    ObsPy is given the rows under the standard's own header, since it accepts no other spelling.
    """
    if "|" not in text.lstrip()[:40]:
        return None
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    given = [normalised(name) for name in lines[0][1].split("|")]
    for names in (_CHANNEL_LEVEL, _STATION_LEVEL):
        wanted = [name.lower() for name in names]
        if len(given) == len(names) and (given[:5], given[5:8]) == (wanted[:5], wanted[5:8]):
            break
    else:
        return None
    rows = ["#" + "|".join(names)]
    for number, line in lines[1:]:
        row = [cell.strip() for cell in line.replace('"', "'").split("|")]
        if line.startswith("#") or [normalised(cell) for cell in row[:2]] == given[:2]:
            continue
        if not len(names) - 1 <= len(row) <= len(names):
            raise InputError(f"line {number} has {len(row)} values and the header has {len(names)}")
        pairs = zip(names, [*row, ""], strict=False)
        rows.append("|".join(cell or "0" * (name in _ZERO_IF_EMPTY) for name, cell in pairs))
    return _through_obspy(io.BytesIO("\n".join(rows).encode()), "STATIONTXT")


def _through_obspy(handle: io.BufferedIOBase, form: str | None) -> obspy.Inventory:
    try:
        return obspy.read_inventory(handle, form)
    except Exception as error:  # ObsPy's readers raise anything, bare Exceptions included
        is_unknown = isinstance(error, TypeError) and "Unknown format" in str(error)
        cause = "its format is unknown" if is_unknown else str(error)
        raise InputError(f"ObsPy cannot read it as an inventory: {cause}") from None
