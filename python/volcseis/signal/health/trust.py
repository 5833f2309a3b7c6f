"""Which amplitudes the samples that were kept, but doubted, would spoil."""

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._ledger import Reason, channel_entries, enter
from volcseis._spans import Span
from volcseis._times import first_sample, sample_time
from volcseis.signal.health import reasons
from volcseis.signal.record import Record

NO_AMPLITUDE = Reason(
    "no_amplitude", "doubtful", "took no amplitude from a sensor that may be dead: {}"
)

# If clipped samples hold less of the energy than this, the RMS is within a few per cent.
_MOST_ENERGY = 0.15
_CLIPPED, _SUSPECT, _FAINT = range(3)
_KINDS = {
    reasons.CLIPPED.code: _CLIPPED,
    reasons.POSSIBLE_CALIBRATION.code: _SUSPECT,
    reasons.POSSIBLE_SPIKE.code: _SUSPECT,
    reasons.FELL_SILENT.code: _SUSPECT,
    reasons.FAINT.code: _FAINT,
}


class Doubts:
    """Where the health check doubted a record's samples."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._masks: dict[str, Mask] = {}
        for entry in record._entries:
            if (kind := _KINDS.get(entry.reason.code)) is not None and entry.id in record.ids:
                if entry.id not in self._masks:
                    self._masks[entry.id] = np.zeros((3, record.data.shape[1]), np.bool_)
                start, stop = (first_sample(ns, record.rate) - record._first for ns in entry.span)
                self._masks[entry.id][kind, max(0, start - 1) : max(0, stop + 1)] = True

    def __bool__(self) -> bool:
        return bool(self._masks)

    def spoil(self, ids: list[list[str]], first: int, data: Floats) -> Mask:
        """Which rows of a window, which begins at the record's sample `first`, give no amplitude.

        Each row comes from some of the record's channels. What most stations share, other than
        clipping, is the ground's.
        """
        found = np.zeros((len(ids), 3), np.bool_)
        part = slice(first, first + data.shape[1])
        for row, names in enumerate(ids):
            if masks := [self._masks[name][:, part] for name in names if name in self._masks]:
                energy = (data[row] / (np.abs(data[row]).max() or 1.0)) ** 2
                found[row] = np.any(masks, axis=0) @ energy > _MOST_ENERGY * energy.sum()
        found[:, _SUSPECT:] &= 2 * found[:, _SUSPECT:].sum(axis=0) < data.any(axis=1).sum()
        # The other doubts have their own warnings.
        enter(
            entry
            for row in np.flatnonzero(found[:, _FAINT]).tolist()
            for entry in channel_entries(NO_AMPLITUDE, ids[row][0], [self._span(part)])
        )
        return np.asarray(found.any(axis=1))

    def _span(self, part: slice) -> Span:
        first, rate = self._record._first, self._record.rate
        return sample_time(first + part.start, rate), sample_time(first + part.stop, rate)
