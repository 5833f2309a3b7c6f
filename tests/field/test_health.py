"""How much of the real records the health check takes. docs/health.md has these figures."""

from collections import Counter

import pytest

import volcseis as vs
from volcseis.signal.health import reasons

CODES = {reason.code for reason in vars(reasons).values() if hasattr(reason, "code")}
# By folder: the files, and the seconds under each reason.
SETS = {
    "bardarbunga-2014-dike": ("events/*.m", {"clipped": 39.7}),
    "kilauea-2018-fissure8-infrasound": ("HV.*", {}),
    "kilauea-2018-lava-lake-tremor": ("*.mseed", {}),
    "ngauruhoe-2026-landslide": ("*.mseed", {}),
    "reventador-2005-harmonic": ("*.mseed", {}),
    "st-helens-2000-2003-events": ("events/*.mseed", {}),
    "redoubt-2009-swarm": (
        "*.mseed",
        {"calibration": 55.25, "clipped": 146.5, "flat": 2, "padded": 5, "step": 0.59},
    ),
}


@pytest.mark.filterwarnings("ignore::volcseis.VolcseisWarning")
@pytest.mark.parametrize("name", SETS)
def test_what_the_check_takes(field_data, name):
    pattern, expected = SETS[name]
    seconds, whole = Counter(), 0
    for file in (field_data / name).glob(pattern):
        record = vs.read_record(file)
        whole += record.valid.sum() / record.rate
        for entry in record._entries:
            if entry.reason.code in CODES:
                seconds[entry.reason.code] += (entry.span[1] - entry.span[0]) / 1e9
    print(f"{name}: {whole / 3600:.2f} channel-hours; {dict(seconds)}")
    assert whole > 0
    assert dict(seconds) == pytest.approx(expected, rel=0.02)


def test_cutting_out_a_dropout_uncovers_an_event(field_data, monkeypatch):
    file = field_data / "redoubt-2009-swarm" / "AV.REF..EHZ.2009-04-02.converted.mseed"
    library = vs.detect.cut_templates(file, times="2009-04-02T20:32:36", length=4, band=(0.8, 12))

    def times():
        return {str(row.time)[11:21] for row in vs.detect.templates(file, library, threshold=0.8)}

    with pytest.warns(vs.VolcseisWarning, match="cut out a step"):
        checked = times()
    monkeypatch.setenv("VOLCSEIS_UNCHECKED", "*")
    assert checked == times() | {"20:09:16.3"}
    assert len(checked) == 188
