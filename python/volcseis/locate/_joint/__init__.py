"""Several tremor locators on the same windows, and what they say together."""

from collections.abc import Iterable
from typing import Annotated, Any

import volcseis as vs
from volcseis._methods import tremor_locator
from volcseis._options import Names, Option, shared


def _names(name: str, given: Any) -> list[str]:
    return given.split(",") if isinstance(given, str) else list(given)


@tremor_locator(measures=None, rank=1)
def joint(
    waveforms: shared.Waveforms,
    volcano: Annotated["vs.Volcano", shared.VOLCANO],
    *,
    methods: Annotated[
        Iterable[str] | None,
        Option(
            "Some of the tremor locators, such as ``envelope,amplitude``. By default all: phases "
            "only where there is a spectral line, and on the surface only those that can hold a "
            "source there.",
            check=_names,
            written=Names,
            metavar="NAMES",
        ),
    ] = None,
    band: shared.Band = (1.0, 5.0),
    amplitude_band: Annotated[
        shared.OptionalBand, Option("Another band for amplitudes, which do best above 5 Hz.")
    ] = None,
    window: shared.Window = None,
    step: shared.Step = None,
    start: shared.Start = None,
    end: shared.End = None,
    phase: shared.DecayPhase = None,
    speed_error: shared.SpeedError = 0.1,
    model_error: shared.ModelError = None,
    wave: shared.Wave = "body",
    q: shared.Quality = None,
    attenuation: shared.Attenuation = None,
    site_factors: shared.SiteFactors = None,
    site_error: shared.SiteError = None,
    noise_span: shared.NoiseSpan = None,
    surface: shared.Surface = False,
    channels: shared.Channels = None,
    remove: shared.AutoRemove = "auto",
    threads: shared.Threads = None,
    seed: shared.Seed = 0,
    progress: shared.Progress = False,
) -> "vs._hints.Task":
    """Locate tremor by every method that suits it, and combine them.

    Each method gets those of the options that it takes. Semblance stacks envelopes where the
    waveforms are not coherent. The constrained locations are combined. Methods that disagree beyond
    their errors widen the covariance and make the row ``poor_fit``.

    Returns:
        A row for each window, with each method's own result in ``parts``. ``methods`` names those
        that were combined, and ``agreement`` is ``agree``, ``disagree``, ``single`` or ``none``.
        ``fit`` is the RMS of their offsets in standard errors, and ``p_value`` the chance of that.
        Each method's place, errors and status follow, in columns such as ``envelope_latitude``.

    Raises:
        InputError: If no method can run, or one that was named cannot. Any other that cannot is
            left out with a warning.
        LimitError: Likewise, for a grid or a window that would not fit in memory.

    Example:
        >>> import volcseis as vs
        >>> volcano = vs.Volcano(vs.read_stations("stations.csv"), vs.read_model("model.csv"))
        >>> found = vs.locate.joint("tremor.mseed", volcano, methods=["envelope", "spectrogram"])
        >>> list(found.parts), round(found[0].latitude, 1)
        (['envelope', 'spectrogram'], -77.5)
    """
    from volcseis._windows.decay import DecayOptions
    from volcseis._windows.driver import Request, Windowing
    from volcseis.locate._joint.task import Joint, JointOptions

    windowing = Windowing(window, step, start, end, channels)
    options = JointOptions(
        methods=methods,
        band=band,
        amplitude_band=amplitude_band,
        decay=DecayOptions(wave, phase, q, attenuation, None),
        speed_error=speed_error,
        site_factors=site_factors,
        site_error=site_error,
        noise_span=noise_span,
        surface=surface,
        remove=remove,
        seed=seed,
    )
    return Joint(options, Request(waveforms, volcano, windowing, threads, progress, model_error))
