"""The phase files of observatories' locators, and the tables of pickers and associators."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import UTCDateTime

import phase_files as files
import volcseis as vs
from volcseis._channels import spellings
from volcseis.io.catalogs.events import read_events

MINUTE = UTCDateTime("1999-12-31T23:59")
EXPECTED = sorted((station, phase, seconds) for station, phase, seconds, _ in files.PICKS)


@pytest.fixture
def read(tmp_path):
    def read(text, reader=vs.read_picks):
        (tmp_path / "picks.txt").write_bytes(text.encode())
        return reader(tmp_path / "picks.txt")

    return read


def rows(picks):
    """The station's code, the phase, and the seconds after 23:59."""
    frame = picks.to_dataframe()
    codes = [spellings(name)["_" in name].station for name in frame.station]
    seconds = [round(UTCDateTime(ns=time.value) - MINUTE, 5) for time in frame.time]
    return sorted(zip(codes, frame.phase, seconds, strict=True))


def reasons(picks):
    return sorted((entry.reason.code, entry.id, entry.phase) for entry in picks._entries)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "name", ["Y2000", "OLDER", "HYPO71", "HYPO71_INPUT", "CNV", "HYP", "SEISBENCH_METADATA"]
)
def test_each_format_gives_the_same_picks_and_origin(read, name, end):
    text = getattr(files, name).replace("\n", end)
    picks = read(text)
    assert rows(picks) == EXPECTED
    if not name.startswith("SEIS"):
        weights = [1, 0.25, 0.5, 0] if name == "CNV" else [1, 0.5, 0.75, 0]
        assert picks.to_dataframe().weight.tolist() == weights
    if name.startswith("HYPO71"):
        assert picks.events == ("19991231T235958.500",)
        return
    (event,) = picks._events
    assert (event["id"], event["time"]) == ("70123", UTCDateTime(files.ORIGIN[0]).ns)
    assert event.tolist()[2:5] == pytest.approx(files.ORIGIN[1:])
    if not name.startswith("SEIS"):
        assert event["magnitude"] == pytest.approx(0.21 if name == "Y2000" else 2.1)
        assert read(text, read_events).tolist() == [event.tolist()]


def test_an_archive_names_its_sensors_and_its_hemispheres(read):
    assert list(read(files.Y2000).to_dataframe().station) == [
        *("HV.UWE..HHZ", "HV.UWE..HHE", "HV.RIMD.01.EHZ", "HV.RIMD.01.EHZ")
    ]
    assert read(files.OLDER).to_dataframe().station[0] == "HV.UWE..VHZ"
    for text in (
        files.Y2000.replace("19 2430155 1680", "19S2430155E1680"),
        files.OLDER.replace("19 2430155 1680", "19S2430155E1680"),
        files.CNV.replace("0N", "0S").replace("0W", "0E"),
    ):
        assert read(text)._events[0].tolist()[2:4] == pytest.approx((-19.405, 155.28))


@pytest.mark.parametrize("year", ["05", " 5", "19", "20"])
def test_two_digit_years(read, year):
    for text in (files.OLDER, files.HYPO71, files.CNV):
        picks = read(text.replace("991231", f"{year}1231"))
        assert picks.to_dataframe().time[0].year == 2000 + int(year)
        assert text is files.HYPO71 or picks._events["latitude"][0] == pytest.approx(19.405)


def test_summaries_alone_are_events(read):
    summary = files.Y2000.splitlines()[0]
    above_datum = summary.replace("70123", "70124").ljust(168) + "MT1200 -270"
    events = read(f"{summary}\n{above_datum}\n", read_events)
    assert events[["id", "depth_km"]].tolist() == [("70123", -1.5), ("70124", -2.7)]


def test_a_summary_with_blanks_for_zeros_is_no_event_dat(read):
    summary = "19991231 2 9 72519 2430155 1680  150 21 12 90  3  10 12 45  30\n"
    (event,) = read(summary + files.Y2000.split("\n", 1)[1])._events
    assert (event["time"], event["depth_km"]) == (UTCDateTime("1999-12-31T02:09:07.25").ns, 1.5)


