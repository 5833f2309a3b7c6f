"""The job that locates earthquakes from files of picks."""

from volcseis import locate
from volcseis._errors import keeping_warnings
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import FAR, Span
from volcseis.io.catalogs.picks import read_picks
from volcseis.io.results.corrections import read_corrections
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Gives, Needs
from volcseis.pipeline.jobs.settings import method_options, volcano_settings


class PicksJob(Job):
    """It reads no waveforms. All of its picks are one chunk, which is redone when they change."""

    gives = Gives("locations")

    def __init__(self, keys: JobKeys, inputs: JobInputs) -> None:
        self._volcano = VolcanoFiles.among(keys.options).read(as_flags=False)
        super().__init__(keys, None)
        self.settings |= volcano_settings(self._volcano, keys.options)
        # New picks are new data and not a changed setting, so they need no --replace.
        self.needs = Needs(files=f"{self.settings.pop('picks')} {self.span}")
        self._options = method_options(keys)
        self._picks = read_picks(self._options.pop("picks"))
        if self._options["corrections"]:
            self._options["corrections"] = read_corrections(self._options["corrections"])
        with keeping_warnings():
            locate.picks(self._picks.select(self._picks.events[:1]), self._volcano, **self._options)

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        found = locate.picks(
            self._picks,
            self._volcano,
            threads=context.threads or None,
            progress=lambda done, total: context.check_stop(),
            **self._options,
        )
        rows = [StoredRow.of(row.time.ns, row.time.ns + 1, row) for row in found]
        return JobOutput([row for row in rows if self.span[0] <= row.start < self.span[1]], FAR)
