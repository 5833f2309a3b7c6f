"""Templates, with the pre-processing that made them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray
from obspy import Stream, UTCDateTime

from volcseis._channels import tidy_id
from volcseis._checks import Floats, PathLike, finite_array, latest_sample, positive
from volcseis._errors import InputError, VolcseisError, listing
from volcseis._limits import TEMPLATES
from volcseis._times import as_time, sample_time
from volcseis.kernels._correlation import check_template_length
from volcseis.results import dispatch
from volcseis.results.table import Accounted
from volcseis.signal.gridding import Piece, stream_of
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing
from volcseis.signal.tribe_processing import MOST_CORNERS, TribeProcessing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Template:
    """One waveform at one or more channels. `dataclasses.replace` gives a changed copy.

    The data that it is matched with is processed with its `rate`, `remove`, `motion` and `band`.

    Attributes:
        name: The label of its detections.
        ids: The channel of each row. One may have several windows, such as a P and an S.
        data: The samples after processing, of shape (channels, samples).
        rate: Samples per second.
        moveouts: Whole samples from the earliest channel's start to each one's; 0 by default.
        weights: Each channel's weight in the mean; 1 by default.
        phases: For each channel, ``P`` or ``S`` if it was cut at such a pick, or else empty.
        start: The time of the earliest sample.
        origin: The event's origin time, if it is known.
        band: The pass band that the data went through, if any.
        remove: ``sensitivity`` or ``response``, if that was removed.
        motion: ``displacement``, ``velocity`` or ``acceleration``, if the response was removed.

    Raises:
        InputError: If a channel is flat, or the ids, moveouts, weights or phases do not fit the
            data.

    Example:
        >>> import volcseis as vs
        >>> from dataclasses import replace
        >>> template = vs.read_templates("template.mseed", band=(0.3, 2))[0]
        >>> template.band, len(template.to_obspy())
        ((0.3, 2.0), 3)
        >>> replace(template, name="explosion").name
        'explosion'
    """

    name: str
    ids: tuple[str, ...]
    data: Floats = field(repr=False)
    rate: float
    moveouts: NDArray[np.int64] = field(default_factory=lambda: np.zeros((), np.int64))
    weights: Floats = field(default_factory=lambda: np.ones(()))
    phases: tuple[str, ...] = ()
    start: UTCDateTime = field(default_factory=lambda: UTCDateTime(0))
    origin: UTCDateTime | None = None
    band: tuple[float, float] | None = None
    remove: str | None = None
    motion: str = "velocity"
    # Nanoseconds by which the samples were moved later, to lie on the record's time grid.
    _skew: int = field(default=0, repr=False)
    # For a template of EQcorrscan's, the order of its filter. The data is then filtered its way.
    _corners: int | None = field(default=None, repr=False)
    # For a stack, its members as (members, channels, samples), lined up and scaled alike.
    _members: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            tidy = self._checked()
        except VolcseisError as error:
            raise type(error)(f"template {self.name}: {error}") from None
        for name, value in tidy.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def _checked(self) -> dict[str, Any]:
        data = finite_array("data", self.data, ("channels", "samples"))
        ids = () if isinstance(self.ids, str) else tuple(tidy_id(str(name)) for name in self.ids)
        if not ids or len(ids) != len(data):
            raise InputError(f"it needs a different id for each of its {len(data)} rows")
        check_template_length(data.shape[1])
        if flat := [name for name, row in zip(ids, data, strict=True) if not np.ptp(row)]:
            raise InputError(f"it is flat at {listing(flat)}, so it correlates with nothing")
        moveouts, weights = (finite_array(n, getattr(self, n)) for n in ("moveouts", "weights"))
        if {moveouts.shape, weights.shape} - {(), (len(ids),)}:
            raise InputError("moveouts and weights need one value for each channel")
        if latest_sample("moveouts", moveouts) >= 2**31 or moveouts.min() > 0:
            raise InputError("moveouts must count from the earliest channel, which has 0")
        if len(set(zip(ids, np.broadcast_to(moveouts, len(ids)), strict=True))) < len(ids):
            raise InputError("it needs a different id or moveout for each of its rows")
        if self._corners is not None and self._corners not in range(1, MOST_CORNERS + 1):
            raise InputError(
                f"its filter must have 1 to {MOST_CORNERS} corners, not {self._corners}"
            )
        if len(self.phases) not in (0, len(ids)):
            raise InputError("phases needs one value for each channel")
        if weights.min() <= 0:
            raise InputError("weights must be above zero")
        rate = positive("rate", self.rate)
        return {
            "name": str(self.name),
            "ids": ids,
            "data": data,
            "rate": rate,
            "moveouts": np.broadcast_to(moveouts, len(ids)).astype(np.int64),
            "weights": np.broadcast_to(weights, len(ids)).copy(),
            "phases": tuple(map(str, self.phases)) or ("",) * len(ids),
            "start": as_time("start", self.start),
            "origin": None if self.origin is None else as_time("origin", self.origin),
            "band": checked_preprocessing(rate, self.band, self.remove, self.motion).band,
        }

    def to_obspy(self) -> Stream:
        """Return a Stream with a trace for each channel, starting at that channel's own time."""
        return stream_of(
            Piece(name, self._first_ns + sample_time(moveout, self.rate), self.rate, row)
            for name, moveout, row in zip(self.ids, self.moveouts.tolist(), self.data, strict=True)
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the channels. A stack is drawn over the aligned events that it was made from.

        The figure is returned, and saved if `path` names an image file, as for `Locations.plot`.
        """
        return dispatch.plot.plot_template(self, path)

    @property
    def _first_ns(self) -> int:
        return int(self.start.ns + self._skew)

    @property
    def _length(self) -> int:
        return int(self.data.shape[1])

    @property
    def _span(self) -> int:
        return self._length + int(self.moveouts.max())

    @property
    def _recipe(self) -> Preprocessing:
        if self._corners is not None:
            return TribeProcessing(
                self.rate, self.band, self.remove, self.motion, corners=self._corners
            )
        return Preprocessing(self.rate, self.band, self.remove, self.motion)

    @cached_property
    def _windows(self) -> tuple[tuple[str, int], ...]:
        """For each row, its channel and how many of that channel's windows come before it."""
        rows = list(zip(self.ids, self.moveouts.tolist(), strict=True))
        if len(set(self.ids)) == len(rows):
            return tuple((name, 0) for name in self.ids)
        return tuple((name, sum(n == name and m < at for n, m in rows)) for name, at in rows)

    def _only(self, rows: Sequence[int]) -> "Template":
        """The template with some of its channels. Moveouts count from the earliest of those."""
        if len(rows) == len(self.ids):
            return self
        moveouts = self.moveouts[list(rows)]
        return replace(
            self,
            ids=tuple(self.ids[row] for row in rows),
            data=self.data[list(rows)],
            moveouts=moveouts - moveouts.min(),
            weights=self.weights[list(rows)],
            phases=tuple(self.phases[row] for row in rows),
            start=UTCDateTime(ns=self.start.ns + sample_time(int(moveouts.min()), self.rate)),
            _members=None,
        )


class Templates(Accounted, Sequence[Template]):
    """A library of templates with different names, indexed by position or by name.

    Args:
        templates: The templates, in order.

    Raises:
        InputError: If two have the same name.
        LimitError: If there are over 100,000.

    Example:
        >>> import volcseis as vs
        >>> library = vs.read_templates("template.mseed", band=(0.3, 2))
        >>> library.write("library.npz")
        >>> vs.read_templates("library.npz")["template"].band
        (0.3, 2.0)
    """

    def __init__(self, templates: Iterable[Template]) -> None:
        self._templates = tuple(templates)
        if others := [item for item in self._templates if not isinstance(item, Template)]:
            raise InputError(
                f"expected templates, not {type(others[0]).__name__}; read_templates makes them"
            )
        TEMPLATES.check(len(self._templates))
        self._by_name = {template.name: template for template in self._templates}
        if len(self._by_name) < len(self._templates):
            name = Counter(template.name for template in self._templates).most_common(1)[0][0]
            raise InputError(f"two templates are called {name}; rename one")

    @overload
    def __getitem__(self, index: int | str) -> Template: ...
    @overload
    def __getitem__(self, index: slice) -> "Templates": ...
    def __getitem__(self, index: int | str | slice) -> "Template | Templates":
        if isinstance(index, slice):
            return Templates(self._templates[index])
        return self._by_name[index] if isinstance(index, str) else self._templates[index]

    def __len__(self) -> int:
        return len(self._templates)

    def __repr__(self) -> str:
        return f"<Templates: {listing(self._by_name, 5)}>"

    def write(self, path: PathLike) -> None:
        """Save the library, whole or not at all. `read_templates` reads it back.

        Args:
            path: A ``.npz`` file.

        Raises:
            InputError: If the extension is another, or the file cannot be written or was read as
                something else.
        """
        dispatch.io.write_library(self, path)
