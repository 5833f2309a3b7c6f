"""Template libraries: a NumPy archive of samples with a JSON header, and no pickles."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._checks import PathLike
from volcseis._errors import InputError, VolcseisError
from volcseis._files import LIBRARY_SUFFIXES, output_format, writing
from volcseis.io.results.rows import VERSION_COLUMN, check_version, json_header
from volcseis.results.templates import Template, Templates

# Version 2 added the order of a tribe's filter, and allows several windows on one channel.
_VERSION = 2
_PLAIN = ("name", "ids", "phases", "rate", "band", "remove", "motion")


def write_library(templates: Templates, path: PathLike) -> None:
    output_format(path, LIBRARY_SUFFIXES)
    entries = [
        {name: getattr(template, name) for name in _PLAIN}
        | {
            "moveouts": template.moveouts.tolist(),
            "weights": template.weights.tolist(),
            "start_ns": template.start.ns,
            "origin_ns": None if template.origin is None else template.origin.ns,
            "skew_ns": template._skew,
            "corners": template._corners,
        }
        for template in templates
    ]
    header = json_header("templates", _VERSION) | {"templates": entries}
    arrays: dict[str, Any] = {f"data_{i}": template.data for i, template in enumerate(templates)}
    with writing(path, "templates") as file, file.open("wb") as handle:
        np.savez(handle, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def is_library(file: Path) -> bool:
    return file.suffix.lower() in LIBRARY_SUFFIXES and not file.is_dir()


def read_library(file: Path) -> list[Template]:
    try:
        with file.open("rb") as handle, np.load(handle, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(header[VERSION_COLUMN], _VERSION)
            return [
                Template(
                    **{name: entry[name] for name in (*_PLAIN, "moveouts", "weights")},
                    data=archive[f"data_{index}"],
                    start=UTCDateTime(ns=entry["start_ns"]),
                    origin=None if (ns := entry["origin_ns"]) is None else UTCDateTime(ns=ns),
                    _skew=int(entry["skew_ns"]),
                    _corners=entry.get("corners"),
                )
                for index, entry in enumerate(header["templates"])
            ]
    except VolcseisError:
        raise
    except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError("it is damaged, or is no template library written by volcseis") from None
