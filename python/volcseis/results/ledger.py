"""What became of each sample, pick and file of a run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from obspy import UTCDateTime

from volcseis._balance import USED, balanced, decided
from volcseis._ledger import Account, Entry, pick_entry
from volcseis._spans import FAR
from volcseis.results.table import FlatRow, ResultTable


@dataclass(frozen=True, eq=False, kw_only=True)
class LedgerRow(FlatRow):
    """One span of a channel, one pick or one file, and what became of it.

    Attributes:
        kind: ``channel``, ``pick`` or ``file``.
        id: The channel's id, the pick's station, or the file's name.
        start: The span's start, or the pick's time; None for what has no time.
        end: The time after the span's last sample, or again the pick's time.
        status: ``used``; ``doubtful`` if it was used in spite of a doubt; ``mended`` if it was
            changed and then used; ``left_out`` if it could not be used; or ``not_needed``.
        reason: A short word for why, such as ``spike``; empty for what was used as it came.
        remark: What this case adds, such as the names of two files that disagree.
        event: A pick's event.
        phase: A pick's phase.

    Example:
        >>> import volcseis as vs
        >>> row = vs.read_record("explosions.mseed", channels="*Z").ledger[-1]
        >>> row.id, row.status
        ('.HOO..BHZ', 'used')
    """

    kind: str
    id: str
    start: UTCDateTime | None
    end: UTCDateTime | None
    status: str
    reason: str
    remark: str
    event: str
    phase: str


class Ledger(ResultTable[LedgerRow]):
    """A sequence of `LedgerRow`, in which each sample of the input stands exactly once.

    It is the ``ledger`` of a result or a `Record`, and is written as ``.csv`` or ``.json``.

    Example:
        >>> import volcseis as vs
        >>> found = vs.detect.tremor("tremor.mseed")
        >>> frame = found.ledger.to_dataframe()
        >>> sorted(set(frame["status"]))
        ['used']
        >>> found.ledger.write("ledger.csv")
    """

    _KIND = "ledger"
    _ROW = LedgerRow

    @classmethod
    def _of(cls, entries: Iterable[Entry]) -> Self:
        return cls(map(_row, entries))

    @classmethod
    def _of_run(cls, account: Account, result: Any = None) -> Self:
        """The picks that were used are not entered, since the result's arrivals hold them."""
        rows = balanced(account)
        return cls._of(rows + used_picks(result, rows))


def used_picks(result: Any, entered: Sequence[Entry]) -> list[Entry]:
    """An entry for each arrival of a result that was used, unless it is among those `entered`."""
    located = getattr(result, "after", result)  # a learned model's events
    used = (
        pick_entry(USED, one.event, one.station, one.phase, one.time.ns)
        for one in getattr(located, "arrivals", ())
        if one.status == "ok"
    )
    # The picks of a failed event have the status ok too. What was not needed is never among them.
    known = decided(one for one in entered if one.reason.verdict != "not_needed")
    return [pick for pick in used if pick not in known]


def _row(entry: Entry) -> LedgerRow:
    start, end = (None if abs(time) >= FAR else UTCDateTime(ns=time) for time in entry.span)
    return LedgerRow(
        kind=entry.kind,
        id=entry.id,
        start=start,
        end=end,
        status=entry.reason.verdict,
        reason=entry.reason.code,
        remark=entry.remark,
        event=entry.event,
        phase=entry.phase,
    )
