"""Metadata that contradict themselves, or the data."""

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import truth
import volcseis as vs
from truth import START
from volcseis._ledger import recorded
from volcseis.signal.epochs import channel_epochs

COUNTS = np.random.default_rng(0).standard_normal(3000)
DAY = 86400


def flat(gain, unit="M/S", *, stage_gain=None, stage_unit=None):
    response = Response.from_paz([], [], gain, input_units="M/S", output_units="COUNTS")
    response.instrument_sensitivity.input_units = unit
    response.response_stages[0].input_units = stage_unit or unit
    response.response_stages[0].stage_gain = stage_gain or gain
    return response


def epoch(response, start=None, end=None, *, code="HHZ", rate=100):
    dates = {"start_date": start, "end_date": end}
    return Channel(code, "", 0, 0, 0, 0, response=response, sample_rate=rate, **dates)


def inventory(*channels):
    return Inventory([Network("XX", [Station("A", 0, 0, 0, channels=list(channels))])])


def corrected(stations, code="HHZ", band=None):
    """The record, and the entries that correcting it makes."""
    record = vs.Record.from_arrays([COUNTS], 100, [f"XX.A..{code}"], start=START)
    result = record._corrected(stations, band, "velocity")
    return result, result._entries[len(record._entries) :]


def codes(entries):
    return [entry.reason.code for entry in entries]


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_open_epochs_the_later_holds(order):
    both = [epoch(flat(1e9), START - 99 * DAY), epoch(flat(16e9), START + 10)]
    record, entries = corrected(inventory(*both[::order]))
    np.testing.assert_allclose(record.data[0], COUNTS / np.repeat([1e9, 16e9], [1000, 2000]))
    assert [(one.reason.code, one.span) for one in entries] == [
        ("two_responses", ((START + 10).ns, (START + 30).ns))
    ]
    assert "1.6e+10 counts per m/s" in entries[0].remark


def test_an_epoch_within_another_interrupts_it():
    stations = inventory(epoch(flat(1e9)), epoch(flat(2e9), START + 10, START + 20))
    found = channel_epochs(stations, "XX.A..HHZ")
    assert [(one.start, one.sensitivity()[0]) for one in found] == [
        (None, 1e9),
        (START + 10, 2e9),
        (START + 20, 1e9),
    ]


def test_channels_without_dates_take_those_of_their_station_epochs():
    old, new = (
        Station("A", 0, 0, 0, channels=[epoch(flat(gain))], start_date=start, end_date=end)
        for gain, start, end in [(1e9, START - DAY, START + 10), (4e9, START + 10, None)]
    )
    record, entries = corrected(Inventory([Network("XX", [old, new])]))
    np.testing.assert_allclose(record.data[0], COUNTS / np.repeat([1e9, 4e9], [1000, 2000]))
    assert not entries


def test_a_backward_epoch_is_named_as_the_cause():
    record, (entry,) = corrected(inventory(epoch(flat(1e9), START - DAY, START - 2 * DAY)))
    assert not record.valid.any()
    assert (entry.reason.code, entry.span) == ("no_response", (START.ns, (START + 30).ns))
    assert "ends before it starts" in entry.remark


def test_one_useless_epoch_costs_only_its_own_samples():
    stations = inventory(epoch(flat(5, "V"), None, START + 10), epoch(flat(1e9), START + 10))
    record, entries = corrected(stations)
    np.testing.assert_array_equal(record.valid[0], np.arange(3000) >= 1000)
    assert codes(entries) == ["no_response"]


def test_a_row_never_mixes_units():
    first, second = flat(4e5, "M/S**2"), flat(1e9)
    stations = inventory(
        epoch(first, None, START + 10, code="HLZ"), epoch(second, START + 10, code="HLZ")
    )
    record, entries = corrected(stations, "HLZ")
    np.testing.assert_array_equal(record.valid[0], np.arange(3000) >= 1000)
    assert (record.units, codes(entries)) == (("m/s",), ["no_response"])


@pytest.mark.parametrize("band", [None, (2, 10)])
@pytest.mark.parametrize(
    ("channel", "code", "remark"),
    [
        (epoch(flat(1e9, stage_gain=4e9)), "gain_conflict", "give 4 times"),
        (epoch(flat(1e9, stage_gain=-1e9)), "gain_conflict", "give -1 times"),
        (epoch(flat(1e9, stage_unit="NM/S")), "gain_conflict", "1e+09 times"),
        (epoch(flat(1e9, stage_unit="M")), "unit_conflict", "M in the first stage"),
        (epoch(flat(4e5), code="HNZ"), "unit_conflict", "does not suit the code HNZ"),
        (epoch(flat(1e9, "M/S**2")), "unit_conflict", "does not suit the code HHZ"),
        (epoch(flat(1e9), rate=40), "rate_conflict", "40 Hz against 100 Hz"),
        (epoch(flat(1e9), rate=250), "rate_conflict", "250 Hz against 100 Hz"),
    ],
)
def test_a_contradiction_is_entered(channel, code, remark, band):
    record, (entry,) = corrected(inventory(channel), channel.code, band)
    assert record.valid.all()
    assert (entry.reason.code, remark in entry.remark) == (code, True)


def test_a_wrong_normalisation_matters_only_to_the_whole_response():
    response = flat(1e9)
    response.response_stages[0].normalization_factor = 6.28
    assert not corrected(inventory(epoch(response)))[1]
    assert codes(corrected(inventory(epoch(response)), band=(2, 10))[1]) == ["gain_conflict"]


def test_the_code_settles_a_dispute_about_the_unit():
    response = flat(4e5, "M/S", stage_unit="M/S**2")
    record, entries = corrected(inventory(epoch(response, code="HNZ")), "HNZ")
    assert (record.units, codes(entries)) == (("m/s**2",), ["unit_by_code"])


def without_sensitivity():
    response = flat(1e9)
    response.instrument_sensitivity = None
    return response


@pytest.mark.parametrize(
    "channels",
    [
        [epoch(flat(1e9)), epoch(flat(1e9), START - DAY)],
        [epoch(None, START - DAY), epoch(flat(1e9), START - 2 * DAY)],
        [epoch(flat(1e9, stage_gain=1.0, stage_unit="nm/s"))],
        [epoch(flat(1e9, stage_gain=1.04e9))],
        [epoch(flat(1e9), rate=200)],
        [epoch(flat(1e9), rate=0)],
        [epoch(flat(1e9), START - DAY, obspy.UTCDateTime(2599, 12, 31))],
        [epoch(without_sensitivity())],
    ],
)
def test_sound_metadata_raise_no_doubt(channels):
    record, entries = corrected(inventory(*channels))
    np.testing.assert_allclose(record.data[0], COUNTS / 1e9)
    assert not entries


def test_the_doubt_reaches_the_ledger_of_a_run():
    record = vs.read_record(truth.stream(["A"], [COUNTS], 100))
    stations = inventory(epoch(flat(1e9)), epoch(flat(2e9), START - DAY))
    assert "two_responses" in codes(
        recorded(lambda: record.remove_sensitivity(stations))[1].entries
    )
    with pytest.warns(vs.VolcseisWarning, match=r"two responses hold at once for XX\.A\.\.HHZ"):
        record.remove_sensitivity(stations)
