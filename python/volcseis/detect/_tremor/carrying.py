"""Carrying a background across a change of name, rate or gain.

Each instrument has a background of its own, which is the tremor itself if it recorded little else.
So its gaps are filled with the powers of the one before or after, and it is searched again.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volcseis._checks import Floats, Mask
from volcseis._ledger import Reason
from volcseis.detect._tremor.activity import Activity, Era, activity, reach
from volcseis.detect._tremor.criteria import EpisodeCriteria
from volcseis.detect._tremor.powers import MINUTE
from volcseis.signal.gaps import runs
from volcseis.signal.instruments import Instrument

NO_BACKGROUND = Reason(
    "no_background",
    "doubtful",
    "tremor could not be judged, since the background does not carry over a change of "
    "instrument: {}",
)

# The levels to each side of a change are those of so many frames, at most so far apart.
_SIDE, _APART = 7, 3 * MINUTE
# They join up if the octaves' steps have a median within the first ratio of powers of what is
# expected, and each is within the second of that median.
_SAME_LEVEL, _SAME_SHAPE = math.log(2), math.log(4)
# Fewer frames than this are too few for a background of their own.
_BRIEF = 20 * MINUTE


@dataclass(frozen=True, eq=False)
class Term:
    """One instrument's powers under one name, with the activity of that channel by itself.

    Attributes:
        gain: Counts for a unit of motion, if that is known and the samples are counts.
    """

    era: Era
    rate: float
    instrument: Instrument
    gain: float | None
    plain: Activity

    @cached_property
    def live(self) -> Mask:
        return np.asarray(np.isfinite(self.era.powers[:, 0]) & self.plain.live)


class _Seam(NamedTuple):
    """A term's end, and the other term's frames beyond it. Both run away from the change."""

    ours: np.ndarray
    theirs: np.ndarray
    other: Term


def carried(
    whole: Activity, term: Term, others: Sequence[Term], first: int, criteria: EpisodeCriteria
) -> tuple[Activity, Mask]:
    """A channel's activity, with a term's judged against the backgrounds of the `others` too.

    It also returns the frames in which tremor would go unseen for lack of a background.
    """
    powers = np.where(term.live[:, None], term.era.powers, np.nan)
    likely, doubted = powers.copy(), np.zeros(len(powers), np.bool_)
    for seam in _seams(term, others, reach(criteria.background) // 2):
        shift, is_sure = _shift(term, seam)
        if shift is not None:
            for filled in (powers, likely) if is_sure else (likely,):
                filled[seam.theirs] = seam.other.era.powers[seam.theirs] + shift
        elif len(seam.ours) < _BRIEF or _is_cut_off(term, seam):
            doubted[seam.ours[:_BRIEF]] = True

    def searched(filled: Floats) -> Activity:
        return activity([term.era._replace(powers=filled)], first, criteria)

    sure, every = (np.isfinite(one[:, 0]).sum() for one in (powers, likely))
    if sure > term.live.sum():
        found = searched(powers)
        whole = replace(
            whole,
            active=np.where(term.live, found.active, whole.active),
            elevated=np.where(term.live, found.elevated, whole.elevated),
            ratios=np.where(term.live[:, None], found.ratios, whole.ratios),
        )
    if every > sure:
        doubted |= searched(likely).active & term.live
    # Another channel that goes on has the station's background.
    return whole, doubted & ~whole.active & ~np.any([one.live for one in others], axis=0)


def _seams(term: Term, others: Sequence[Term], within: int) -> Iterator[_Seam]:
    """At each end of each long gap, the term that comes nearest to it, as far as the middle."""
    count = len(term.live)
    for begin, end in runs(~term.live).tolist():
        if end - begin < MINUTE or end - begin == count:
            continue
        middle = 0 if begin == 0 else count if end == count else (begin + end) // 2
        for inner, outer in (
            (np.arange(begin - 1, max(-1, begin - 1 - within), -1), np.arange(begin, middle)),
            (np.arange(end, min(count, end + within)), np.arange(end - 1, middle - 1, -1)),
        ):
            near = (_Seam(inner[term.live[inner]], outer[one.live[outer]], one) for one in others)
            found = [one for one in near if len(one.ours) and len(one.theirs)]
            if found and _distance(nearest := min(found, key=_distance)) < within:
                yield nearest


def _distance(seam: _Seam) -> int:
    return abs(int(seam.ours[0] - seam.theirs[0]))


def _is_cut_off(term: Term, seam: _Seam) -> bool:
    """Whether there is tremor up to the change, and none is seen on this side of it."""
    theirs = seam.other.plain.active[seam.theirs[:_SIDE]]
    return bool(theirs.any() and not term.plain.active[seam.ours[:MINUTE]].any())


def _shift(term: Term, seam: _Seam) -> tuple[Floats | None, bool]:
    """What puts the other's logarithms on this term's scale, and whether to go by it."""
    other = seam.other
    shift = term.era.one_count - other.era.one_count + math.log(term.rate / other.rate)
    is_known = False
    if term.gain and other.gain:
        shift = shift + 2 * math.log(abs(term.gain / other.gain))
        is_known = replace(other.instrument, gain=term.instrument.gain).is_like(term.instrument)
    if _distance(seam) <= _APART:
        ours, theirs = term.era.powers[seam.ours[:_SIDE]], other.era.powers[seam.theirs[:_SIDE]]
        steps = np.median(ours, axis=0) - np.median(theirs, axis=0) - shift
        step = float(np.median(steps))
        # Neither a sensor that hears an octave better nor the end of some shaking may lower the
        # background, or the rest would pass for tremor.
        shaking = np.median(other.plain.ratios[seam.theirs[:_SIDE]], axis=0).clip(0)
        if np.abs(steps - step).max() < _SAME_SHAPE:
            if abs(step) < _SAME_LEVEL:
                return shift + steps.clip(max(step, 0)), True
            # In a quiet time, a step of every octave alike is one of gain.
            if shaking.max() < _SAME_SHAPE:
                return shift + steps.clip(step) + shaking, True
    # With nothing else to go by, a long rise may as well be a noisier instrument.
    return shift if is_known else None, len(seam.ours) < _BRIEF or _is_cut_off(term, seam)
