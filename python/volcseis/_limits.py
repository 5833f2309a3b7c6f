"""The stated limits. Each is well above what is in use, and is checked before the work."""

from typing import NamedTuple

from volcseis._errors import LimitError


class Limit(NamedTuple):
    """The greatest allowed count of something, and what to tell a user who exceeds it."""

    most: int
    what: str
    remedy: str

    def check(self, count: float) -> None:
        if not count <= self.most:
            raise LimitError(
                f"{count:,.0f} {self.what} exceed the limit of {self.most:,}; {self.remedy}"
            )


GRID_NODES = Limit(100_000_000, "grid nodes", "widen the spacing or shrink the search volume")
STATIONS = Limit(500, "stations with data", "choose among them with channels")
LISTED_STATIONS = Limit(500_000, "entries for stations", "keep those near the volcano")
MODEL_ROWS = Limit(10_000, "rows in a velocity model", "thin them out")
MODEL_NODES = Limit(
    50_000_000, "nodes in a velocity model", "thin it out, or cut it to the volcano"
)
LATTICE_NODES = Limit(
    50_000_000, "nodes in a table of travel times", "thin the model out, or cut it to the volcano"
)
TEMPLATES = Limit(100_000, "templates", "take fewer at a time")
TEMPLATE_SAMPLES = Limit(2**22, "samples in a template", "cut it, or lower the rate")
TRIBE_BYTES = Limit(2**32, "bytes in a tribe", "split it")
TEXT_BYTES = Limit(2**31, "bytes in a file of text", "split it")
CONFIG_BYTES = Limit(2**24, "bytes in a configuration", "name files by wildcards")
WAVEFORM_BYTES = Limit(2**35, "bytes in a waveform file", "split it, by channel and day")
