"""Any bytes, and any damage to a good file, give a result or an InputError."""

import warnings
from contextlib import suppress
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phase_files as files
import volcseis as vs
from volcseis.io.catalogs.events import read_events
from volcseis.io.catalogs.shots import read_shots
from volcseis.relocate._double_difference.control import read_control

TIME = "2003-02-14T10:30:00.25"
RELOC = "7 60.4 -152.7 3.1 0 0 0 9 9 9 2009 1 2 3 4 5.6 1.2 4 4 4 4 0.01 0.02 1\n"
SAMPLES = {
    **{
        name: (vs.read_picks, getattr(files, name))
        for name in (
            "Y2000",
            "OLDER",
            "HYPO71_INPUT",
            "CNV",
            "ONE_A_LINE",
            "HYP",
            "SEISBENCH_METADATA",
        )
    },
    "a.obs": (
        vs.read_picks,
        "PUBLIC_ID a\nQUALITY Mamp 1 4\nA ? ? ? P ? 20090102 0304 5.6 QUAL 1 -1 -1 -1 1\n",
    ),
    "a.pha": (vs.read_picks, "# 2009 1 2 3 4 5.6 60.4 -152.7 3.1 1.2 0 0 0 77\nREF 1.25 1.0 P\n"),
    "gamma.csv": (
        vs.read_picks,
        f"id,timestamp,prob,type,event_idx,location\nA.B,{TIME},0.9,p,0,1\nA.B,{TIME},0.5,p,0,1\n",
    ),
    "seiscomp.xml": (
        vs.read_picks,
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"><EventParameters>'
        f'<pick publicID="p"><time><value>{TIME}Z</value></time><waveformID stationCode="A"/>'
        f'</pick><origin publicID="o"><time><value>{TIME}Z</value></time><arrival><pickID>p'
        "</pickID><phase>P</phase></arrival></origin></EventParameters></seiscomp>",
    ),
    "event.dat": (read_events, "20090102  3040560 60.4 -152.7 3.1 1.2 0.1 0.2 0.05 77 3\n"),
    "evlist.txt": (read_events, "2009 1 2 3 4 5.6 60.4 -152.7 3.1 1.2 0 0 0 77\n"),
    "a.reloc": (vs.read_locations, RELOC),
    "shots.csv": (read_shots, f"shot,lat,lon,elevation_m,time\nX1,60.4,-152.7,900,{TIME}\n"),
    "dt.cc": (vs.read_differential_times, "# 1 2 0.5\nA 0.1 0.9 P\n# 1 3 -999\nB -0.2 0.8 S\n"),
    "dt.ct": (vs.read_differential_times, "# 1 2\nA 2.5 2.25 1 P\nB 4 4.5 0.5 Pg\nB 5 5 1 Lg\n"),
    "dt.csv": (vs.read_differential_times, "first,second,station,phase,dt_s,cc\n1,2,A,P,0.1,0.9\n"),
    "hypoDD.inp": (
        lambda file: read_control(file)._model(),
        "hypoDD_2\n" + "a\n" * 9 + "3 3 -9\n0 8 -9 -9 -9\n2 2 0 1\n5 1 1 -9 -9 1 1 6 4 80 note\n"
        "1\n0 2 -9\n4 5 -9\n2*1.73 -9\n0\n7 8\n",
    ),
}
PIECES = [*"\n\r\t ,.-+#*$>/0169PSEW\0\x1a", "nan", "inf", "1e999", "9" * 25, "٣", "²", "é"]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 1, 2, 5, 999]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)
SOME = settings(max_examples=settings().max_examples // 6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("catalogs")


def attempt(folder, name, content):
    (folder / name).write_bytes(content)
    with warnings.catch_warnings(action="ignore", category=vs.VolcseisWarning):
        return SAMPLES[name][0](folder / name)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_are_sound(folder, name):
    assert attempt(folder, name, SAMPLES[name][1].encode()) is not None


@pytest.mark.parametrize("name", SAMPLES)
@SOME
@given(changes=edits)
def test_a_damaged_file(folder, name, changes):
    text = SAMPLES[name][1]
    for place, removed, inserted in changes:
        at = round(place * len(text))
        text = text[:at] + inserted + text[at + removed :]
    with suppress(vs.InputError):
        attempt(folder, name, text.encode())


@pytest.mark.parametrize("name", ["a.pha", "event.dat", "a.reloc", "dt.cc", "hypoDD.inp"])
@SOME
@given(content=st.binary(max_size=200) | st.text("0123456789 .-#\nP", max_size=200).map(str.encode))
def test_any_bytes(folder, name, content):
    with suppress(vs.InputError):
        attempt(folder, name, content)


@SOME
@given(
    st.datetimes(datetime(1960, 1, 1), datetime(2040, 1, 1)),
    st.integers(1, 9000),
    st.integers(1, 900),
    st.from_regex(r"[A-Z0-9]{3,4}", fullmatch=True),
    st.booleans(),
)
def test_any_card_gives_its_times(folder, when, p, lag, station, is_y2000):
    minute, s = when.replace(second=0, microsecond=0), p + lag
    date = "".join(f"{part:2}" for part in minute.timetuple()[1:5])
    text = files.card(1, station, 5, "IP 0", 10, f"{when:%y}{date}{p:5}", 32, f"{s:5}ES 1")
    if is_y2000:
        text = files.card(1, station, 14, f"IP 0{when:%Y}{date}{p:5}", 42, f"{s:5}ES 1")
    frame = attempt(folder, "Y2000", text.encode()).to_dataframe()
    assert set(frame.station) == {station}
    assert list(frame.time.dt.tz_localize(None)) == [
        minute + timedelta(milliseconds=10 * one) for one in (p, s)
    ]
