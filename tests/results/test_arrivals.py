"""Located earthquakes, their arrivals and station corrections, in files and figures."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate

import quakes
import volcseis as vs

STORED = Path(__file__).parent / "format-1"
NAN = float("nan")
PICK = vs.Arrival(
    event="=1+1",
    station="AV.REF",
    phase="Pg",
    time=obspy.UTCDateTime("2009-03-20T22:39:31.25"),
    uncertainty_s=0.1,
    weight=0.5,
    residual_s=-0.02,
    correction_s=0.125,
    distance_km=4.0,
    azimuth_deg=91.5,
    takeoff_deg=120.0,
    channel="AV.REF..EHZ",
    status="ok",
)
LOST = replace(
    PICK, station="SLK", channel="", uncertainty_s=NAN, residual_s=NAN, status="no_station"
)
EVENT = vs.Location(
    id="=1+1",
    time="2009-03-20T22:39:30",
    latitude=60.49,
    longitude=-152.77,
    depth_km=-0.5,
    covariance_km2=np.diag([0.01, 0.04, 0.09]),
    method="picks",
    fit=0.03,
    n_stations=1,
    status="ok",
    details={"rms_s": 0.02, "n_picks": 1, "magnitude": 1.5, "remark": "SLK Pg no_station"},
    arrivals=[PICK, LOST],
)
CORRECTIONS = vs.StationCorrections(
    [
        vs.StationCorrection("=REF", "P", -0.125),
        vs.StationCorrection(
            "AV.RSO",
            "S",
            0.25,
            error_s=0.01,
            n_picks=9,
            start="2009-03-01",
            latitude=60,
            longitude=-152,
            radius_km=3,
        ),
    ]
)
SAMPLES = {
    "earthquakes": (vs.Locations([EVENT]), vs.read_locations),
    "arrivals": (EVENT.arrivals, vs.read_arrivals),
    "corrections": (CORRECTIONS, vs.read_corrections),
}
FILES = [
    "earthquakes.json",
    "earthquakes.xml",
    "arrivals.csv",
    "arrivals.json",
    "corrections.csv",
    "corrections.json",
]


@pytest.fixture(scope="module")
def catalogue():
    picks = quakes.table(quakes.travel_times(quakes.sources(12)), noise=0.02)
    picks = picks.assign(station="MX." + picks.station, uncertainty_s=[0.05, 0.2] * 96)
    return vs.locate.picks(picks, quakes.volcano())


def same(a, b):
    pd.testing.assert_frame_equal(a.to_dataframe(), b.to_dataframe(), check_exact=True)
    if isinstance(a, vs.Locations):
        same(a.arrivals, b.arrivals)


@pytest.mark.parametrize("name", FILES)
def test_files_read_back_whole_and_format_1_still_opens(tmp_path, name):
    sample, read = SAMPLES[name.split(".")[0]]
    sample.write(tmp_path / name)
    same(read(tmp_path / name), sample)
    same(read(STORED / name), sample)


@pytest.mark.parametrize("name", ["out.json", "out.xml", "arrivals.csv", "arrivals.json"])
def test_results_can_be_located_again(tmp_path, catalogue, name):
    (catalogue.arrivals if name.startswith("arrivals") else catalogue).write(tmp_path / name)
    same(vs.locate.picks(tmp_path / name, quakes.volcano(), prior=False), catalogue)


def test_quakeml_is_valid_and_has_the_standard_elements(tmp_path, catalogue):
    vs.Locations([EVENT, *catalogue]).write(tmp_path / "out.xml")
    assert _validate(str(tmp_path / "out.xml"))
    event, other = obspy.read_events(tmp_path / "out.xml")[:2]
    (arrival,) = event.origins[0].arrivals
    pick = arrival.pick_id.get_referred_object()
    assert (pick.time, pick.waveform_id.id, pick.time_errors.uncertainty) == (
        PICK.time,
        PICK.channel,
        0.1,
    )
    assert (arrival.time_residual, arrival.time_correction, arrival.phase) == (-0.02, 0.125, "Pg")
    assert arrival.distance == pytest.approx(4 / 111.195, rel=1e-4)
    assert (len(event.picks), event.magnitudes[0].mag) == (2, 1.5)
    quality, details = other.origins[0].quality, catalogue[0].details
    assert (quality.used_phase_count, quality.azimuthal_gap) == (16, details["gap_deg"])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_obspy_can_write_the_catalogue_as_nordic(tmp_path, catalogue):
    catalogue[:2].to_obspy().write(tmp_path / "out.nor", "NORDIC")
    assert len(vs.read_picks(tmp_path / "out.nor").to_dataframe()) == 32


def test_a_phase_file_as_obspy_reads_it(tmp_path, catalogue):
    catalogue.write(tmp_path / "out.pha")
    for event, at in zip(obspy.read_events(tmp_path / "out.pha"), catalogue, strict=True):
        origin = event.origins[0]
        assert str(event.resource_id).endswith(f"/{at.id}")
        assert (origin.latitude, origin.depth / 1000) == pytest.approx(
            (at.latitude, at.depth_km), abs=1e-4
        )
        for pick, written, arrival in zip(event.picks, origin.arrivals, at.arrivals, strict=True):
            assert pick.waveform_id.station_code == arrival.station.replace(".", "")
            assert abs(pick.time - arrival.time) < 6e-5
            assert written.time_weight == 0.05 / arrival.uncertainty_s


def test_what_a_format_cannot_hold(tmp_path):
    with pytest.warns(vs.VolcseisWarning, match="numbered from 1"):
        vs.Locations([EVENT]).write(tmp_path / "out.pha")
    assert vs.read_picks(tmp_path / "out.pha").events == ("1",)
    long = vs.Locations(
        [replace(EVENT, id="1", arrivals=[replace(PICK, station="LONGSTATION", channel="")])]
    )
    for name in ("long.pha", "long.xml"):
        with pytest.raises(vs.InputError, match="station LONGSTATION"):
            long.write(tmp_path / name)
        assert not (tmp_path / name).exists()
    with pytest.raises(vs.InputError, match="no picks"):
        vs.Locations([replace(EVENT, arrivals=())]).write(tmp_path / "none.pha")


@pytest.mark.parametrize("color", ["time", "depth"])
def test_the_catalogue_is_coloured(catalogue, color):
    figure = catalogue.plot(color=color)
    figure.canvas.draw()
    dots = figure.axes[1].collections[0]
    depths = [at.depth_km for at in catalogue]
    expected = depths if color == "depth" else [at.time.matplotlib_date for at in catalogue]
    np.testing.assert_allclose(dots.get_array(), expected)
    np.testing.assert_allclose(dots.get_offsets()[:, 1], depths)
    plt.close(figure)


def test_the_residuals_are_drawn_by_station():
    names = ["$a^", "$a^", "$a^", "B"]
    arrivals = vs.Arrivals(
        replace(PICK, station=name, residual_s=value, distance_km=9 - len(name))
        for name, value in zip(names, [0.1, 0.2, 0.6, -0.3], strict=True)
    )
    figure = arrivals.plot()
    figure.canvas.draw()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["$a^ (3)", "B (1)"]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [0.2, -0.3])
    plt.close(figure)
