"""Real picks, against the hypocentres that others found."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime

import quakes
import truth
import volcseis as vs

pytestmark = pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
STEM = "redoubt_20090101_20090501"


def compare(found, references, volcano, least=8):
    """For events with enough picks: the excess of our misfit, and the km between the answers."""
    rows = []
    for at in found:
        used = [arrival for arrival in at.arrivals if arrival.used]
        if len(used) < least:
            continue
        latitude, longitude, depth = references[at.id]
        residuals, weights = [], []
        for arrival in used:
            (station,) = volcano.stations.find(arrival.station)
            km = truth.GEOD.inv(longitude, latitude, station.longitude, station.latitude)[2] / 1000
            time = volcano.model.rays(km, depth, station.depth_km, phase=arrival.phase).time_s
            residuals.append(arrival.time - at.time - time)
            weights.append(arrival.weight / np.nan_to_num(arrival.uncertainty_s, nan=1))
        offset = truth.offset_km(at, references[at.id])
        excess = at.fit - quakes.pair_misfit(np.array(residuals), np.array(weights))
        rows.append((at.id, excess, np.hypot(*offset[:2]), offset[2]))
    frame = pd.DataFrame(rows, columns=["id", "excess", "epicentre", "deeper"])
    print(
        f"{len(frame)} events, {np.mean(frame.excess <= 1e-5):.2%} no worse, epicentres "
        f"{frame.epicentre.median():.2f} km, depths {frame.deeper.abs().median():.2f} km apart"
    )
    return frame


@pytest.fixture(scope="module")
def redoubt(field_data):
    folder = field_data / "redoubt-2009-picks"
    model = vs.read_model(folder / "redoubt_vzmodel.txt", columns="depth_km,vp,vp/vs")
    lines = (folder / f"{STEM}_hypoddpha.txt").read_text().splitlines()
    headers = [line.split() for line in lines if line.startswith("#")]
    references = {cells[14]: tuple(map(float, cells[7:10])) for cells in headers}
    return folder, vs.Volcano(vs.read_stations(folder / "avo_station_list.csv"), model), references


def test_redoubt_in_one_command(cli, redoubt, tmp_path):
    """Without the observatory's hypocentres as starts, which would make the first check idle."""
    folder, volcano, references = redoubt
    code, _, err = cli(
        *("locate", "picks", folder / f"{STEM}_hypoddpha.txt", "--no-prior"),
        *("--stations", folder / "avo_station_list.csv", "--model", folder / "redoubt_vzmodel.txt"),
        *("--model-columns", "depth_km,vp,vp/vs", "-o", tmp_path / "out.json"),
        *("--s-uncertainty", "0.05"),  # as for P, since `compare` weights the two alike
    )
    assert code == 0
    assert "left out 33 picks at stations that are not in the list" in err
    found = vs.read_locations(tmp_path / "out.json")
    assert [at.id for at in found] == list(references)
    assert (len(found), len(found.arrivals)) == (3565, 18_914 + 7531)
    frame = compare(found, references, volcano)
    assert np.mean(frame.excess <= 1e-5) >= 0.99
    assert frame.epicentre.median() < 0.7
    held = [truth.in_95_percent_region(at, references[at.id]) for at in found if at.status == "ok"]
    print(f"{len(held)} ok, of which {np.mean(held):.0%} hold the observatory's place")
    assert len(held) > 1500
    assert np.mean(held) >= 0.85


def archive(file):
    """The Hypoinverse archive's picks, with the weights that the observatory's run ended on."""
    rows = []
    for line in file.read_text().splitlines():
        if line[:4].isdigit():
            event = line[136:146].strip()
        elif line[:1].isalpha():
            minute = UTCDateTime(line[17:25]) + 3600 * int(line[25:27]) + 60 * int(line[27:29])
            for phase, mark, time, weight in (("P", 14, 29, 38), ("S", 47, 41, 63)):
                if line[mark] == phase:
                    picked = minute + int(line[time : time + 5]) / 100
                    share = int(line[weight : weight + 3].strip() or 0) / 200
                    rows.append((event, line[:5].strip(), phase, picked, share, line[11]))
    return pd.DataFrame(rows, columns=["event", "station", "phase", "time", "weight", "component"])


