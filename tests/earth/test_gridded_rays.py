"""Times, rays and t* in three-dimensional models, against closed forms."""

import numpy as np
import pytest
from pyproj import Transformer

import quakes
import sideways
import truth
import volcanoes
import volcseis as vs

CENTER, FRAME = quakes.CENTER, volcanoes.FRAME
RECEIVERS = np.array([(0.13, -0.4, -2.61), (-4.07, 3.3, -1.2), (3.9, 2.22, 0.3)])
STATIONS = sideways.stations(CENTER, RECEIVERS)
SOURCES = np.random.default_rng(0).uniform([-4, -4, -2], [4, 4, 5], (60, 3))
TIMES = sideways.time(SOURCES[:, None], RECEIVERS)


def rays(model, stations=STATIONS, sources=SOURCES, phase="P", **more):
    return vs.Volcano(stations, model, **more).rays(*volcanoes.places_of(sources).T, phase=phase)


def arcs():
    return np.array([[sideways.arc(source, end) for end in RECEIVERS] for source in SOURCES])


@pytest.fixture(scope="module")
def tilted():
    return sideways.grid(CENTER, qp=80)


def test_times_take_off_angles_and_lengths_are_those_of_arcs(tilted):
    found, steps = rays(tilted), np.diff(arcs(), axis=2)
    lengths = np.linalg.norm(steps, axis=-1)
    takeoff = np.degrees(np.arccos(steps[:, :, 0, 2] / lengths[:, :, 0]))
    assert found.time_s == pytest.approx(TIMES, abs=5e-4)
    assert found.takeoff_deg == pytest.approx(takeoff, abs=0.3)
    assert found.length_km == pytest.approx(lengths.sum(axis=-1), rel=1e-3)
    assert rays(tilted, phase="S").time_s == pytest.approx(sideways.VP_VS * TIMES, abs=1e-3)


def test_the_points_of_a_ray_lie_on_its_arc_at_equal_times(tilted):
    points = vs.Volcano(STATIONS, tilted)._travel_times(FRAME)
    points = points.ray_points(SOURCES[:, None], RECEIVERS, "P", 5)
    off_the_arc = np.linalg.norm(points[:, :, :, None] - arcs()[:, :, None], axis=-1).min(axis=-1)
    assert off_the_arc.max() < 0.02
    shares = sideways.time(SOURCES[:, None, None], points) / TIMES[..., None]
    assert np.abs(shares - [0.1, 0.3, 0.5, 0.7, 0.9]).max() < 0.005


def test_t_star_is_the_time_over_a_uniform_q_and_unknown_without_one(tilted):
    assert rays(tilted).t_star_s == pytest.approx(TIMES / 80, rel=1e-3)
    assert np.isnan(rays(tilted, phase="S").t_star_s).all()


def test_t_star_sums_a_varying_q_along_the_arc(tilted):
    def q(points):
        return 150 - 110 * np.exp(-np.sum((points - [1, 0, 1]) ** 2, axis=-1) / 3**2)

    nodes, paths = sideways.nodes([tilted.x, tilted.y, tilted.depth_km]), arcs()
    seconds = sideways.time(paths[:, :, 1:], paths[:, :, :-1])
    wanted = np.sum(seconds / q(paths[:, :, 1:]), axis=-1)
    errors = rays(sideways.grid(CENTER, qp=q(nodes))).t_star_s / wanted - 1
    assert np.median(np.abs(errors)) < 0.02
    assert np.abs(errors).max() < 0.1


def in_degrees():
    longitude, latitude = CENTER[1] + np.linspace(0.09, -0.09, 9), CENTER[0] + np.r_[-8:9:2] / 100
    return (longitude, latitude), latitude[None], longitude[:, None], {}