def test_hypo71s_code_9_leaves_no_time_to_trust(read):
    with pytest.warns(vs.VolcseisWarning, match="2 picks .* clock is marked as wrong"):
        picks = read(files.HYPO71.replace("IPU0", "IPU9"))
    assert picks.to_dataframe().weight.tolist() == [0, 0, 0.75, 0]


def test_a_damaged_card_is_left_out_and_many_are_refused(read):
    damaged = files.HYPO71.replace("58.04", "5B.04")
    with pytest.warns(vs.VolcseisWarning, match="damaged lines .*line 2 is 'RIMDEP"):
        picks = read(damaged + "".join(files.HYPO71.replace("1231", f"120{n}") for n in "123"))
    assert (len(picks), len(picks.to_dataframe())) == (4, 14)
    with pytest.raises(vs.InputError, match=r"line 2 is .* not a phase card"):
        read(damaged * 2)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((one, 0.3) for one in (" +0.30", " 0.3  ", "    30", " .3", "+00.30")),
        *(("   -1.", -1), ("  2.", 2), ("-10.50", -10.5), ("Q-", 0)),
    ],
)
def test_a_clock_correction_in_any_form(read, text, seconds):
    picks = read(files.card(1, "UWE IPU0 991231235930.00", 32, "32.00 S 2", 65, text))
    assert [time for *_, time in rows(picks)] == pytest.approx([30 + seconds, 32 + seconds])


@pytest.mark.parametrize(
    ("column", "text"), [(32, "100.75ES 2"), (32, "100.75S 2"), (31, "100.75ES 2")]
)
def test_an_s_that_overruns_its_columns(read, column, text):
    picks = read(files.card(1, "UWE IPU0 991231235958.50", column, text))
    assert rows(picks)[1] == ("UWE", "S", 100.75)
    assert picks.to_dataframe().weight.tolist() == [1, 0.5]


def test_hypo71s_input_with_digits_before_its_phases(read):
    text = files.HYPO71_INPUT.replace("  UWE 19", "  ST0119").replace(
        " " * 21 + "KILAUEA", " 200301"
    )
    assert rows(read(text.replace("=.1", "=0.100000").replace("3.500  0", "3.5000000"))) == EXPECTED


def test_velest_with_one_pick_a_line(read):
    picks = read(files.ONE_A_LINE)
    assert rows(picks) == EXPECTED
    assert picks.to_dataframe().weight.tolist() == [1, 0.25, 0.5, 0]
    assert picks._events[0].tolist()[2:] == pytest.approx((*files.ORIGIN[1:], 2.1))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        (files.CNV, " 43.50"),
        (files.ONE_A_LINE, " 43.50"),
        (files.HYPO71, "99.75"),
        (files.Y2000, "10075"),
        (files.HYP, "100.75"),
    ],
)
def test_stars_cost_only_their_own_pick(read, text, time):
    with pytest.warns(vs.VolcseisWarning, match=r"1 pick \(\S*RIMD\S* S in .* with stars"):
        picks = read(text.replace(time, "*" * len(time)))
    assert rows(picks) == [row for row in EXPECTED if row[2] != 100.75]


def test_the_picks_of_a_damaged_origin_join_no_other_event(read):
    damaged = "991231 2358 *****\nUWE P0  9.00\n"
    events = (files.CNV.removesuffix("\n9999\n").replace("70123", name) for name in "abcdef")
    with pytest.warns(vs.VolcseisWarning, match="damaged lines"):
        picks = read("".join(events) + damaged)
    assert rows(picks) == sorted(EXPECTED * 6)


def test_a_comment_after_a_line(read):
    observations = files.HYP.replace(" > 1.0", " # checked > 1.0")
    for text in (files.ONE_A_LINE.replace("1.25", "1.25 # ok"), observations):
        assert rows(read(text)) == EXPECTED
    assert len(rows(read("A ? ? ? P ? 19991231 2359 1 GAU 0.1 -1 -1 -1 # checked\n"))) == 1


