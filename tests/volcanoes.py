"""Invented volcanoes that are not layered, with travel times from eikonalfm and not from volcseis.

Each has a slow carapace that follows its slopes, a fast core, and random anomalies in Vp and Vp/Vs.

    cone = volcanoes.invented("cone", seed=1)
    events = cone.catalogue(200)
    found = vs.locate.picks(events.picks, cone.volcano())       # in the 1-D model
    volcanoes.score(found, events.places)

A point is east, north and depth in km, in `FRAME`. A place is latitude, longitude and depth.
"""

import hashlib
import os
import tempfile
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import eikonalfm
import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

import quakes
import truth
import volcseis as vs

SHAPES = ("cone", "shield", "caldera", "ridge", "slow body")
FRAME = vs.LocalFrame(*quakes.CENTER)
SPACING_KM = 0.25
AXES = (*[np.arange(-9, 9.1, SPACING_KM)] * 2, np.arange(-3.5, 8.1, SPACING_KM))
NOISE_S = {"P": 0.015, "S": 0.03}
_SOUND_KM_S = 0.34


class Catalogue(NamedTuple):
    picks: pd.DataFrame  # event i has the id str(i + 1), and the origin time quakes.origin(i)
    places: np.ndarray


class Score(NamedTuple):
    """The share of the rows that are ok, and for those rows the rest."""

    ok: float
    miss_km: float  # the median
    stated_km: float  # the median root of the covariance's trace
    held: float  # the share whose 95 % region holds the truth


def score(locations, places):
    """How well some rows found their true places. One place may serve for all the rows."""
    pairs = zip(locations, np.broadcast_to(places, (len(locations), 3)), strict=True)
    good = [(row, place) for row, place in pairs if row.status == "ok"]
    if not good:
        return Score(0.0, np.nan, np.nan, np.nan)
    return Score(
        len(good) / len(locations),
        float(np.median([truth.miss_km(*pair) for pair in good])),
        float(np.median([np.sqrt(np.trace(row.covariance_km2)) for row, _ in good])),
        float(np.mean([truth.in_95_percent_region(*pair) for pair in good])),
    )


@cache
def invented(shape="cone", seed=0, stations=10):
    return Invented(shape, seed, stations)


