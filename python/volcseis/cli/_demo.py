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

_SOURCE = (-77.5, 167.2, 0.0)
_MODEL = "depth_km,vp,vs\n-4.0,3.8,2.2\n2.0,4.6,2.65\n"
_VENT = (-77.5274, 167.1645, 3500.0)
# Each explosion's time in the record, its depth under the vent in km, and its size.
_EXPLOSIONS = ((300, 0.2, 1.0), (900, 0.2, 0.4), (1500, 0.25, 2.0), (2400, 0.15, 0.7))
_VOLCANO = "--stations stations.csv --model model.csv"
_TREMOR = f"locate semblance tremor.mseed {_VOLCANO} --band 1 5"


def _judge_locations(file: str) -> str:
    rows, frame = vs.read_locations(file), vs.LocalFrame(*_SOURCE[:2])
    miss = median(
        math.hypot(*frame.to_local(at.latitude, at.longitude), at.depth_km - _SOURCE[2])
        for at in rows
    )
    error = median(math.sqrt(at.covariance_km2.trace()) for at in rows)
    return (
        f"{'median: ' if len(rows) > 1 else ''}{1000 * miss:.0f} m from the true source, with a "
        f"stated error of {1000 * error:.0f} m"
    )


def _judge_detections(file: str) -> str:
    found = ", ".join(f"{row.correlation:.2f}" for row in vs.read_detections(file))
    return f"correlations {found}; the record holds {len(_EXPLOSIONS)} explosions"


def _judge_airwaves(file: str) -> str:
    found = ", ".join(f"{1000 * row.below_vent_min_km:.0f}" for row in vs.read_airwaves(file))
    true = ", ".join(f"{1000 * depth:.0f}" for _, depth, _ in _EXPLOSIONS)
    return f"{found} m below the vent at Mach 1; the true depths are {true} m"


# What each command shows, its arguments, and what compares its output with the truth.
_STEPS = (
    (
        "Tremor from waveforms, in sliding windows",
        f"{_TREMOR} --window 20 --plot windows.png -o windows.csv",
        _judge_locations,
    ),
    (
        "The whole episode, with bootstrap errors",
        f"{_TREMOR} --window 20 --episode -o episode.xml",
        _judge_locations,
    ),
    (
        "Envelopes, which real tremor mostly needs",
        f"{_TREMOR} --signal envelope --plot envelope.png -o envelope.json",
        _judge_locations,
    ),
    (
        "Explosions, by template matching",
        "detect templates explosions.mseed --template template.mseed --band 0.3 2 --save-stacks "
        "stacks.npz --plot-stack stack.png --plot detections.png -o detections.csv",
        _judge_detections,
    ),
    (
        "Their depths, from the airwaves",
        f"airwave explosions.mseed --detections detections.csv {_VOLCANO} --vent "
        f"{' '.join(map(str, _VENT))} --temperature-k 245 --recorded velocity --plot airwave.png "
        "-o airwaves.csv",
        _judge_airwaves,
    ),
)
_CHECKSUMS = ".volcseis-demo"
_FILES = sorted(
    {"commands.sh", *re.findall(r"\b[a-z]+\.[a-z]+\b", " ".join(step[1] for step in _STEPS))}
)


def run(name: str, invoke: Callable[[list[str]], object]) -> None:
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
    """Only what an earlier demo wrote, and nobody has changed since, is replaced."""
    ours = Path(_CHECKSUMS).read_text().split() if Path(_CHECKSUMS).exists() else []
    if theirs := [name for name, checksum in _checksums().items() if checksum not in ours]:
        raise InputError(
            f"the demo would overwrite your {', '.join(theirs)} in {folder}; give it another folder"
        )


def _run_here(invoke: Callable[[list[str]], object]) -> None:
    stations = vs.synthetic.erebus_stations()
    stations.to_dataframe().iloc[:, :4].to_csv("stations.csv", index=False)
    Path("model.csv").write_text(_MODEL)
    volcano = vs.Volcano(stations, vs.read_model("model.csv"))
    _write_tremor(volcano)
    _write_explosions(volcano)
    commands = "".join(f"\n# {title}\nvolcseis {line}\n" for title, line, _ in _STEPS)
    Path("commands.sh").write_text(f'#!/bin/sh\nset -e\ncd "$(dirname "$0")"\n{commands}')
    print("Synthetic data from Mount Erebus. The tremor is at 77.5 S, 167.2 E and sea level.")
    for title, line, judge in _STEPS:
        print(f"\n# {title}\nvolcseis {line}", flush=True)
        invoke(shlex.split(line))
        print(judge(line.split()[-1]), flush=True)


def _write_tremor(volcano: "vs.Volcano") -> None:
    stream = vs.synthetic.tremor(volcano, _SOURCE, kind="gliding", duration=300, rate=40, snr=2)
    for trace in stream:
        trace.data = (10_000 * trace.data).round().astype("int32")
    stream.write("tremor.mseed", format="MSEED")


def _write_explosions(volcano: "vs.Volcano") -> None:
    from volcseis.synthetic._explosions import explosions

    (station,) = volcano.stations.find("HOO")
    east, north = vs.LocalFrame(*_VENT[:2]).to_local(station.latitude, station.longitude)
    path = vs.AirwavePath(
        distance_km=math.hypot(east, north),
        vent_elevation_m=_VENT[2],
        station_elevation_m=station.elevation_m,
        model=volcano.model,
        temperature_k=245,
    )
    events = [(time, float(path.delay(depth)), size) for time, depth, size in _EXPLOSIONS]
    stream = explosions(station.code, 3000, math.degrees(math.atan2(east, north)), events)
    stream.write("explosions.mseed", format="MSEED")
    first = stream[0].stats.starttime + _EXPLOSIONS[0][0] - 3
    stream.slice(first, first + 40).write("template.mseed", format="MSEED")
