"""From the scans' peaks to detections, the same way for one batch and for a stream of chunks."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._spans import FAR, Span
from volcseis._times import SECOND, sample_time
from volcseis.detect._templates.rule import Rule
from volcseis.detect._templates.scan import Block, Scan
from volcseis.io.waveforms.source import Waveforms
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection, Detections
from volcseis.results.scene import Overview
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.response import inventory_of

_UNDECIDED, _KEPT = 0, 1


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Times are those of the peaks, in nanoseconds."""

    found: list[tuple[int, Detection]]
    """The detections, as if there were no peaks outside the span."""
    need_earlier: set[int]
    need_later: set[int]
    """The peaks whose fate hangs on what comes before the span, and after the horizon."""


class Matcher:
    """Runs the scans in step, and keeps the peaks whose fate later data could change.

    Attributes:
        overview: Of every block so far, if a resolution was asked for.
    """

    def __init__(self, templates: Templates, rule: Rule, stations: Any, threads: int) -> None:
        self.templates, self._rule = templates, rule
        if few := [template for template in templates if len(template.ids) < rule.min_channels]:
            raise InputError(
                f"template {few[0].name} has {len(few[0].ids)} channels to match, and "
                f"min_channels is {rule.min_channels}"
            )
        if any(template.remove for template in templates):
            inventory_of(stations)
        # Numbered by name, so that a tie does not depend on the order in which they were given.
        self._ordered = sorted(templates, key=lambda template: template.name)
        groups: dict[Preprocessing, dict[int, Template]] = defaultdict(dict)
        for number, template in enumerate(self._ordered):
            groups[template._recipe][number] = template
        self.scans = [Scan(members, rule, stations, threads) for members in groups.values()]
        self._separations = np.array([self._separation(template) for template in self._ordered])
        self._sample = max(sample_time(1, scan.rate) for scan in self.scans)
        # A detection's time may be up to two samples before its window's.
        self._rounding = 2 * self._sample
        self.separation = int(self._separations.max())
        self._open: list[tuple[Block, Any]] = []
        # Each detection follows the time of its peak, which no rounding can move.
        self._found: list[tuple[int, Detection]] = []
        self.overview: list[Overview] = []

    def _separation(self, template: Template) -> int:
        """Half a sample short, so that peaks exactly so far apart both count."""
        samples = (self._rule.separation or 0) * template.rate or template._length
        return max(1, round((samples - 0.5) * SECOND / template.rate))

    def advance(
        self, source: Waveforms, start: int, end: int, *, final: bool, resolution: int | None = None
    ) -> Iterator[tuple[int, list[Detection]]]:
        """Scan up to `end`, yielding how far it has come and what is settled, in order of time.

        Times are in nanoseconds, and `start` is where the data began. With `final` nothing follows.
        """
        for reached, is_last in self._steps(source, (start, end), final, resolution):
            yield reached, self._settle(FAR if final and is_last else reached - self._rounding)

    def excerpt(
        self, source: Waveforms, span: Span, horizon: int, threads: int, check: Callable[[], None]
    ) -> Excerpt:
        """Scan a span out of a longer record, whose peaks from `horizon` on may yet change.

        The matcher itself is left as it was, so several threads may do this at once.
        """
        own = copy(self)
        own.scans, own._open, own._found = [scan.again(threads) for scan in self.scans], [], []
        since, horizon = span[0] + self._rounding, min(horizon, span[1]) - self._rounding
        for reached, _ in own._steps(source, span, True, None):
            own._decluster(since, min(horizon, reached - self._rounding))
            check()
        doubtful = own._undecided()
        own._decluster(-FAR, horizon)
        unsettled = own._undecided()
        own._decluster(-FAR, FAR)
        return Excerpt(own._found, doubtful - unsettled, unsettled)

    def _undecided(self) -> set[int]:
        return {time for _, candidates in self._open for time in candidates["time"].tolist()}

    def _steps(
        self, source: Waveforms, span: Span, final: bool, resolution: int | None
    ) -> Iterator[tuple[int, bool]]:
        """After each block: how far all the scans have come, and whether that is the end."""
        start, end = span
        running = {
            scan: scan.blocks(source, start, end, final, resolution or 10**15)
            for scan in self.scans
        }

        def reached(scan: Scan) -> int:
            return start if scan.done is None else sample_time(scan.done, scan.rate)

        while running:
            scan = min(running, key=reached)
            if block := next(running[scan], None):
                self._open.append((block, block.candidates))
                if resolution:
                    self.overview.append(block.overview)
            else:
                del running[scan]
            yield min(map(reached, self.scans)), not running

    def _settle(self, horizon: int) -> list[Detection]:
        self._decluster(-FAR, horizon)
        waiting = (int(candidates["time"].min()) - self._sample for _, candidates in self._open)
        safe = min((horizon, *waiting))
        self._found.sort(key=lambda found: (found[1].time.ns, found[1].template))
        settled = [detection for _, detection in self._found if detection.time.ns < safe]
        del self._found[: len(settled)]
        return settled

    def _decluster(self, since: int, horizon: int) -> None:
        if not self._open:
            return
        candidates = np.concatenate([own for _, own in self._open])
        order = np.argsort(candidates["time"], kind="stable")
        times, owners = candidates["time"][order], candidates["template"][order]
        # The higher score wins, then the earlier time, then the first name.
        ranking = np.lexsort((owners, times, -np.abs(candidates["score"][order])))
        groups = owners if self._rule.decluster == "within" else np.zeros_like(owners)
        verdicts = np.empty(len(order), np.uint8)
        verdicts[order] = core.decluster(
            times, self._separations[owners], groups, ranking, since, horizon
        )
        blocks, self._open = self._open, []
        for block, own in blocks:
            mine, verdicts = verdicts[: len(own)], verdicts[len(own) :]
            for candidate in own[mine == _KEPT]:
                template = self._ordered[candidate["template"]]
                refine = self._rule.stride(template._length) == 1
                detection = block.measure(template, candidate, refine)
                self._found.append((int(candidate["time"]), detection))
            if (mine == _UNDECIDED).any():
                self._open.append((block, own[mine == _UNDECIDED]))

    def result(self, rows: list[Detection], start: int | None, end: int | None) -> Detections:
        span = {"start": start, "end": end}
        settings = {"method": "templates", **asdict(self._rule)}
        settings |= {
            name: None if ns is None else str(UTCDateTime(ns=ns)) for name, ns in span.items()
        }
        settings["templates"] = [template.name for template in self.templates]
        result = Detections(rows, settings=settings)
        result.templates = self.templates
        result._overview = tuple(self.overview)
        return result
