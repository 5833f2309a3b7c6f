"""Results on the terminal and in files."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from volcseis._options.outputs import Given, Output

_Columns = dict[str, Callable[[Any], str]]
_ERRORS = "errors_km(E,N,D)"


def _time(row: Any) -> str:
    return str(row.time)[:23]


def _field(name: str, form: str = "") -> _Columns:
    return {name: lambda row: format(getattr(row, name), form)}


def _detail(name: str, form: str, heading: str = "") -> _Columns:
    return {heading or name: lambda at: format(at.details[name], form)}


def _location_columns(result: Any) -> _Columns:
    details = set.intersection(*(set(row.details) for row in result)) if result else set()
    named = result.settings.get("window") is None

    def present(name: str, form: str, heading: str = "") -> _Columns:
        return _detail(name, form, heading) if name in details else {}

    return {
        **(_field("id") if named else {}),
        **(_field("method") if "jobs" in result.settings else {}),
        "time": _time,
        **_field("latitude", ".5f"),
        **_field("longitude", ".5f"),
        **_field("depth_km", ".3f"),
        _ERRORS: lambda at: (
            f"{at.error_east_km:.3f},{at.error_north_km:.3f},{at.error_depth_km:.3f}"
        ),
        **present("back_azimuth_deg", ".1f", "back_az"),
        **_field("fit", ".3f"),
        **present("frequency_hz", ".4g"),
        **present("speed_km_s", ".3f"),
        **present("source_amplitude", ".3g"),
        **present("amplitude_ratio", ".3g"),
        **present("cluster", ""),
        **present("agreement", ""),
        **present("rms_s", ".3f"),
        **present("gap_deg", ".0f", "gap"),
        "n": lambda at: str(at.n_stations),
        **_field("status"),
    }


def _scope(row: Any) -> str:
    period = f"{str(row.start or '')[:19]}..{str(row.end or '')[:19]}"
    region = f"{row.latitude:g},{row.longitude:g},{row.radius_km:g}"
    parts = [period] * bool(row.start or row.end) + [region] * (row.radius_km > 0)
    return " ".join(parts) or "all"


_TABLES: dict[str, _Columns] = {
    "corrections": {
        **_field("station"),
        **_field("phase"),
        **_field("correction_s", ".3f"),
        **_field("error_s", ".3f"),
        **_field("n_picks"),
        "events": _scope,
    },
    "site_factors": {
        **_field("station"),
        **_field("site_factor", ".4g"),
        **_field("error", ".3f"),
        **_field("n_events"),
        **_field("calibration", ".4f"),
        **_field("applies_to"),
    },
    "episodes": {
        "start": lambda row: str(row.start)[:19],
        "end": lambda row: str(row.end)[:19],
        **_field("kind"),
        **_field("f0_hz", ".3f"),
        **_field("n_overtones"),
        "gliding": lambda row: row.gliding or "-",
        **_field("pulse_spacing_s", ".3g"),
        **_field("rms", ".3g"),
        **_field("unit"),
        **_field("n_stations"),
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


def search_volume(locations: Any) -> str:
    volume = locations.settings
    return (
        f"searched {max(volume['radius']):.1f} km around {volume['center'][0]:.4f}, "
        f"{volume['center'][1]:.4f}, at depths from {volume['depths'][0]:.1f} to "
        f"{volume['depths'][1]:.1f} km"
    )


def write_outputs(result: Any, outputs: Sequence[Output], given: Given) -> None:
    """Write each file that the command line names. The result is printed if it has none."""
    for output in outputs:
        path = given[output.name]
        if path is not None and output.save:
            said = output.save(result, path, given)
            note(said if isinstance(said, str) else f"wrote {path}")
        elif path is not None:
            deliver(output.part(result), path)
        elif output.name == "output":
            deliver((output.summary or output.part)(result), None)


def deliver(result: Any, output: Path | None) -> None:
    if not hasattr(result, "_KIND"):
        deliver_frame(result, output)
    elif output is None:
        print(_table(result))
    else:
        result.write(output)
        counts = Counter(getattr(row, "status", result._KIND) for row in result).most_common()
        note(f"wrote {output}: {', '.join(f'{n} {kind}' for kind, n in counts) or 'no rows'}")


def deliver_frame(frame: Any, output: Path | None) -> None:
    """A data frame that is a report, and is not read back."""
    from volcseis.io.results.files import write_frame

    if output is None:
        print(frame.to_string(index=False, float_format="{:.4g}".format))
        return
    write_frame(frame, output)
    note(f"wrote {output}")


def _with_parts(result: Any, rows: list[list[str]]) -> list[list[str]]:
    """Under each joint row, a row for each method."""
    table = [["method", *rows[0]]]
    for at, row in zip(result, rows[1:], strict=True):
        table.append(["joint", *row])
        for method in result.parts:
            own = {
                name: at.details[f"{method}_{name}"]
                for name in ("latitude", "longitude", "depth_km", "status")
            }
            errors = (
                at.details[f"{method}_error_{axis}_km"] for axis in ("east", "north", "depth")
            )
            cells = {
                name: format(own[name], form)
                for name, form in (
                    ("latitude", ".5f"),
                    ("longitude", ".5f"),
                    ("depth_km", ".3f"),
                    ("status", ""),
                )
            }
            cells[_ERRORS] = ",".join(f"{error:.3f}" for error in errors)
            if own["status"]:
                table.append([method, *(cells.get(heading, "-") for heading in rows[0])])
    return table


def _table(result: Any) -> str:
    """Plain text, so that it is never cut to the terminal's width and can be piped."""
    columns = _TABLES.get(result._KIND) or _location_columns(result)
    rows = [list(columns)] + [[cell(row) for cell in columns.values()] for row in result]
    if getattr(result, "parts", None):
        rows = _with_parts(result, rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
