"""The demo's input files, and the truth behind them."""

import math
from importlib.resources import files
from pathlib import Path

import volcseis as vs

SOURCE = (-77.5, 167.2, 0.0)
VENT = (-77.5274, 167.1645, 3500.0)
# Each explosion's time in the record in seconds, its depth under the vent in km, and its size.
EXPLOSIONS = ((300, 0.2, 1.0), (900, 0.2, 0.4), (1500, 0.25, 2.0), (2400, 0.15, 0.7))
# No command of the demo names this file. It is there for the manual's examples.
EXTRA_FILES = ("stations.xml",)

_MODEL = "depth_km,vp,vs\n-4.0,3.8,2.2\n2.0,4.6,2.65\n"
_EARTHQUAKES = 150
# How much the ground at each station amplifies the tremor. The tenth station, SBA, has only picks:
# it is 38 km away, where the tremor would be lost in the noise.
_SITE_FACTORS = {
    "ABB": 0.9,
    "BOM": 1.1,
    "CON": 0.8,
    "E1S": 1.25,
    "HEL": 0.95,
    "HOO": 1.0,
    "LEH": 1.15,
    "MAC": 0.85,
    "NKB": 1.05,
}


def write_inputs() -> None:
    """Write every input file into the current folder."""
    from volcseis.cli import _demo_cone

    stations = vs.synthetic.erebus_stations()
    stations.to_dataframe().iloc[:, :4].to_csv("stations.csv", index=False)
    Path("model.csv").write_text(_MODEL)
    Path("observatory.toml").write_text(files(__package__).joinpath("observatory.toml").read_text())
    _write_inventory(stations)
    _demo_cone.write_elevation(stations)

    model = vs.read_model("model.csv")
    assert isinstance(model, vs.VelocityModel)
    _write_picks(vs.Volcano(stations, model))
    volcano = vs.Volcano(vs.Stations(one for one in stations if one.code in _SITE_FACTORS), model)
    _demo_cone.write_year_of_picks(volcano.stations)
    _write_tremor(volcano)
    _write_episode(volcano)
    _write_explosions(volcano, model)


def _write_inventory(stations: "vs.Stations") -> None:
    """The stations as StationXML, each with a vertical sensor that is flat in velocity to 120 s."""
    from obspy.core.inventory import Channel, Inventory, Network, Response, Station

    poles = [-0.037 + 0.037j, -0.037 - 0.037j]
    response = Response.from_paz([0j, 0j], poles, 1e9, input_units="M/S", output_units="COUNTS")
    entries = []
    for station in stations:
        place = station.latitude, station.longitude, station.elevation_m
        channel = Channel("HHZ", "", *place, depth=0, azimuth=0, dip=-90, response=response)
        entries.append(Station(station.code, *place, channels=[channel]))
    Inventory([Network("", entries)], source="volcseis demo").write("stations.xml", "STATIONXML")


def _write_tremor(volcano: "vs.Volcano") -> None:
    """Five minutes of strong tremor in counts, and the site factors that are in it.

    It has gliding lines for the phase method, over a broadband part for semblance. In a short
    window the lines alone are nearly steady tones, which fit many places equally.
    """
    lines = vs.synthetic.tremor(volcano, SOURCE, kind="gliding", duration=300, rate=40, snr=8)
    stream = vs.synthetic.tremor(volcano, SOURCE, duration=300, rate=40, snr=None, seed=1)
    for trace, harmonic in zip(stream, lines, strict=True):
        counts = 10_000 * _SITE_FACTORS[trace.stats.station] * (harmonic.data + trace.data / 2)
        trace.data = counts.round().astype("int32")
    stream.write("tremor.mseed", format="MSEED")
    factors = (vs.SiteFactor(code, factor, error=0.05) for code, factor in _SITE_FACTORS.items())
    vs.SiteFactors(factors).write("site_factors.csv")


def _write_episode(volcano: "vs.Volcano") -> None:
    """Four minutes of tremor, with four minutes of noise before it and after it."""
    import numpy as np

    stream = vs.synthetic.tremor(volcano, SOURCE, kind="gliding", duration=240, rate=20, snr=None)
    random, level = np.random.default_rng(0), np.median([trace.data.std() for trace in stream])
    for trace in stream:
        padded = np.pad(_SITE_FACTORS[trace.stats.station] * trace.data / level, len(trace))
        trace.data = np.rint(random.normal(1000 * padded, 200)).astype("int32")
    stream.write("episode.mseed", format="MSEED")


def _write_explosions(volcano: "vs.Volcano", model: "vs.VelocityModel") -> None:
    """Fifty minutes of three components at HOO, and the first explosion as a template."""
    from volcseis.synthetic._explosions import explosions

    (station,) = volcano.stations.find("HOO")
    east, north = vs.LocalFrame(*VENT[:2]).to_local(station.latitude, station.longitude)
    path = vs.AirwavePath(
        distance_km=math.hypot(east, north),
        vent_elevation_m=VENT[2],
        station_elevation_m=station.elevation_m,
        model=model,
        temperature_k=245,
    )
    events = [(time, float(path.delay(depth)), size) for time, depth, size in EXPLOSIONS]
    stream = explosions(station.code, 3000, math.degrees(math.atan2(east, north)), events)
    stream.write("explosions.mseed", format="MSEED")
    first = stream[0].stats.starttime + EXPLOSIONS[0][0] - 3
    stream.slice(first, first + 40).write("template.mseed", format="MSEED")


def hypocentre(event: int) -> tuple[float, float, float]:
    """The true latitude, longitude and depth of an earthquake, by its number.

    The earthquakes rise along a dike towards the vent, scattered by a few hundred metres.
    """
    left = 1 - event / _EARTHQUAKES
    east, north = 2.5 * left + 0.2 * math.sin(7 * event), 1.5 * left + 0.2 * math.sin(11 * event)
    latitude, longitude = vs.LocalFrame(*VENT[:2]).to_geographic(east, north)
    return float(latitude), float(longitude), 5.5 * left - 2.5 + 0.3 * math.sin(13 * event)


def _write_picks(volcano: "vs.Volcano") -> None:
    """Picks with Gaussian errors. As in a real catalogue some are missing, above all of S."""
    import numpy as np
    from obspy import UTCDateTime

    random = np.random.default_rng(0)
    lines = ["event,station,phase,time,uncertainty_s"]
    for event in range(1, _EARTHQUAKES + 1):
        origin = UTCDateTime(2003, 2, 1) + 600 * event
        for phase, error in (("P", 0.02), ("S", 0.05)):
            times = volcano.rays(*hypocentre(event), phase="P" if phase == "P" else "S").time_s
            for station, time in zip(volcano.stations, times, strict=True):
                if random.random() < (0.95 if phase == "P" else 0.6):
                    picked = origin + round(random.normal(time, error), 3)
                    lines.append(f"{event},{station.code},{phase},{picked},{error}")
    Path("picks.csv").write_text("\n".join(lines) + "\n")
