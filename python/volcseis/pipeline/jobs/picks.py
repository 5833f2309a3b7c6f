"""The job that locates earthquakes from files of picks."""

from volcseis import locate
from volcseis._errors import keeping_warnings
from volcseis._hypocentres.readings import checked_readings
from volcseis._hypocentres.search import Hypocentres, SearchSettings
from volcseis._methods import method_of
from volcseis._options.volcano import VolcanoFiles
from volcseis._spans import FAR, Span
from volcseis.io.catalogs.picks import read_picks
from volcseis.locate._picks import corrected
from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.job import ChunkContext, Job, JobInputs, JobOutput, StoredRow
from volcseis.pipeline.jobs.needs import Gives, Needs
from volcseis.pipeline.jobs.settings import method_options, volcano_settings


class PicksJob(Job):
    """It reads no waveforms. All of its picks are one chunk, which is redone when they change."""

    gives = Gives("locations")

    def __init__(self, keys: JobKeys, inputs: JobInputs) -> None:
        volcano = VolcanoFiles.among(keys.options).read(as_flags=False)
        super().__init__(keys, None)
        self.settings |= volcano_settings(volcano, keys.options)
        # New picks are new data and not a changed setting, so they need no --replace.
        self.needs = Needs(files=f"{self.settings.pop('picks')} {self.span}")
        options = method_options(keys)
        picks = read_picks(options.pop("picks"))
        self._locate = method_of(locate.picks)
        self._arguments = self._locate.arguments(picks, volcano, **options)
        # These refuse the picks and corrections that do not suit the volcano. Their warnings come
        # again when the job runs, and are stored then.
        with keeping_warnings():
            some = picks._taken(picks._picks["event"][:1]) or picks
            first = checked_readings(some, volcano, options["max_distance"])
            corrected.check(first, self._arguments["corrections"] or ())
            Hypocentres(first, volcano, SearchSettings())

    def run(self, context: ChunkContext, span: Span) -> JobOutput:
        own = {"threads": context.threads or None, "progress": lambda *_: context.check_stop()}
        found = self._locate(**self._arguments | own)
        rows = [StoredRow.of(row.time.ns, row.time.ns + 1, row) for row in found]
        return JobOutput([row for row in rows if self.span[0] <= row.start < self.span[1]], FAR)
