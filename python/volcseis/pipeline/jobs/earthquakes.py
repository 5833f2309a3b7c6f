"""The job that locates earthquakes from a file of picks."""

from typing import Any

from volcseis._channels import ChannelId
from volcseis._errors import keeping_warnings
from volcseis._spans import ALWAYS, FAR, Span
from volcseis.earth.volcano import Volcano
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.results.corrections import read_corrections
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import Entry, Found, Reading
from volcseis.pipeline.jobs.locating import Locator
from volcseis.pipeline.schema import FUNCTIONS
from volcseis.pipeline.sources.source import Source
from volcseis.pipeline.store.writer import Store
from volcseis.pipeline.work import Order, perform


class Earthquakes(Locator):
    """It reads no waveforms: all of its picks are one chunk, done again when they change."""

    def __init__(self, keys: JobKeys, volcano: Volcano) -> None:
        super().__init__(keys, None, volcano)
        files = self._options.pop("picks")
        self.stamp = f"{self.settings.pop('picks')} {self.span}"
        self._picks = read_picks(files)
        if self._options["corrections"]:
            self._options["corrections"] = read_corrections(self._options["corrections"])
        with keeping_warnings():
            FUNCTIONS[self.kind](
                self._picks.select(self._picks.events[:1]), volcano, **self._options
            )

    def subscriptions(self) -> list[ChannelId]:
        return []

    def require(self, channels: set[str]) -> None:
        pass

    def run(self, reading: Reading, span: Span) -> Found:
        rows = FUNCTIONS[self.kind](
            self._picks,
            self._volcano,
            threads=reading.threads or None,
            progress=lambda done, total: reading.check(),
            **self._options,
        )
        start, end = self.span
        return Found(
            [Entry.of(t, t + 1, row) for row in rows if start <= (t := row.time.ns) < end], FAR
        )


class _Picks(Source):
    def __init__(self, stamp: str) -> None:
        self._stamp = stamp

    def extents(self, span: Span) -> list[Any]:
        return []

    def stamp(self, span: Span) -> str:
        return self._stamp


def locate_earthquakes(job: Earthquakes, store: Store, threads: int, rescan: bool) -> None:
    if rescan or [chunk.stamp for chunk in store.chunks(job.name, ALWAYS)] != [job.stamp]:
        reading = Reading(_Picks(job.stamp), FAR, threads)
        store.commit([perform(job, reading, ALWAYS, Order(job.name))])
