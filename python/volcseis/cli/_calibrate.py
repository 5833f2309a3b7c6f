"""``volcseis calibrate``."""

from pathlib import Path
from typing import Annotated

from typer import Option

import volcseis as vs
from volcseis.cli import _options as shared
from volcseis.cli._calling import call, check_outputs
from volcseis.cli._commands import group
from volcseis.cli._output import deliver
from volcseis.cli._volcano import VOLUME_OPTIONS, VolcanoOptions, with_volcano

app = group("calibrate", "Find what the locators must know of each station.")


@app.command("coda")
@with_volcano(omit=VOLUME_OPTIONS)
def coda(
    waveforms: shared.Waveforms,
    events: Annotated[
        Path, Option(metavar="FILE", help="Locations, a catalogue, or a table of origins.")
    ],
    volcano: VolcanoOptions,
    band: shared.Band = (5.0, 10.0),
    length: Annotated[float, Option(metavar="S", help="Of the coda's window.")] = 10.0,
    lapse: Annotated[
        float | None,
        Option(metavar="S", help="From the origin; by default twice the latest S time."),
    ] = None,
    min_snr: Annotated[float, Option(metavar="RATIO", help="Of the coda over the noise.")] = 2.0,
    min_events: Annotated[int, Option(metavar="N", help="For a station to get a factor.")] = 3,
    reference: Annotated[
        str | None, Option(metavar="STATION", help="The one whose factor is 1.")
    ] = None,
    channels: shared.Channels = None,
    remove: shared.AutoRemove = "auto",
    output: shared.TableFile = None,
    threads: shared.Threads = None,
) -> None:
    """Find site factors from earthquakes' codas, for 'locate amplitude --site-factors'."""
    check_outputs([(output, vs.SiteFactors._SUFFIXES)], [], [*waveforms, events, *volcano.files])
    result = call(vs.calibrate.coda, locals(), waveforms, events, volcano.read())
    deliver(result, output)
