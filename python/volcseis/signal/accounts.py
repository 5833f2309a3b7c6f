"""A record's part in the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from volcseis._ledger import Account, Entry, quietly, replay
from volcseis._spans import Span, clipped, common
from volcseis._times import SECOND
from volcseis.signal.gaps import runs

if TYPE_CHECKING:
    from volcseis.signal.record import Record


def account_of(record: "Record", span: Span) -> Account:
    """That a span of a record's channels was asked for, and which parts of it have good samples.

    Those parts are a sample longer at each end, since the input's samples need not be on the grid.
    """
    start, given = record.start.ns, {}
    for name, valid, highest in zip(record.ids, record.valid, record._source_rates, strict=True):
        slowest = min(record.rate, highest, *(rate for _, rate in record._slower.get(name, ())))
        edges = np.rint((runs(valid) / record.rate + np.array([-1, 1]) / slowest) * SECOND)
        parts = (start + edges.astype(np.int64)).clip(*span)
        given[name] = list(zip(*parts[parts[:, 1] > parts[:, 0]].T.tolist(), strict=True))
    return Account(asked={name: [span] for name in record.ids}, given=given)


def account_so_far(record: "Record") -> Account:
    """The account of a record's reading, with what has befallen it since."""
    read = record._account or Account()
    own = account_of(record, (record.start.ns, record.end.ns))
    entries = read.entries | dict.fromkeys(record._entries)
    return Account(read.offered or own.asked, own.asked, own.given, entries)


def take_over(record: "Record") -> None:
    """Begin a run's ledger with that of its input, which gave its warnings when it was made."""
    account = account_so_far(record)
    replay(Account(account.offered, entries=dict.fromkeys(quietly(account.entries))))


def entries_while(entries: Iterable[Entry], serving: Mapping[str, Sequence[Span]]) -> list[Entry]:
    """The entries, with those of some channels cut to the spans in which they serve."""
    return [
        entry if span == entry.span else entry._replace(span=span)
        for entry in entries
        for span in (
            clipped(serving[entry.id], entry.span) if entry.id in serving else [entry.span]
        )
    ]


def account_while(account: Account, serving: Mapping[str, Sequence[Span]]) -> Account:
    """The account without what was read of some channels beyond the spans in which they serve.

    How much more is read depends on the blocks and the chunks, and the ledger must not.
    """
    if not serving:
        return account
    asked, given = (
        {name: common(own, serving[name]) if name in serving else own for name, own in part.items()}
        for part in (account.asked, account.given)
    )
    entries = dict.fromkeys(entries_while(account.entries, serving))
    return Account(account.offered, asked, given, entries)
