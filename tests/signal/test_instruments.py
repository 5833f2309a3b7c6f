import pytest
from obspy.core.inventory import Inventory, Network, Station

from networks import START, channel
from volcseis.signal.instruments import by_code, instrument_at, may_replace, timeline


@pytest.mark.parametrize(
    ("codes", "kind", "orientation"),
    [
        ("HHZ|EHZ|shz|Z|U|UD|U-D|UD2|V|SZ|S  Z|BH Z|EHU|SHV|wU", "seismometer", "vertical"),
        ("HHN|BH1|BH2|N|NS|EW|E-W|S  E|SN|BHR", "seismometer", "horizontal"),
        ("BH3|HHW", "seismometer", "oblique"),
        ("DPZ|GPZ", "geophone", "vertical"),
        ("HNZ|ENZ|HGZ|A  Z|SMZ", "accelerometer", "vertical"),
        ("BDF|HDF|LDO|MIC", "pressure", "unstated"),
        ("HAN|LAE", "tilt", "unstated"),
        ("VMZ|VMU|LM1", "mass position", "unstated"),
        ("VEP|LCQ|VKI|SOH", "state of health", "unstated"),
        ("LOG|ACE", "log", "unstated"),
        ("HJZ|LFZ", "other", "unstated"),
        ("|001", "unknown", "unstated"),
    ],
)
def test_codes(codes, kind, orientation):
    for code in codes.split("|"):
        found = by_code(f"XX.A..{code}")
        assert (code, found.kind, found.orientation) == (code, kind, orientation)


def test_u_and_v_of_a_triaxial_sensor_are_no_verticals():
    names = [f"XX.A..HH{letter}" for letter in "UVW"]
    assert {by_code(name, names).orientation for name in names} == {"oblique"}
    assert by_code("XX.A..U", ["XX.A..N", "XX.A..EW", "XX.B..V"]).orientation == "vertical"


def inventory(*channels):
    return Inventory([Network("XX", [Station("A", 0, 0, 0, channels=list(channels))])])


def at(code, stations, seconds=0):
    return instrument_at(timeline(f"XX.A..{code}", stations), (START + seconds).ns)


@pytest.mark.parametrize(
    ("dips", "vertical"),
    [
        ({"HH1": -90, "HH2": 0, "HH3": 0}, "HH1"),
        ({"HHZ": 0, "HHN": -90, "HHE": 0}, "HHN"),
        ({"HHZ": 0, "HHN": 0, "HHE": 0}, "HHZ"),
        ({"HHZ": -90, "HHN": -90, "HHE": -90}, "HHZ"),
    ],
)
def test_dips_overrule_the_codes_unless_they_are_all_one_default(dips, vertical):
    stations = inventory(*(channel(code, dip=dip) for code, dip in dips.items()))
    assert [code for code in dips if at(code, stations).orientation == "vertical"] == [vertical]


def test_units_overrule_the_code_epoch_by_epoch():
    stations = inventory(
        channel("HHZ", 2, "NM/S", end=START + 99),
        channel("HHZ", 4e5, "M/S**2", start=START + 100, end=START + 200),
        channel("EHZ", 100, "PA"),
        channel("HDF", 100, "M/S"),
        channel("VMZ", 1, "M/S**2", rate=0.1),
    )
    found = [at("HHZ", stations, seconds) for seconds in (0, 99.5, 150, 300)]
    assert [one.kind for one in found] == ["seismometer"] * 2 + ["accelerometer"] * 2
    assert [one.gain for one in found] == [pytest.approx(2e9), pytest.approx(2e9), 4e5, None]
    kinds = [at(code, stations).kind for code in ("EHZ", "HDF", "VMZ")]
    assert kinds == ["pressure", "pressure", "mass position"]


def test_which_names_may_be_one_channel():
    for other in ("XX.A..HHZ", "XX.A.00.EHZ", "YY.A..EHZ", "XX.A..U", "XX.A..EZ"):
        assert may_replace(other, "XX.A..EHZ")
    for other in ("XX.B..EHZ", "XX.A..EHN", "XX.A..HNZ", "XX.A..VMZ", "XX.A..HDF"):
        assert not may_replace(other, "XX.A..EHZ")
    assert not may_replace("XX.A.02.HDF", "XX.A.01.HDF")
    turned = inventory(channel("HH1", dip=0, azimuth=85), channel("HH2", dip=0, azimuth=175))
    assert [may_replace(f"XX.A..HH{n}", "XX.A..EHE", turned) for n in "12"] == [True, False]