def in_utm(rotation_deg=0.0):
    project = Transformer.from_crs(4326, 32614, always_xy=True)
    angle = np.radians(rotation_deg)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    middle = turn.T @ project.transform(*CENTER[::-1])
    x, y = middle[:, None] + 1000 * np.array([-9, -5, -2, -1, 0, 1, 3, 9])
    east, north = np.moveaxis(sideways.nodes([x, y]) @ turn.T, -1, 0)
    longitude, latitude = project.transform(east, north, direction="INVERSE")
    return (x, y), latitude, longitude, {"crs": 32614, "rotation_deg": rotation_deg}


@pytest.mark.parametrize("laid_out", [in_degrees, in_utm, lambda: in_utm(30)])
def test_coarse_uneven_nodes_in_any_projection_give_the_same_times(laid_out):
    axes, latitude, longitude, options = laid_out()
    east, north = (part[..., None] for part in FRAME.to_local(latitude, longitude))
    depths = np.array([8, 4, 1, 0, -3.0])
    vp = sideways.speed(np.stack(np.broadcast_arrays(east, north, depths), axis=-1))
    found = rays(vs.VelocityGrid(*axes, depths, vp, **options))
    assert found.time_s == pytest.approx(TIMES, abs=5e-4)


def test_the_frame_of_the_points_does_not_matter(tilted):
    other = vs.LocalFrame(CENTER[0] + 0.2, CENTER[1] - 0.3)
    sources, receivers = (
        np.column_stack([*other.to_local(*FRAME.to_geographic(*points.T[:2])), points[:, 2]])
        for points in (SOURCES, RECEIVERS)
    )
    travel = vs.Volcano(STATIONS, tilted)._travel_times(other)
    found = travel.trace(sources[:, None], receivers, "P")
    wanted = sideways.Medium(CENTER, other).trace(sources[:, None], receivers, "P")
    assert found.time_s == pytest.approx(TIMES, abs=5e-4)
    assert found.gradient == pytest.approx(wanted.gradient, abs=2e-3)


class Valley:
    """Uniform rock under a V that runs across the grid, with slopes of 31 degrees."""

    ACROSS, ALONG = np.array([0.88, 0.475]) / 1.00001, np.array([-0.475, 0.88]) / 1.00001
    AXES = (*[np.arange(-3.5, 3.51, 0.1)] * 2, np.arange(-3, 1.51, 0.05))
    SPEED, FLOOR_KM = 3.0, 0.013

    def ground(self, points):
        return self.FLOOR_KM - 0.6 * np.abs(points[..., :2] @ self.ACROSS).clip(max=3.5)

    def below(self, points, km):
        return np.column_stack([points, self.ground(points) + km])

    def times(self, starts, ends):
        """A ray that would cross the air bends at the floor, and is straight when unfolded."""
        (x, y, z), (far_x, far_y, far_z) = (
            (p[..., :2] @ self.ACROSS, p[..., :2] @ self.ALONG, p[..., 2] - self.FLOOR_KM)
            for p in (starts, ends)
        )
        bends = (x * far_x < 0) & (z * abs(far_x) + far_z * abs(x) < 0)
        straight = np.linalg.norm(starts - ends, axis=-1)
        around = np.hypot(np.hypot(x, z) + np.hypot(far_x, far_z), y - far_y)
        return np.where(bends, around, straight) / self.SPEED, straight / self.SPEED