def test_the_mark_with_which_dos_ends_a_file(read, tmp_path):
    for text in (files.Y2000, files.HYPO71, files.CNV, files.HYP, files.SEISBENCH_METADATA):
        assert rows(read(text + "\x1a\x1a")) == EXPECTED
    joined = read(f"{files.HYPO71}\x1a{files.HYPO71.replace('1231', '1230')}\x1a")
    assert list(joined.to_dataframe().station) == ["UWE", "UWE", "RIMD", "RIMD"] * 2
    nordic = Path(obspy.__file__).parent / "io/nordic/tests/data/01-0411-15L.S201309"
    assert (
        vs.read_picks(nordic)
        .to_dataframe()
        .equals(read(nordic.read_text() + "\x1a").to_dataframe())
    )


def test_velest_with_longer_station_codes(read):
    text = files.CNV.replace("UWE ", "UWE   ").replace("RIMD", "RIMD  ")
    assert rows(read(text)) == EXPECTED
    with pytest.warns(vs.VolcseisWarning, match="line 3 is 'RIMDS4 43'"):
        read(files.CNV.replace("43.50", "43"))


def test_nonlinloc_is_read_by_the_analysts_half(read):
    errors = read(files.HYP).to_dataframe().uncertainty_s
    np.testing.assert_array_equal(errors, [0.02, 0.3, np.nan, np.nan])
    for text in (files.HYP.replace("LOCATED", "REJECTED"), files.HYP.replace("SIMPLE", "NONE")):
        assert rows(picks := read(text)) == EXPECTED
        assert np.isnan(picks._events["latitude"][0])
    with pytest.warns(vs.VolcseisWarning, match="no END_NLLOC"):
        read(files.HYP.partition("END_PHASE")[0])


def test_nonlinloc_observations_with_headers_and_quality_codes(read):
    text = (
        "PUBLIC_ID one\nQUALITY Pmax -1 Mamp 0.8 4 Mdur -9.90 0\nPHASE ID Ins Cmp\n"
        "A ? ? ? P ? 19991231 2359 1 QUAL 1 -1 -1 -1\nB ? ? ? P ? 19991231 2359 2 QUAL 4 -1 -1 -1\n"
        "C ? ? ? P ? 19991231 2359 3 GAU 0.5 -1 -1 -1\nEND_PHASE\n"
    )
    with pytest.warns(vs.VolcseisWarning, match=r"1 pick \(A P in event one\) are .* QUAL"):
        picks = read(text)
    assert picks.to_dataframe().weight.tolist() == [0.75, 0, 1]
    np.testing.assert_array_equal(picks.to_dataframe().uncertainty_s, [np.nan, np.nan, 0.5])
    assert picks._events["magnitude"][0] == 0.8


def test_growclusts_events(read):
    listed = "1999 12 31 23 59 57.250 19.405 -155.28 -1.5 2.1 0.0 0.0 0.0 70123\n"
    written = "1999 12 31 23 59 57.250 70123 19.405 -155.28 -1.5 2.1 1 1 5 4 30 20 0.01 0.01 "
    written += "-1.0 -1.0 -1.0 19.5 -155.3 3.0\n"
    for text in (listed, written):
        assert read(text, read_events).tolist() == [
            ("70123", UTCDateTime(files.ORIGIN[0]).ns, *files.ORIGIN[1:], 2.1)
        ]


TIMES = [(MINUTE + seconds).datetime for *_, seconds, _ in files.PICKS]
STATIONS = [f"HV.{station}." for station, *_ in files.PICKS]
PHASES = [phase for _, phase, *_ in files.PICKS]
SEISBENCH = pd.DataFrame(
    {"index": range(4), "station": STATIONS, "time": TIMES, "start_time": MINUTE.datetime}
).assign(end_time=MINUTE.datetime, probability=0.8, phase=PHASES)
PHASENET = pd.DataFrame(
    {"file_name": "a.mseed", "begin_time": MINUTE, "station_id": [f"{one}.HH" for one in STATIONS]}
).assign(phase_index=7, phase_time=TIMES, phase_score=0.8, phase_type=PHASES)
GAMMA = pd.DataFrame({"id": STATIONS, "timestamp": TIMES, "prob": 0.8, "type": PHASES})
PYOCTO = pd.DataFrame(
    {"event_idx": 0, "pick_idx": range(4), "residual": 0.01, "station": STATIONS, "phase": PHASES}
).assign(time=[UTCDateTime(time).timestamp for time in TIMES])


