"""Relocations on an interface, and in a medium that is not layered."""

import numpy as np
import pandas as pd
import pytest

import quakes
import sideways
import truth
import volcseis as vs
from volcseis.relocate._shared.geometry import Geometry

# The reference, then 100 m east, north and down from it, then 100 m west, south and up.
MOVES = np.vstack([np.zeros(3), 0.1 * np.eye(3), -0.1 * np.eye(3)])
EPICENTRE = truth.moved(quakes.CENTER, 1, -1)
# From this interface every ray goes up, through the slower layer.
DEEP = ([-3, 9], [3.0, 4.0])
NOT_BELOW = [0, 1, 2, 4, 5, 6]


def around(depth):
    return np.array([(*truth.moved(EPICENTRE, e, n), depth + d) for e, n, d in MOVES])


def offsets(found):
    frame = vs.LocalFrame(*EPICENTRE)
    points = np.array([(*frame.to_local(at.latitude, at.longitude), at.depth_km) for at in found])
    return points - points[0]


def by_master(times, volcano, depth, **options):
    place = (*EPICENTRE, depth)
    return vs.relocate.master(
        quakes.table(times), volcano, reference="1", location=place, **options
    )


def by_double_difference(times, volcano, depth):
    """Every event starts at the reference's place."""
    start = pd.DataFrame([(*EPICENTRE, depth)] * 7, columns=["latitude", "longitude", "depth_km"])
    start = start.assign(id=range(1, 8), time=[str(quakes.origin(index)) for index in range(7)])
    first, second = np.triu_indices(7, 1)
    catalog = pd.DataFrame(
        {
            "first": (first + 1).repeat(16),
            "second": (second + 1).repeat(16),
            "station": list(quakes.NETWORK) * 42,
            "phase": np.tile(np.repeat(["P", "S"], 8), 21),
            "dt_s": (times[first] - times[second]).ravel(),
        }
    )
    with pytest.warns(vs.VolcseisWarning, match="every event starts at a depth of"):
        return vs.relocate.double_difference(start, volcano, catalog=catalog, bootstrap=20)


def by_amplitude(times, volcano, depth, **options):
    """With a Q of 30 at 7.5 Hz, along the P times."""
    km = np.array([truth.distances_km(quakes.NETWORK, place) for place in around(depth)])
    values = np.exp(-np.pi * 7.5 * times[:, :8] / 30) / km
    table = pd.DataFrame(values, columns=list(quakes.NETWORK)).rename_axis("id").reset_index()
    options |= {"q": 30, "frequency": 7.5, "phase": "P"}
    return vs.relocate.amplitude(
        table, volcano, reference=0, location=(*EPICENTRE, depth), **options
    )


@pytest.mark.parametrize("phase", [0, 1])
def test_on_an_interface_the_gradient_is_that_of_the_side_the_ray_leaves_by(phase):
    borehole = {"DEEP": (*truth.moved(EPICENTRE, 0.5, 0.2), -450)}
    layers, network = ([-3, 0.1], [3.0, 4.0]), {"TOP": (*EPICENTRE, 2000)} | borehole
    network["SIDE"] = (*truth.moved(EPICENTRE, -1, 0.5), 2000)
    volcano, place = quakes.volcano(layers, network), np.array([(*EPICENTRE, 0.1)])
    geometry = Geometry(volcano, volcano.stations, place, None)
    points = geometry.to_local(place).repeat(3, axis=0)
    _, gradients = geometry.times(points, np.arange(3), np.full(3, phase))

    here = quakes.travel_times(place, layers, network).reshape(2, 3)[phase]
    steps = np.array([-1e-4, 1e-4, -1e-4])
    for index, step in enumerate(steps):
        moved = quakes.travel_times((*EPICENTRE, 0.1 + step), layers, network).reshape(2, 3)[phase]
        assert gradients[index, 2] == pytest.approx((moved - here)[index] / step, rel=1e-3)
    speeds = np.array([3.0, 4.0, 3.0]) / (quakes.VP_VS if phase else 1)
    np.testing.assert_allclose(np.linalg.norm(gradients, axis=1), 1 / speeds)


@pytest.mark.parametrize("relocate", [by_master, by_double_difference])
@pytest.mark.parametrize(
    ("layers", "depth"),
    [(DEEP, 9), (quakes.SLOW_ZONE, 3), (quakes.LAYERS, 1.5), (quakes.LAYERS, -1)],
    ids=["slower above", "faster above", "some head waves", "only head waves"],
)
def test_sources_that_start_on_an_interface(relocate, layers, depth):
    found = relocate(quakes.travel_times(around(depth), layers), quakes.volcano(layers), depth)
    np.testing.assert_allclose(offsets(found), MOVES, atol=0.003)


@pytest.mark.parametrize("relocate", [by_master, by_amplitude])
def test_a_single_step_from_an_interface_is_right_on_the_side_that_the_rays_leave_by(relocate):
    found = relocate(quakes.travel_times(around(9), DEEP), quakes.volcano(DEEP), 9, iterate=False)
    np.testing.assert_allclose(offsets(found)[NOT_BELOW], MOVES[NOT_BELOW], atol=0.005)


@pytest.mark.parametrize("relocate", [by_master, by_double_difference, by_amplitude])
def test_a_three_dimensional_model(relocate):
    parts = [sideways.times(quakes.CENTER, around(3), quakes.NETWORK, phase) for phase in "PS"]
    times = np.hstack(parts)
    volcano = vs.Volcano(truth.stations(quakes.NETWORK), sideways.grid(quakes.CENTER))
    np.testing.assert_allclose(offsets(relocate(times, volcano, 3)), MOVES, atol=0.002)


@pytest.mark.parametrize("relocate", [by_master, by_double_difference, by_amplitude])
def test_a_station_outside_the_model_is_named_and_left_out(relocate):
    parts = [sideways.times(quakes.CENTER, around(3), quakes.NETWORK, phase) for phase in "PS"]
    moved = quakes.NETWORK | {"S03": (*truth.moved(quakes.CENTER, 12, 0), 500)}
    volcano = vs.Volcano(truth.stations(moved), sideways.grid(quakes.CENTER))
    with pytest.warns(vs.VolcseisWarning, match="S03.*outside the|outside the.*S03"):
        found = relocate(np.hstack(parts), volcano, 3)
    np.testing.assert_allclose(offsets(found), MOVES, atol=0.002)
