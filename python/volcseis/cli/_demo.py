"""``volcseis demo``: make input files, then run on them the commands that a user would."""

import hashlib
import math
import shlex
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import volcseis as vs
from volcseis._errors import InputError

_SOURCE = (-77.5, 167.2, 0.0)
_MODEL = "depth_km,vp,vs\n-4.0,3.8,2.2\n2.0,4.6,2.65\n"
_SHARED = "--stations stations.csv --model model.csv --band 1 5"
# What each command shows, the file that it writes, and its arguments.
_STEPS = (
    (
        "Waveforms, in sliding windows",
        "windows.csv",
        f"locate semblance tremor.mseed {_SHARED} --window 20 --plot windows.png",
    ),
    (
        "The whole episode, with bootstrap errors",
        "episode.xml",
        f"locate semblance tremor.mseed {_SHARED} --window 20 --episode",
    ),
    (
        "Envelopes, which real tremor mostly needs",
        "envelope.json",
        f"locate semblance tremor.mseed {_SHARED} --signal envelope --plot envelope.png",
    ),
)
_CHECKSUMS = ".volcseis-demo"
_INPUTS = ("stations.csv", "model.csv", "tremor.mseed", "commands.sh")
_FILES = (*_INPUTS, *(output for _, output, _ in _STEPS), "windows.png", "envelope.png")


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
    _write_inputs()
    print("Synthetic gliding tremor under Mount Erebus, at 77.5 S, 167.2 E and sea level.")
    frame = vs.LocalFrame(*_SOURCE[:2])
    for title, output, arguments in _STEPS:
        print(f"\n# {title}\nvolcseis {arguments} -o {output}", flush=True)
        invoke([*shlex.split(arguments), "-o", output])
        rows = vs.read_locations(output)
        misses = sorted(
            math.hypot(*frame.to_local(at.latitude, at.longitude), at.depth_km - _SOURCE[2])
            for at in rows
        )
        errors = sorted(math.sqrt(at.covariance_km2.trace()) for at in rows)
        print(
            f"{'median: ' if len(rows) > 1 else ''}{1000 * misses[len(rows) // 2]:.0f} m from the "
            f"true source, with a stated error of {1000 * errors[len(rows) // 2]:.0f} m",
            flush=True,
        )


def _write_inputs() -> None:
    stations = vs.synthetic.erebus_stations()
    stations.to_dataframe().iloc[:, :4].to_csv("stations.csv", index=False)
    Path("model.csv").write_text(_MODEL)
    volcano = vs.Volcano(stations, vs.read_model("model.csv"))
    stream = vs.synthetic.tremor(volcano, _SOURCE, kind="gliding", duration=300, rate=40, snr=2)
    for trace in stream:
        trace.data = (10_000 * trace.data).round().astype("int32")
    stream.write("tremor.mseed", format="MSEED")
    commands = "".join(f"\n# {title}\nvolcseis {line} -o {out}\n" for title, out, line in _STEPS)
    Path("commands.sh").write_text(f'#!/bin/sh\nset -e\ncd "$(dirname "$0")"\n{commands}')
