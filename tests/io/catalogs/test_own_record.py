"""A catalogue says which of its events, origins and picks are current."""

import re

import pytest
from obspy import UTCDateTime, read_events
from obspy.core.event import Arrival, Catalog, CreationInfo, Event, Origin, Pick, WaveformStreamID

import volcseis as vs
from phase_files import card

T = UTCDateTime(2021, 5, 6, 7, 8)
pytestmark = pytest.mark.filterwarnings("ignore:.*is not a valid QuakeML URI")


def pick(station, seconds, mode="manual", phase="P", **more):
    stream = WaveformStreamID("XV", station, "", "HHZ")
    return Pick(
        time=T + seconds, waveform_id=stream, phase_hint=phase, evaluation_mode=mode, **more
    )


def origin(picks, depth_km, **more):
    arrivals = [Arrival(pick_id=one.resource_id, phase=one.phase_hint) for one in picks]
    return Origin(
        time=T, latitude=10, longitude=20, depth=1e3 * depth_km, arrivals=arrivals, **more
    )


def reviewed(name="smi:a/one"):
    """The analyst has picked A again, kept B, and removed C."""
    automatic = [pick("A", 1, "automatic"), pick("B", 2, "automatic"), pick("C", 3, "automatic")]
    manual = [pick("A", 1.5), automatic[1]]
    origins = [
        origin(automatic, 9, evaluation_mode="automatic"),
        origin(manual, 2, evaluation_mode="manual"),
    ]
    event = Event(resource_id=name, picks=[*automatic, manual[0]], origins=origins)
    event.preferred_origin_id = origins[1].resource_id
    return event


def used(picks):
    frame = picks.to_dataframe().query("weight > 0")
    seconds = [UTCDateTime(ns=time.value) - T for time in frame.time]
    return sorted(zip(frame.station.str[3], frame.phase, seconds, strict=True))


def reasons(picks):
    return sorted((one.reason.code, one.event, one.id) for one in picks._entries)


def saved(catalog, file, kind, *changes):
    catalog.write(file, kind)
    text = file.read_text()
    for pattern, replacement in changes:
        text, count = re.subn(pattern, replacement, text, flags=re.DOTALL)
        assert count
    file.write_text(text)
    return file


@pytest.mark.parametrize("is_named", [True, False])
def test_only_the_preferred_origins_picks_are_used(tmp_path, is_named):
    event = reviewed()
    if not is_named:
        event.preferred_origin_id = None
    with pytest.warns(vs.VolcseisWarning, match="2 picks .* preferred origin does not use"):
        picks = vs.read_picks(saved(Catalog([event]), tmp_path / "a.xml", "QUAKEML"))
    assert used(picks) == [("A", "P", 1.5), ("B", "P", 2)]
    assert picks._events["depth_km"][0] == 2
    assert reasons(picks) == [("superseded", "one", "XV.A"), ("superseded", "one", "XV.C")]


@pytest.mark.parametrize("has_origin", [True, False])
def test_the_analysts_pick_replaces_an_automatic_one(has_origin):
    automatic = [pick("A", 1, "automatic"), pick("B", 2, "automatic")]
    event = Event(picks=[*automatic, pick("A", 1.5), pick("B", 2.5, evaluation_status="rejected")])
    event.origins += [origin(automatic, 9, evaluation_mode="automatic")] * has_origin
    with pytest.warns(vs.VolcseisWarning, match=r"1 pick \(XV.A P .* as automatic"):
        picks = vs.read_picks(event)
    assert used(picks) == [("A", "P", 1.5), ("B", "P", 2)]
    assert [code for code, *_ in reasons(picks)] == ["automatic", "rejected"]


def test_an_arrival_renames_its_pick_or_switches_it_off():
    own = [
        pick("A", 1),
        pick("B", 2),
        pick("C", 3, creation_info=CreationInfo(creation_time=T + 99)),
    ]
    event = Event(picks=own, origins=[origin(own[:2], 1, creation_info={"creation_time": T + 50})])
    event.origins[0].arrivals[0].phase, event.origins[0].arrivals[1].time_weight = "S", 0
    with pytest.warns(vs.VolcseisWarning, match=r"XV.B P .* a weight of 0"):
        assert used(vs.read_picks(event)) == [("A", "S", 1), ("C", "P", 3)]


