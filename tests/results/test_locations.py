import csv
import json
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

import truth
import volcseis as vs

STORED = Path(__file__).parent / "format-1"
COVARIANCE = np.array([[0.025, 0.015, 0.001], [0.015, 0.025, -0.002], [0.001, -0.002, 0.09]])
GOOD = vs.Location(
    id="007",
    time="2018-04-28T13:07:00.25",
    latitude=60.0,
    longitude=-152.75,
    depth_km=-1.25,
    covariance_km2=COVARIANCE,
    method="semblance",
    fit=0.75,
    n_stations=7,
    status="ok",
    details={
        "end": obspy.UTCDateTime("2018-04-28T13:07:20.25"),
        "p_value": 1e-30,
        "back_azimuth_deg": 121.5,
        "stations_left_out": "",
        "n_windows": 3,
    },
)
SAMPLE = vs.Locations(
    [
        GOOD,
        replace(GOOD, id='=1+1, <é> "x"', status="edge;unconstrained"),
        replace(
            GOOD,
            latitude=np.nan,
            longitude=np.nan,
            depth_km=np.nan,
            covariance_km2=COVARIANCE * np.nan,
            fit=np.nan,
            status="failed",
            details=GOOD.details | {"stations_left_out": "9024", "p_value": np.nan},
        ),
    ],
    settings={"band": [1.0, 5.0], "remove": None},
)
each_format = pytest.mark.parametrize("suffix", ["csv", "json", "xml"])


def test_the_data_frame():
    frame = SAMPLE.to_dataframe()
    assert ",".join(frame.columns[:18]) == (
        "id,time,latitude,longitude,depth_km,error_east_km,error_north_km,error_depth_km,method,"
        "fit,n_stations,status,cov_ee_km2,cov_en_km2,cov_ed_km2,cov_nn_km2,cov_nd_km2,cov_dd_km2"
    )
    assert frame.time[0] == pd.Timestamp("2018-04-28 13:07:00.25", tz="UTC")
    assert (frame.error_depth_km[0], frame.cov_nd_km2[0]) == (0.3, -0.002)


@each_format
@pytest.mark.parametrize("locations", [SAMPLE, SAMPLE[:0]], ids=["rows", "empty"])
def test_what_is_written_reads_back_whole(tmp_path, suffix, locations):
    locations.write(tmp_path / f"out.{suffix}")
    back = vs.read_locations(tmp_path / f"out.{suffix}")
    pd.testing.assert_frame_equal(back.to_dataframe(), locations.to_dataframe(), check_exact=True)
    assert back.settings == ({} if suffix == "csv" else locations.settings)


@each_format
def test_files_of_format_1_still_open(suffix):
    stored = vs.read_locations(STORED / f"locations.{suffix}")
    pd.testing.assert_frame_equal(stored.to_dataframe(), SAMPLE.to_dataframe(), check_exact=True)


def test_a_newer_format_is_refused(tmp_path):
    document = json.loads((STORED / "locations.json").read_text()) | {"format_version": 99}
    (tmp_path / "new.json").write_text(json.dumps(document))
    with pytest.raises(vs.InputError, match=r"format version 99.*upgrade"):
        vs.read_locations(tmp_path / "new.json")


@each_format
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    (tmp_path / "cut").write_bytes((STORED / f"locations.{suffix}").read_bytes()[:-40])
    with pytest.raises(vs.InputError):
        vs.read_locations(tmp_path / "cut")


