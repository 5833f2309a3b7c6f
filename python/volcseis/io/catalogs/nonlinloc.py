"""NonLinLoc's observation files (NLLOC_OBS), which ObsPy writes and does not read."""

import math
import re

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._times import calendar_nanoseconds, label
from volcseis.results.picks import PICK, Picks, events_without_origins

_OBSERVATION = re.compile(
    r"^[ \t]*(\S+[ \t]+){6}\d{8}[ \t]+\d{1,4}[ \t]+\S+[ \t]+GAU\s", re.MULTILINE
)
_FIELDS = "station instrument component onset phase motion yyyymmdd hhmm seconds GAU error"


def is_observations(text: str) -> bool:
    """Whether the text is an observation file.

    NonLinLoc's files of hypocentres hold the same lines, but are left for ObsPy to read.
    """
    return bool(_OBSERVATION.search(text[:20_000])) and "END_NLLOC" not in text


def read_observations(text: str) -> Picks:
    """Read the events, which empty lines separate.

    An event without a PUBLIC_ID is named after the time of its first pick.
    """
    names: list[str] = []
    picks = []
    name, is_open = "", False
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.split(">")[0].split()
        if line.lstrip().startswith("#"):
            continue
        if not cells or cells[0] in ("PUBLIC_ID", "!END_EVENT", "!END_FILE"):
            name, is_open = "" if is_open else name, False
            if len(cells) > 1:
                name = cells[1].rsplit("/", 1)[-1]
            continue
        try:
            day, clock = int(cells[6]), int(cells[7])
            date = (day // 10_000, day // 100 % 100, day % 100)
            time = calendar_nanoseconds(*date, *divmod(clock, 100), float(cells[8]))
            error = float(cells[10])
            weight = min(1.0, max(0.0, float(cells[14]))) if len(cells) > 14 else 1.0
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"line {number} is {line.strip()!r}, and not {_FIELDS!r}") from None
        if not is_open:
            names.append(name or label(UTCDateTime(ns=time)))
            is_open = True
        # Errors such as 9999 are the convention for a pick that is not to be used.
        weight *= error < 999
        stated = error if 0 < error < 999 else math.nan
        picks.append((len(names) - 1, cells[0], cells[4], time, stated, weight))
    return Picks(events_without_origins(names), np.array(picks, PICK))