def test_deleted_events_and_an_observatorys_own_types(tmp_path):
    kinds = {"a": "not existing", "b": "earthquake", "c": "explosion"}
    catalog = Catalog(
        [
            Event(resource_id=f"smi:x/{name}", event_type=kind, picks=[pick(name, 1)])
            for name, kind in kinds.items()
        ]
    )
    file = saved(catalog, tmp_path / "a.xml", "QUAKEML", (">earthquake<", ">long period<"))
    with pytest.warns(vs.VolcseisWarning, match="XV.a P in event a.* has deleted"):
        picks = vs.read_picks(file)
    assert picks.events == ("b", "c")
    assert reasons(picks.select("c")) == [("deleted_event", "a", "XV.a")]
    for source, cause in ((catalog[:1], "deleted all"), (Catalog(), "has no events")):
        with pytest.raises(vs.InputError, match=cause):
            vs.read_picks(source)


@pytest.mark.parametrize(
    ("public", "expected"),
    [
        ("quakeml:a.gov/fdsnws/event/1/query?eventid=hv{}&format=quakeml", "hv{}"),
        ("smi:a.it/query?format=xml&eventId={}&includearrivals=true", "{}"),
        ("smi:local/ndk/C{}/event", "C{}"),
        ("smi:agency{}/event/7", "smi:agency{}/event/7"),
    ],
)
def test_ids_keep_what_tells_them_apart(tmp_path, public, expected):
    for number in (1, 2):
        event = Event(resource_id=public.format(number), picks=[pick("A", number)])
        Catalog([event]).write(tmp_path / f"{number}.xml", "QUAKEML")
    assert vs.read_picks(tmp_path).events == (expected.format(1), expected.format(2))


def test_seiscomps_origins_without_an_event(tmp_path):
    catalog = Catalog([reviewed(), reviewed("smi:a/two")])
    for event in catalog:
        event.origins[1].arrivals.append(Arrival(pick_id=event.picks[2].resource_id, phase="P"))
        event.origins[1].arrivals[-1].time_weight = 0.5
    no_events = (r"<event .*?</event>", "")
    switched_off = (r"<timeUsed>true</timeUsed>(\s*<weight>0.5)", r"<timeUsed>false</timeUsed>\1")
    with pytest.warns(vs.VolcseisWarning, match="does not use|weight of 0"):
        picks = vs.read_picks(saved(catalog, tmp_path / "a.xml", "SCML", no_events, switched_off))
    assert list(picks._events["depth_km"]) == [2, 2]
    assert used(picks) == sorted([("A", "P", 1.5), ("B", "P", 2)] * 2)
    no_origins = (r"<origin .*?</origin>", "")
    with pytest.raises(vs.InputError, match="8 picks and no origins"):
        vs.read_picks(saved(catalog, tmp_path / "b.xml", "SCML", no_events, no_origins))


def test_nordics_final_weights_are_not_the_analysts(tmp_path):
    def line(station, phase, code, final):
        return card(2, station, 7, "HZ I" + phase, 15, code, 19, " 7 8  3.50", 69, final, 80, " ")

    (tmp_path / "S").write_text(
        card(2, "2021  5 6 0708  1.0 L  10.000  20.000  1.0  XVO", 80, "1")
        + " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7\n"
        + line("A", "P", " ", " 0")
        + line("B", "P", " ", " 3")
        + line("C", "P", "2", "10")
        + line("D", "P", "9", "10")
        + line("D", "S", " ", "10")
        + "\n"
    )
    for source in (tmp_path / "S", read_events(tmp_path / "S")):
        with pytest.warns(vs.VolcseisWarning, match="2 picks .* clock"):
            assert vs.read_picks(source).to_dataframe().weight.tolist() == [1, 1, 0.5, 0, 0]
