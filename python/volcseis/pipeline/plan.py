"""From a configuration to its jobs and its archive, with every input read and checked."""

import os
from fnmatch import fnmatchcase

from volcseis._channels import ChannelId
from volcseis._errors import InputError, listing, warn, warning_once
from volcseis._options.volcano import VolcanoFiles
from volcseis._progress import Report, counting
from volcseis.earth.stations import Station, Stations
from volcseis.io.waveforms.source import matches
from volcseis.pipeline.config import ARCHIVES, ConfigLike, JobKeys, blaming, read_config
from volcseis.pipeline.jobs.earthquakes import Earthquakes
from volcseis.pipeline.jobs.episodes import Episodic
from volcseis.pipeline.jobs.job import Job
from volcseis.pipeline.jobs.locating import EachEpisode, EveryWindow
from volcseis.pipeline.jobs.matching import Matching
from volcseis.pipeline.sources.folders import File, Index, Indexed, Sds, listed
from volcseis.pipeline.sources.source import Archive
from volcseis.pipeline.store.writer import Store, check_settings, known_files


class Plan:
    """Nothing is written until `store` is called."""

    def __init__(self, source: ConfigLike, progress: bool | Report = False) -> None:
        self.config = read_config(source)
        self.data, self.output = self.config.data, self.config.output
        self.has_archive = any(self.data[name] for name in ARCHIVES)
        self._indexed: dict[File, Index] = {}
        self._progress = progress is True
        self._archive: Archive | None = None
        if self.output.is_dir() or not os.access(self.output.parent, os.W_OK):
            cause = "a folder" if self.output.is_dir() else "not in a folder that can be written to"
            raise InputError(f"output {self.output} is {cause}")
        self.jobs: list[Job] = []
        with warning_once():
            # Detectors come first, so that a locator finds the one whose episodes it takes.
            for keys in self.config.jobs:
                with blaming(f"[{keys.name}]"):
                    self.jobs.append(self._job(keys))

    def _job(self, keys: JobKeys) -> Job:
        options, channels = keys.options, self.data["channels"]
        if keys.kind.startswith("detect"):
            stations = VolcanoFiles.among(options).read_stations()
            if keys.kind == "detect.tremor":
                return Episodic(keys, channels, stations)
            return Matching(keys, channels, stations, self._for_cutting)
        volcano = VolcanoFiles.among(options).read(as_flags=False)
        if keys.kind == "locate.picks":
            return Earthquakes(keys, volcano)
        network = _named(volcano.stations, channels, options["channels"])
        finders = [job for job in self.jobs if isinstance(job, Episodic)]
        if (options["on"] or ("episodes" if finders else "all")) == "all":
            return EveryWindow(keys, channels, volcano, network)
        if not finders:
            raise InputError("there are no episodes to locate; add [detect.tremor]")
        return EachEpisode(keys, channels, volcano, network, finders[0])

    def _for_cutting(self) -> Archive:
        if not self.has_archive:
            raise InputError(
                "cutting templates needs an archive under [data]; or save them with volcseis "
                "detect "
                "templates --save-templates"
            )
        if self.data["fdsn"] and not self.data["channels"]:
            raise InputError("cutting templates from a data centre needs channels under [data]")
        return self._opened()

    def archive(self) -> Archive:
        if not self.has_archive:
            raise InputError(f"[data] needs one of {', '.join(ARCHIVES)} to scan")
        archive = self._opened()
        if channels := archive.channels():
            for pattern in filter(None, (self.data["channels"] or "").split(",")):
                if not any(matches(name, pattern) for name in channels):
                    warn(f"[data] the archive has no channel {pattern.strip()}")
            for job in self.jobs:
                with blaming(f"[{job.name}]"):
                    job.require(channels)
        return archive

    def _opened(self) -> Archive:
        if self._archive is None:
            with blaming("[data]"):
                self._archive = self._open()
        return self._archive

    def _open(self) -> Archive:
        data = self.data
        if data["sds"]:
            return Sds(data["sds"], data["channels"])
        if data["fdsn"]:
            from volcseis.pipeline.sources.fdsn import Fdsn

            return Fdsn(data["fdsn"], self.subscriptions(), data["timeout"])
        files, known = listed(data["files"], self.output), known_files(self.output)
        with counting(self._progress, "Indexing", len(files)) as advance:

            def index(file: File) -> Index:
                advance(1)
                if file not in known:
                    self._indexed[file] = known[file] = file.headers()
                return known[file]

            return Indexed(files, index, data["channels"])

    def store(self, command: str, replace: bool) -> Store:
        store = Store(self.output, self.jobs, command, self.config.text, replace=replace)
        store.remember(self._indexed)
        return store

    def seedlink(self) -> tuple[str, list[ChannelId]]:
        """The server's address, and what to ask it for."""
        from volcseis.pipeline.sources.seedlink import checked_address, selectors

        if not self.data["seedlink"]:
            raise InputError("[data] needs seedlink to watch, such as localhost:18000")
        with blaming("[data]"):
            address, wanted = checked_address(self.data["seedlink"]), self.subscriptions()
            selectors(wanted)
            return address, wanted

    def named_channels(self) -> list[ChannelId]:
        """The data's channels, if each pattern for them names a station."""
        given = [part.strip() for part in (self.data["channels"] or "").split(",") if part.strip()]
        is_named = all(part.count(".") in (1, 3) for part in given)
        return [ChannelId.parse(part) for part in given if is_named]

    def subscriptions(self) -> list[ChannelId]:
        """What to ask a server for."""
        if named := self.named_channels():
            return named
        wanted = []
        for job in self.jobs:
            own = job.subscriptions()
            if not own and not isinstance(job, Earthquakes):
                raise InputError(
                    f"channels must name the stations for [{job.name}], such as AV.REF..EHZ or "
                    "AV.*.*.?HZ"
                )
            wanted += own
        return list(dict.fromkeys(wanted))


def _named(stations: Stations, *patterns: str | None) -> list[Station]:
    """The entries that patterns for channels can mean."""
    found = list(stations)
    for text in filter(None, patterns):
        parts = [part.strip().upper().split(".") for part in text.split(",")]
        if all(len(part) > 1 for part in parts):
            found = [
                one
                for one in found
                if any(
                    fnmatchcase(one.code.upper(), code)
                    and (not one.network or fnmatchcase(one.network.upper(), network))
                    for network, code, *_ in parts
                )
            ]
        if not found:
            known = listing(one.name for one in stations)
            raise InputError(f"no station fits the channels {text}; the stations are {known}")
    return found


def check_config(config: ConfigLike) -> list[str]:
    """Check a configuration as `scan` and `watch` do before they start; returns its jobs' names.

    It reads every input and the archive's list of files, asks no server, and writes nothing.
    """
    plan = Plan(config)
    if plan.has_archive:
        plan.archive()
    if plan.data["seedlink"]:
        plan.seedlink()
    check_settings(plan.output, plan.jobs)
    return [job.name for job in plan.jobs]