@pytest.mark.slow
def test_why_redoubts_depths_differ(redoubt):
    """The phase file lacks the S picks on vertical channels, and the observatory's weights."""
    folder, volcano, references = redoubt
    picks = archive(folder / f"{STEM}_hypoi.txt")
    assert np.sum((picks.phase == "S") & (picks.component != "Z")) == 7531
    locate = partial(vs.locate.picks, volcano=volcano, s_uncertainty=0.05, model_error=0)
    given = locate(folder / f"{STEM}_hypoddpha.txt")
    ids = [at.id for at in given if at.details["n_picks"] >= 8]
    picks = picks[picks.event.isin(ids)]
    runs = [locate(picks.drop(columns="weight")), locate(picks), locate(picks, solver="geiger")]
    apart = []
    for run in ([at for at in given if at.id in set(ids)], *runs):
        offsets = np.array(
            [truth.offset_km(at, references[at.id]) for at in run if "failed" not in at.flags]
        )
        apart.append(np.median(np.abs(offsets[:, 2])))
        print(f"epicentres {np.median(np.hypot(*offsets.T[:2])):.2f} km, depths {apart[-1]:.2f} km")
    assert apart == sorted(apart, reverse=True)
    assert apart[-1] < 0.25 < 1.5 < apart[0]


def test_bardarbunga(field_data):
    folder = field_data / "bardarbunga-2014-dike"
    volcano = vs.Volcano(
        vs.read_stations(folder / "iceland_stations.txt", elevation_unit="km"),
        vs.read_model(folder / "iceland_vmodel.txt", gradient=True),
    )
    references = {
        file.stem: pd.read_csv(file).loc[0, ["Y", "X", "Z"]].tolist()
        for file in folder.glob("events/*.event")
    }
    found = vs.locate.picks(folder / "events/*.picks", volcano)
    assert (len(found), len(found.arrivals)) == (27, 457)
    frame = compare(found, references, volcano)
    assert frame.excess.max() <= 1e-5
    assert frame.epicentre.median() < 0.7


@pytest.mark.slow
def test_corrections_improve_the_fit_at_redoubt(redoubt):
    """Free corrections would take this cluster 7 km deeper, too far for a linear step to undo."""
    folder, volcano, _ = redoubt
    summit = 60.485, -152.742
    near = [
        one
        for one in volcano.stations
        if truth.GEOD.inv(one.longitude, one.latitude, *summit[::-1])[2] < 14_000
    ]
    volcano = vs.Volcano(near, volcano.model)
    picks = vs.read_picks(folder / f"{STEM}_hypoddpha.txt")
    picks = picks.select(list(picks.to_dataframe().event.unique())[::8])
    corrections = vs.calibrate.corrections(picks, volcano)
    plain, corrected = (
        vs.locate.picks(picks, volcano, corrections=given).to_dataframe().query("n_picks >= 6")
        for given in (None, corrections)
    )
    assert corrected.fit.mean() < plain.fit.mean()
    assert max(abs(row.correction_s) for row in corrections) < 0.5
    assert abs(corrected.depth_km.median() - plain.depth_km.median()) < 3


@pytest.mark.slow
def test_redoubts_archive_holds_what_its_phase_file_does(redoubt):
    """Its makers converted the archive with their own script, which drops some S picks."""
    archive, phases = (
        vs.read_picks(redoubt[0] / f"{STEM}_{end}.txt") for end in ("hypoi", "hypoddpha")
    )
    assert archive.events == phases.events
    for name in ("latitude", "longitude", "depth_km"):
        np.testing.assert_allclose(archive._events[name], phases._events[name], rtol=0, atol=5e-5)
    ours = archive.to_dataframe()
    ours["station"] = ["".join(name.split(".")[:2]) for name in ours.station]
    keys = ["event", "station", "phase", "time"]
    assert set(phases.to_dataframe()[keys].itertuples(index=False)) < set(
        ours[keys].itertuples(index=False)
    )
