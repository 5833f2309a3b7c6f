"""Reading and processing waveforms a span at a time, with the same result as all at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from volcseis._ahead import in_order
from volcseis._errors import warn
from volcseis._ledger import Account, replay
from volcseis._spans import Span
from volcseis._times import SECOND
from volcseis.io.waveforms.source import Extent, Waveforms, span_of
from volcseis.signal import response
from volcseis.signal.accounts import account_of, account_while
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.record import Record, RecordRequest
from volcseis.signal.stretches import short_stretches

_PEEK_S = 10
_NEARBY_SAMPLES = 2**17


class Preparer:
    """Reads spans of waveforms with enough margin for the filters, and processes them.

    It evaluates each response once, however many spans it reads.
    """

    def __init__(self, recipe: Preprocessing, stations: Any, threads: int) -> None:
        self.recipe = recipe
        self.reach = round(recipe.reach() * SECOND)
        self._stations = stations
        self._threads = threads
        self._filters: dict[Any, Any] = {}

    def again(self, threads: int) -> "Preparer":
        """A preparer for other data, which shares the responses that this one has evaluated."""
        other = Preparer(self.recipe, self._stations, threads)
        other._filters = self._filters
        return other

    def records(
        self,
        source: Waveforms,
        ids: Sequence[str],
        spans: Iterable[Span],
        *,
        serving: Mapping[str, Sequence[Span]] | None = None,
        shortest: tuple[float, str] | None = None,
    ) -> Iterator[Record]:
        """Yield a record that covers each span. The next few are prepared in other threads.

        For the ledger, `serving` has the spans of those channels that are used only at times, and
        `shortest` the seconds of the shortest stretch that is of use, with a remark that says why.
        """

        def prepare(pieces: Any, request: RecordRequest) -> tuple[Record, Account]:
            raw = source.assemble(pieces, request, 1)
            account = account_of(raw, (request.start + reach, request.end - reach))
            record = self.recipe.apply(raw, self._stations, self._filters)
            short = short_stretches(raw, *shortest) if shortest else []
            account.entries = dict.fromkeys([*record._entries, *short])
            return record, account_while(account, serving or {})

        rate, reach = self.recipe.rate, self.reach
        requests = (RecordRequest(ids, rate, start - reach, end + reach) for start, end in spans)
        jobs = (partial(prepare, source.fetch(*request), request) for request in requests)
        return map(self._announced, in_order(jobs, self._threads))

    def around(
        self, source: Waveforms, ids: Sequence[str], spans: Sequence[Span]
    ) -> Iterator[tuple[int, Record]]:
        """Yield each short span's index with a record that covers it. Close spans share one."""
        longest = max(4 * self.reach, round(_NEARBY_SAMPLES / self.recipe.rate * SECOND))
        groups: list[list[int]] = []
        for index in sorted(range(len(spans)), key=spans.__getitem__):
            if groups and spans[index][1] - spans[groups[-1][0]][0] <= longest:
                groups[-1].append(index)
            else:
                groups.append([index])
        wide = [(spans[group[0]][0], max(spans[i][1] for i in group)) for group in groups]
        for group, record in zip(groups, self.records(source, ids, wide), strict=True):
            yield from ((index, record) for index in group)

    def _announced(self, prepared: tuple[Record, Account]) -> Record:
        replay(prepared[1])
        return prepared[0]


def automatic_removal(
    source: Waveforms, extents: Sequence[Extent], ids: Sequence[str], stations: Any
) -> str | None:
    """What to remove when the user has not said: ``sensitivity``, or None.

    Samples that are whole numbers are taken as counts, and corrected if the stations have gains.
    """
    inventory = stations.inventory
    gains = response.sensitivities(inventory, ids) if inventory and source.in_counts else []
    if not gains:
        return None
    samples, begin = [np.empty(0)], span_of(extents)[0]
    for name in ids:
        first = next(one for one in source.extents if one.id == name and one.end > begin)
        start = max(begin, first.start)
        pieces = source.fetch([name], first.rate, start, start + _PEEK_S * SECOND)
        samples += [np.ma.compressed(np.ma.masked_invalid(piece.samples)) for piece in pieces]
    values = np.concatenate(samples).astype(float)
    if (values == np.rint(values)).all():
        return "sensitivity"
    if np.median(np.abs(values)) > 0.1 and max(gains) > 1.1 * min(gains):
        warn(
            "the samples are not whole numbers, so they are taken as ground motion; if they are "
            "counts, set remove to sensitivity, since the stations' gains differ"
        )
    return None
