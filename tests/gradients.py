"""Closed forms for a speed that changes linearly in a tilted direction, where rays are arcs."""

import numpy as np

import volcanoes
import volcseis as vs

SPEED_AT_ORIGIN = 4.0
GRADIENT = np.array([0.12, -0.08, 0.35])  # km/s per km east, north and down
VP_VS = 1.75


def speed(points):
    return SPEED_AT_ORIGIN + np.asarray(points) @ GRADIENT


def time(starts, ends):
    size, apart = np.linalg.norm(GRADIENT), np.linalg.norm(np.subtract(starts, ends), axis=-1)
    return 2 / size * np.arcsinh(size * apart / (2 * np.sqrt(speed(starts) * speed(ends))))


def time_gradient(starts, ends):
    steps = 1e-5 * np.eye(3)
    return np.stack([time(starts + d, ends) - time(starts - d, ends) for d in steps], -1) / 2e-5


def arc(start, end, count=2001):
    """Points on the ray: a circle whose centre lies on the plane where the speed would be 0."""
    down = GRADIENT / np.linalg.norm(GRADIENT)
    first, last = speed([start, end]) / np.linalg.norm(GRADIENT)
    across = end - start - (last - first) * down
    reach = np.linalg.norm(across)
    centre = (reach**2 + last**2 - first**2) / (2 * reach)
    angles = np.linspace(np.arctan2(-centre, first), np.arctan2(reach - centre, last), count)
    radius, angles = np.hypot(centre, first), angles[:, None]
    along, below = centre + radius * np.sin(angles), radius * np.cos(angles) - first
    return start + along * across / reach + below * down


def nodes(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def grid(spacing=0.25, **more):
    """The model from 9 km west and south to 9 km east and north, and from -3 to 8 km deep."""
    axes = [np.arange(low, high + 1e-9, spacing) for low, high in [(-9, 9), (-9, 9), (-3, 8)]]
    vp = speed(nodes(axes))
    return vs.VelocityGrid._on_lattice(volcanoes.FRAME, axes, vp, vp / VP_VS, **more)


def stations(points):
    places = volcanoes.places_of(np.asarray(points, float))
    return [vs.Station(f"S{i:02}", a, b, -1000 * depth) for i, (a, b, depth) in enumerate(places)]
