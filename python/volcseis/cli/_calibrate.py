"""``volcseis calibrate``."""

from typing import Annotated

from typer import Option, Typer

import volcseis as vs
from volcseis.cli import _options as shared
from volcseis.cli._output import deliver

app = Typer(help="Find what the locators must know of each station.", no_args_is_help=True)


@app.command("corrections")
@shared.with_volcano()
def corrections(
    picks: shared.PickFiles,
    volcano: shared.VolcanoOptions,
    splits: Annotated[
        list[str] | None, Option("--split", metavar="TIME", help="Begin a new period; repeat it.")
    ] = None,
    regions: Annotated[
        list[str] | None,
        Option("--region", metavar="LAT,LON,KM[,TOP,BOTTOM]", help="With its own; repeat it."),
    ] = None,
    master: Annotated[
        str | None, Option(metavar="ID", help="Take this event's residuals as the corrections.")
    ] = None,
    master_location: Annotated[
        tuple[float, float, float] | None,
        Option(metavar="LAT LON KM", help="By default, the hypocentre that comes with its picks."),
    ] = None,
    iterations: Annotated[int, Option(metavar="N", help="1 gives the median residuals.")] = 5,
    min_picks: Annotated[int, Option(metavar="N", help="For a station and phase.")] = 5,
    uncertainty: shared.Uncertainty = 0.05,
    max_distance: shared.MaxDistance = 500.0,
    output: shared.TableFile = None,
    threads: shared.Threads = None,
    seed: shared.Seed = 0,
) -> None:
    """Estimate the stations' P and S delays from a catalogue, for 'locate picks'."""
    shared.check_outputs([(output, vs.StationCorrections._SUFFIXES)], [], [*picks, *volcano.files])
    result = vs.calibrate.corrections(
        picks,
        volcano.read(),
        splits=splits,
        regions=[shared.number_list("--region", text) for text in regions or ()],
        master=master,
        master_location=master_location,
        iterations=iterations,
        min_picks=min_picks,
        uncertainty=uncertainty,
        max_distance=max_distance,
        threads=threads,
        seed=seed,
        progress=True,
    )
    deliver(result, output)
