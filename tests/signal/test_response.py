import warnings

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

import truth
import volcseis as vs
from truth import START

POLES = [-4.44 + 4.44j, -4.44 - 4.44j]


def geophone(gain, unit="M/S"):
    response = Response.from_paz([0j, 0j], POLES, gain, 10.0, "M/S", "COUNTS", 10.0)
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = unit
    return response


def inventory(*epochs):
    channels = [Channel("HHZ", "", 0, 0, 0, 0, **epoch) for epoch in epochs]
    return Inventory([Network("XX", [Station("A", 0, 0, 0, channels=channels)])])


def record_of(data):
    return vs.read_record(truth.stream(["A"], [data], 100))


@pytest.mark.parametrize(
    ("output", "order"), [("displacement", -1), ("velocity", 0), ("acceleration", 1)]
)
@pytest.mark.parametrize(
    ("gain", "unit"), [(2e8, "M/S"), (0.2, "nm/s"), (200, "um/s"), (2e6, "cm/sec")]
)
def test_a_tone_through_a_known_geophone(output, order, gain, unit):
    s = 2j * np.pi * 1.2
    tone = np.exp(s * np.arange(30_000) / 100)
    counts = (2e8 * s**2 / (s - POLES[0]) / (s - POLES[1]) * 1e-6 * tone).real + 1e6
    stations = inventory({"response": geophone(gain, unit)})
    ground = record_of(counts).remove_response(stations, (0.5, 10), motion=output)
    expected = (1e-6 * s**order * tone).real
    np.testing.assert_allclose(
        ground.data[0, 9000:-9000], expected[9000:-9000], atol=1e-3 * expected.max()
    )
    assert ground.units == (("m", "m/s", "m/s**2")[order + 1],)


@pytest.mark.parametrize(("output", "theirs"), [("velocity", "VEL"), ("displacement", "DISP")])
def test_agrees_with_obspy_on_a_real_record(output, theirs):
    stream, stations = obspy.read(), obspy.read_inventory()
    ours = vs.read_record(stream).remove_response(stations, (0.5, 20), motion=output)
    stream.remove_response(stations, theirs, water_level=None, pre_filt=(0.25, 0.5, 20, 30))
    a, b = (r.bandpass((1, 10)).data[:, 400:-400] for r in (ours, vs.read_record(stream)))
    assert np.abs(a - b).max() < 2e-3 * np.abs(b).max()


def test_sensitivity_follows_epochs_units_and_polarity():
    data = np.random.default_rng(0).standard_normal(3000)
    stations = inventory(
        {"response": geophone(2e8), "start_date": START - 99, "end_date": START + 10},
        {
            "response": geophone(0.5, "NM/S"),
            "start_date": START + 10,
            "end_date": START + 20,
            "dip": 90,
        },
    )
    with pytest.warns(vs.VolcseisWarning, match="left out.*no response for it at that time"):
        record = record_of(data).remove_sensitivity(vs.read_stations(stations))
    np.testing.assert_allclose(
        record.data[0], data * np.repeat([1 / 2e8, -1 / 5e8, 0], 1000), rtol=1e-4
    )
    np.testing.assert_array_equal(record.valid[0], np.arange(3000) < 2000)


def test_pressure_stays_pressure():
    data = np.random.default_rng(0).standard_normal(3000)
    record = record_of(data).remove_sensitivity(inventory({"response": geophone(400, "hPa")}))
    np.testing.assert_allclose(record.data[0], data / 4, rtol=1e-4)
    assert record.units == ("Pa",)


def test_what_cannot_be_corrected_is_refused():
    record = vs.read_record(obspy.read())
    with pytest.raises(vs.InputError, match="needs StationXML"):
        record.remove_sensitivity(vs.synthetic.erebus_stations())
    with pytest.raises(vs.InputError, match="not in counts but in m/s"):
        record.remove_sensitivity(obspy.read_inventory()).remove_sensitivity(obspy.read_inventory())


def test_evaluating_a_response_leaves_the_warning_filters_alone(monkeypatch):
    """They belong to the whole process, and responses are evaluated in worker threads."""
    seen, evaluate = [], Response.get_evalresp_response_for_frequencies

    def spy(*args, **kwargs):
        seen.append(list(warnings.filters))
        return evaluate(*args, **kwargs)

    record, stations = vs.read_record(obspy.read()[:1]), obspy.read_inventory()
    monkeypatch.setattr(Response, "get_evalresp_response_for_frequencies", spy)
    before = list(warnings.filters)
    record.remove_response(stations, (1, 10))
    assert seen == [before]
