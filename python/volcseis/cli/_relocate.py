"""``volcseis relocate``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import volcseis as vs
from volcseis import _options
from volcseis._errors import InputError
from volcseis._options.volcano import VolcanoFiles
from volcseis.cli import _options as shared
from volcseis.cli._calling import call, check_outputs
from volcseis.cli._commands import Call, customised, group
from volcseis.cli._options import option
from volcseis.cli._output import deliver, note
from volcseis.cli._volcano import VolcanoOptions, with_volcano

_SET_BY_HYPODD = ("events", "catalog", "correlation", "stages", "min_links", "max_distance")


@customised(vs.relocate.double_difference, optional=("events", "stations"))
def _double_difference(
    call: Call,
    hypodd: Annotated[
        Path | None, _options.Option("A hypoDD.inp, which gives the files and the settings.")
    ] = None,
) -> Any:
    given, parameters = call.given, call.method.parameters
    if hypodd is None:
        if not given["events"]:
            raise InputError("give the events, or --hypodd FILE")
        return call()
    if any(given[name] not in (None, parameters[name].default) for name in _SET_BY_HYPODD):
        raise InputError("--hypodd names the events, the times and the settings itself")
    volcano = None if call.volcano_files == VolcanoFiles() else call.volcano_files.read()
    options = {name: given[name] for name in ("bootstrap", "threads", "seed")}
    return vs.relocate.hypodd(hypodd, volcano, progress=True, **options)


app = group(
    "relocate", "Locate sources relative to one another.", _double_difference, without=("hypodd",)
)

_NO_BOX = ("center", "radius", "spacing")
_SUFFIXES = (*shared.LOCATION_SUFFIXES, ".reloc")
_Place = Annotated[
    tuple[float, float, float] | None,
    Option(metavar="LAT LON KM", help="Of the reference, with its depth below sea level."),
]
_Iterate = Annotated[bool, Option(help="Without it, one linear step is taken.")]
_Output = Annotated[
    Path | None,
    option("Output", "FILE", ".csv, .json, .xml or .reloc; else a table.", "--output", "-o"),
]
_Compared = Annotated[Path | None, option("Output", "FILE", "Before and after.")]
_Migration = Annotated[Path | None, option("Output", "FILE", "Each coordinate against time.")]


def _deliver(found: "vs.Locations", output: Path | None, *figures: Path | None) -> None:
    deliver(found, output, figures[0])
    for draw, path in zip((found.plot_migration, found.plot_relocation), figures[1:], strict=True):
        if path:
            draw(path)
            note(f"wrote {path}")


@app.command("amplitude")
@with_volcano(omit=_NO_BOX)
def amplitude(
    waveforms: shared.Measurements,
    volcano: VolcanoOptions,
    reference: Annotated[
        str | None, Option(metavar="ID", help="Or a time in a window; by default the loudest.")
    ] = None,
    location: _Place = None,
    events: Annotated[
        Path | None, option("Data", "FILE", "Origins, to measure each event from its P times.")
    ] = None,
    iterate: _Iterate = True,
    ratio_error: Annotated[
        float | None, Option(metavar="LN", help="Of a ratio; by default from the residuals.")
    ] = None,
    band: shared.OptionalBand = None,
    start: shared.Start = None,
    end: shared.End = None,
    window: shared.Window = None,
    step: shared.Step = None,
    channels: shared.Channels = None,
    phase: shared.DecayPhase = None,
    wave: shared.Wave = "body",
    q: Annotated[float | None, option("Decay", "Q", "Uniform; else the model's.", "--q")] = None,
    attenuation: shared.Attenuation = None,
    frequency: shared.Frequency = None,
    output: _Output = None,
    plot: shared.PlotFile = None,
    plot_migration: _Migration = None,
    plot_relocation: _Compared = None,
    threads: shared.Threads = None,
) -> None:
    """Locate tremor or earthquakes from a reference, by ratios of amplitudes."""
    figures = [plot, plot_migration, plot_relocation]
    check_outputs([(output, _SUFFIXES)], figures, [*volcano.files, *waveforms, events])
    found = call(vs.relocate.amplitude, locals(), waveforms, volcano.read())
    _deliver(found, output, *figures)
