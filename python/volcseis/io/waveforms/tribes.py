"""EQcorrscan's tribes: a table of settings, a miniSEED file for each template, and a catalogue.

An archive is read in memory and never unpacked, so the names and links in it can do no harm.
"""

import gzip
import io
import lzma
import math
import tarfile
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import obspy

from volcseis._channels import ChannelId
from volcseis._checks import require_memory
from volcseis._errors import WARNINGS_LOCK, InputError, LimitError, VolcseisError, listing
from volcseis._files import note_input
from volcseis._ledger import Reason, accounting, enter, file_entry
from volcseis._limits import TEMPLATES, TRIBE_BYTES
from volcseis._times import SECOND, sample_time
from volcseis.io.waveforms.miniseed import decode
from volcseis.io.waveforms.windows import template_of
from volcseis.results.picks import phase_kind
from volcseis.results.templates import Template
from volcseis.signal.gridding import Piece, nominal_rate
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.tribe_processing import OPEN_TOP

BAD_TEMPLATE = Reason("bad_template", "left_out", "left out of the tribe: {}")
NO_EVENTS = Reason(
    "tribe_catalogue", "left_out", "the templates have no origins or phases, since {} is damaged"
)

_TABLE, _CATALOGUE, _MARK = "template_parameters.csv", "tribe_cat.", "eqcorrscan_template_"
_SUFFIXES = (".tgz", ".tar", ".tar.gz", ".tar.bz2", ".tar.xz")
_DAMAGE = (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, ValueError)
_KEYS = ("lowcut", "highcut", "samp_rate", "filt_order")
# A window starts at the sample that is nearest to its pick, less the lead.
_PICK_SAMPLES = 1.5


def is_tribe(path: Path) -> bool:
    """Whether it is a tribe's folder or table, or an archive that is not just of waveforms."""
    if path.is_dir() or path.name == _TABLE:
        return (path if path.name == _TABLE else path / _TABLE).is_file()
    if path.suffix.lower() == ".pkl":
        return True
    try:
        if not (path.name.lower().endswith(_SUFFIXES) or tarfile.is_tarfile(path)):
            return False
        return any(name == _TABLE for name, _ in _members(path))
    except (OSError, *_DAMAGE):
        return path.name.lower().endswith(_SUFFIXES)


