"""The ledger of a run: which samples, picks and files were used, which were not, and why.

Code that leaves something out, mends it or doubts it makes an entry here, and gives no warning of
its own. When the run ends, the entries of each reason become one warning.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from volcseis._errors import counted, listing, warn
from volcseis._spans import ALWAYS, Span, merged, total

T = TypeVar("T")
Verdict: TypeAlias = Literal["left_out", "mended", "doubtful", "used", "not_needed"]
Kind: TypeAlias = Literal["channel", "pick", "file"]


@dataclass(frozen=True)
class Reason:
    """Why something was not used as it came. Each is declared beside the code that finds it.

    Attributes:
        code: The word in the ledger's ``reason`` column. Users filter by it, so it never changes.
        verdict: ``left_out`` for a loss; ``mended`` if it was changed and used; ``doubtful`` if it
            was used as it is; ``not_needed`` if it is unused by choice.
        warning: The sentence for the user, in which ``{}`` stands for the list of what it befell.
            It is empty for what needs no warning, such as a channel that the user did not choose.
            One that starts ``{} is`` is given for each channel, and may hold a ``{remark}``.
    """

    code: str
    verdict: Verdict
    warning: str = ""


class Entry(NamedTuple):
    """One span of a channel, one pick or one file, and what became of it.

    Attributes:
        id: The channel's id, the pick's station, or the file's name.
        span: In nanoseconds; ALWAYS for all of a channel. A pick's starts and ends at its time.
        remark: What this case adds to the reason, such as the names of two files that disagree.
        serial: Tells apart picks that are alike in all else, such as an S on each horizontal.
    """

    reason: Reason
    kind: Kind
    id: str
    span: Span = ALWAYS
    remark: str = ""
    event: str = ""
    phase: str = ""
    serial: int = 0


@dataclass(eq=False)
class Account:
    """What one run has entered so far.

    Attributes:
        offered: By channel, the spans that the input holds.
        asked: By channel, the spans that the method asked for.
        given: By channel, the spans of good samples that it got.
        entries: The rest, in order and without repeats.
    """

    offered: dict[str, list[Span]] = field(default_factory=dict)
    asked: dict[str, list[Span]] = field(default_factory=dict)
    given: dict[str, list[Span]] = field(default_factory=dict)
    entries: dict[Entry, None] = field(default_factory=dict)


_OPEN: ContextVar[Account | None] = ContextVar("account", default=None)


def channel_entries(
    reason: Reason, channel: str, spans: Iterable[Sequence[int]] = (ALWAYS,), remark: str = ""
) -> list[Entry]:
    """Entries for some spans of a channel, or for all of it."""
    return [Entry(reason, "channel", channel, (int(a), int(b)), remark) for a, b in spans]


def pick_entry(
    reason: Reason, event: str, station: str, phase: str, time: int | None, remark: str = ""
) -> Entry:
    span = ALWAYS if time is None else (time, time)
    return Entry(reason, "pick", station, span, remark, event, phase)


def numbered(entries: Iterable[Entry]) -> list[Entry]:
    """One entry for each pick, with a serial for those that would be taken as repeats."""
    seen: Counter[Entry] = Counter()
    result = []
    for entry in entries:
        result.append(entry._replace(serial=seen[entry]) if entry in seen else entry)
        seen[entry] += 1
    return result


def file_entry(reason: Reason, file: object, remark: str = "") -> Entry:
    return Entry(reason, "file", str(file), ALWAYS, remark)


def enter(entries: Iterable[Entry]) -> None:
    """Add entries to the ledger of this thread's run. Outside any run, warn of them at once.

    A worker thread has no run: it returns its entries to the thread that started it.
    """
    with accounting() as account:
        account.entries.update(dict.fromkeys(entries))


def quietly(entries: Iterable[Entry]) -> list[Entry]:
    """The entries without their warnings, for an input that gave those when it was read."""
    return [entry._replace(reason=replace(entry.reason, warning="")) for entry in entries]


def offer(channel: str, spans: Iterable[Span]) -> None:
    """Record that the input holds these spans of a channel."""
    replay(Account(offered={channel: list(spans)}))


def replay(other: Account) -> None:
    """Add another account to the ledger of this thread's run."""
    with accounting() as account:
        account.entries.update(other.entries)
        for own, more in (
            (account.offered, other.offered),
            (account.asked, other.asked),
            (account.given, other.given),
        ):
            for channel, spans in more.items():
                own.setdefault(channel, []).extend(spans)


def recorded(work: Callable[[], T]) -> tuple[T, Account]:
    """Do some work with an account of its own, which gives no warnings until it is replayed.

    A cache keeps the account beside the result, so that each run that uses it has the entries.
    """
    account = Account()
    token = _OPEN.set(account)
    try:
        return work(), account
    finally:
        _OPEN.reset(token)


@contextmanager
def accounting(*, apart: bool = False) -> Iterator[Account]:
    """Keep the ledger of a run, and warn from it at the end, also if the run fails.

    A run inside another shares the outer one's ledger, unless it is kept `apart`.
    """
    if not apart and (outer := _OPEN.get()) is not None:
        yield outer
        return
    account = Account()
    token = _OPEN.set(account)
    try:
        yield account
    finally:
        _OPEN.reset(token)
        for message in warnings_of(account.entries):
            warn(message)


def warnings_of(entries: Iterable[Entry]) -> list[str]:
    """One message for each reason that has a warning."""
    groups: dict[Reason, list[Entry]] = {}
    for entry in entries:
        if entry.reason.warning:
            groups.setdefault(entry.reason, []).append(entry)
    return [message for reason, own in groups.items() for message in _messages(reason, own)]


def _messages(reason: Reason, entries: Sequence[Entry]) -> Iterator[str]:
    """A sentence such as ``{} is clipped`` is given for each channel, and users filter by it."""
    if entries[0].kind != "channel" or not reason.warning.startswith("{} is "):
        yield reason.warning.replace("{}", _described(entries))
        return
    for name in dict.fromkeys(entry.id for entry in entries):
        own = [entry for entry in entries if entry.id == name]
        sentence = name + reason.warning[2:].replace("{remark}", own[0].remark) + _when(own)
        yield sentence if "{remark}" in reason.warning else sentence + _why(own)


def _described(entries: Sequence[Entry]) -> str:
    if entries[0].kind == "pick":
        names = (
            f"{one.id} {one.phase}".rstrip() + f" in event {one.event}" * bool(one.event)
            for one in entries
        )
        remarks = [one.remark for one in entries if one.remark]
        more = f"; {listing(remarks, 3)}" if remarks else ""
        return f"{counted(len(entries), 'pick')} ({listing(names, 6)}{more})"
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.id, []).append(entry)
    return listing(name + _when(own) + _why(own) for name, own in groups.items())


def _when(entries: Sequence[Entry]) -> str:
    from volcseis._times import SECOND, text_of  # which loads ObsPy

    spans = merged(entry.span for entry in entries)
    if spans == [ALWAYS]:
        return ""
    start, end = text_of(spans[0][0]), text_of(spans[-1][1])
    if len(spans) > 1:
        seconds = f"{total(spans) / SECOND:,.2f}".rstrip("0").rstrip(".")
        return f" {len(spans):,} times between {start} and {end}, for {seconds} s in all"
    return f" at {start}" if start == end else f" from {start} to {end}"


def _why(entries: Sequence[Entry]) -> str:
    remarks = [entry.remark for entry in entries if entry.remark]
    return f" ({listing(remarks, 3)})" if remarks else ""
