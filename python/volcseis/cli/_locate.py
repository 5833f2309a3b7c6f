"""``volcseis locate``."""

from typing import Annotated, Literal

from typer import Option, Typer

import volcseis as vs
from volcseis.cli import _options as shared
from volcseis.cli import _picks
from volcseis.cli._output import deliver, note

app = Typer(help="Locate sources.", no_args_is_help=True)
app.command()(_picks.picks)
app.command()(_picks.compare_models)


@app.command()
@shared.with_volcano()
def semblance(
    waveforms: shared.Waveforms,
    volcano: shared.VolcanoOptions,
    phase: shared.Phase = "P",
    band: shared.Band = (1.0, 5.0),
    start: shared.Start = None,
    end: shared.End = None,
    window: shared.Window = None,
    step: shared.Step = None,
    channels: shared.Channels = None,
    remove: shared.Remove = None,
    signal: Annotated[
        Literal["waveform", "envelope"],
        Option(help="What to stack. Real tremor across kilometres mostly needs envelopes."),
    ] = "waveform",
    normalize: Annotated[
        Literal["trace", "spectral", "whiten", "none"],
        Option(metavar="HOW", help="trace, spectral, whiten or none."),
    ] = "trace",
    smoothing: Annotated[
        float | None, Option(metavar="S", help="For envelopes; by default about 1.")
    ] = None,
    episode: Annotated[
        bool, Option("--episode", help="One row: the weighted median of the windows.")
    ] = False,
    output: shared.OutputFile = None,
    plot: shared.PlotFile = None,
    threads: shared.Threads = None,
    seed: shared.Seed = 0,
) -> None:
    """Locate tremor where the stations' waveforms or envelopes stack best."""
    shared.check_outputs([(output, shared.LOCATION_SUFFIXES)], [plot], [*volcano.files, *waveforms])
    locations = vs.locate.semblance(
        waveforms,
        volcano.read(),
        band=band,
        signal=signal,
        window=window,
        step=step,
        start=start,
        end=end,
        episode=episode,
        phase=phase,
        normalize=normalize,
        smoothing=smoothing,
        channels=channels,
        remove=remove,
        threads=threads,
        seed=seed,
        progress=True,
    )
    volume = locations.settings
    note(
        f"searched {max(volume['radius']):.1f} km around {volume['center'][0]:.4f}, "
        f"{volume['center'][1]:.4f}, at depths from {volume['depths'][0]:.1f} to "
        f"{volume['depths'][1]:.1f} km"
    )
    deliver(locations, output, plot)