def read_tribe(path: Path) -> list[Template]:
    """A template that cannot be read is left out, with a warning."""
    try:
        with accounting():
            return tribe_of(_contents(path), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except VolcseisError as error:
        raise type(error)(f"{path}: {error}") from None


def _is_wanted(name: str) -> bool:
    return name == _TABLE or name.startswith(_CATALOGUE) or name.endswith(".ms")


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each plain file of a tribe in an archive."""
    size = 0
    with tarfile.open(path, "r:*") as archive:
        for member in archive:
            size += tarfile.BLOCKSIZE + max(0, member.size)
            TRIBE_BYTES.check(size)
            name = PurePosixPath(member.name.replace("\\", "/")).name
            if member.isfile() and _is_wanted(name) and (handle := archive.extractfile(member)):
                require_memory(4.0 * size, "the tribe", "split it")
                yield name, handle.read()


def _contents(path: Path) -> dict[str, bytes]:
    if path.suffix.lower() == ".pkl" and not path.is_dir():
        raise InputError(
            "a pickle is not read, since opening one runs the code in it; if it is a tribe, save "
            "that with EQcorrscan's Tribe.write"
        )
    if path.is_dir() or path.name == _TABLE:
        folder = path if path.is_dir() else path.parent
        files = [file for file in folder.iterdir() if _is_wanted(file.name) and file.is_file()]
        TRIBE_BYTES.check(sum(file.stat().st_size for file in files))
        for file in files:
            note_input(file, "a tribe")
        return {file.name: file.read_bytes() for file in files}
    contents = {}
    try:
        for name, content in _members(path):
            if name == _TABLE and name in contents:
                raise InputError("it holds several tribes; unpack it, and name their folders")
            contents[name] = content
    except InputError:
        raise
    except _DAMAGE:
        raise InputError("the archive is damaged, or cut short") from None
    note_input(path, "a tribe")
    return contents


def tribe_of(contents: Mapping[str, bytes], source: str) -> list[Template]:
    """The templates in a tribe's files, which are given by name."""
    if _TABLE not in contents:
        raise InputError(f"it has no {_TABLE}, so it is no tribe")
    lines = contents[_TABLE].decode("utf-8-sig", "replace").splitlines()
    rows = [_settings(line) for line in lines if line.strip()]
    TEMPLATES.check(len(rows))
    events = _events(contents, source)
    templates: dict[str, Template] = {}
    problems = []
    for number, row in enumerate(rows, 1):
        name = row.get("name", "")
        try:
            if not name or name in templates:
                raise InputError(f"line {number} of {_TABLE} has no name of its own")
            templates[name] = _template(row, contents.get(f"{name}.ms"), events.get(name))
        except (InputError, LimitError) as error:
            problems.append(file_entry(BAD_TEMPLATE, f"{source}/{name}.ms", str(error)))
    if not templates:
        causes = listing((one.remark for one in problems), 3) if problems else "its table is empty"
        raise InputError(f"the tribe has no template to match: {causes}")
    enter(problems)
    return list(templates.values())


def _settings(line: str) -> dict[str, str]:
    """A line is ``name: a, lowcut: 2.0, highcut: None, ...``."""
    pairs = (cell.partition(":") for cell in line.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def _number(row: Mapping[str, str], key: str) -> float:
    """0 for a setting that is None."""
    text = row.get(key, "None" if key not in _KEYS else "")
    try:
        value = 0.0 if text == "None" else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (value < 0 and key in _KEYS):
        raise InputError(f"the {key} of {row['name']} is {text[:20]!r}, and not a number or None")
    return value


def _template(row: Mapping[str, str], content: bytes | None, event: Any) -> Template:
    name = row["name"]
    low, high, rate, order = (_number(row, key) for key in _KEYS)
    if content is None:
        raise InputError(f"there is no {name}.ms")
    found = decode(content, f"{name}.ms")
    if found.skipped or found.left_over or not found.pieces:
        raise InputError(f"{name}.ms is damaged, or is not miniSEED")
    rates = {nominal_rate(piece.rate) for piece in found.pieces}
    rate = rate or max(rates)
    if not all(math.isclose(one, rate, rel_tol=1e-4) for one in rates):
        recorded = listing(f"{one:g}" for one in sorted(rates))
        raise InputError(f"{name}.ms is sampled at {recorded} Hz, and the table says {rate:g}")
    if order != round(order) or ((low or high) and not order):
        raise InputError(f"the filt_order of {name} must be a whole number above 0")
    # The windows are filtered already, and are only put on the time grid.
    plain = template_of(name, _windows(found.pieces), Preprocessing(rate, None))
    origin = event and (event.preferred_origin() or next(iter(event.origins), None))
    return replace(
        plain,
        band=(low, high or OPEN_TOP * rate) if low or high else None,
        origin=getattr(origin, "time", None),
        phases=_phases(plain, event.picks if event else (), _number(row, "prepick")),
        _corners=round(order) or 4,
    )


def _windows(pieces: Sequence[Piece]) -> list[Piece]:
    """Each window once. An S window that starts where the P window ends is read as one with it."""
    length = min(len(piece.samples) for piece in pieces)
    if any(len(piece.samples) not in (length, 2 * length) for piece in pieces):
        length = max(len(piece.samples) for piece in pieces)
    parts = (
        replace(
            piece,
            start=piece.start + sample_time(at, piece.rate),
            samples=piece.samples[at : at + length],
        )
        for piece in pieces
        for at in range(0, len(piece.samples), length)
    )
    return list({(part.id, part.start): part for part in parts}.values())


def _phases(template: Template, picks: Sequence[Any], prepick: float) -> tuple[str, ...]:
    """For each window, the phase of its station's pick that lies `prepick` seconds into it."""
    phases = []
    for name, moveout in zip(template.ids, template.moveouts.tolist(), strict=True):
        expected = template.start.ns / SECOND + moveout / template.rate + prepick
        misses = [
            (abs(pick.time.timestamp - expected) * template.rate, phase_kind(pick.phase_hint or ""))
            for pick in picks
            if pick.time is not None
            and getattr(pick.waveform_id, "station_code", None) == ChannelId.parse(name).station
        ]
        near = [(miss, phase) for miss, phase in misses if phase and miss <= _PICK_SAMPLES]
        phases.append(min(near)[1] if near else "")
    return tuple(phases)


def _events(contents: Mapping[str, bytes], source: str) -> dict[str, Any]:
    """The catalogue's events, by the name of the template that a comment of theirs gives."""
    name = next((name for name in sorted(contents) if name.startswith(_CATALOGUE)), None)
    if name is None:
        return {}
    # The format is named, since ObsPy would otherwise try every reader that it has.
    head = contents[name][:2000]
    kind = "SC3ML" if b"<seiscomp" in head else "QUAKEML" if b"<" in head[:10] else "NORDIC"
    try:
        with WARNINGS_LOCK, warnings.catch_warnings(action="ignore"):
            catalog = obspy.read_events(io.BytesIO(contents[name]), format=kind)
    except Exception:  # ObsPy raises bare Exceptions, among others
        enter([file_entry(NO_EVENTS, f"{source}/{name}")])
        return {}
    return {
        comment.text.removeprefix(_MARK): event
        for event in catalog
        for comment in event.comments
        if comment.text and comment.text.startswith(_MARK)
    }
