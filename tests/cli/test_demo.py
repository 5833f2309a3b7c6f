import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import truth
import volcanoes
import volcseis as vs
from volcseis.cli import _demo
from volcseis.cli._demo_cone import hypocentres
from volcseis.cli._demo_data import hypocentre

# For each result, how many locations it holds, and how far from the truth the worst may be, in km.
LOCATIONS = {
    "earthquakes.json": (150, 0.5),
    "relocated.csv": (150, 0.5),
    "windows.csv": (14, 0.05),
    "episode.xml": (1, 0.05),
    "envelope.json": (1, 0.1),
    "amplitude.csv": (1, 0.1),
    "phase.csv": (2, 0.1),
    "joint.csv": (1, 0.05),
}


def test_it_prints_no_warning_and_counts_in_good_english(demo):
    assert "wrote report.html" in demo[1]
    assert "warning" not in demo[1].lower()
    assert not re.findall(r"(?<![\d.,])1 [a-z_]+s\b", demo[1])


@pytest.mark.parametrize("name", LOCATIONS)
def test_every_location_is_ok_and_near_its_source(demo, name):
    count, most_km = LOCATIONS[name]
    rows = vs.read_locations(demo[0] / name)
    assert [at.status for at in rows] == ["ok"] * count
    sources = map(hypocentre, range(1, 151)) if count == 150 else [truth.THESIS_SOURCE] * count
    misses = np.array(list(map(truth.miss_km, rows, sources)))
    errors = np.sqrt([at.covariance_km2.trace() for at in rows])
    assert misses.max() < most_km
    # The layers are exact for these data, so the noise alone must explain the misses.
    noise = rows.to_dataframe().filter(regex="^precision_.*_km$")
    precision = np.linalg.norm(noise, axis=1) if noise.size else errors
    assert np.mean(misses < 2 * precision) >= 0.9

    sentence = r"location is (\S+) m from the true source, with a stated error of (\S+) m"
    printed = re.search(sentence, demo[1].partition(f"wrote {name}")[2]).groups()
    expected = 1000 * np.median([misses, errors], axis=1)
    assert list(map(float, printed)) == pytest.approx(expected, abs=0.6)


def test_the_learned_model_finds_the_magma_and_the_earthquakes(demo):
    model, places = vs.read_model(demo[0] / "learned.nc"), hypocentres()
    summit = vs.LocalFrame(-77.5274, 167.1645)
    core, magma = ((*summit.to_geographic(*km), 0) for km in ((-2, 1), (1.5, 0.5)))
    assert model.speed(*magma) < 0.85 * model.speed(*core)
    assert model.speed(*magma) / model.speed(*magma, phase="S") > 1.8

    names = ("year_in_layers.csv", "year_in_learned.csv")
    before, after = (volcanoes.score(vs.read_locations(demo[0] / name), places) for name in names)
    assert after.miss_km < min(0.2, before.miss_km / 2)
    assert min(before.held, after.held, after.ok) >= 0.85
    printed = re.search(r"location is (\S+) m", demo[1].partition(f"wrote {names[1]}")[2])
    assert float(printed[1]) == pytest.approx(1000 * after.miss_km, rel=0.05)


def test_the_joint_location_has_all_five_methods(demo):
    (joint,) = vs.read_locations(demo[0] / "joint.csv")
    assert (len(joint.details["methods"].split()), joint.details["agreement"]) == (5, "agree")


def test_the_detectors_and_the_scan_find_what_is_there(demo):
    depths = vs.read_airwaves(demo[0] / "airwaves.csv").to_dataframe().below_vent_min_km
    assert depths.tolist() == pytest.approx([0.2, 0.2, 0.25, 0.15], abs=0.04)
    assert [row.gliding for row in vs.read_episodes(demo[0] / "episodes.csv")] == ["up"]

    results = vs.read_results(demo[0] / "results.sqlite")
    assert (len(results.detections()), len(results.episodes())) == (4, 1)
    assert [at.status for at in results.locations()] == ["ok"] * 4
    assert max(truth.miss_km(at, truth.THESIS_SOURCE) for at in results.locations()) < 0.1


def test_the_files_for_examples_suit_the_data(demo):
    stations = vs.read_stations(demo[0] / "stations.xml")
    counts = vs.read_record(demo[0] / "tremor.mseed")
    motion = counts.remove_response(stations, (0.5, 10))
    np.testing.assert_allclose(1e9 * motion.data.std(axis=1), counts.data.std(axis=1), rtol=0.02)

    ground = vs.read_topography(demo[0] / "elevation.asc")
    volcano = vs.Volcano(stations, vs.read_model(demo[0] / "model.csv"), topography=ground)
    (at,) = vs.locate.envelope(counts, volcano)
    assert (at.status, truth.miss_km(at, truth.THESIS_SOURCE) < 0.1) == ("ok", True)


def test_it_knows_every_file_that_it_leaves(demo):
    """A file that it did not know of would be overwritten without a check."""
    assert sorted(file.name for file in demo[0].glob("[!.]*")) == _demo._FILES


def test_the_commands_that_it_leaves(demo, cli, tmp_path, monkeypatch):
    folder, out = shutil.copytree(demo[0], tmp_path / "my demo"), demo[1]

    # The script holds the commands that were shown. One is run again, since each start is slow.
    first = (folder / "windows.csv").read_text()
    (folder / "windows.csv").unlink()
    real = f'{shlex.quote(sys.executable)} -m volcseis "$@"'
    script = (
        f'volcseis() {{ echo "volcseis $*"; case "$*" in *windows.csv) {real};; esac; }}; . "$0"'
    )
    shown = subprocess.check_output(["sh", "-c", script, folder / "commands.sh"], text=True)
    assert shown.splitlines() == re.findall("^volcseis .*", out, re.MULTILINE)
    assert (folder / "windows.csv").read_text() == first
    monkeypatch.setattr(_demo, "_STEPS", ())
    assert cli("demo", folder)[0] == 0

    (folder / "stations.csv").write_text("my own stations")
    code, _, err = cli("demo", folder)
    assert (code, (folder / "stations.csv").read_text()) == (2, "my own stations")
    assert "would overwrite your stations.csv" in err
