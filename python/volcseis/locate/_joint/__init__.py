"""Several tremor locators on the same windows, and what they say together."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from volcseis._checks import choice, instance, share, thread_count, whole
from volcseis._errors import InputError, LimitError, warn, warning_once
from volcseis._inference.covariance import is_unconstrained
from volcseis._inference.estimates import Estimate, Estimates
from volcseis._inference.significance import LEVEL
from volcseis._progress import counting
from volcseis._times import TimeLike
from volcseis._windows.amplitudes import checked_decay
from volcseis._windows.recording import Recording, Span
from volcseis._windows.schedule import Schedule, round_rate
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.volcano import Volcano
from volcseis.io.results.site_factors import SiteFactorsLike, read_site_factors
from volcseis.io.waveforms.source import WaveformsLike
from volcseis.locate import _phase
from volcseis.locate._amplitude import Removal, amplitude
from volcseis.locate._delays import envelope, spectrogram
from volcseis.locate._joint.combination import Combination, combine
from volcseis.locate._phase.lines import PROMINENT
from volcseis.locate._semblance import semblance
from volcseis.results.locations import TREMOR_METHODS, Location, Locations
from volcseis.results.scene import Scene
from volcseis.signal.filters import checked_band

_REPORTED = (
    "latitude",
    "longitude",
    "depth_km",
    "error_east_km",
    "error_north_km",
    "error_depth_km",
    "status",
)


def joint(
    waveforms: WaveformsLike,
    volcano: Volcano,
    *,
    methods: Iterable[str] | None = None,
    band: Sequence[float] = (1.0, 5.0),
    amplitude_band: Sequence[float] | None = None,
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    phase: Phase | None = None,
    speed_error: float = 0.1,
    wave: Literal["body", "surface"] = "body",
    q: float | None = None,
    attenuation: float | None = None,
    site_factors: SiteFactorsLike | None = None,
    site_error: float | None = None,
    noise_span: Sequence[TimeLike] | None = None,
    surface: bool = False,
    channels: str | None = None,
    remove: Removal = "auto",
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate tremor by every method that suits it, and combine those that are constrained.

    Methods that disagree beyond their errors widen the covariance and make the row ``poor_fit``.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards.
        volcano: The stations, the model and the search volume.
        methods: Some of ``semblance``, ``envelope``, ``spectrogram``, ``phase`` and ``amplitude``.
            By default all, with phases only where there is a spectral line, and on the surface
            without semblance or phases. Semblance stacks envelopes where waveforms fail.
        band: Low and high corner in Hz, for every method.
        amplitude_band: Another for amplitudes, which do best above 5 Hz. The other arguments are
            those of `envelope` and `amplitude`.

    Returns:
        A row for each window, with each method's own result in ``parts``. ``methods`` names those
        that were combined, and ``agreement`` is ``agree``, ``disagree``, ``single`` or ``none``.
        ``fit`` is the RMS of their offsets in standard errors, and ``p_value`` the chance of that.
        Each method's place, errors and status follow, in columns such as ``envelope_latitude``.
    """
    instance("the second argument", volcano, Volcano)
    corners, surface = checked_band(band), bool(surface)
    loud = corners if amplitude_band is None else checked_band(amplitude_band)
    wanted = _checked_methods(methods, surface)
    share("speed_error", speed_error)
    checked_decay(volcano.model, wave, phase, sum(loud) / 2, q, attenuation)
    factors = None if site_factors is None else read_site_factors(site_factors)
    workers, seed = thread_count(threads), whole("seed", seed, 0)
    least = least_stations(volcano, surface)
    with warning_once():
        recording = Recording(
            waveforms, volcano, Span(window, step, start, end, channels), corners, least
        )
        volcano = volcano._with_volume(recording.stations)
        space = Space(volcano, recording.stations, phase or "P", math.inf, workers, surface=surface)
        windows = recording.schedule(round_rate(corners[1]))
        source: Any = recording.source
        span: dict[str, Any] = {"window": window, "step": step, "end": end, "channels": channels}
        span |= {"band": corners, "start": np.datetime64(windows.first, "ns"), "threads": threads}
        loudness: dict[str, Any] = span | {"band": loud}
        timing: dict[str, Any] = {
            "phase": phase or "P",
            "speed_error": speed_error,
            "remove": None if remove == "auto" else remove,
        }
        delays: dict[str, Any] = timing | {"surface": surface}

        def stacks() -> Locations:
            found = semblance(source, volcano, **span, **timing)
            others: dict[str, Location] = {}
            if not all(map(_significant, found)):
                with suppress(InputError):
                    again = semblance(source, volcano, signal="envelope", **span, **timing)
                    others = {row.id: row for row in again if _significant(row)}
            return found._with(
                replace(others[row.id], details={**others[row.id].details, "signal": "envelope"})
                if not _significant(row) and row.id in others
                else replace(row, details={**row.details, "signal": "waveform"})
                for row in found
            )

        def lines() -> Locations | None:
            found = _phase.measure(recording, corners, timing["remove"], 1, workers)
            faint = ~(np.array(found.details["prominence"]) >= PROMINENT) & (methods is None)
            if faint.all():
                return None
            found.rows.values[faint] = np.nan
            rows = _phase.locate(
                found, volcano, timing["phase"], None, speed_error, workers, seed, False
            )
            return rows._with(row for row, skipped in zip(rows, faint, strict=True) if not skipped)

        runs: dict[str, Callable[[], Locations | None]] = {
            "semblance": stacks,
            "envelope": lambda: envelope(source, volcano, **span, **delays),
            "spectrogram": lambda: spectrogram(source, volcano, **span, **delays),
            "phase": lines,
            "amplitude": lambda: amplitude(
                source,
                volcano,
                **loudness,
                wave=wave,
                phase=phase,
                q=q,
                attenuation=attenuation,
                site_factors=factors,
                site_error=site_error,
                noise_span=noise_span,
                surface=surface,
                remove=remove,
            ),
        }
        parts = _run({name: runs[name] for name in wanted}, methods is None, progress)

    result = Locations(
        _rows(parts, wanted, windows, space),
        settings={
            "method": "joint",
            "methods": wanted,
            "band": list(corners),
            **recording.settings(windows),
            **space.settings(),
            **{name: dict(part.settings) for name, part in parts.items()},
        },
    )
    result.parts = parts
    result._scene = Scene(space.volume, recording.stations, None)
    return result


