"""Relative locations from real picks, correlations and amplitudes."""

import numpy as np
import pandas as pd
import pytest

import truth
import volcseis as vs

pytestmark = pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")


def metres(locations, ids, frame):
    rows = locations.to_dataframe().set_index("id").loc[ids]
    return 1000 * np.column_stack([*frame.to_local(rows.latitude, rows.longitude), rows.depth_km])


def thickness(points):
    return np.linalg.eigvalsh(np.cov(points.T))[0] ** 0.5


def test_calaveras_with_hypodds_settings(field_data):
    folder, frame = field_data / "calaveras-hypodd", vs.LocalFrame(37.29, -121.667)
    found = vs.relocate.hypodd(folder / "hypoDD.inp")
    ids = [at.id for at in found]
    ours = metres(found, ids, frame)
    theirs, start = (
        metres(vs.read_locations(folder / f"hypoDD.{name}"), ids, frame)
        for name in ("reloc", "loc")
    )
    apart = np.median(np.linalg.norm(ours - theirs - np.mean(ours - theirs, axis=0), axis=1))
    print(f"{apart:.1f} m from hypoDD; {thickness(start):.0f} m thick, then {thickness(ours):.1f}")
    assert (len(found), {at.status for at in found}) == (308, {"ok"})
    assert apart < 20
    assert (round(thickness(start)), thickness(ours) <= 25) == (92, True)


def test_calaveras_pairs_are_ph2dts(field_data):
    folder = field_data / "calaveras-hypodd"
    volcano = vs.Volcano(vs.read_stations(folder / "station.dat"), 4.0)
    options = {"max_separation": 15, "max_neighbors": 15, "max_distance": 500}
    ours, theirs = (
        set(map(frozenset, zip(times["first"], times["second"], strict=True)))
        for times in (
            vs.relocate.pairs(folder / "Calaveras.pha", volcano, **options),
            vs.read_differential_times(folder / "dt.ct"),
        )
    )
    print(f"{len(ours & theirs)} pairs in common of {len(ours)} and {len(theirs)}")
    assert len(ours & theirs) > 0.99 * len(ours | theirs)


def test_redoubt(field_data):
    """The residuals are of every pair, those that were cut too, from the results alone."""
    folder = field_data / "redoubt-2009-picks"
    model = vs.read_model(folder / "redoubt_vzmodel.txt", columns="depth_km,vp,vp/vs")
    volcano = vs.Volcano(vs.read_stations(folder / "avo_station_list.csv"), model)
    picks = vs.read_picks(folder / "redoubt_20090101_20090501_hypoddpha.txt")
    times = vs.relocate.pairs(picks, volcano)
    found = vs.relocate.double_difference(picks, volcano)
    rows = found.to_dataframe().set_index("id")
    delays = pd.Series([at.time.ns for at in found] - picks._events["time"], rows.index) / 1e9
    stations = {name: volcano.stations.find(name)[0] for name in times.station.unique()}
    ends = np.array(
        [(s.longitude, s.latitude, s.depth_km) for s in map(stations.get, times.station)]
    )

    def predicted(events, prefix):
        at = rows.loc[
            events, [prefix + name for name in ("longitude", "latitude", "depth_km")]
        ].to_numpy()
        km = truth.GEOD.inv(*at.T[:2], *ends.T[:2])[2] / 1000
        p, s = (model.rays(km, at[:, 2], ends[:, 2], phase=phase).time_s for phase in "PS")
        return np.where(times.phase == "P", p, s) + (0 if prefix else delays[events].to_numpy())

    before, after = (
        np.abs(times.dt_s - predicted(times["first"], prefix) + predicted(times["second"], prefix))
        for prefix in ("start_", "")
    )
    paired = rows.index.isin([*times["first"], *times["second"]])
    high = paired & (rows.start_depth_km < 0)
    print(
        f"median {before.median():.4f} to {after.median():.4f} s, mean {before.mean():.4f} to "
        f"{after.mean():.4f} s; {paired.sum()} paired, {high.sum()} of them above sea level, then "
        f"{np.sum(paired & (rows.depth_km < 0))}; {rows.status[paired].value_counts().to_dict()}"
    )
    assert (tuple(rows.index), rows.latitude.isna().sum()) == (picks.events, 0)
    assert after.median() < 0.8 * before.median()
    assert after.mean() < before.mean()
    assert high.sum() > 100
    assert (rows.cluster[high] > 0).all()
    assert (rows.n_catalog_p[high] > 0).all()


@pytest.mark.slow
def test_bardarbunga_from_amplitudes_and_from_times(field_data):
    folder = field_data / "bardarbunga-2014-dike"
    volcano = vs.Volcano(
        vs.read_stations(folder / "iceland_stations.txt", elevation_unit="km"),
        vs.read_model(folder / "iceland_vmodel.txt", gradient=True),
    )
    located = vs.locate.picks(folder / "events/*.picks", volcano)
    by_time = vs.relocate.master(located, volcano)
    reference = by_time.settings["reference"]
    frame = vs.LocalFrame(*by_time.settings["location"][:2])
    by_size = vs.relocate.amplitude(
        folder / "events/*.m", volcano, events=located, reference=reference, q=100
    )
    rows = [
        (a, b) for a, b in zip(by_size, by_time, strict=True) if a.id != reference and not b.flags
    ]
    ids = [a.id for a, _ in rows]
    offsets = metres(by_time, ids, frame) / 1000
    apart = metres(by_size, ids, frame) / 1000 - offsets
    agree = [
        miss @ np.linalg.solve(a.covariance_km2 + b.covariance_km2, miss) < 7.81
        for miss, (a, b) in zip(apart, rows, strict=True)
    ]
    print(
        f"{len(ids)} events, {np.median(np.hypot(*offsets.T[:2])):.2f} km from the reference; "
        f"epicentres {np.median(np.hypot(*apart.T[:2])):.2f} km and depths "
        f"{np.median(np.abs(apart[:, 2])):.2f} km apart, {np.mean(agree):.0%} within errors; "
        f"residuals {by_size.settings['error']:.2f}; {[a.status for a, _ in rows]}"
    )
    assert (len(by_size), len(ids) >= 10) == (27, True)
    assert all(within or a.flags for within, (a, _) in zip(agree, rows, strict=True))
