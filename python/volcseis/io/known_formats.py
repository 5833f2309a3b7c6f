"""Naming a file that a reader has refused: its format is not read, or it holds something else."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from volcseis._errors import InputError

Contents: TypeAlias = Literal[
    "picks",
    "events",
    "differential times",
    "stations",
    "a velocity model",
    "topography",
    "waveforms",
    "templates",
]

_HEAD_BYTES = 8192
_LONGEST_LINE = 400


class Format(NamedTuple):
    """A format, and how to tell it.

    Attributes:
        name: As it follows "it looks like".
        holds: What such a file can hold; nothing for a wrapper, such as an archive.
        sign: A pattern to search for in the file's first bytes, taken as Latin-1, with Unix line
            ends. ``^`` and ``$`` match at each line. It must not match another format's files.
        remedy: How to convert it. Empty if volcseis reads it.
    """

    name: str
    holds: tuple[Contents, ...]
    sign: str
    remedy: str = ""


def _header(*columns: str) -> str:
    """The sign of a table whose first line, after any comments, has all these columns."""
    ahead = "".join(rf"(?=.*(?<![a-z])(?:{names})(?![a-z]))" for names in columns)
    return rf"(?i)\A(?:#.*\n)*{ahead}"


# The signs by which the readers also tell these formats.
_MINUTES = r"(?:[ \d]{2}\.\d[ \d]|[ \d]\d\.  |\d\.\d{3}|[ \d]{4}\d)"
_FINE_MINUTES = r"(?:[ \d]{2}\.\d[ \d]{3}|[ \d]{3}\.\d{3}|[ \d]{4}\.\d\d|[ \d]{6}\d)"
HYPOINVERSE_STATION = rf"\S.{{4}} .{{8}}.[ \d]\d {_FINE_MINUTES}[NSns ][ \d]{{2}}\d {_FINE_MINUTES}"
OLD_HYPOINVERSE_STATION = rf".{{5}}[ \d]\d {_MINUTES}[NSns ][ \d]{{2}}\d {_MINUTES}(?:[EWew ]|$)"
# Without its hemispheres, a card needs a name and a point to be told from a row of numbers.
_NOT_A_ROW = r"(?=.{13}[NSns].{8}[EWew]|(?=.{0,5}[A-Za-z]).{7}\d(?=.{8}\d)(?:.{1,2}\.|.{14}[EWew]))"
HYPO71_STATION = _NOT_A_ROW + rf".{{6}}[ \d]{{2}}{_MINUTES}[NSns ][ \d]{{3}}{_MINUTES}(?:[EWew ]|$)"
VELEST_FORMAT = r" *\( *[aA]\d+ *, *(?:\d*[xX] *, *)?[fF]\d"
VELEST_STATION = r".{4}[ \d]\d\.\d{4}[NS] [- \d]{2}\d\.\d{4}[EW] [- \d]{3}\d"
WIN_CHANNEL = (
    r"[0-9A-Fa-f]{4}[ \t]+[01][ \t]+\d+[ \t]+\S+[ \t]+\S+[ \t]+\d+[ \t]+\d+[ \t]+\S+[ \t]+\S"
)
_NONLINLOC_STATION = r"^[ \t]*(?:GT|LOC)SRCE[ \t]+\S+[ \t]+(?:XYZ|LATLON)"
_NONLINLOC_LAYER = r"^[ \t]*LAYER(?:[ \t]+[-+]?[.\d][-+.\deE]*){5}"
_NONLINLOC_OTHER = r"^(?:CONTROL[ \t]+-?\d[ \t]+-?\d+|INCLUDE[ \t]+\S+)[ \t\r]*$"
NONLINLOC_CONTROL = f"{_NONLINLOC_STATION}|{_NONLINLOC_LAYER}|{_NONLINLOC_OTHER}"
NAMED_DISCONTINUITY = r"(?i:^[ \t]*(?:mantle|moho|outer.core|inner.core|cmb|icocb|conrad)[ \t\r]*$)"

_CATALOGUE: tuple[Contents, ...] = ("picks", "events")
_STATIONS: tuple[Contents, ...] = ("stations",)
_MODEL: tuple[Contents, ...] = ("a velocity model",)
_GROUND: tuple[Contents, ...] = ("topography",)
_WAVEFORMS: tuple[Contents, ...] = ("waveforms",)
_GDAL = "convert it with gdal_translate -of AAIGrid FILE dem.asc"
_AS_STATIONS = "save its stations as a table with station,latitude,longitude,elevation_m"
_AS_PICKS = "save the picks as a table with event,station,phase,time"
_AS_EVENTS = "save the events as a table with id,time,latitude,longitude,depth_km"
_FIGURE = r"(?: *(?<![.\d])[.\d]+(?![.\d]))"
_UNPACK = "unpack it first"

# The first that matches is taken, so the surer signs come first.
FORMATS = (
    # Wrappers
    Format("a gzip archive", (), r"\A\x1f\x8b\x08", _UNPACK),
    Format("a bzip2 archive", (), r"\ABZh\d1AY", _UNPACK),
    Format("an xz archive", (), r"\A\xfd7zXZ\x00", _UNPACK),
    Format("a 7-Zip archive", (), r"\A7z\xbc\xaf", _UNPACK),
    Format("a RAR archive", (), r"\ARar!\x1a", _UNPACK),
    Format("a PDF document", (), r"\A%PDF-", "give the file that it was made from"),
    Format("a MATLAB file", (), r"\AMATLAB \d\.\d MAT-file", "export it from MATLAB"),
    Format("a Parquet table", (), r"\APAR1", "save it as CSV with pandas.read_parquet"),
    Format("a web page", (), r"(?i)\A\s*<(!doctype html|html)", "download the file itself again"),
    Format(
        "a Git LFS pointer", (), r"\Aversion \S+git-lfs", "fetch the file itself with git lfs pull"
    ),
    # Waveforms
    Format("miniSEED", _WAVEFORMS, r"\A(?:\d{6}[DRQM][ \x00][\w ]{12}.?[\x07\x08]|MS\x03)"),
    Format(
        "an Earthworm tank",
        _WAVEFORMS,
        r"\A[\s\S]{55}20[fist][248]\x00",
        "read its packets with ObsPy's TraceBuf2, and write miniSEED",
    ),
    Format(
        "a DATA-CUBE's recording",
        _WAVEFORMS,
        r"\A\xf0[\s\S]{0,400}GIPP_V=",
        "convert it with cube2mseed, of GIPPtools",
    ),
    Format("a PSN event file", _WAVEFORMS, r"\APSN(?:TYPE4|VOLUME)", "save it as SAC in WinQuake"),
    Format("PC-SUDS", _WAVEFORMS, r"\AS6[\x01-\x40]\x00", "convert it with SEISAN's SUDSEI"),
    Format("a TDMS file", _WAVEFORMS, r"\ATDSm", "read it with npTDMS, and write miniSEED"),
    Format(
        "a pickle of ObsPy's",
        _WAVEFORMS,
        r"\A\x80[\x02-\x05][\s\S]{0,16}obspy\.core\.stream",
        "if you trust it, read it with obspy.read(FILE, 'PICKLE') and write miniSEED",
    ),
    # Picks and catalogues
    Format("QuakeML", _CATALOGUE, r"<(?:\w+:)?quakeml\b"),
    Format("SeisComP's XML of events", _CATALOGUE, r"<seiscomp\b[^<]*<EventParameters\b"),
    Format("a hypoDD phase file", _CATALOGUE, r"\A\s*# *\d{4}(?: +\d\d?){4}(?: +[-+.\d]+){8}"),
    Format(
        "hypoDD's differential times",
        ("differential times",),
        r"\A\s*# *\d+ +\d+(?: +[-+.\d]+)? *\n *\S+(?: +[-+.\d]+){2,3} +[PS] *$",
    ),
    Format("a NonLinLoc phase file", _CATALOGUE, r"^\S+(?: +\S+){4} +\d{8} +\d{1,4} +\S+ +GAU "),
    Format("a Hypoinverse archive", _CATALOGUE, r"^\w[\w -]{11} [IE ]P.[ \d](?:19|20)\d\d[ \d]{8}"),
    Format("a HYPO71 phase file", _CATALOGUE, r"^\w[\w ]{3}[IE ]P.[ \d].[ \d]{9}\d[ \d.]{4}\d"),
    Format("a VELEST phase file", _CATALOGUE, r"\A[ \d]{6} [ \d]{4} [ \d.]{5} [ \d.]{7}[NS] "),
    Format(
        "a file of Snuffler's markers",
        _CATALOGUE,
        r"\A# Snuffler Markers File",
        f"load it with pyrocko.gui.marker.load_markers, and {_AS_PICKS}",
    ),
    Format(
        "a list of Pyrocko's events",
        _CATALOGUE,
        r"\Aname = .*\ntime = |^--- !pf\.Event\b",
        f"load it with pyrocko.model.load_events, and {_AS_EVENTS}",
    ),
    Format(
        "a table with a column for P and another for S",
        ("picks",),
        _header(*(rf"{phase}[_ ]?(?:arrival|pick)?[_ ]?time" for phase in "ps")),
        f"give each pick a row, as with pandas.melt, and {_AS_PICKS}",
    ),
    Format(
        "an early PhaseNet's table of sample numbers",
        ("picks",),
        _header("itp|p_idx", "its|s_idx"),
        "run a later PhaseNet, which writes station_id,phase_time,phase_type",
    ),
    Format(
        "a CSS 3.0 table of arrivals",
        ("picks",),
        r"\A\w[\w ]{5} [ \d-]{11}\.\d{5} [ \d-]{8} [ \d-]{8} ",
        f"join it with assoc, as with Antelope's dbjoin, and {_AS_PICKS}",
    ),
    Format(
        "a CSS 3.0 table of origins",
        ("events",),
        r"\A(?:[ \d-]{4}\.\d{4} ){3}[ \d-]{11}\.\d{5} ",
        _AS_EVENTS,
    ),
    Format(
        "a summary in HYPO71's layout",
        ("events",),
        r"^(?:\d\d)?[ \d]{6} [ \d]{4}[ \d]{3}\.\d\d[ \d]{3}[-NS ][ \d]\d\.\d\d[ \d]{4}[-EW ]",
        f"give the phase file, or {_AS_EVENTS}",
    ),
    # Stations
    Format("StationXML", _STATIONS, r"<(?:\w+:)?FDSNStationXML\b"),
    Format("SeisComP's XML of stations", _STATIONS, r"<seiscomp\b[^<]*<Inventory\b"),
    Format("FDSN station text", _STATIONS, r"(?i)\A#? *network *\| *station *\|"),
    Format("a Hypoinverse station list", _STATIONS, rf"\A{HYPOINVERSE_STATION}"),
    Format("a Hypoinverse station list", _STATIONS, rf"\A{OLD_HYPOINVERSE_STATION}"),
    Format("a station file of SEISAN or HYPO71", (*_STATIONS, *_MODEL), r"^RESET TEST\("),
    Format("a station file of SEISAN or HYPO71", (*_STATIONS, *_MODEL), rf"\A\n*{HYPO71_STATION}"),
    Format("a VELEST station list", _STATIONS, rf"\A(?:{VELEST_FORMAT}|{VELEST_STATION})"),
    Format("WIN's channel table", _STATIONS, rf"\A(?:#.*\n)*{WIN_CHANNEL}"),
    Format("NonLinLoc's control file", (*_STATIONS, *_MODEL), NONLINLOC_CONTROL),
    Format("JSON of stations", _STATIONS, r'\A\s*\{\s*"[^"]*":\s*\{[^{}]*"coords":'),
    Format(
        "a station list of HYPOELLIPSE or SIMULPS",
        _STATIONS,
        r"^.{4,6}[ \d]\d[NSns][ \d]{1,2}\d\.\d\d+ [ \d]{0,2}\d[EWew][ \d]{1,2}\d\.\d\d",
        _AS_STATIONS,
    ),
    Format(
        "Pyrocko's list of stations",
        _STATIONS,
        r"\A\w*\.\w+\.\w*(?: +[-.\d]+){4}.*\n +\w{1,3}(?: +[-.\d]+){3}",
        "remove the lines of channels, and name the columns station,lat,lon,elevation_m,"
        "sensor_depth_m",
    ),
    Format(
        "a RESP file",
        _STATIONS,
        r"^B050F03 +Station:",
        "it has responses and no coordinates; read it with obspy.read_inventory, set each "
        "channel's coordinates, and write StationXML",
    ),
    Format(
        "a SAC file of poles and zeros",
        _STATIONS,
        r"^ZEROS\s+\d+[ \t]*$",
        "build StationXML from it with ObsPy's Response.from_paz",
    ),
    Format(
        "Pyrocko's YAML of stations",
        _STATIONS,
        r"^--- !pf\.Station\b",
        "convert it with Pyrocko's FDSNStationXML.from_pyrocko_stations",
    ),
    Format("Google Earth's KML", _STATIONS, r"<kml\b", _AS_STATIONS),
    Format("a GPS receiver's GPX", _STATIONS, r"<gpx\b", _AS_STATIONS),
    Format("GeoJSON", (), r'"type"\s*:\s*"FeatureCollection"', "convert it to CSV with ogr2ogr"),
    Format("a shapefile", (), r"\A\x00\x00\x27\n\x00{20}", "convert it to CSV with ogr2ogr"),
    # Velocity models
    Format("a VELEST model", _MODEL, r"vel,depth,vdamp|\A.*\n *\d+ *\n *\d\.\d+ +-[.\d]+ +[.\d]+"),
    Format("a model with named discontinuities", _MODEL, NAMED_DISCONTINUITY),
    Format(
        "a model of Computer Programs in Seismology",
        _MODEL,
        r"\AMODEL\.\d\d",
        "add up its thicknesses, and save a table of the layers' tops with depth_km,vp,vs",
    ),
    Format(
        "a gradient model for Hypoinverse's TTGEN",
        _MODEL,
        rf"\A.*\n(?:{_FIGURE}{{4,5}} *\n){{2,3}}(?:.*[A-Za-z].*\n)?(?:{_FIGURE}{{2}} *\n){{2}}",
        "keep only its lines of speed and depth, and set the gradient option",
    ),
    Format(
        "a HYPOELLIPSE model",
        _MODEL,
        r"(?i)^velocity +\d+\.\d+ +-?\d+\.\d* +\d\.\d+",
        "name its columns with columns= or --model-columns, as word,vp,depth_km,vp/vs",
    ),
    # Elevation grids
    Format("an ESRI ASCII grid", _GROUND, r"(?i)\A\s*ncols\s+\d+\s+nrows\s"),
    Format("a TIFF image", _GROUND, r"\A(?:II[*+]\x00|MM\x00[*+])"),
    Format("a Surfer grid", _GROUND, r"\ADS(?:AA\s|BB|RB)"),
    Format("an ERDAS Imagine grid", _GROUND, r"\AEHFA_HEADER_TAG", _GDAL),
    Format("a DTED tile", _GROUND, r"\AUHL1\d{7}[EW]", _GDAL),
    Format("a GRASS ASCII grid", _GROUND, r"\A\s*north:.*\n\s*south:", _GDAL),
    Format("GDAL's virtual raster", _GROUND, r"\A\s*<VRTDataset\b", _GDAL),
    Format("a JPEG 2000 image", _GROUND, r"\A\x00\x00\x00\x0cjP  ", _GDAL),
    Format("a LAS point cloud", _GROUND, r"\ALASF", "grid its ground points, as with PDAL"),
    # Tables
    Format("a table of picks", _CATALOGUE, _header("station|sta", "phase", "time")),
    Format(
        "a table of stations",
        _STATIONS,
        _header("station|sta", "lat|latitude", "lon|long|longitude", "elev|elevation"),
    ),
    Format("a table of speeds", _MODEL, _header("depth|top", "vp")),
)


def named(file: Path, wanted: Contents) -> str | None:
    """Why a file cannot be read as what is `wanted`, if its format is the cause.

    None if the format is unknown, or is one that volcseis reads for that purpose. The reader's own
    error is then the better one.
    """
    head = _head(file)
    found = [one for one in FORMATS if re.search(one.sign, head, re.MULTILINE)]
    if not found or any(wanted in one.holds and not one.remedy for one in found):
        return None
    name, holds, _, remedy = found[0]
    if holds and wanted not in holds:
        contents = " and ".join(holds)
        more = "" if name.endswith(f" of {contents}") else f", which holds {contents}"
        return f"it looks like {name}{more}, and not {wanted}"
    return f"it looks like {name}, which is not read; {remedy}"


@contextmanager
def naming(file: Path, wanted: Contents) -> Iterator[None]:
    """Replace a reader's InputError where `named` knows the cause."""
    try:
        yield
    except InputError:
        if (cause := named(file, wanted)) is None:
            raise
        raise InputError(cause) from None


def _head(file: Path) -> str:
    """The file's start. Long lines are cut, which bounds the time that a pattern can take."""
    try:
        if not file.is_file():  # a pipe cannot be read twice
            return ""
        with file.open("rb") as handle:
            raw = handle.read(_HEAD_BYTES)
    except OSError:
        return ""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raw = raw.decode("utf-16", "replace").encode()
    lines = re.split(r"\r\n?|\n", raw.removeprefix(codecs.BOM_UTF8).decode("latin-1"))
    return "\n".join(line[:_LONGEST_LINE] for line in lines)
