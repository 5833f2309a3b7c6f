"""Tremor location from the decay of amplitudes."""

from typing import Annotated, Literal

import volcseis as vs
from volcseis._methods import tremor_locator
from volcseis._options import Option, outputs, shared


@tremor_locator(outputs.FIT, outputs.MEASUREMENTS, measures="amplitude", rank=6)
def amplitude(
    waveforms: shared.AmplitudeData,
    volcano: Annotated["vs.Volcano", shared.VOLCANO],
    *,
    band: shared.AmplitudeBand = None,
    window: shared.Window = None,
    step: shared.Step = None,
    start: shared.Start = None,
    end: shared.End = None,
    misfit: Annotated[
        Literal["log", "linear"],
        Option(
            "``log`` is the RMS of ln(observed / predicted). ``linear`` is equations 3 and 4 of "
            "Ogiso and Yomogida, in which the loudest stations count most."
        ),
    ] = "log",
    wave: shared.Wave = "body",
    phase: shared.DecayPhase = None,
    q: shared.Quality = None,
    attenuation: shared.Attenuation = None,
    frequency: shared.Frequency = None,
    site_factors: shared.SiteFactors = None,
    site_error: shared.SiteError = None,
    attenuation_error: shared.AttenuationError = 0.2,
    model_error: shared.ModelError = None,
    noise_span: shared.NoiseSpan = None,
    shift: Annotated[
        bool, Option("Delay each station's window by its travel time after the first station's.")
    ] = False,
    surface: shared.Surface = False,
    channels: shared.Channels = None,
    remove: shared.AutoRemove = "auto",
    threads: shared.Threads = None,
    progress: shared.Progress = False,
) -> "vs._hints.Task":
    """Locate a source from how its amplitude falls with distance.

    The model is ``A = A0 S exp(-pi f t*) / r^n``, with S the site factor, r the straight distance,
    t* the travel time over Q, and n 1 for body waves and 1/2 for surface waves. Amplitudes that a
    source explains no better than one common level does are ``unconstrained``.

    Returns:
        Locations whose ``fit`` is the misfit. Beyond the columns of `semblance` they have
        ``source_amplitude`` (A0, at 1 km), ``rms_log``, ``residual`` (equation 4),
        ``attenuation_factor`` and ``inconsistent_stations``.

    Raises:
        InputError: If too few stations have data, coordinates and a site factor, or the options
            contradict each other.
        LimitError: If the grid or one window would not fit in memory.

    References:
        Ogiso and Yomogida (2021), doi:10.1186/s40623-021-01366-8.

    Example:
        >>> import volcseis as vs
        >>> volcano = vs.Volcano(vs.read_stations("stations.csv"), vs.read_model("model.csv"))
        >>> found = vs.locate.amplitude("tremor.mseed", volcano, band=(1, 5))
        >>> found[0].method, list(found.measurements.columns[:4])
        ('amplitude', ['id', 'time', 'station', 'amplitude'])
    """
    from volcseis._windows.amplitudes import Amplitudes
    from volcseis._windows.decay import DecayOptions
    from volcseis._windows.driver import Driver, Request, Windowing
    from volcseis.locate._amplitude.locator import AmplitudeDecay, Fitting

    windowing = Windowing(window, step, start, end, channels)
    request = Request(waveforms, volcano, windowing, threads, progress, model_error)
    amplitudes = Amplitudes(request, band, site_factors, remove)
    options = DecayOptions(wave, phase, q, attenuation, frequency)
    decay = options.resolved(volcano, amplitudes.band_middle)
    fitting = Fitting(misfit, site_error, attenuation_error, noise_span, shift, surface)
    return Driver(AmplitudeDecay(amplitudes, decay, fitting), request)
