"""What the commands of calibrate read from text."""

import pytest

import quakes
import volcseis as vs


@pytest.fixture
def calibrate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "counts.csv").write_text("event,A,B,C\n1,400,400,100\n2,60,60,15\n")
    quakes.table(quakes.travel_times(quakes.sources(12))).to_csv("picks.csv", index=False)
    quakes.volcano().stations.to_dataframe().to_csv("stations.csv", index=False)
    return lambda line: cli("calibrate", *line.split())


def test_references_with_their_gains(calibrate):
    assert calibrate("gains counts.csv --reference A=1 --reference B=1 -o gains.json")[0] == 0
    found = vs.read_site_factors("gains.json")
    assert [row.gain for row in found] == pytest.approx([1, 1, 4])
    assert found.settings["options"]["reference"] == {"A": 1, "B": 1}


def test_periods_and_regions(calibrate):
    split = quakes.origin(5.5)
    scopes = f"--split {split} --region 19.02,-98.62,50 --region 19.02,-98.62,40,-5,30"
    flags = "--stations stations.csv --velocity 4.5 --iterations 1 -o out.json"
    assert calibrate(f"corrections picks.csv {scopes} {flags}")[0] == 0
    options = vs.read_corrections("out.json").settings["options"]
    assert options["splits"] == [str(split)]
    assert options["regions"] == [[19.02, -98.62, 50], [19.02, -98.62, 40, -5, 30]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gains counts.csv --reference A=1 --reference B", "with every --reference, or with none"),
        ("gains counts.csv --reference A", "give the gain of the reference A"),
        ("gains counts.csv --reference A=x", "a gain must be numbers"),
        ("gains counts.csv --reference A=1 -o counts.csv", "one of the inputs"),
        (
            "corrections picks.csv --stations stations.csv --velocity 4 --region 1,x",
            "--region must",
        ),
    ],
)
def test_bad_commands(calibrate, line, message):
    code, _, err = calibrate(line)
    assert (code, message in err) == (2, True), err