def test_a_spreadsheet_sees_text_and_no_formula(tmp_path):
    SAMPLE.write(tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    assert rows[1]["id"].startswith("'=1+1")
    assert rows[1]["depth_km"] == "-1.25"


def test_quakeml_is_valid_and_in_its_own_units(tmp_path):
    SAMPLE.write(tmp_path / "out.xml")
    assert _validate(str(tmp_path / "out.xml"))
    good, doubtful, failed = obspy.read_events(tmp_path / "out.xml")
    origin = good.preferred_origin()
    assert (origin.depth, origin.depth_errors.uncertainty) == (-1250, 300)
    # At 60 N a degree is 111.41 km northwards and 55.80 km eastwards.
    assert origin.latitude_errors.uncertainty == pytest.approx(0.025**0.5 / 111.41, rel=1e-3)
    assert origin.longitude_errors.uncertainty == pytest.approx(0.025**0.5 / 55.80, rel=1e-3)
    ellipse = origin.origin_uncertainty
    sigmas = chi2(2).ppf(ellipse.confidence_level / 100) ** 0.5
    assert ellipse.max_horizontal_uncertainty == pytest.approx(200 * sigmas, rel=1e-4)
    assert ellipse.min_horizontal_uncertainty == pytest.approx(100 * sigmas, rel=1e-4)
    assert ellipse.azimuth_max_horizontal_uncertainty == pytest.approx(45)
    assert doubtful.origins[0].evaluation_status == "rejected"
    assert not failed.origins
    assert good.resource_id != failed.resource_id


def test_the_ellipse_azimuth_is_from_north():
    row = replace(GOOD, covariance_km2=np.diag([0.04, 0.01, 0.01]))
    ellipse = vs.Locations([row]).to_obspy()[0].origins[0].origin_uncertainty
    assert ellipse.azimuth_max_horizontal_uncertainty == pytest.approx(90)


@pytest.mark.parametrize("seed", range(6))
def test_the_ellipsoid_gives_the_covariance_back(seed):
    factor = np.random.default_rng(seed).standard_normal((3, 3))
    row = replace(GOOD, covariance_km2=factor @ factor.T)
    error = vs.Locations([row]).to_obspy()[0].origins[0].origin_uncertainty
    shape = error.confidence_ellipsoid
    # With z down, a turn about y that lowers the x axis is negative.
    angles = shape.major_axis_azimuth, -shape.major_axis_plunge, shape.major_axis_rotation
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[[1, 0, 2]]
    lengths = [shape[f"semi_{name}_axis_length"] for name in ("major", "minor", "intermediate")]
    variances = np.square(lengths) / 1e6 / chi2(3).ppf(error.confidence_level / 100)
    np.testing.assert_allclose(axes * variances @ axes.T, row.covariance_km2, atol=2e-3)
    assert 0 <= shape.major_axis_plunge <= 90


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(path, text, **_):
        path.write_bytes(text[:20].encode())
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.json"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_text", full_disk)
    with pytest.raises(vs.VolcseisError, match="No space left"):
        SAMPLE.write(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.json", "old")]


def test_bad_output_names(tmp_path):
    with pytest.raises(vs.InputError, match=r"one of \.csv, \.json, \.xml"):
        SAMPLE.write(tmp_path / "out.txt")
    with pytest.raises(vs.InputError, match="does not exist"):
        SAMPLE.write(tmp_path / "absent" / "out.csv")


def test_the_figure_has_the_field_and_the_source_where_they_belong():
    network = {f"${code}^": place for code, place in truth.SUMMIT.items()}
    center, east, north, depth = (-77.52, 167.15), 1.5, -0.5, -1.0
    source = (*truth.moved(center, east, north), depth)
    cone = vs.Cone(*center, summit_elevation_m=3800, base_elevation_m=0, base_radius_km=15)
    volcano = vs.Volcano(
        truth.stations(network), 3.8, topography=cone, center=center, radius=(4, 3)
    )
    figure = vs.locate.semblance(truth.tremor(network, source), volcano).plot()
    figure.canvas.draw()
    views = [(east, north), (east, depth), (depth, north)]
    for axes, expected in zip(figure.axes, views, strict=False):
        lines = {line.get_label(): line.get_xydata() for line in axes.lines}
        np.testing.assert_allclose(lines["ok"], [expected], atol=0.01)
        values = axes.images[0].get_array()
        row, column = np.unravel_index(values.argmax(), values.shape)
        left, right, bottom, top = axes.images[0].get_extent()
        x = left + (column + 0.5) / values.shape[1] * (right - left)
        y = bottom + (row + 0.5) / values.shape[0] * (top - bottom)
        np.testing.assert_allclose((x, y), expected, atol=0.3)
    assert {text.get_text() for text in figure.axes[0].texts} >= set(network)
    assert figure.axes[1].yaxis_inverted()
    plt.close(figure)


@pytest.mark.parametrize("rows", [SAMPLE, SAMPLE[2:], SAMPLE[:0]], ids=["some", "failed", "none"])
def test_rows_without_their_volcano_can_be_drawn(tmp_path, rows):
    rows.plot(tmp_path / "figure.png")
    assert plt.imread(tmp_path / "figure.png").std() > 0
    assert not plt.get_fignums()