class Invented:
    """One volcano. Its tables take a quarter of a second for each station and phase, once.

    Attributes:
        frame, axes: The nodes of `vp` and `vs`, which are (east, north, depth) and linear between.
        vp, vs: The true speeds. Above the ground they keep their value at the ground.
        ground: The ground's depth at each (east, north) node.
        topography: The same as a vs.Topography.
        network: Latitude, longitude and elevation in m by code, as `truth` and `quakes` take it.
        stations: The same as vs.Station objects.
        receivers: The same as points.
        layers: The 1-D model of the rock's mean slowness at each depth.
    """

    frame, axes = FRAME, AXES

    def __init__(self, shape, seed, stations):
        self._key = f"{shape}-{seed}-{stations}"
        random = np.random.default_rng([SHAPES.index(shape), seed])
        ground = -_heights(shape, random)
        self._nodes, self.ground = _sites(ground, stations, np.random.default_rng([seed, stations]))
        self.vp, self.vs = _speeds(shape, self.ground, random)
        self.receivers = np.column_stack([AXES[i][self._nodes[:, i]] for i in range(3)])
        self.network = {
            f"S{i:02}": (north, east, -1000 * depth)
            for i, (north, east, depth) in enumerate(places_of(self.receivers).tolist())
        }
        self.stations = truth.stations(self.network)

    @cached_property
    def topography(self):
        """It reaches well beyond the nodes, where the ground keeps the height of their edge."""
        wide = np.arange(-30, 30.1, SPACING_KM)
        heights = np.pad(-1000 * self.ground, (len(wide) - len(AXES[0])) // 2, "edge")
        crs = f"+proj=aeqd +lat_0={FRAME.latitude} +lon_0={FRAME.longitude} +datum=WGS84"
        return vs.Topography(1000 * wide, 1000 * wide, heights.T, crs=crs)

    @cached_property
    def layers(self):
        rock = AXES[2] >= self.ground[..., None] - 1e-9
        levels = np.flatnonzero(rock.any(axis=(0, 1)))[::2]
        vp, shear = (
            [1 / np.mean(1 / speed[..., k][rock[..., k]]) for k in levels]
            for speed in (self.vp, self.vs)
        )
        return vs.VelocityModel(AXES[2][levels], vp, shear, gradient=True)

    @cached_property
    def grid(self):
        """The true model."""
        return vs.VelocityGrid(*AXES, self.vp, self.vs, crs=FRAME)

    def volcano(self, model=None, **volume):
        """With its topography, and by default with the 1-D model."""
        model = self.layers if model is None else model
        return vs.Volcano(self.stations, model, topography=self.topography, **volume)

    def times(self, places, phase="P"):
        """(places, stations) seconds, for places under the ground and among the nodes."""
        points = points_of(np.atleast_2d(places))
        at = ((points - [axis[0] for axis in AXES]) / SPACING_KM).T
        if (at < 0).any() or (np.subtract(self.vp.shape, 1) < at.T).any():
            raise ValueError("a place is outside the invented volcano")
        slowness = [map_coordinates(table, at, float, order=1) for table in self._tables(phase)]
        return np.transpose(slowness) * np.linalg.norm(points[:, None] - self.receivers, axis=-1)

    def sources(self, count, seed=0, radius_km=3.5, below_ground_km=(0.5, 7)):
        """Places spread evenly through a cylinder under the summit."""
        random = np.random.default_rng([seed, 1])
        radius, angle = radius_km * np.sqrt(random.random(count)), random.uniform(0, 6.283, count)
        east, north = radius * np.sin(angle), radius * np.cos(angle)
        ground = map_coordinates(self.ground, (np.array([east, north]) + 9) / SPACING_KM, order=1)
        depth = ground + random.uniform(*below_ground_km, count)
        return places_of(np.column_stack([east, north, depth]))

    def catalogue(self, count=200, seed=0, wrong=0.0, places=None):
        """Noisy picks, with S at 60 % of the stations. A share `wrong` is out by 0.2 to 2 s."""
        places = self.sources(count, seed) if places is None else np.atleast_2d(places)
        random = np.random.default_rng([seed, 2])
        p, s = (self.times(places, phase) for phase in "PS")
        p += random.normal(0, NOISE_S["P"], p.shape)
        s += random.normal(0, NOISE_S["S"], s.shape)
        s[random.random(s.shape) > 0.6] = np.nan
        times = np.hstack([p, s])
        blunders = random.choice([-1, 1], times.shape) * 0.2 * 10 ** random.random(times.shape)
        times += np.where(random.random(times.shape) < wrong, blunders, 0)
        return Catalogue(quakes.table(times, self.network), places)

    @cache  # noqa: B019 (`invented` keeps the volcanoes anyway)
    def _tables(self, phase):
        """For each station, the time to each node over the straight distance."""
        text = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
        folder = Path(tempfile.gettempdir()) / f"volcseis-test-volcanoes-{os.getuid()}"
        path = folder / f"{self._key}-{phase}-{text}.npy"
        if not path.exists():
            # The air starts a node above the ground, so that its steps delay no ray in the rock.
            air = AXES[2] < self.ground[..., None] - 1.5 * SPACING_KM
            speed = np.where(air, _SOUND_KM_S, self.vp if phase == "P" else self.vs)
            tables = [
                eikonalfm.factored_fast_marching(speed, tuple(node), (SPACING_KM,) * 3, 2)
                for node in self._nodes.tolist()
            ]
            folder.mkdir(exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                np.save(file, np.array(tables, np.float32))
            Path(file.name).replace(path)
        return np.load(path)


def points_of(places):
    return np.column_stack([*FRAME.to_local(places[:, 0], places[:, 1]), places[:, 2]])


def places_of(points):
    return np.column_stack([*FRAME.to_geographic(points[:, 0], points[:, 1]), points[:, 2]])


def _heights(shape, random):
    """Km above sea level at the (east, north) nodes."""
    east, north = np.meshgrid(*AXES[:2], indexing="ij")
    radius, angle = np.hypot(east, north), np.arctan2(east, north)
    height, turn = random.uniform(1.5, 2.9), random.uniform(0, np.pi)
    if shape == "shield":
        return 0.7 * height * np.exp(-((radius / 8) ** 2))
    if shape == "caldera":
        flanks = np.exp(-(radius - 3).clip(0) / 4)
        return 0.8 * height * (flanks - 0.45 / (1 + np.exp((radius - 2.2) / 0.3)))
    if shape == "ridge":
        along, across = radius * np.cos(angle - turn), radius * np.sin(angle - turn)
        return height * np.exp(-np.hypot(np.hypot(along / 11, across / 3.5), 0.15) + 0.15)
    valleys = 1 + 0.06 * np.sin(5 * angle + turn) * np.tanh(radius / 3) ** 2
    return height * np.exp(-(np.hypot(radius, 0.5) - 0.5) / 4.5) * valleys


def _sites(ground, count, random):
    """The stations' nodes, and the ground with bumps that take it through them.

    eikonalfm's sources must be on nodes. The stations lie on a rough spiral, 1 to 7.5 km out.
    """
    radius = np.linspace(1, 7.5, count)
    angle = 2.4 * np.arange(count) + random.uniform(-0.3, 0.3, count) + random.uniform(0, 6.283)
    i, j = np.rint((radius * [np.sin(angle), np.cos(angle)] + 9) / SPACING_KM).astype(int)
    k = np.rint((ground[i, j] - AXES[2][0]) / SPACING_KM).astype(int)
    east, north = AXES[0][:, None, None] - AXES[0][i], AXES[1][:, None] - AXES[1][j]
    bumps = np.exp(-(east**2 + north**2) / 0.8**2)
    sizes = np.linalg.solve(bumps[i, j], AXES[2][k] - ground[i, j])
    return np.column_stack([i, j, k]), ground + bumps @ sizes


def _speeds(shape, ground, random):
    east, north = AXES[0][:, None, None], AXES[1][:, None]
    depth = np.maximum(AXES[2], ground[..., None])
    below = depth - ground[..., None]
    vp = 5.8 - (5.8 - random.uniform(2, 3.2)) * np.exp(-below / random.uniform(1, 3))
    middle = random.uniform(-1, 1, 2)
    from_axis = np.hypot(east - middle[0], north - middle[1])
    core = np.exp(-((from_axis / random.uniform(1.5, 3)) ** 2) - (depth.clip(0) / 5) ** 2)
    vp *= 1 + random.uniform(0.08, 0.2) * core
    vp *= np.exp(random.uniform(0.04, 0.1) * _bodies(random))
    ratio = 1.75 * np.exp(0.03 * _bodies(random))
    if shape == "slow body":
        melt = np.exp(-((from_axis / 2) ** 2) - ((depth - 2) / 1.2) ** 2)
        vp, ratio = vp * (1 - 0.3 * melt), ratio * (1 + 0.12 * melt)
    return vp, vp / ratio


def _bodies(random, count=300):
    """Bodies of many sizes, round or drawn out, that add up to a field with an RMS of 1."""
    centres = random.uniform([-11, -11, -5], [11, 11, 10], (count, 3))
    widths = 4 ** random.random((count, 1)) * random.uniform(0.7, 1.3, (count, 3))
    east, north, depth = (
        np.exp(-(((axis - centres[:, [i]]) / widths[:, [i]]) ** 2)) for i, axis in enumerate(AXES)
    )
    signs = random.choice([-1, 1], count)
    field = np.einsum("b,bi,bj,bk->ijk", signs, east, north, depth, optimize=True)
    return (field - field.mean()) / field.std()
