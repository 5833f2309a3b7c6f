"""Tables of travel times on disk."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import quakes
import sideways
import volcanoes
import volcseis as vs
from volcseis.earth import table_cache
from volcseis.kernels._runtime import core

POINTS = [(0, 0, -2), (3, -4, -1.5)]


def volcano(points=POINTS, spacing=0.5, model=None, **more):
    model = model or sideways.grid(quakes.CENTER, spacing)
    return vs.Volcano(sideways.stations(quakes.CENTER, points), model, **more)


def times(of):
    return of.rays(*quakes.CENTER, [-1.5, 4]).time_s


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """A function that lists the files of an empty cache."""
    monkeypatch.setenv("VOLCSEIS_CACHE", str(tmp_path / "cache"))
    return lambda: sorted((tmp_path / "cache").rglob("*.npy"))


def test_tables_are_solved_once_and_shared_by_worker_processes(tables, monkeypatch):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(volcano().rays, *quakes.CENTER, [-1.5, 4]) for _ in range(2)]
        first, second = (job.result().time_s for job in jobs)
    assert len(tables()) == 2
    monkeypatch.delattr(core.Lattice, "eikonal")
    assert np.array_equal(first, second)
    assert np.array_equal(times(volcano()), first)


def test_a_worker_is_sent_no_tables(tables):
    one = volcano(np.random.default_rng(0).uniform(-2, 0, (12, 3)))
    before = len(pickle.dumps(one))
    times(one)
    assert len(pickle.dumps(one)) - before < tables()[0].stat().st_size


def test_any_change_of_input_gets_its_own_table(tables):
    model = sideways.grid(quakes.CENTER, 0.5)
    axes, faster = (model.x, model.y, model.depth_km), model.vp.copy()
    faster[18, 18, 12] *= 1.5
    other = vs.VelocityGrid._on_lattice(model.crs, axes, faster, model.vs)
    east = np.linspace(-10, 10, 41)
    trench = np.where(np.abs(east - 1.5) < 1, -1000, 2000) * np.ones((41, 1))
    ground = vs.Topography(east, east, trench, crs=volcanoes.FRAME._crs)
    first = times(volcano())
    for changed in volcano(model=other), volcano(topography=ground):
        assert np.abs(times(changed) - first).max() > 0.005
    assert len(tables()) == 6
    moved = times(volcano([POINTS[0], (3.01, -4, -1.5)]))
    assert (moved != first).tolist() == [[False, True]] * 2
    assert len(tables()) == 7


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:50],
        lambda data: data[:-4],
        lambda data: data[:-4096] + bytes(4096),
        lambda data: data.replace(b"<f4", b"<i4"),
        lambda data: data.replace(b"'shape': (", b"'shape': ["),
    ],
)
def test_a_damaged_table_is_solved_again(tables, damage):
    wanted, file = times(volcano()), tables()[0]
    whole = file.read_bytes()
    file.unlink()
    file.write_bytes(damage(whole))
    assert np.array_equal(times(volcano()), wanted)
    assert file.read_bytes() == whole


def test_a_cache_that_cannot_be_written_costs_only_a_warning(tables, tmp_path, monkeypatch):
    wanted = times(volcano())
    (tmp_path / "file").touch()
    monkeypatch.setenv("VOLCSEIS_CACHE", str(tmp_path / "file"))
    with pytest.warns(vs.VolcseisWarning, match="set VOLCSEIS_CACHE") as caught:
        assert np.array_equal(times(volcano()), wanted)
    assert len(caught) == 1


def test_the_cache_can_be_turned_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("VOLCSEIS_CACHE", "off")
    times(volcano())
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv("VOLCSEIS_CACHE")
    times(volcano())
    assert len(list(tmp_path.glob("volcseis/travel-times/*.npy"))) == 2


def test_old_tables_make_room_and_stay_valid_for_their_user(tables, monkeypatch):
    old = volcano()
    wanted = times(old)
    monkeypatch.setattr(table_cache, "MOST_BYTES", 1.5 * tables()[0].stat().st_size)
    times(volcano([(1, 1, -1)]))
    assert len(tables()) == 1
    assert np.array_equal(times(old), wanted)
