"""Earthquakes and their picks, with a ray tracer that shares nothing with volcseis's."""

import numpy as np
import pandas as pd

import truth
import volcseis as vs

CENTER = (19.02, -98.62)
# Layer tops in km, and P speeds.
LAYERS = ([-3, -1, 1.5, 5, 9], [2.9, 4.2, 5.1, 6.0, 6.4])
SLOW_ZONE = ([-3, 0, 3, 7], [3.5, 5.8, 4.6, 6.3])
VP_VS = 1.75
NETWORK = truth.ring(CENTER, 8, 8)


def model(layers):
    return vs.VelocityModel(layers[0], layers[1], np.divide(layers[1], VP_VS))


def volcano(layers=LAYERS, network=NETWORK, **volume):
    return vs.Volcano(truth.stations(network), model(layers), **volume)


def first_arrival(layers, distance, source, station):
    """The P time in flat layers: the direct ray by bisection, or a head wave below or above."""
    tops, speeds = np.array([-99, *layers[0][1:], 999.0]), np.array(layers[1])
    distance, source, station = np.broadcast_arrays(distance, source, station)

    def thickness(a, b):
        upper, lower = np.minimum(a, b)[..., None], np.maximum(a, b)[..., None]
        return (np.minimum(lower, tops[1:]) - np.maximum(upper, tops[:-1])).clip(0)

    def ray(legs, p):
        cosine = np.sqrt((1 - (p[..., None] * speeds) ** 2).clip(1e-30))
        reach = np.sum(legs * p[..., None] * speeds / cosine, axis=-1)
        return reach, p * distance + np.sum(legs * cosine / speeds, axis=-1)

    legs = thickness(source, station + 1e-12)
    low, high = np.zeros(distance.shape), 1 / np.where(legs > 0, speeds, 0).max(axis=-1)
    for _ in range(36):
        short = ray(legs, (low + high) / 2)[0] < distance
        low, high = np.where(short, (low + high) / 2, low), np.where(short, high, (low + high) / 2)
    best = ray(legs, low)[1]
    for index, depth in enumerate(tops[1:-1]):
        legs = thickness(source, depth) + thickness(station, depth)
        for speed in speeds[index : index + 2]:
            reach, time = ray(legs, np.full(distance.shape, 1 / speed))
            possible = (reach <= distance) & (np.where(legs > 0, speeds, 0).max(axis=-1) <= speed)
            best = np.where(possible, np.minimum(best, time), best)
    return best


def sources(count, radius=4, depths=(-1.5, 9), seed=0, center=CENTER):
    """Rows of latitude, longitude and depth."""
    random = np.random.default_rng(seed)
    middle = np.full(count, center[0]), np.full(count, center[1])
    places = truth.moved(middle, *random.uniform(-radius, radius, (2, count)))
    return np.column_stack([*places, random.uniform(*depths, count)])


def travel_times(places, layers=LAYERS, network=NETWORK):
    """(events, picks): P at each station, then S."""
    places, stations = np.atleast_2d(places)[:, None], np.array(list(network.values()))
    ends = np.broadcast_arrays(places[..., 1], places[..., 0], stations[:, 1], stations[:, 0])
    distance = truth.GEOD.inv(*ends)[2] / 1000
    p = first_arrival(layers, distance, places[..., 2], -stations[:, 2] / 1000)
    return np.hstack([p, VP_VS * p])


def origin(index):
    return truth.START + 100 * index


def table(times, network=NETWORK, noise=0.0, seed=0):
    """Picks as a data frame; event i has the id i + 1. A time of NaN is not picked."""
    count, picks = times.shape
    seconds = times + noise * np.random.default_rng(seed).standard_normal(times.shape)
    frame = pd.DataFrame(
        {
            "event": (np.arange(count) + 1).repeat(picks).astype(str),
            "station": list(network) * (2 * count),
            "phase": np.tile(np.repeat(["P", "S"], len(network)), count),
            "time": pd.Timestamp(truth.START.datetime)
            + pd.to_timedelta((seconds + 100 * np.arange(count)[:, None]).ravel(), "s").round("us"),
        }
    )
    return frame.dropna().reset_index(drop=True)


def misses_km(locations, places):
    return np.array([truth.miss_km(at, place) for at, place in zip(locations, places, strict=True)])


def pair_misfit(residuals, weights=None):
    """The definition, over the last axis."""
    weights = np.ones(residuals.shape[-1]) if weights is None else weights
    i, j = np.triu_indices(len(weights), 1)
    pairs = weights[i] * weights[j]
    return np.abs(residuals[..., i] - residuals[..., j]) @ pairs / pairs.sum()
