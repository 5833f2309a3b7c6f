"""``volcseis demo``: make input files, then run on them the commands that a user would."""

import hashlib
import math
import re
import shlex
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from statistics import median

import volcseis as vs
from volcseis._errors import InputError
from volcseis.cli._demo_data import EXPLOSIONS, EXTRA_FILES, SOURCE, VENT, hypocentre, write_inputs

_INTRODUCTION = """\
Synthetic data from Mount Erebus. The tremor is at 77.5 S, 167.2 E and sea level.
Stated errors allow for a wrong velocity model, even where the demo's model is exact."""
_VOLCANO = "--stations stations.csv --model model.csv"
_YEAR = f"year_of_picks.csv {_VOLCANO} --topography elevation.asc"
_TREMOR = f"tremor.mseed {_VOLCANO} --band 1 5"
_SEMBLANCE = f"locate semblance {_TREMOR}"
_AMPLITUDES = "--site-factors site_factors.csv --attenuation 0"


def _compare_locations(file: str) -> str:
    from volcseis.cli._demo_cone import hypocentres

    rows = vs.read_locations(file)
    # Only the earthquakes have numbers for their ids.
    sources = [hypocentre(int(at.id)) if at.id.isdigit() else SOURCE for at in rows]
    if file.startswith("year"):
        sources = hypocentres()[[int(at.id) - 1 for at in rows]].tolist()
    miss = median(
        math.hypot(*vs.LocalFrame(*place).to_local(at.latitude, at.longitude), at.depth_km - depth)
        for at, (*place, depth) in zip(rows, sources, strict=True)
    )
    error = median(math.sqrt(at.covariance_km2.trace()) for at in rows)
    axes = ("east", "north", "depth")
    noise = (
        median(math.hypot(*(at.details[f"precision_{a}_km"] for a in axes)) for at in rows)
        if "precision_east_km" in rows[0].details
        else 0
    )
    return (
        f"The {'median ' if len(rows) > 1 else ''}location is {_metres(miss)} from the true "
        f"source, with a stated error of {_metres(error)}"
        + (f"; noise alone makes {_metres(noise)}." if noise else ".")
    )


def _metres(km: float) -> str:
    return f"{1000 * km:.{1 if km < 0.01 else 0}f} m"


def _compare_detections(file: str) -> str:
    found = ", ".join(f"{row.correlation:.2f}" for row in vs.read_detections(file))
    return f"The correlations are {found}. The record holds {len(EXPLOSIONS)} explosions."


def _compare_episodes(file: str) -> str:
    found = ", ".join(
        f"{row.kind}, and glides from {row.f0_min_hz:.1f} to {row.f0_max_hz:.1f} Hz in "
        f"{row.duration_s:.0f} s"
        for row in vs.read_episodes(file)
    )
    return f"It is {found}. The true one glides from 1.2 to 1.8 Hz in 240 s."


def _compare_airwaves(file: str) -> str:
    found = ", ".join(f"{1000 * row.below_vent_min_km:.0f}" for row in vs.read_airwaves(file))
    true = ", ".join(f"{1000 * depth:.0f}" for _, depth, _ in EXPLOSIONS)
    return f"At Mach 1 they are {found} m below the vent. The true depths are {true} m."


