"""Each kind of model file, as ``--model`` takes it."""

import numpy as np
import pandas as pd
import pytest

import quakes
import truth
import volcseis as vs

NETWORK = truth.ring(quakes.CENTER, 7, 3)
SOURCE = (*truth.moved(quakes.CENTER, 0.5, -0.7), 1.0)
COMMON = ("picks.csv", "--stations", "stations.csv")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """The speed is 4 km/s everywhere, so that the times are distances."""
    monkeypatch.chdir(tmp_path)
    vs.Stations(truth.stations(NETWORK)).to_dataframe().iloc[:, :4].to_csv("stations.csv")
    distances = truth.distances_km(NETWORK, SOURCE)
    quakes.table(np.append(distances, 3**0.5 * distances)[None] / 4, NETWORK).to_csv("picks.csv")
    km, frame = np.linspace(-5, 5, 3), vs.LocalFrame(*quakes.CENTER)
    model = vs.VelocityGrid(km, km, km, np.full((3, 3, 3), 4.0), crs=frame)
    vs.write_model(model, "a.nc")
    vs.write_model(model, "a.P.mod.hdr")
    east, north, depth = np.reshape(np.meshgrid(km, km, km), (3, -1))
    np.savetxt("a.txt", np.transpose([*frame.to_geographic(east, north), -depth, 0 * depth + 4]))


@pytest.mark.parametrize(
    "model", ["a.nc", "a.P.mod.hdr", "a.txt --model-columns lat,lon,elevation_km,vp"]
)
def test_a_source_is_found_in_each(cli, model):
    assert cli("locate", "picks", *COMMON, "--model", *model.split(), "-o", "a.json")[0] == 0
    assert truth.miss_km(vs.read_locations("a.json")[0], SOURCE) < 0.05


def test_a_grid_is_compared_with_a_table_that_needs_options(cli):
    np.savetxt("slow.txt", [[-5, 2.0], [5, 2.5]])
    models = "--model a.nc --model slow.txt --gradient --model-columns depth_km,vp"
    assert cli("locate", "compare-models", *COMMON, *models.split(), "-o", "a.csv")[0] == 0
    assert pd.read_csv("a.csv")["n_best"].tolist() == [1, 0]
