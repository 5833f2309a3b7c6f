"""Each sample and each pick of the input stands in the ledger exactly once, with its fate."""

import pickle
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy import Stream, Trace

import quakes
import swarm
import volcseis as vs
from truth import START
from volcseis._balance import balanced
from volcseis._ledger import Account, Reason, accounting, channel_entries, enter

RATE = 50
VERDICTS = ("left_out", "mended", "doubtful")
SPANS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(1, 12)).map(lambda one: (one[0], sum(one))),
    max_size=4,
)


@given(offered=SPANS.filter(bool), asked=SPANS, good=SPANS, found=st.tuples(SPANS, SPANS, SPANS))
def test_the_rows_agree_with_a_verdict_on_each_moment(offered, asked, good, found):
    faults = dict(zip(VERDICTS, found, strict=True))
    entries = [
        entry
        for verdict, spans in faults.items()
        for entry in channel_entries(Reason(verdict, verdict), "A", spans)
    ]
    rows = balanced(Account({"A": offered}, {"A": asked}, {"A": good}, dict.fromkeys(entries)))
    for time in range(55):

        def within(spans, time=time):
            return any(start <= time < end for start, end in spans)

        if within(offered):
            order = [*faults.items(), ("", good), ("unusable", asked), ("not_read", offered)]
            expected = [next(code for code, spans in order if within(spans))]
        else:
            expected = ["mended"] * within(faults["mended"])
        assert [row.reason.code for row in rows if within([row.span])] == expected


def test_a_run_gives_one_warning_for_each_reason_even_if_it_fails():
    def run():
        with accounting():
            reason = Reason("noise", "left_out", "too noisy: {}")
            for second in (0, 10, 10, 20):
                span = START.ns + second * 10**9, START.ns + second * 10**9 + 5 * 10**8
                enter(channel_entries(reason, "A", [span]))
            enter(channel_entries(reason, "B", remark="all day"))
            raise KeyError

    with pytest.warns(vs.VolcseisWarning) as caught, pytest.raises(KeyError):
        run()
    start, end = (str(START + second)[:19] for second in (0, 20))
    assert [str(one.message) for one in caught] == [
        f"too noisy: A 3 times between {start} and {end}, for 1.5 s in all, B (all day)"
    ]


def noise(channel, first, last, seed=0, rate=RATE):
    data = np.random.default_rng(seed).normal(0, 100, round((last - first) * rate))
    made = Trace(data.round(), {"sampling_rate": rate, "starttime": START + first})
    made.id = channel
    return made


def spans(ledger, channel):
    return [
        (round(row.start - START, 1), round(row.end - START, 1), row.status)
        for row in ledger
        if row.id == channel
    ]


def untidy():
    """A has a hole and a filled gap, B comes twice and disagrees, and C is off the grid."""
    filled = noise("XX.A..HHZ", 150, 300, 1)
    filled.data[50 * RATE : 70 * RATE] = 0
    others = [noise("XX.B..HHZ", 0, 200, 2), noise("XX.B..HHZ", 160, 300, 3)]
    others += [noise("XX.C..HHZ", 0.013, 300.013, 4, 40), noise("XX.C..HHE", 0, 300, 5)]
    return Stream([noise("XX.A..HHZ", 0, 100), filled, *others])


def test_a_record_accounts_for_every_sample():
    with pytest.warns(vs.VolcseisWarning, match="XX.[AB]..HHZ"):
        ledger = vs.read_record(untidy(), channels="*Z", end=START + 280).bandpass((1, 5)).ledger
    assert spans(ledger, "XX.A..HHZ") == [
        (0, 100, "used"),
        (150, 200, "used"),
        (200, 220, "left_out"),
        (220, 280, "used"),
        (280, 300, "not_needed"),
    ]
    assert spans(ledger, "XX.B..HHZ") == [
        (0, 160, "used"),
        (160, 200, "left_out"),
        (200, 280, "used"),
        (280, 300, "not_needed"),
    ]
    assert spans(ledger, "XX.C..HHZ") == [(0, 280, "used"), (280, 300, "not_needed")]
    assert spans(ledger, "XX.C..HHE") == [(0, 300, "not_needed")]
    assert "unusable" not in {row.reason for row in ledger}


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_method_has_the_ledger_of_its_record(threads):
    found = vs.detect.tremor(untidy(), band=(1, 8), threads=threads)
    expected = vs.read_record(untidy(), channels="*Z").ledger
    for channel in ("XX.A..HHZ", "XX.B..HHZ", "XX.C..HHE"):
        assert spans(found.ledger, channel) == spans(expected, channel)
    assert len(pickle.loads(pickle.dumps(found)).ledger) == len(found.ledger)


def test_a_command_writes_its_ledger_also_when_it_refuses(tmp_path, cli):
    folder, ledger = tmp_path / "data", tmp_path / "ledger.csv"
    folder.mkdir()
    (folder / "=empty.mseed").touch()
    swarm.record([(20, 2)], 120, RATE).write(str(folder / "all.mseed"), "MSEED")
    for options, code in ((["--band", 1, 8], 0), (["--channels", "BDF"], 2)):
        assert cli("detect", "tremor", folder, "--ledger", ledger, *options)[0] == code
        table = pd.read_csv(ledger)
        assert table.query("kind == 'file'").id.tolist() == [str(folder / "=empty.mseed")]
        assert set(table.query("kind == 'channel'").status) == {"not_needed" if code else "used"}


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
def test_picks_that_are_alike_each_have_a_row():
    picks = quakes.table(quakes.travel_times(quakes.sources(1)))
    s = picks[picks.phase == "S"]
    twice = [s.assign(channel=channel) for channel in ("HHE", "HHN")]
    # An analyst's rejected pick, and one of no weight at another station at the very same time.
    pair = picks[:2].assign(time=picks.time[0], phase="Pn", weight=0)
    pair["evaluation_status"] = ["rejected", ""]
    table = pd.concat([picks, *twice, pair], ignore_index=True).fillna({"weight": 1})
    ledger = vs.locate.picks(table, quakes.volcano()).ledger
    assert len(ledger) == len(table)
    assert Counter(row.reason for row in ledger) == {
        "": len(picks),
        "repeated": 2 * len(s),
        "rejected": 1,
        "no_weight": 1,
    }


def test_the_manual_lists_each_reason_and_no_other():
    sources = "".join(file.read_text("utf-8") for file in Path(vs.__file__).parent.rglob("*.py"))
    declared = set(re.findall(r'\bReason\(\s*"(\w+)"', sources))
    page = (Path(__file__).parents[1] / "docs" / "ledger.md").read_text("utf-8")
    cells = re.findall(r"^\|(.*?)\|", page.partition("## The reasons")[2], re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", "".join(cells))) == declared
