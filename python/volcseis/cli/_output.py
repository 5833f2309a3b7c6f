"""Results on the terminal and in files."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from volcseis import Locations

_HEADINGS = ("time", "latitude", "longitude", "depth_km", "errors_km(E,N,D)", "fit", "n", "status")


def deliver(locations: "Locations", output: Path | None, plot: Path | None) -> None:
    if output is None:
        print(_table(locations))
    else:
        locations.write(output)
        counts = Counter(location.status for location in locations).most_common()
        summary = ", ".join(f"{count} {status}" for status, count in counts)
        print(f"wrote {output}: {summary}", file=sys.stderr)
    if plot is not None:
        locations.plot(plot)
        print(f"wrote {plot}", file=sys.stderr)


def _table(locations: "Locations") -> str:
    """Plain text, so that it is never cut to the terminal's width and can be piped."""
    rows = [_HEADINGS] + [
        (
            str(at.time)[:22],
            f"{at.latitude:.5f}",
            f"{at.longitude:.5f}",
            f"{at.depth_km:.3f}",
            f"{at.error_east_km:.3f},{at.error_north_km:.3f},{at.error_depth_km:.3f}",
            f"{at.fit:.3f}",
            str(at.n_stations),
            at.status,
        )
        for at in locations
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = 0
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
