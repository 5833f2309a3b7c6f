"""From the scans' peaks to detections, the same way for one batch and for a stream of chunks."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from obspy import UTCDateTime

from volcseis._errors import InputError
from volcseis._times import SECOND, sample_time
from volcseis.detect._rule import Rule
from volcseis.detect._scan import Block, Scan
from volcseis.io.waveforms import Waveforms
from volcseis.kernels._runtime import core
from volcseis.results.detections import Detection, Detections
from volcseis.results.scene import Overview
from volcseis.results.templates import Template, Templates
from volcseis.signal.preprocessing import Preprocessing
from volcseis.signal.response import inventory_of

_UNDECIDED, _KEPT = 0, 1
_NEVER = 2**63 - 1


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
        self._open: list[tuple[Block, Any]] = []
        self._found: list[Detection] = []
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
            horizon = min(map(reached, self.scans))
            # A detection's time may be up to two samples before its window's.
            yield (
                horizon,
                self._settle(_NEVER if final and not running else horizon - 2 * self._sample),
            )

    def _settle(self, horizon: int) -> list[Detection]:
        if self._open:
            self._decluster(horizon)
        waiting = (int(candidates["time"].min()) - self._sample for _, candidates in self._open)
        safe = min((horizon, *waiting))
        self._found.sort(key=lambda detection: (detection.time.ns, detection.template))
        settled = [detection for detection in self._found if detection.time.ns < safe]
        del self._found[: len(settled)]
        return settled

    def _decluster(self, horizon: int) -> None:
        candidates = np.concatenate([own for _, own in self._open])
        order = np.argsort(candidates["time"], kind="stable")
        times, owners = candidates["time"][order], candidates["template"][order]
        # The higher score wins, then the earlier time, then the first name.
        ranking = np.lexsort((owners, times, -np.abs(candidates["score"][order])))
        groups = owners if self._rule.decluster == "within" else np.zeros_like(owners)
        verdicts = np.empty(len(order), np.uint8)
        verdicts[order] = core.decluster(times, self._separations[owners], groups, ranking, horizon)
        blocks, self._open = self._open, []
        for block, own in blocks:
            mine, verdicts = verdicts[: len(own)], verdicts[len(own) :]
            for candidate in own[mine == _KEPT]:
                template = self._ordered[candidate["template"]]
                refine = self._rule.stride(template._length) == 1
                self._found.append(block.measure(template, candidate, refine))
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
