"""The one place that knows which kind of job is which."""

from collections.abc import Callable

from volcseis.pipeline.config import JobKeys
from volcseis.pipeline.jobs.episodes import EpisodeJob
from volcseis.pipeline.jobs.job import Job, JobInputs
from volcseis.pipeline.jobs.picks import PicksJob
from volcseis.pipeline.jobs.templates import TemplateJob
from volcseis.pipeline.jobs.tremor_locations import tremor_location_job

_KINDS: dict[str, Callable[[JobKeys, JobInputs], Job]] = {
    "detect.templates": TemplateJob,
    "detect.tremor": EpisodeJob,
    "locate.picks": PicksJob,
}


def build_job(keys: JobKeys, inputs: JobInputs) -> Job:
    """Every kind that is not in the table is a registered tremor locator."""
    return _KINDS.get(keys.kind, tremor_location_job)(keys, inputs)