@pytest.mark.parametrize(
    "frame",
    [
        SEISBENCH,
        PHASENET,
        PHASENET.assign(event_index=3, gamma_score=1.5),
        PHASENET.assign(id=PHASENET.station_id, timestamp=TIMES, type=PHASES),
        GAMMA,
        GAMMA.assign(event_idx=3.0, prob_gamma=0.2),
        PYOCTO,
        PYOCTO.rename(columns={"time": "time_pick"}).assign(idx=0, time=MINUTE.timestamp, picks=4),
    ],
)
def test_the_tables_of_pickers_and_associators(read, frame):
    for picks in (vs.read_picks(frame), read(frame.to_csv())):
        assert (len(picks), rows(picks)) == (1, EXPECTED)


def test_what_seisbenchs_classify_returns():
    output = SimpleNamespace(picks=SimpleNamespace(to_dataframe=lambda: SEISBENCH))
    assert rows(vs.read_picks(output)) == EXPECTED


def test_a_pickers_repeats_and_the_picks_of_no_event():
    early = PHASENET[:1].assign(phase_time=MINUTE.datetime + pd.Timedelta(57, "s"), phase_score=0.4)
    early = early.astype(PHASENET.dtypes)  # pandas 2.1 cannot join times of different units
    frame = pd.concat([early, PHASENET, early, early]).assign(event_index=[*[0] * 5, -1, None])
    with pytest.warns(vs.VolcseisWarning, match="more probable|2 picks of event -1"):
        picks = vs.read_picks(frame)
    assert rows(picks) == EXPECTED
    assert [code for code, *_ in reasons(picks)] == ["less_probable", *["not_associated"] * 2]
    with pytest.raises(vs.InputError, match="none of its 4 picks is associated"):
        vs.read_picks(PHASENET.assign(event_index=-1))


@pytest.mark.parametrize("seconds", [30, 3600])
def test_picks_that_were_never_associated(seconds):
    later = SEISBENCH.assign(time=SEISBENCH.time + pd.Timedelta(seconds, "s"))
    with pytest.raises(vs.InputError, match=r"no column for event.*PyOcto or GaMMA"):
        vs.read_picks(pd.concat([SEISBENCH, later]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# Snuffler Markers File Version 0.2\nphase: 2020-01-01 00:00:00.0 0\n", "load_markers"),
        ("file_name,station,p_arrival_time,s_arrival_time\na,B,2020-01-01,\n", "pandas.melt"),
        ("fname,itp,tp_prob,its,ts_prob\na.npz,[3001],[0.9],[],[]\n", "early PhaseNet"),
        (" ".join(map(str, range(200, 214))) + "\n", "no catalogue that ObsPy reads"),
        ("<?xml version='1.0'?><q:quakeml xmlns:q='a'><eventParameters>", "ends early"),
        ("<?xml version='1.0'?><bulletin/>", "XML of <bulletin>"),
    ],
)
def test_what_is_not_read_is_named(read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(text)


def test_one_bad_file_among_many(tmp_path):
    (tmp_path / "a.obs").write_text("")
    (tmp_path / "b.png").write_bytes(b"\x89PNG\0")
    with pytest.raises(vs.InputError, match=r"none of 2 files .*a\.obs: it is empty"):
        vs.read_picks(tmp_path)
    (tmp_path / "c.cnv").write_text(files.CNV)
    with pytest.warns(vs.VolcseisWarning, match=r"a\.obs \(it is empty\), .*b\.png \(it is not"):
        assert rows(vs.read_picks(tmp_path)) == EXPECTED
    with pytest.raises(vs.InputError, match="no such file"):
        vs.read_picks([tmp_path / "c.cnv", tmp_path / "misspelt.cnv"])
