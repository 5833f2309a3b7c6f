"""Semblance finds sources whose records were made without volcseis."""

import numpy as np
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import truth
import volcseis as vs
from truth import EREBUS, SUMMIT, THESIS_SOURCE, miss_km
from volcseis.locate import semblance

OFF_NODE = (-77.5123, 167.1713, -0.83)
SMALL = {"center": (-77.52, 167.15), "radius": 4, "depths": (-3.5, 3)}


def erebus(network=SUMMIT, model=3.8, **volume):
    return vs.Volcano(truth.stations(network), model, **volume)


@pytest.mark.parametrize("source", [THESIS_SOURCE, OFF_NODE])
@pytest.mark.parametrize(
    "volume",
    [
        {},
        {"center": (-77.5, 167.2), "radius": 6, "depths": (-3, 6), "spacing": 0.25},
        {
            "center": (-77.5, 167.1),
            "radius": (12, 22),
            "depths": (-3.7, 14),
            "spacing": (0.49, 0.9, 0.2),
        },
    ],
    ids=["default", "on a node", "the thesis's grid"],
)
@pytest.mark.filterwarnings("ignore:nodes .* too coarse")
def test_the_synthetic_of_the_thesis(source, volume):
    """Section 5.3: 100 s of gliding tremor, copied to ten stations, with delays and 1/r."""
    stream = truth.tremor(EREBUS, source, kind="gliding", duration=100, rate=40)
    (location,) = semblance(stream, erebus(EREBUS, **volume), band=(1, 5))
    assert miss_km(location, source) < 0.005
    assert (location.status, location.n_stations) == ("ok", 10)
    assert location.fit > 0.999


def test_every_cpu_level_gives_the_same_place(cpu_level):
    (location,) = semblance(truth.tremor(SUMMIT, OFF_NODE), erebus(**SMALL))
    assert miss_km(location, OFF_NODE) < 0.002


def test_energy_at_the_top_of_a_band_near_nyquist():
    # Rounding a delay to these samples would shift the phase by up to 70 degrees.
    stream = truth.tremor(SUMMIT, OFF_NODE, band=(6, 8), rate=20)
    (location,) = semblance(stream, erebus(**SMALL), band=(1, 8))
    assert miss_km(location, OFF_NODE) < 0.002
    assert location.fit > 0.999


@pytest.mark.parametrize("normalize", ["trace", "spectral", "whiten", "none"])
def test_each_normalisation(normalize):
    stream = truth.tremor(SUMMIT, OFF_NODE, snr=20)
    (location,) = semblance(stream, erebus(**SMALL), normalize=normalize)
    assert miss_km(location, OFF_NODE) < 0.01
    sizes = 1 / truth.distances_km(SUMMIT, OFF_NODE)
    expected = sizes.sum() ** 2 / (9 * sizes @ sizes) if normalize == "none" else 1
    assert location.fit == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("normalize", ["spectral", "whiten"])
def test_spectral_normalisation_undoes_site_resonances(normalize):
    stream = truth.tremor(SUMMIT, OFF_NODE, duration=60)
    frequencies = np.fft.rfftfreq(3000, 1 / 50)
    for trace, peak in zip(stream, np.linspace(1.3, 4.7, 9), strict=True):
        site = 1 + 8 * np.exp(-(((frequencies - peak) / 0.5) ** 2))
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * site)
    assert semblance(stream, erebus(**SMALL))[0].fit < 0.6
    (location,) = semblance(stream, erebus(**SMALL), normalize=normalize)
    assert location.fit > 0.9
    assert miss_km(location, OFF_NODE) < 0.01


def test_scattered_tremor_needs_envelopes():
    stream = truth.tremor(SUMMIT, OFF_NODE, kind="scattered", duration=600, snr=3)
    assert "unconstrained" in semblance(stream, erebus(**SMALL))[0].flags
    (location,) = semblance(stream, erebus(**SMALL), signal="envelope")
    assert location.status == "ok"
    assert miss_km(location, OFF_NODE) < 0.3


@pytest.mark.parametrize("phase", ["P", "S"])
def test_in_a_gradient_with_closed_form_times(phase):
    speeds = 3.5 + 0.3 * np.array([-place[2] / 1000 for place in SUMMIT.values()])
    chord = truth.distances_km(SUMMIT, OFF_NODE)
    times = np.arccosh(1 + (0.3 * chord) ** 2 / (2 * speeds * (3.5 + 0.3 * OFF_NODE[2]))) / 0.3
    stream = truth.tremor(SUMMIT, OFF_NODE, delays=times * (1 if phase == "P" else 1.8))
    volcano = erebus(model=vs.VelocityModel.linear(3.5, 0.3, vp_vs=1.8), **SMALL)
    assert miss_km(semblance(stream, volcano, phase=phase)[0], OFF_NODE) < 0.003


