"""Axial Seamount, against the times and hypocentres of LOTOS in its own 3-D model.

The data are Christian Baillard's, from the Ocean Observatories Initiative's cabled seismometers.
LOTOS is by Koulakov (2009). Depths count from the sea floor.
"""

import numpy as np
import pandas as pd
import pytest

import truth
import volcanoes
import volcseis as vs

PROJECTION = "+proj=ortho +lat_0=45.9 +lon_0=-130.1 +R=6371000 +units=km"
PLACE = ["latitude", "longitude", "depth_km"]


def lotos_grid(file):
    header = np.fromfile(file, [("first", "<f4"), ("count", "<i4"), ("step", "<f4")], 3)
    axes = [first + step * np.arange(count) for first, count, step in header.tolist()]
    return axes, np.fromfile(file, "<f4", offset=header.nbytes).reshape(header["count"][::-1]).T


@pytest.fixture(scope="module")
def axial(field_data):
    folder = field_data / "axial-3d"
    (axes, vp), (_, shear) = (lotos_grid(folder / f"lotos/ref_3D_mod{i}.dat") for i in (1, 2))
    model = vs.VelocityGrid(*axes, vp, shear, crs=PROJECTION)
    volcano = vs.Volcano(vs.read_stations(folder / "converted/stations.csv"), model)
    events = pd.read_csv(folder / "converted/hypocentres_lotos_3d.csv", index_col="event")
    return folder / "converted/picks.csv", volcano, events


def predicted(volcano, picks, places):
    """`places` has a row for each event, by its id."""
    rows = places.index.get_indexer(picks.event)
    columns = pd.Index([one.name for one in volcano.stations]).get_indexer(picks.station)
    p, s = (volcano.rays(*places[PLACE].to_numpy().T, phase=one).time_s for one in "PS")
    return np.where(picks.phase == "P", p[rows, columns], s[rows, columns])


def test_the_times_are_within_3_ms_of_lotos(axial):
    file, volcano, events = axial
    picks = pd.read_csv(file)
    later = 1000 * (predicted(volcano, picks, events) - picks.lotos_calculated_s)
    print(later.abs().groupby(picks.phase).median(), later.abs().median())
    assert len(later) == 36035
    assert later.abs().median() < 3


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_the_hypocentres_fit_the_picks_no_worse_than_those_of_lotos(axial):
    file, volcano, events = axial
    picks, found = pd.read_csv(file), vs.locate.picks(file, volcano)
    ours = found.to_dataframe().astype({"id": int}).set_index("id")
    assert ours.index.tolist() == events.index.tolist()

    def misfits(times):
        """The mean absolute residual of each event, about its best origin time."""
        residuals = picks.lotos_observed_s - times
        residuals -= residuals.groupby(picks.event).transform("median")
        return residuals.abs().groupby(picks.event).mean()

    own, theirs = misfits(predicted(volcano, picks, ours)), misfits(picks.lotos_calculated_s)
    places = events[PLACE].to_numpy()
    apart = np.array([truth.offset_km(*pair) for pair in zip(found, places, strict=True)])
    print(f"{1e3 * own.mean():.1f} ms against {1e3 * theirs.mean():.1f}")
    print(f"better for {np.mean(own < theirs):.0%} of the events")
    print("median km apart:", np.median(np.hypot(*apart.T[:2])), np.median(np.abs(apart[:, 2])))
    assert own.mean() <= theirs.mean()
    assert own.median() <= theirs.median()


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_the_errors_in_layers_hold_the_hypocentres_of_the_3d_model(axial):
    file, volcano, events = axial
    grid, picks = volcano.model, vs.read_picks(file)
    speeds = (1 / np.mean(1 / one, axis=(0, 1)) for one in (grid.vp, grid.vs))
    layered = vs.Volcano(volcano.stations, vs.VelocityModel(grid.depth_km, *speeds, gradient=True))
    picks, places = picks.select(picks.events[::5]), events[PLACE].to_numpy()[::5]
    score = volcanoes.score(vs.locate.picks(picks, layered), places)
    print(score)
    assert score.ok >= 0.7
    assert score.held >= 0.85
