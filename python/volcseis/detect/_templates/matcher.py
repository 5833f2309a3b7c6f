"""From the scans' peaks to detections, the same way for one batch and for a stream of chunks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._ledger import Entry
from volcseis._spans import FAR, Span, clipped, merged
from volcseis._times import SECOND, sample_time
from volcseis.detect._templates.criteria import MatchCriteria
from volcseis.detect._templates.scan import ScannedBlock, TemplateScan
from volcseis.io.waveforms.source import Extent, Waveforms
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection, Detections
from volcseis.results.scene import Overview
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.response import inventory_of

# What the kernel says of each peak, unless it is beaten.
_UNDECIDED, _KEPT = 0, 1
# A resolution so coarse that the overview costs nothing.
_NO_OVERVIEW = 10**15


class Matcher:
    """Runs the templates over the data, and keeps the best of the peaks that lie close together.

    Templates that were processed alike share a scan, and the scans advance in step. A peak stays
    undecided for as long as later data could hold a better one. Times are in nanoseconds.

    Attributes:
        separation: The longest time within which two peaks compete.
        overview: The range of the correlation in each block so far, if a resolution was asked for.
    """

    def __init__(
        self, templates: Templates, criteria: MatchCriteria, stations: Any, threads: int
    ) -> None:
        self.templates, self.criteria = templates, criteria
        if few := [template for template in templates if len(template.ids) < criteria.min_channels]:
            raise InputError(
                f"template {few[0].name} has {len(few[0].ids)} channels to match, and "
                f"min_channels is {criteria.min_channels}"
            )
        if any(template.remove for template in templates):
            inventory_of(stations)
        # Templates are numbered by name, so that the order in which they came breaks no tie.
        self._ordered = sorted(templates, key=lambda template: template.name)
        groups: dict[Preprocessing, dict[int, Template]] = defaultdict(dict)
        for number, template in enumerate(self._ordered):
            groups[template._recipe][number] = template
        self.scans = [
            TemplateScan(members, criteria, stations, threads) for members in groups.values()
        ]
        self._separations = np.array([self._separation(template) for template in self._ordered])
        self._sample = max(sample_time(1, scan.rate) for scan in self.scans)
        # A detection's time may be up to two samples before its window's.
        self._rounding = 2 * self._sample
        self.separation = int(self._separations.max())
        # The blocks that still have undecided peaks, each with those peaks.
        self._open: list[tuple[ScannedBlock, Any]] = []
        # Each detection is kept with its peak's time, which is exact, unlike its own refined time.
        self._found: list[tuple[int, Detection]] = []
        self.overview: list[Overview] = []

    @property
    def lookback(self) -> int:
        """How much of the data before the time reached must be kept for the scans to go on."""
        return max(scan.lookback for scan in self.scans)

    @property
    def lookahead(self) -> int:
        """How much data must follow a time before it can be scanned."""
        return max(scan.lookahead for scan in self.scans)

    def reads(self, channel: str) -> bool:
        """Whether a channel is one of the templates', or may be one under another name."""
        return any(scan.follower.reads(channel) for scan in self.scans)

    def stands_in(self, channel: str, wanted: str) -> bool:
        return any(wanted in scan.follower.replaced_by(channel) for scan in self.scans)

    def entries(
        self, source: Waveforms | None, offered: Sequence[Extent], span: Span
    ) -> list[Entry]:
        """Where in a span the templates' channels have other names, or are out while others last.

        `source` holds what the matcher reads, if there is any, and `offered` is all of the data.
        """
        held = clipped(merged((one.start, one.end) for one in offered), span)
        feeds = (scan.follower.feeds(source, [span]) for scan in self.scans)
        return [entry for own in feeds for entry in own.entries(held)]

    def _separation(self, template: Template) -> int:
        """It is half a sample short, so that two peaks exactly a separation apart both count."""
        samples = (self.criteria.separation or 0) * template.rate or template._length
        return max(1, round((samples - 0.5) * SECOND / template.rate))

    def advance(
        self, source: Waveforms, span: Span, *, final: bool, resolution: int | None = None
    ) -> Iterator[tuple[int, list[Detection]]]:
        """Scan on to the span's end. Yield the time reached and the detections that are settled.

        Args:
            source: The data.
            span: It starts where the data began, even if an earlier call has scanned past that.
            final: Whether no data follows, so that every peak can be settled.
            resolution: The time that one value of the overview stands for; none is kept by default.
        """
        for reached, is_last in self._steps(source, span, final, resolution):
            yield reached, self._settle(FAR if final and is_last else reached - self._rounding)

    def _steps(
        self, source: Waveforms, span: Span, final: bool, resolution: int | None
    ) -> Iterator[tuple[int, bool]]:
        """After each block, yield how far all the scans have come, and whether they have ended."""
        running = {
            scan: scan.blocks(source, span, final, resolution or _NO_OVERVIEW)
            for scan in self.scans
        }

        def reached(scan: TemplateScan) -> int:
            return span[0] if scan.done is None else sample_time(scan.done, scan.rate)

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
        """Hand over, in order of time, the detections that no undecided peak can precede."""
        self._decluster(-FAR, horizon)
        waiting = (int(candidates["time"].min()) - self._sample for _, candidates in self._open)
        safe = min((horizon, *waiting))
        self._found.sort(key=lambda found: (found[1].time.ns, found[1].template))
        settled = [detection for _, detection in self._found if detection.time.ns < safe]
        del self._found[: len(settled)]
        return settled

    def _decluster(self, since: int, horizon: int) -> None:
        """Decide the peaks that no rival before `since`, or from `horizon` on, could affect."""
        if not self._open:
            return
        candidates = np.concatenate([own for _, own in self._open])
        order = np.argsort(candidates["time"], kind="stable")
        times, owners = candidates["time"][order], candidates["template"][order]
        # The higher score wins, then the earlier time, then the first name.
        ranking = np.lexsort((owners, times, -np.abs(candidates["score"][order])))
        groups = owners if self.criteria.decluster == "within" else np.zeros_like(owners)
        verdicts = np.empty(len(order), np.uint8)
        verdicts[order] = core.decluster(
            times, self._separations[owners], groups, ranking, since, horizon
        )
        blocks, self._open = self._open, []
        for block, own in blocks:
            mine, verdicts = verdicts[: len(own)], verdicts[len(own) :]
            for candidate in own[mine == _KEPT]:
                template = self._ordered[candidate["template"]]
                refine = self.criteria.stride(template._length) == 1
                detection = block.measure(template, candidate, refine)
                self._found.append((int(candidate["time"]), detection))
            if (mine == _UNDECIDED).any():
                self._open.append((block, own[mine == _UNDECIDED]))

    def result(self, rows: list[Detection], start: int | None, end: int | None) -> Detections:
        """The rows, with the settings and the span that was scanned."""
        span = {"start": start, "end": end}
        settings = {"method": "templates", **asdict(self.criteria)}
        settings |= {
            name: None if ns is None else str(UTCDateTime(ns=ns)) for name, ns in span.items()
        }
        settings["templates"] = [template.name for template in self.templates]
        result = Detections(rows, settings=settings)
        result.templates = self.templates
        result._overview = tuple(self.overview)
        return result
