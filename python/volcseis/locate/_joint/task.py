"""Running each registered tremor locator on the same windows."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from volcseis._checks import choice
from volcseis._errors import InputError, LimitError, warn, warning_once
from volcseis._inference.model_error import default_size
from volcseis._methods import Method, tremor_locators
from volcseis._progress import Report, counting
from volcseis._times import TimeLike
from volcseis._windows.decay import DecayOptions
from volcseis._windows.driver import Driver
from volcseis._windows.recording import Recording
from volcseis._windows.request import Request
from volcseis._windows.schedule import round_rate
from volcseis.earth.space import Space, least_stations
from volcseis.earth.stations import Station
from volcseis.io.results.site_factors import SiteFactorsLike
from volcseis.locate._joint.rows import ErrorParts, is_significant, joint_rows
from volcseis.results.locations import Location, Locations
from volcseis.results.scene import Scene
from volcseis.signal.filters import checked_band

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class JointOptions:
    """The options of that name."""

    methods: Iterable[str] | None
    band: Sequence[float]
    amplitude_band: Sequence[float] | None
    decay: DecayOptions
    speed_error: float
    site_factors: SiteFactorsLike | None
    site_error: float | None
    noise_span: Sequence[TimeLike] | None
    surface: bool
    remove: str | None
    seed: int

    def taken_by(self, method: Method, request: Request) -> dict[str, Any]:
        """Those that a method takes. One that is None or ``auto`` leaves it its own default."""
        given = vars(self) | vars(self.decay) | vars(request.windowing)
        given |= {"threads": request.threads, "model_error": request.model_error}
        if method.measures == "amplitude" and self.amplitude_band is not None:
            given["band"] = self.amplitude_band
        defaults = {"remove"} if self.remove == "auto" else set()
        defaults |= {"phase"} if self.decay.phase is None else set()
        return {name: given[name] for name in given.keys() & method.parameters.keys() - defaults}


class Joint:
    """The task of a joint location."""

    def __init__(self, options: JointOptions, request: Request) -> None:
        self._options, self._request = options, request
        self._band = checked_band(options.band)
        amplitude_band = checked_band(options.amplitude_band or self._band)
        # A mistake in these must be an error, and not a reason to leave the amplitudes out.
        options.decay.resolved(request.volcano, sum(amplitude_band) / 2)
        self._methods = _chosen(options.methods, options.surface)
        self._is_named = options.methods is not None
        self._errors: dict[Location, ErrorParts] = {}

    def locate(self) -> Locations:
        request, surface, stated = self._request, self._options.surface, self._request.model_error
        with warning_once():
            recording = Recording(request, self._band, least_stations(request.volcano, surface))
            volcano = request.volcano._with_volume(recording.stations)
            phase, threads = self._options.decay.phase or "P", request.core_threads
            space = Space(volcano, recording.stations, phase, math.inf, threads, surface=surface)
            windows = recording.schedule(round_rate(self._band[1]))
            windowing = replace(request.windowing, start=np.datetime64(windows.first, "ns"))
            shared = Request(
                recording.source, volcano, windowing, request.threads, False, request.model_error
            )
            parts = self._each(lambda method: self._part(method, shared), request.progress)
        parts = {name: part for name, part in parts.items() if part}
        settings = {
            "method": "joint",
            "methods": list(self._methods),
            **recording.settings(windows),
            **space.settings(),
            "model_error": default_size(volcano) if stated is None else stated,
            **{name: dict(part.settings) for name, part in parts.items()},
        }
        rows = joint_rows(parts, self._errors, self._methods, windows, space)
        result = Locations(rows, settings=settings)
        result.parts = parts
        result._scene = Scene(space.volume, recording.stations, None)
        return result

    def margin_s(self, stations: Sequence[Station]) -> float:
        def margin(method: Method) -> float:
            first, *fallbacks = self._drivers(method, self._request)
            margins = [first.margin_s(stations)]
            for fallback in fallbacks:
                with suppress(InputError):
                    margins.append(fallback.margin_s(stations))
            return max(margins)

        return max(self._each(margin, False).values())

    def _each(self, work: Callable[[Method], T], progress: bool | Report) -> dict[str, T]:
        """A method that cannot run is left out, unless the user named it or none can."""
        done, errors = {}, {}
        with counting(progress, "Methods", len(self._methods)) as advance:
            for name, method in self._methods.items():
                try:
                    done[name] = work(method)
                except (InputError, LimitError) as error:
                    if self._is_named:
                        raise
                    errors[name] = error
                advance(1)
        for name, cause in errors.items():
            if not any(done.values()):
                raise cause
            warn(f"{name} is left out: {cause}")
        return done

    def _drivers(self, method: Method, request: Request) -> list[Driver]:
        options = self._options.taken_by(method, request)
        task = method.task(request.waveforms, request.volcano, **options)
        assert isinstance(task, Driver)
        return [Driver(one, task.request) for one in task.locator.in_joint(self._is_named)]

    def _located(self, driver: Driver) -> Locations:
        """The parts of each row's error are kept for the combination."""
        result, found = driver.run()
        shared = found.allowance.shared * ~found.allowance.skipped[:, None, None]
        parts = map(ErrorParts, shared, found.allowance.refit.shown, found.precisions)
        self._errors.update(zip(result, parts, strict=True))
        return driver.locator.finish(result, found)

    def _part(self, method: Method, request: Request) -> Locations:
        """One method's rows, with a fallback's in the windows where only that finds a source."""
        first, *fallbacks = self._drivers(method, request)
        found = self._located(first)
        for fallback in fallbacks:
            if not all(map(is_significant, found)):
                with suppress(InputError):
                    others = {row.id: row for row in self._located(fallback) if is_significant(row)}
                    found = found._with(
                        row if is_significant(row) else others.get(row.id, row) for row in found
                    )
        options = self._options.taken_by(method, request)
        return method.with_settings(found, method.arguments(None, request.volcano, **options))


def _chosen(names: Iterable[str] | None, surface: bool) -> dict[str, Method]:
    able = {
        name: method
        for name, method in tremor_locators().items()
        if "surface" in method.parameters or not surface
    }
    if names is None:
        return able
    what = "a method on the surface" if surface else "a method"
    if not (named := {choice(what, name, able) for name in names}):
        raise InputError("methods must name at least one")
    return {name: method for name, method in able.items() if name in named}