def _significant(row: Location) -> bool:
    return bool(row.details["p_value"] <= LEVEL)


def _checked_methods(methods: Iterable[str] | None, surface: bool) -> list[str]:
    able = [name for name in TREMOR_METHODS if not (surface and name in ("semblance", "phase"))]
    if methods is None:
        return able
    given = methods.split(",") if isinstance(methods, str) else list(methods)
    chosen = {
        choice("a method on the surface" if surface else "a method", name, able) for name in given
    }
    if not chosen:
        raise InputError("methods must name at least one")
    return [name for name in able if name in chosen]


def _run(
    runs: Mapping[str, Callable[[], Locations | None]],
    forgiving: bool,
    progress: bool | Callable[[int, int], None],
) -> dict[str, Locations]:
    parts, errors = {}, {}
    with counting(progress, "Methods", len(runs)) as advance:
        for name, run in runs.items():
            try:
                if (found := run()) is not None:
                    parts[name] = found
            except (InputError, LimitError) as error:
                if not forgiving:
                    raise
                errors[name] = error
            advance(1)
    for name, cause in errors.items():
        if not parts:
            raise cause
        warn(f"{name} is left out: {cause}")
    return parts


def _rows(
    parts: Mapping[str, Locations], wanted: Sequence[str], windows: Schedule, space: Space
) -> list[Location]:
    answers: list[dict[str, Location]] = [{} for _ in range(windows.count)]
    for name, part in parts.items():
        for row in part:
            index = round((row.time.ns - windows.first) / windows.step)
            if 0 <= index < windows.count:
                answers[index][name] = row
    estimates, used, agreements = zip(
        *(
            _estimate(own, windows.start(index), windows.length, space)
            for index, own in enumerate(answers)
        ),
        strict=True,
    )
    columns = {
        f"{name}_{column}": [
            getattr(own[name], column) if name in own else "" if column == "status" else math.nan
            for own in answers
        ]
        for name in wanted
        for column in _REPORTED
    }
    return Estimates.of(estimates).rows(
        "joint", space, methods=used, agreement=agreements, **columns
    )


def _estimate(
    answers: Mapping[str, Location], start: int, length: int, space: Space
) -> tuple[Estimate, str, str]:
    """The window's estimate, the methods in it, and whether they agree."""
    located = {name: row for name, row in answers.items() if "failed" not in row.flags}
    fixed = {name: row for name, row in located.items() if "unconstrained" not in row.flags}
    sound = {name: row for name, row in fixed.items() if "poor_fit" not in row.flags}
    vague = {name: row for name, row in located.items() if _significant(row)}
    sharpest = min(
        sound or fixed or vague or located,
        key=lambda name: np.trace(located[name].covariance_km2),
        default="",
    )
    used = (
        sound or fixed or vague or {name: row for name, row in located.items() if name == sharpest}
    )
    frame, free = space.volume.frame, np.ix_(space.free, space.free)
    places = {
        name: np.array([*frame.to_local(at.latitude, at.longitude), at.depth_km])
        for name, at in located.items()
    }

    def combined(rows: Mapping[str, Location]) -> Combination:
        return combine(
            {name: (places[name][space.free], at.covariance_km2[free]) for name, at in rows.items()}
        )

    # A method that fits poorly has widened its own errors, and counts if the others bear it out.
    if len(used) < len(fixed) and combined(fixed).p_value > LEVEL:
        used = fixed
    absent = [set(row.details["stations_left_out"].split()) for row in (used or answers).values()]
    estimate = Estimate(
        start=start,
        end=start + length,
        stations=max((row.n_stations for row in (used or answers).values()), default=0),
        left_out=tuple(sorted(set.intersection(*absent or [set()]))),
    )
    if not used:
        return estimate, "", "none"

    found, points = combined(used), [places[name] for name in used]
    point, covariance = places[sharpest].copy(), np.zeros((3, 3))
    point[space.free], covariance[free] = found.point, found.covariance
    # Errors that a boundary has made lopsided can put the weighted mean beyond every answer.
    point = point.clip(np.min(points, axis=0), np.max(points, axis=0))
    ceiling = space.compiled.ceiling(point[0], point[1])
    point[2] = ceiling if space.surface else min(max(point[2], ceiling), space.volume.high[2])
    if space.surface:
        own = used[sharpest].covariance_km2
        lift = np.vstack([np.eye(2), np.linalg.lstsq(own[:2, :2], own[:2, 2], rcond=None)[0]])
        covariance = lift @ found.covariance @ lift.T
    flags = space.boundary_flags(point)
    agreement = "single" if len(used) == 1 else "agree" if found.p_value > LEVEL else "disagree"
    if agreement == "disagree" or (fixed and not sound):
        flags.add("poor_fit")
    if not fixed or is_unconstrained(covariance, space.volume):
        flags.add("unconstrained")
    estimate = replace(
        estimate,
        point=point,
        covariance=covariance,
        fit=found.disagreement,
        p_value=found.p_value,
        flags=frozenset(flags),
    )
    return (estimate, " ".join(used), agreement) if fixed or vague else (estimate, "", "none")