@pytest.mark.parametrize("air", ["topography", "missing speeds"])
def test_no_ray_crosses_a_valley(air):
    valley, random = Valley(), np.random.default_rng(0)
    receivers = valley.below(np.array([(-1.9, -0.7), (-0.14, -1.2)]), 0)
    sources = valley.below(random.uniform(-2.5, 2.5, (600, 2)), random.choice([0, 0.1, 0.5], 600))
    nodes = sideways.nodes(valley.AXES)
    speeds, ground = np.full(nodes.shape[:3], valley.SPEED), None
    if air == "topography":
        heights = -1000 * valley.ground(nodes[:, :, 0]).T
        ground = vs.Topography(*valley.AXES[:2], heights, crs=FRAME._crs)
    else:
        speeds[nodes[..., 2] < valley.ground(nodes)] = np.nan
    model = vs.VelocityGrid(*valley.AXES, speeds, crs=FRAME)
    volcano = vs.Volcano(sideways.stations(CENTER, receivers), model, topography=ground)
    found = volcano.rays(*volcanoes.places_of(sources).T)

    wanted, straight = valley.times(sources[:, None], receivers)
    errors, bends = found.time_s - wanted, wanted > straight
    assert (wanted - straight).max() > 0.2
    # The floor is known to a cell, which a wave crosses in 33 ms.
    assert np.abs(errors).max() < 0.025
    assert np.sqrt(np.mean(errors[bends] ** 2)) < 0.008
    assert np.sqrt(np.mean(errors[~bends] ** 2)) < 0.001
    assert found.length_km == pytest.approx(wanted * valley.SPEED, abs=0.1)
    points = volcano._travel_times(FRAME).ray_points(sources[:, None], receivers, "P", 20)
    assert (valley.ground(points) - points[..., 2]).max() < 0.15


def test_a_station_above_the_elevation_grid_is_not_cut_off():
    flat = vs.Topography([-12, 12], [-12, 12], np.zeros((2, 2)), crs=FRAME._crs)
    axes = [[-5, 5], [-5, 5], [-1, 5]]
    model = vs.VelocityGrid(*axes, np.full((2, 2, 2), 3.0), crs=FRAME)
    stations = sideways.stations(CENTER, [(0.03, 0.02, -0.4)])
    found = rays(model, stations, np.array([(1, 0.5, 3.0)]), topography=flat)
    assert found.time_s.item() == pytest.approx(np.linalg.norm([0.97, 0.48, 3.4]) / 3, abs=1e-3)


@pytest.mark.parametrize("tops", [[0, 2, 4.5, 8, 12], [-10, -1, 1.5, 5, 9]])
def test_draping_on_level_ground_gives_the_layers_times(tops):
    """The ground is 3 km high. One model is lifted onto it, and the other's padding is cut off."""
    network = {code: (*place[:2], 3000) for code, place in truth.ring(CENTER, 3, 6).items()}
    flat = vs.Topography([-30, 30], [-30, 30], np.full((2, 2), 3000), crs=FRAME._crs)
    layers = quakes.model((tops, quakes.LAYERS[1]))
    volume = {"topography": flat, "center": CENTER, "radius": 6, "depths": (-3, 8)}
    volcano = vs.Volcano(truth.stations(network), layers, drape=True, **volume)
    places = quakes.sources(200, depths=(-2.9, 7))
    found = np.hstack([volcano.rays(*places.T, phase=phase).time_s for phase in "PS"])
    errors = found - quakes.travel_times(places, network=network)
    assert np.sqrt(np.mean(errors**2)) < 0.006
    assert isinstance(volcano.model, vs.VelocityGrid)


def test_a_gradient_draped_on_a_slope_is_a_tilted_gradient():
    down = sideways.GRADIENT[2]

    def ground(points):
        return -2 - points[..., :2] @ sideways.GRADIENT[:2] / down

    corners = [np.array([-5.0, 5])] * 2
    slope = vs.Topography(*corners, -1000 * ground(sideways.nodes(corners)).T, crs=FRAME._crs)
    receivers, sources = RECEIVERS * 0.5, SOURCES * 0.5
    receivers[:, 2], sources[:, 2] = ground(receivers), ground(sources) + np.linspace(0.2, 4, 60)
    model = vs.VelocityModel([0, 20], sideways.SPEED + down * np.array([-2, 18]), gradient=True)
    volume = {"topography": slope, "center": CENTER, "radius": 3, "depths": (-5, 5)}
    found = rays(model, sideways.stations(CENTER, receivers), sources, drape=True, **volume)
    assert found.time_s == pytest.approx(sideways.time(sources[:, None], receivers), abs=2e-3)