# Each step's title, its command, and the function that compares its output with the truth.
_STEPS: tuple[tuple[str, str, Callable[[str], str] | None], ...] = (
    (
        "A year of earthquakes, in layers that only roughly describe the rock",
        f"locate picks {_YEAR} -o year_in_layers.csv",
        _compare_locations,
    ),
    (
        "A three-dimensional model, learned from those picks, and the earthquakes in it",
        f"calibrate model {_YEAR} -o learned.nc --plot learned.png --plot-checkerboard "
        "checkerboard.png --plot-moves moves.png --locations year_in_learned.csv",
        _compare_locations,
    ),
    (
        "A swarm of earthquakes, for which the layers are right",
        f"locate picks picks.csv {_VOLCANO} --plot earthquakes.png --plot-residuals residuals.png "
        "-o earthquakes.json",
        _compare_locations,
    ),
    (
        "The same earthquakes, relocated by double differences",
        f"relocate double-difference earthquakes.json {_VOLCANO} -o relocated.csv",
        _compare_locations,
    ),
    (
        "A tremor episode, found and described",
        "detect tremor episode.mseed --plot-spectrogram episode.png -o episodes.csv",
        _compare_episodes,
    ),
    (
        "Tremor, located by the semblance of its waveforms in windows of 20 s",
        f"{_SEMBLANCE} --window 20 --plot windows.png -o windows.csv",
        _compare_locations,
    ),
    (
        "One location for all those windows, with bootstrap errors",
        f"{_SEMBLANCE} --window 20 --episode -o episode.xml",
        _compare_locations,
    ),
    (
        "The same tremor from its envelopes, which suit most real tremor better",
        f"{_SEMBLANCE} --signal envelope --plot envelope.png -o envelope.json",
        _compare_locations,
    ),
    (
        "From the decay of its amplitudes with distance",
        f"locate amplitude {_TREMOR} {_AMPLITUDES} --plot-fit amplitude.png -o amplitude.csv",
        _compare_locations,
    ),
    (
        "From the phases of its two strongest spectral lines, each by itself",
        f"locate phase {_TREMOR} --harmonics 2 --plot-fit phase.png -o phase.csv",
        _compare_locations,
    ),
    (
        "From all the tremor methods, combined",
        f"locate joint {_TREMOR} {_AMPLITUDES} --plot joint.png -o joint.csv",
        _compare_locations,
    ),
    (
        "Explosions, by template matching",
        "detect templates explosions.mseed --template template.mseed --band 0.3 2 --save-stacks "
        "stacks.npz --plot-stack stack.png --plot detections.png -o detections.csv",
        _compare_detections,
    ),
    (
        "Their depths, from the airwaves",
        f"airwave explosions.mseed --detections detections.csv {_VOLCANO} --vent "
        f"{' '.join(map(str, VENT))} --temperature-k 245 --recorded velocity --plot airwave.png "
        "-o airwaves.csv",
        _compare_airwaves,
    ),
    (
        "Both detectors and a locator over an archive, from one configuration",
        "scan observatory.toml",
        None,
    ),
    ("A page of what that found", "report results.sqlite -o report.html", None),
)
_CHECKSUMS = ".volcseis-demo"
_FILES = sorted(
    {"commands.sh", *EXTRA_FILES}
    | {name for _, line, _ in _STEPS for name in re.findall(r"\b[a-z_]+\.[a-z]+\b", line)}
)


def run(name: str, invoke: Callable[[list[str]], object]) -> None:
    """Run the demo in the folder `name`. `invoke` runs one command, given its arguments."""
    folder = Path(name).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with chdir(folder):
            _refuse_to_overwrite(folder)
            try:
                _run_here(invoke)
            finally:
                Path(_CHECKSUMS).write_text("\n".join(_checksums().values()))
    except OSError as error:
        raise InputError(f"the demo cannot write to {folder}: {error.strerror}") from None
    print(f"\nThe inputs, results, figures and commands.sh are in {folder}")


def _checksums() -> dict[str, str]:
    files = (Path(name) for name in _FILES)
    return {f.name: hashlib.sha256(f.read_bytes()).hexdigest() for f in files if f.exists()}


def _refuse_to_overwrite(folder: Path) -> None:
    """Let the demo replace only files that an earlier demo wrote and nobody has changed since."""
    ours = Path(_CHECKSUMS).read_text().split() if Path(_CHECKSUMS).exists() else []
    if theirs := [name for name, checksum in _checksums().items() if checksum not in ours]:
        raise InputError(
            f"the demo would overwrite your {', '.join(theirs)} in {folder}; give it another folder"
        )


def _run_here(invoke: Callable[[list[str]], object]) -> None:
    write_inputs()
    Path("results.sqlite").unlink(missing_ok=True)
    commands = "".join(f"\n# {title}\nvolcseis {line}\n" for title, line, _ in _STEPS)
    Path("commands.sh").write_text(f'#!/bin/sh\nset -e\ncd "$(dirname "$0")"\n{commands}')
    print(_INTRODUCTION)
    for title, line, compare in _STEPS:
        print(f"\n# {title}\nvolcseis {line}", flush=True)
        invoke(shlex.split(line))
        if compare:
            print(compare(line.split()[-1]), flush=True)