@pytest.mark.parametrize("depth", [-2.6, -1.03, -0.97, 0.46, 0.53])
def test_sharp_layers_do_not_attract_sources(depth):
    volcano = erebus(model=vs.VelocityModel([-4, -1, 0.5], [3.0, 4.5, 3.6]), **SMALL)
    source = (*OFF_NODE[:2], depth)
    stream = truth.tremor(SUMMIT, source, delays=volcano.rays(*source).time_s)
    assert miss_km(semblance(stream, volcano)[0], source) < 0.01


@pytest.mark.parametrize("center", [(51.9, 180.0), (0.0, 0.0)])
def test_anywhere_on_the_globe(center):
    network = truth.ring(center, 7, 4)
    source = (*truth.moved(center, 0.7, -0.4), -2.0)
    assert miss_km(semblance(truth.tremor(network, source), erebus(network))[0], source) < 0.003


def test_three_stations_are_enough_at_a_fixed_depth():
    network = {code: SUMMIT[code] for code in ("ABB", "BOM", "CON")}
    volcano = erebus(network, **SMALL | {"depths": (-0.83, -0.83)})
    (location,) = semblance(truth.tremor(network, OFF_NODE), volcano)
    assert miss_km(location, OFF_NODE) < 0.003
    assert (location.status, location.error_depth_km) == ("ok", 0)


def test_a_small_array_gives_a_direction_and_no_distance():
    network = {code: (*place[:2], 0) for code, place in truth.ring((19, -155), 5, 0.04).items()}
    source = (*truth.moved((19, -155), -30 * np.sin(0.7), 30 * np.cos(0.7)), 0)
    stream = truth.tremor(network, source, speed=0.34, snr=5)
    (location,) = semblance(stream, erebus(network, 0.34))
    assert location.details["back_azimuth_deg"] == pytest.approx(360 - np.degrees(0.7), abs=1)
    assert location.status != "ok"


CONE = vs.Cone(-77.52, 167.15, summit_elevation_m=3800, base_elevation_m=800, base_radius_km=10)


@pytest.mark.parametrize(
    ("below_km", "status"), [(0.6, "ok"), (0.02, "surface"), (-0.05, "surface")]
)
def test_sources_stay_under_the_ground(below_km, status):
    place = (-77.515, 167.1)
    source = (*place, below_km - CONE.elevation(*place) / 1000)
    (location,) = semblance(truth.tremor(SUMMIT, source), erebus(topography=CONE))
    assert location.status == status
    assert -1000 * location.depth_km <= CONE.elevation(location.latitude, location.longitude) + 0.5
    assert miss_km(location, source) < 0.01 + max(0, -2 * below_km)


def test_a_source_just_outside_the_volume_is_at_its_edge():
    volcano = erebus(**SMALL | {"depths": (-3.5, -0.95)})
    (location,) = semblance(truth.tremor(SUMMIT, OFF_NODE), volcano)
    assert "edge" in location.flags
    assert location.depth_km == -0.95


def test_mixed_instruments_need_their_responses_removed():
    stream = truth.tremor(SUMMIT, OFF_NODE, duration=80)
    s = 2j * np.pi * np.fft.rfftfreq(4000, 1 / 50)
    sites = []
    for index, trace in enumerate(stream):
        pole = (-1 + 1j) * (0.1, 4.4, 9.0)[index % 3]
        sign = -1 if index == 4 else 1
        shape = sign * s**2 / (s - pole) / (s - np.conj(pole))
        trace.data = np.fft.irfft(np.fft.rfft(trace.data) * shape)
        response = Response.from_paz(
            [0j, 0j], [pole, np.conj(pole)], 1.0, 20.0, "M/S", "COUNTS", 20.0
        )
        place = SUMMIT[trace.stats.station]
        channel = Channel("HHZ", "", *place, 0, dip=-90 * sign, response=response)
        sites.append(Station(trace.stats.station, *place, channels=[channel]))
    volcano = vs.Volcano(Inventory([Network("XX", sites)]), 3.8, **SMALL)
    assert semblance(stream, volcano)[0].fit < 0.8
    (location,) = semblance(stream, volcano, remove="response")
    assert location.fit > 0.99
    assert miss_km(location, OFF_NODE) < 0.005
