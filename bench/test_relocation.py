"""Double differences."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import volcseis as vs

NAME, OURS, PEER = "Double difference", "volcseis relocate.hypodd", "PyPI hypodd"
pytestmark = pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")


@pytest.fixture
def calaveras(tmp_path, monkeypatch):
    if "VOLCSEIS_FIELD_DATA" not in os.environ:
        pytest.skip("the Calaveras example, as VOLCSEIS_FIELD_DATA is not set")
    folder = Path(os.environ["VOLCSEIS_FIELD_DATA"]).resolve() / "calaveras-hypodd"
    for name in ("hypoDD.inp", "dt.cc", "dt.ct", "event.dat", "station.dat"):
        shutil.copyfile(folder / name, tmp_path / name.replace(".dat", ".sel"))
    monkeypatch.chdir(tmp_path)
    return folder / "hypoDD.reloc"


def metres_apart(file, reference):
    ours, theirs = (np.loadtxt(name, usecols=(0, 4, 5, 6)) for name in (file, reference))
    _, first, second = np.intersect1d(ours[:, 0], theirs[:, 0], return_indices=True)
    offsets = ours[first, 1:] - theirs[second, 1:]
    return np.median(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1))


def test_volcseis(measure, scores, calaveras):
    measure(NAME, OURS, lambda: vs.relocate.hypodd("hypoDD.inp").write("a.reloc"), 308, "events/s")
    scores.targets.append((NAME, OURS, PEER, 10))
    assert metres_apart("a.reloc", calaveras) < 20


def test_hypodd(measure, calaveras):
    """The second round has Numba's code compiled."""
    peer = pytest.importorskip("hypodd.hypoDD", reason=PEER)
    measure(NAME, PEER, lambda: peer.run_hypoDD("hypoDD.inp"), 308, "events/s", rounds=2)
    assert metres_apart("hypoDD.reloc", calaveras) < 50


def test_two_million_times(scores, tmp_path):
    script = Path(__file__).with_name("relocation_scale.py")
    paths = os.pathsep.join(sys.path)
    for step in ("make", "run"):
        output = subprocess.check_output(
            [sys.executable, script, step], cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}
        )
    count, seconds, size, before, after = map(float, output.split())
    scores.notes.append(
        f"Double differences from files, 20,000 events and {count:,.0f} times: {seconds:.0f} s and "
        f"{size / 1e6:,.0f} MB (target 2,000); median miss from {before:.0f} to {after:.0f} m"
    )
    assert after < before / 3
