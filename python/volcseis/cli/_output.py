"""Results on the terminal and in files."""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

_Columns = dict[str, Callable[[Any], str]]


def _time(row: Any) -> str:
    return str(row.time)[:23]


def _field(name: str, form: str = "") -> _Columns:
    return {name: lambda row: format(getattr(row, name), form)}


_TABLES: dict[str, _Columns] = {
    "locations": {
        "time": _time,
        **_field("latitude", ".5f"),
        **_field("longitude", ".5f"),
        **_field("depth_km", ".3f"),
        "errors_km(E,N,D)": lambda at: (
            f"{at.error_east_km:.3f},{at.error_north_km:.3f},{at.error_depth_km:.3f}"
        ),
        "back_az": lambda at: f"{at.details['back_azimuth_deg']:.1f}",
        **_field("fit", ".3f"),
        "n": lambda at: str(at.n_stations),
        **_field("status"),
    },
    "detections": {
        "time": _time,
        **_field("correlation", ".3f"),
        **_field("amplitude_ratio", ".3g"),
        **_field("n_channels"),
        **_field("category"),
        **_field("template"),
    },
    "airwaves": {
        "time": _time,
        **_field("station"),
        **_field("delay_s", ".2f"),
        "below_vent_km": lambda row: f"{row.below_vent_min_km:.2f}-{row.below_vent_max_km:.2f}",
        **_field("peak_to_trough_m", ".3g"),
        **_field("energy_density_j_m3", ".3g"),
        **_field("status"),
    },
}


def note(text: str) -> None:
    print(text, file=sys.stderr)


def deliver(result: Any, output: Path | None, plot: Path | None) -> None:
    if output is None:
        print(_table(result))
    else:
        result.write(output)
        counts = Counter(getattr(row, "status", result._KIND) for row in result).most_common()
        note(f"wrote {output}: {', '.join(f'{n} {kind}' for kind, n in counts) or 'no rows'}")
    if plot is not None:
        result.plot(plot)
        note(f"wrote {plot}")


def _table(result: Any) -> str:
    """Plain text, so that it is never cut to the terminal's width and can be piped."""
    columns = _TABLES[result._KIND]
    rows = [list(columns)] + [[cell(row) for cell in columns.values()] for row in result]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
