"""A velocity model and station terms, learned from a catalogue's picks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import volcseis as vs
from volcseis._methods import method
from volcseis._options import Option, outputs, shared
from volcseis._options.outputs import Given, Output


def _checked_shots(name: str, source: Any) -> list[dict[str, Any]]:
    from volcseis.io.catalogs.shots import read_shots

    return read_shots(source)


def _save_corrections(result: "vs.LearnedModel", path: Path, given: Given) -> str:
    result.station_terms.write(path)
    return f"wrote {path}: give it to locate picks as --corrections, with the layers as --model"


_OUTPUTS = (
    Output(
        "output",
        "The model: a 3-D grid with its station terms and uncertainty, or else layers.",
        (".nc", ".csv"),
        save=lambda result, path, _: result.write(path),
        summary=lambda result: result.fit,
    ),
    Output(
        "corrections",
        "The station terms that belong to the layers.",
        outputs.CSV_OR_JSON.suffixes,
        save=_save_corrections,
    ),
    Output(
        "locations",
        "The events in the learned model.",
        outputs.LOCATIONS.suffixes,
        lambda result: result.after,
    ),
    outputs.figure("plot", "Slices and sections, masked where the picks say nothing."),
    outputs.figure("plot_checkerboard", "What the picks would recover of a checkerboard."),
    outputs.figure("plot_moves", "How the events moved."),
)


@method(*_OUTPUTS, rank=0)
def model(
    picks: shared.Picks,
    volcano: Annotated[
        "vs.Volcano",
        shared.VOLCANO,
        Option(
            "The stations, the model to start from, and the topography. The learned model covers "
            "at least any radius and depths that it gives."
        ),
    ],
    *,
    kind: Annotated[
        Literal["grid", "layers"],
        Option("Vp and Vp/Vs in three dimensions, or the minimum 1-D model."),
    ] = "grid",
    shots: Annotated[
        "vs._hints.DataFrame | Sequence[Mapping[str, Any]] | str | Path | None",
        Option(
            "Events among the picks whose places are known, and stay fixed: a table of event, "
            "latitude, longitude, depth_km or elevation_m, and optionally time.",
            check=_checked_shots,
            written=Path,
            panel=shared.DATA,
        ),
    ] = None,
    max_distance: shared.MaxDistance = 500.0,
    threads: shared.Threads = None,
    seed: shared.Seed = 0,
    progress: shared.Progress = False,
) -> "vs.LearnedModel":
    """Learn a velocity model and station terms from picks, together with the hypocentres.

    The grids follow from the stations and the events. The picks choose their own noise, and how
    far the model may stray from the start at each scale. Wrong picks lose their weight.

    A fifth of the events is held back at first, to show how well the model fits events that it has
    not seen. A warning says if that is no better than the start. The final model uses them all.

    Returns:
        The model, its station terms, the events before and after, the fit on the events that were
        held back, and what the picks resolve.

    Raises:
        InputError: If fewer than 10 events have six picks at the volcano's stations, or a shot is
            not among the events.

    References:
        Kissling et al. (1994), doi:10.1029/93JB03138, for the minimum 1-D model. MacKay (1992),
        doi:10.1162/neco.1992.4.3.415, for the choice of the prior's sizes by evidence.

    Example:
        >>> import volcseis as vs
        >>> start = vs.Volcano(vs.read_stations("stations.csv"), 3.0)
        >>> learned = vs.calibrate.model("picks.csv", start, kind="layers")
        >>> rms = learned.fit.set_index("model")["rms_s"]
        >>> bool(rms["layers"] < rms["start"])
        True
    """
    from volcseis._hypocentres.readings import checked_readings
    from volcseis.calibrate._model.learning import learn
    from volcseis.calibrate._model.locator import Locator
    from volcseis.calibrate._model.survey import Survey

    source = vs.read_picks(picks)
    readings = checked_readings(source, volcano, max_distance)
    known: Any = shots or []
    survey = Survey(readings, volcano, known, kind == "grid")
    locator = Locator(source, max_distance, threads, seed)
    return learn(survey, volcano, locator, kind == "grid", progress)
