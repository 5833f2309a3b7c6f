"""Tremor location by semblance."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from volcseis._checks import choice, instance, share, thread_count, whole
from volcseis._errors import InputError, warn
from volcseis._inference.estimates import Estimate, Estimates
from volcseis._progress import reporting
from volcseis._times import TimeLike
from volcseis._windows.schedule import (
    batches,
    checked_windows,
    envelope_recipe,
    round_rate,
    schedule,
)
from volcseis._windows.sensors import choose_sensors
from volcseis.earth.model import Phase
from volcseis.earth.space import Space, least_stations
from volcseis.earth.volcano import Volcano
from volcseis.io.waveforms.prepared import Preparer
from volcseis.io.waveforms.source import WaveformsLike, as_waveforms
from volcseis.locate._semblance.episode import summarize
from volcseis.locate._semblance.search import SemblanceSearch, Stacking, node_delays
from volcseis.results.locations import Locations
from volcseis.results.scene import Scene
from volcseis.signal.filters import Band, checked_band
from volcseis.signal.preprocessing import Preprocessing, checked_preprocessing

_METHOD = "semblance"
_NODES_PER_WAVELENGTH = 3


def semblance(
    waveforms: WaveformsLike,
    volcano: Volcano,
    *,
    band: Sequence[float] = (1.0, 5.0),
    signal: Literal["waveform", "envelope"] = "waveform",
    window: float | None = None,
    step: float | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    episode: bool = False,
    phase: Phase = "P",
    speed_error: float = 0.0,
    normalize: Literal["trace", "spectral", "whiten", "none"] = "trace",
    smoothing: float | None = None,
    channels: str | None = None,
    remove: Literal["sensitivity", "response"] | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | Callable[[int, int], None] = False,
) -> Locations:
    """Locate tremor where the stations' signals, shifted by their travel times, stack best.

    Semblance is the energy of the stack over N times the energy of the traces (Ruiz 2003,
    equation 5.1): 1 for identical signals and about 1/N for unrelated ones. The best peaks of a
    grid scan are refined between the nodes and between the samples. A peak that unrelated signals
    could have given is ``unconstrained``.

    Args:
        waveforms: A Stream, a Record, or files, folders or wildcards. Files are read a block at a
            time.
        volcano: The stations, the model and the search volume.
        band: Low and high corner in Hz. A low of 0 makes a low-pass.
        signal: What to stack. Real tremor is seldom coherent over kilometres, and then only
            ``envelope`` finds it.
        window: Seconds; one location for each. By default the whole span is one window.
        step: Seconds between windows; by default their length.
        start: Where the first window begins, at the station that the wave reaches first.
        end: Where the last one ends at the latest.
        episode: Return one location, the semblance-weighted median of the windows with bootstrap
            errors. The windows' own are in the result's ``windows``.
        phase: Which of the model's speeds to use.
        speed_error: How well they are known, as a share. It widens the errors; without it only a
            speed that the delays clearly contradict does.
        normalize: ``trace`` gives each station's window unit energy. ``spectral`` first gives them
            all their mean amplitude spectrum, and ``whiten`` a flat one. ``none`` does nothing.
        smoothing: Seconds to smooth envelopes over; by default 1, or the band's longest period
            if that is more.
        channels: Patterns such as ``*Z`` or ``HHZ,EHZ``; by default the vertical channels, if
            there are any.
        remove: Correct for each instrument first. It needs StationXML, and matters where the
            sensors' phases or polarities differ.
        threads: How many to use. The result does not depend on it.
        seed: For the episode's bootstrap.
        progress: True for a bar on a terminal, or a function of (windows done, windows in all).

    Returns:
        Locations whose ``fit`` is the semblance, with the further columns ``end``, ``p_value``,
        ``back_azimuth_deg``, ``error_back_azimuth_deg`` and ``stations_left_out``, and for an
        episode ``n_windows``.
    """
    instance("the second argument", volcano, Volcano)
    corners = checked_band(band)
    recipe, highest = _recipe(corners, signal, normalize, smoothing, remove)
    choice("phase", phase, ("P", "S"))
    speed_error = share("speed_error", speed_error)
    window, step = checked_windows(window, step)
    if window is None and episode:
        raise InputError("episode needs a window length")
    workers, seed = thread_count(threads), whole("seed", seed, 0)

    source = as_waveforms(waveforms)
    extents, first, last = source.select(channels, start, end)
    least = least_stations(volcano)
    sensors = choose_sensors(extents, volcano.stations, corners, least, verticals=channels is None)
    stations = tuple(sensor.station for sensor in sensors)
    space = Space(volcano, stations, phase, 1 / (_NODES_PER_WAVELENGTH * highest), workers)
    rate = recipe.final_rate
    delays, reach = node_delays(space, rate)
    windows = schedule(sensors, least, (first, last), window, step, reach.max() / rate, rate)
    _warn_if_coarse(space, highest)

    estimates: list[Estimate] = []
    with reporting(progress, "Semblance", windows.count) as report:
        stacking = Stacking(rate, corners, normalize, least, speed_error)
        search = SemblanceSearch(space, [s.name for s in sensors], stacking, windows, delays, reach)
        del delays
        for batch in batches(
            source,
            sensors,
            Preparer(recipe, volcano.stations, workers),
            windows,
            lead=search.lead,
            samples=search.samples,
            size=search.batch_size,
        ):
            estimates += search.locate(batch)
            report(len(estimates), windows.count)
    if search.field is None:
        warn(f"no window has data from {least} stations for at least half of its length")

    settings = {
        "method": _METHOD,
        "band": list(corners),
        "signal": signal,
        "window": windows.length / 1e9,
        "step": windows.step / 1e9,
        "episode": bool(episode),
        "phase": phase,
        "speed_error": speed_error,
        "normalize": normalize,
        "smoothing": recipe.smoothing,
        "channels": ",".join(dict.fromkeys(sensor.id for sensor in sensors)),
        "remove": remove,
        "seed": seed,
        **space.settings(),
        **volcano._settings(),
    }
    result = Locations(Estimates.of(estimates).rows(_METHOD, space), settings=settings)
    result._scene = Scene(space.volume, stations, search.field)
    if not episode:
        return result
    median, count = summarize(estimates, space, math.ceil(windows.length / windows.step), seed)
    summary = result._with(Estimates.of([median]).rows(_METHOD, space, n_windows=[count]))
    summary.windows = result
    return summary


def _recipe(
    band: Band, signal: str, normalize: str, smoothing: float | None, remove: str | None
) -> tuple[Preprocessing, float]:
    """How to prepare the data, and the highest frequency in what is stacked."""
    choice("normalize", normalize, ("trace", "spectral", "whiten", "none"))
    checked_preprocessing(None, band, remove, None)
    if choice("signal", signal, ("waveform", "envelope")) == "waveform":
        if smoothing is not None:
            raise InputError("smoothing is for envelopes; set signal to envelope")
        return Preprocessing(round_rate(band[1]), band, remove), band[1]
    if normalize in ("spectral", "whiten"):
        raise InputError(f"normalize {normalize} is for waveforms; envelopes take trace or none")
    return envelope_recipe(band, smoothing, remove)


def _warn_if_coarse(space: Space, highest: float) -> None:
    """The test is on delays, not distances: far from a small array they change slowly."""
    sample = space.points[np.linspace(0, len(space.points) - 1, 997).astype(int)]
    gradients = space.arrivals(sample)[1]
    cell = np.linalg.norm(gradients.std(axis=1) * space.spacing, axis=1)
    periods = float(np.quantile(cell, 0.9)) * highest
    if periods > 0.8:
        warn(
            f"nodes {space.spacing.max():.3g} km apart are too coarse for {highest:g} Hz, and the "
            "true peak may be missed; use a finer spacing, a smaller volume or a lower band"
        )
