"""Many tremor sources, one after another, each with its own errors of speed and site."""

import numpy as np
import pandas as pd

import quakes
import truth
import volcseis as vs

CENTER = (19.02, -98.62)
NETWORK = truth.ring(CENTER, 10, 5)
SPEED = 2.0
RATE = 20


def volcano(network=NETWORK, speed=SPEED, **volume):
    volume = {"center": CENTER, "radius": 4, "depths": (-2.5, 3)} | volume
    return vs.Volcano(truth.stations(network), speed, **volume)


def sources(count, seed=0):
    return quakes.sources(count, 2, (-2, 1), seed, CENTER)


def errors(count, network, speed_error, static_s, seed=1):
    """For each trial, the true speed and a delay at each station."""
    random = np.random.default_rng(seed)
    speeds = SPEED * np.exp(speed_error * random.standard_normal(count))
    return speeds, static_s * random.standard_normal((count, len(network)))


def record(
    places,
    seconds,
    network=NETWORK,
    *,
    speed_error=0.0,
    static_s=0.0,
    site_error=0.0,
    q=np.inf,
    **signal,
):
    """A Stream in which source i lasts from i * seconds, attenuated as at 3 Hz."""
    random = np.random.default_rng(2)
    parts = []
    for seed, (place, speed, statics) in enumerate(
        zip(places, *errors(len(places), network, speed_error, static_s), strict=True)
    ):
        times = truth.distances_km(network, place) / speed
        stream = truth.tremor(
            network,
            place,
            duration=seconds,
            rate=RATE,
            delays=1 + times + statics,
            seed=seed,
            **signal,
        )
        gains = np.exp(site_error * random.standard_normal(len(network)) - np.pi * 3 * times / q)
        parts.append(np.array([trace.data for trace in stream]) * gains[:, None])
    return truth.stream(network, np.hstack(parts), RATE)


def table(name, values, network=NETWORK):
    """A row for each trial and station."""
    ids = np.arange(len(values)).repeat(len(network))
    return pd.DataFrame({"id": ids, "station": list(network) * len(values), name: np.ravel(values)})


def noise(kind, count, seconds, network=NETWORK, seed=0):
    """Windows in which the stations have nothing in common, at levels that differ."""
    random = np.random.default_rng(seed)
    size, band = count * seconds * RATE, (2, 2.3) if kind == "narrow" else (0.5, 8)
    rows = np.vstack([truth.noise(random, size, RATE, band) for _ in network])
    if kind == "spiky":
        rows += 100 * random.standard_normal(rows.shape) * (random.random(rows.shape) < 0.002)
    if kind == "swelling":
        rows *= np.exp(np.vstack([truth.noise(random, size, RATE, (0.005, 0.1)) for _ in network]))
    if kind == "hum":
        cycles = 2 * np.pi * 1.5 * np.arange(size) / RATE
        phases = random.uniform(0, 2 * np.pi, (len(rows), count)).repeat(seconds * RATE, axis=1)
        rows += 4 * np.sin(cycles + phases)
    levels = np.exp(0.4 * random.standard_normal((len(rows), count)))
    return truth.stream(
        network, rows * (levels.repeat(seconds * RATE, axis=1) if kind == "uneven" else 1), RATE
    )


def held(locations, places):
    """The share of sources in their 95 % regions."""
    share = np.mean(
        [truth.in_95_percent_region(*pair) for pair in zip(locations, places, strict=True)]
    )
    miss = np.median(quakes.misses_km(locations, places))
    print(f"held {share:.1%}, ok {ok(locations):.1%}, median miss {1000 * miss:.0f} m")
    return share


def ok(locations):
    return np.mean([location.status == "ok" for location in locations])
