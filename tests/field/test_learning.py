"""Models learned from two thirds of a real catalogue, on the other third.

Only every second event is taken, to halve the time.
"""

import numpy as np
import pytest

import volcseis as vs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")]


def redoubt(field_data):
    folder = field_data / "redoubt-2009-picks"
    model = vs.read_model(folder / "redoubt_vzmodel.txt", columns="depth_km,vp,vp/vs")
    volcano = vs.Volcano(vs.read_stations(folder / "avo_station_list.csv"), model)
    return vs.read_picks(folder / "redoubt_20090101_20090501_hypoddpha.txt"), volcano


def axial(field_data):
    folder = field_data / "axial-3d" / "converted"
    model = vs.read_model(folder / "model_1d_nodes.csv", gradient=True)
    volcano = vs.Volcano(vs.read_stations(folder / "stations.csv"), model)
    return vs.read_picks(folder / "picks.csv"), volcano


@pytest.mark.parametrize("read", [redoubt, axial])
def test_the_grid_fits_new_events_better_than_layers_with_corrections(field_data, read):
    picks, start = read(field_data)
    ids = list(picks.to_dataframe()["event"].unique())[::2]
    old, new = picks.select([one for i, one in enumerate(ids) if i % 3]), picks.select(ids[::3])
    grid = vs.calibrate.model(old, start)
    # The layers get the same stations, since far ones would only worsen their fit.
    stations = [
        one
        for one in start.stations
        if np.isfinite(grid.model.speed(one.latitude, one.longitude, 0))
    ]
    start = vs.Volcano(stations, start.model)
    layers = vs.calibrate.model(old, start, kind="layers")
    misfits = []
    for learned in layers, grid:
        rows = vs.locate.picks(new, learned.volcano, corrections=learned.corrections, model_error=0)
        rows = rows.to_dataframe().query("n_picks >= 6")
        misfits.append(rows.fit)
        print(f"{len(rows)} events, RMS {rows.rms_s.median():.4f}, misfit {rows.fit.mean():.4f}")
    gains = misfits[0] - misfits[1]
    assert gains.notna().all()
    assert gains.mean() > 3 * gains.sem()
