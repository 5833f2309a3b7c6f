"""Tremor location by semblance."""

from typing import Annotated, Literal

import volcseis as vs
from volcseis._errors import InputError
from volcseis._methods import tremor_locator
from volcseis._options import Option, shared


@tremor_locator(measures="delay", rank=2)
def semblance(
    waveforms: shared.Waveforms,
    volcano: Annotated["vs.Volcano", shared.VOLCANO],
    *,
    band: shared.Band = (1.0, 5.0),
    signal: Annotated[
        Literal["waveform", "envelope"],
        Option(
            "What to stack. Real tremor is seldom coherent over kilometres, and then only "
            "envelopes find it."
        ),
    ] = "waveform",
    window: shared.Window = None,
    step: shared.Step = None,
    start: shared.Start = None,
    end: shared.End = None,
    episode: Annotated[
        bool,
        Option(
            "Give one row: the semblance-weighted median of the windows, with bootstrap errors. "
            "In Python, the windows' own rows are in the result's ``windows``."
        ),
    ] = False,
    phase: shared.Phase = "P",
    speed_error: shared.SpeedError = 0.0,
    model_error: shared.ModelError = None,
    normalize: Annotated[
        Literal["trace", "spectral", "whiten", "none"],
        Option(
            "``trace`` gives each station's window unit energy. ``spectral`` first gives them all "
            "their mean amplitude spectrum, and ``whiten`` a flat one. ``none`` does nothing.",
            metavar="HOW",
        ),
    ] = "trace",
    smoothing: shared.Smoothing = None,
    channels: shared.Channels = None,
    remove: shared.Remove = None,
    threads: shared.Threads = None,
    seed: shared.Seed = 0,
    progress: shared.Progress = False,
) -> "vs._hints.Task":
    """Locate tremor where the stations' waveforms or envelopes stack best.

    Each signal is shifted by its travel time from a trial source. Semblance is the energy of their
    stack over N times the energy of the traces: 1 for identical signals, and about 1/N for
    unrelated ones. The best peaks of a grid scan are refined between the nodes and between the
    samples. If the model's error leaves the stations out of step there, the source is fitted to
    their lags. A peak that unrelated signals could have given is ``unconstrained``. Windows are
    timed at the station that the wave reaches first.

    Returns:
        Locations whose ``fit`` is the semblance, with the further columns ``end``, ``p_value``,
        ``back_azimuth_deg``, ``error_back_azimuth_deg``, ``stations_left_out``, ``model_error``,
        the errors without it, such as ``precision_east_km``, and for an episode ``n_windows``.

    Raises:
        InputError: If fewer than four stations have data and coordinates, or no window fits.
        LimitError: If the grid or one window would not fit in memory.

    References:
        Neidell and Taner (1971), doi:10.1190/1.1440186.

        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), equation 5.1.

    Example:
        >>> import volcseis as vs
        >>> volcano = vs.Volcano(vs.read_stations("stations.csv"), vs.read_model("model.csv"))
        >>> (source,) = vs.locate.semblance("tremor.mseed", volcano, band=(1, 3))
        >>> source.status, round(source.latitude, 2), round(source.longitude, 1)
        ('ok', -77.5, 167.2)
    """
    from volcseis._windows.driver import Driver, Request, Windowing
    from volcseis.locate._semblance.locator import Semblance, Stacking

    windowing = Windowing(window, step, start, end, channels)
    if window is None and episode:
        raise InputError("episode needs a window length")
    stacking = Stacking(signal, normalize, smoothing, remove, phase, speed_error)
    locator = Semblance(band, stacking, episode_seed=seed if episode else None)
    return Driver(locator, Request(waveforms, volcano, windowing, threads, progress, model_error))
