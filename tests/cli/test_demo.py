import re
import shlex
import shutil
import subprocess
import sys

import pytest

import truth
import volcseis as vs
from volcseis.cli import _demo


def test_the_demo_and_the_commands_that_it_leaves(demo, cli, tmp_path, monkeypatch):
    folder, out = shutil.copytree(demo[0], tmp_path / "my demo"), demo[1]
    (episode,) = vs.read_locations(folder / "episode.xml")
    assert episode.status == "ok"
    assert truth.miss_km(episode, truth.THESIS_SOURCE) < 0.05
    assert f"\n{1000 * truth.miss_km(episode, truth.THESIS_SOURCE):.0f} m from the true" in out

    depths = vs.read_airwaves(folder / "airwaves.csv").to_dataframe().below_vent_min_km
    assert depths.tolist() == pytest.approx([0.2, 0.2, 0.25, 0.15], abs=0.04)

    assert [row.gliding for row in vs.read_episodes(folder / "episodes.csv")] == ["up"]

    earthquakes = vs.read_locations(folder / "earthquakes.json")
    assert [at.status for at in earthquakes] == ["ok"] * 150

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
