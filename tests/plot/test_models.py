"""The figures of velocity models. Their colours are read back, and compared with the model."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import truth
import volcseis as vs
from tilted import CENTER, DEPTHS, LATITUDES, LONGITUDES, in_degrees, vp_at

FRAME = vs.LocalFrame(*CENTER)
AXES = np.linspace(-6, 6, 25), np.linspace(-5, 5, 21), np.linspace(-3, 7, 21)
EAST, NORTH, DEPTH = np.meshgrid(*AXES, indexing="ij")
CONE = vs.Cone(*CENTER, summit_elevation_m=2800, base_elevation_m=1000, base_radius_km=5)
STATIONS = truth.stations(
    {
        f"S{i}": (*map(float, FRAME.to_geographic(*km)), 1000)
        for i, km in enumerate([(-5, -4), (5, -3), (4, 4), (-4, 3)])
    }
)
EVENTS = np.random.default_rng(0).uniform([-2, -2, 0], [3, 2, 5], (30, 3))
GREY, WHITE = [0.8] * 3, [1] * 3


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def panels(figure):
    """Each panel under its letter."""
    return {axes.get_title("left")[1]: axes for axes in figure.axes if axes.get_title("left")}


def colour(axes, x, y):
    (image,) = axes.images
    left, right, low, high = image.get_extent()
    rows, columns, _ = image.get_array().shape
    at = (y - low) / (high - low) * (rows - 1), (x - left) / (right - left) * (columns - 1)
    return image.get_array()[round(at[0]), round(at[1])].tolist()


def value(axes, x, y):
    """What the next colour bar says of the colour at a point."""
    later = axes.figure.axes[axes.figure.axes.index(axes) :]
    scale = next(one._colorbar.mappable for one in later if hasattr(one, "_colorbar"))
    values = np.linspace(*scale.get_clim(), 500)
    return values[np.abs(scale.to_rgba(values)[:, :3] - colour(axes, x, y)).sum(axis=1).argmin()]


def located(points):
    rows = zip(*FRAME.to_geographic(*points.T[:2]), points[:, 2], strict=True)
    return vs.Locations(
        vs.Location(
            id=str(i),
            time="2020-01-01",
            latitude=north,
            longitude=east,
            depth_km=depth,
            covariance_km2=0.01 * np.eye(3),
            method="picks",
            fit=0.01,
            n_stations=4,
            status="ok",
        )
        for i, (north, east, depth) in enumerate(rows)
    )


def learned(model, resolution, pattern, events=EVENTS):
    return vs.LearnedModel(
        model=model,
        start=vs.VelocityModel.uniform(4),
        volcano=vs.Volcano(STATIONS, model, topography=CONE),
        station_terms=vs.StationCorrections([]),
        before=located(events + np.array([0.3, 0, -0.4])),
        after=located(events),
        fit=None,
        resolution=resolution,
        error=0.02 + 0 * resolution,
        checkerboard=np.array([pattern] * 2),
        recovered=pattern * resolution,
    )


@pytest.fixture(scope="module")
def result():
    """Vp is known in the east, and Vp/Vs in the north."""
    vp = vp_at(*FRAME.to_geographic(EAST, NORTH), DEPTH)
    model = vs.VelocityGrid._on_lattice(FRAME, AXES, vp, vp / (1.75 + 0.01 * EAST))
    resolution = 0.1 + 0.7 * np.array([EAST > -2, NORTH > -2])
    model._maps = {"resolution": resolution}
    return learned(model, resolution, 0.05 * np.prod(np.cos([EAST, NORTH, DEPTH]), axis=0))


def test_any_grid_is_drawn_the_right_way_round():
    model = vs.VelocityGrid(LONGITUDES, LATITUDES, DEPTHS, in_degrees())
    through = FRAME.to_geographic(1, -2)
    shown = panels(vs.plot_model(model, depths=[1], through=through))
    assert list(shown) == ["a", "b", "c"]  # Vp/Vs does not vary
    assert [axes.yaxis_inverted() for axes in shown.values()] == [False, True, True]
    for across, up in ((-4, 0), (3, 5), (5, -2)):
        slice_, west_east, south_north = (
            vp_at(*FRAME.to_geographic(east, north), depth)
            for east, north, depth in ((across, up, 1), (across, -2, up), (1, across, up))
        )
        percent = 100 * (slice_ / vp_at(*CENTER, 1) - 1)
        assert value(shown["a"], across, up) == pytest.approx(percent, abs=0.5)
        assert value(shown["b"], across, up) == pytest.approx(west_east, abs=0.03)
        assert value(shown["c"], across, up) == pytest.approx(south_north, abs=0.03)


def test_a_turned_grid_is_drawn_with_north_up():
    model = vs.VelocityGrid(*AXES, 4 + 0.1 * EAST, crs=FRAME, rotation_deg=45)
    shown = panels(vs.plot_model(model))
    assert colour(shown["a"], 7, 7) == WHITE
    assert value(shown["a"], 2, -2) == pytest.approx(100 * 0.1 * np.hypot(2, 2) / 4, abs=0.5)


def test_air_is_white_and_what_is_unresolved_is_grey(result, tmp_path):
    vs.write_model(result.model, tmp_path / "a.nc")
    stored = vs.Volcano(STATIONS, vs.read_model(tmp_path / "a.nc"), topography=CONE)
    for figure in (result.plot(through=CENTER), vs.plot_model(stored)):
        shown = panels(figure)
        assert colour(shown["d"], 4, -2) == WHITE
        assert colour(shown["d"], -4, 3) == colour(shown["j"], -4, 3) == GREY
        assert value(shown["d"], 3, 2) == pytest.approx(5.18, abs=0.03)
        assert value(shown["i"], -2, 3) == pytest.approx(1.73, abs=0.003)
        # The sun is in the north-west.
        assert colour(shown["c"], -3, 3)[0] > colour(shown["c"], -3, -3)[0]
        assert colour(shown["h"], -3, -3)[0] > colour(shown["h"], 3, -3)[0]


def test_the_checkerboard_is_cut_through_its_checkers(result):
    shown = panels(result.plot_checkerboard())
    section = next(axes for axes in shown.values() if "north 0 km" in axes.get_title("left"))
    assert value(section, 0, 0) == pytest.approx(4, abs=0.1)
    assert value(section, 3, 0) == pytest.approx(-4, abs=0.1)
    assert value(section, -3, 0) == pytest.approx(-0.5, abs=0.1)


def test_the_moves(result, tmp_path):
    figure = result.plot_moves(tmp_path / "moves.pdf")
    assert "30 of 30 events in the learned model, a median of 0.50 km" in figure.get_suptitle()
    (line,) = (one for one in figure.axes[1].lines if one.get_label() == "from the start model")
    starts, ends = line.get_xydata()[::3], line.get_xydata()[1::3]
    assert ends == pytest.approx(EVENTS[:, [0, 2]], abs=1e-6)
    assert ends - starts == pytest.approx(np.tile([-0.3, 0.4], (30, 1)), abs=1e-6)


def test_layers(tmp_path):
    model = vs.VelocityModel([-2, 1, 4], [3, 4.5, 6], [1.7, 2.5, 3.4])
    result = learned(model, np.array([[1, 0.9, 0.1]] * 2), np.array([0.05, -0.05, 0.05]))
    speeds, depths = result.plot(tmp_path / "a.png").axes[0].lines[0].get_data()
    assert np.interp([0, 2, 5], depths, speeds).tolist() == [3, 4.5, 6]
    found, depths = result.plot_checkerboard(tmp_path / "b.svg").axes[0].lines[1].get_data()
    assert np.interp([0, 2, 4.5], depths, found) == pytest.approx([5, -4.5, 0.5])
    result.plot_moves()
    with pytest.raises(vs.InputError, match="not for layers"):
        result.plot(depths=[1])


def test_with_nothing_resolved_and_no_events(result):
    model = vs.VelocityGrid._on_lattice(FRAME, AXES, result.model.vp, result.model.vs)
    model._maps = {"resolution": 0 * result.resolution}
    empty = learned(model, 0 * result.resolution, result.checkerboard[0], EVENTS[:0])
    assert colour(panels(empty.plot())["d"], 0, 3) == GREY
    with pytest.raises(vs.InputError, match="no moves to draw"):
        empty.plot_moves()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"depths": [2000]}, "within the model"),
        ({"depths": range(5)}, "1 to 4 depths"),
        ({"through": (20, -98.6)}, "outside the model"),
        ({"through": CENTER[::-1]}, "swapped"),
        ({"path": "a.nc"}, "must end in"),
        ({"events": "events.csv"}, "must be a Locations"),
    ],
)
def test_bad_options(result, options, cause):
    with pytest.raises(vs.InputError, match=cause):
        vs.plot_model(result.model, **options)
