import shlex

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import trials
import truth
import volcseis as vs
from trials import CENTER, NETWORK, SPEED

SOURCE = (*truth.moved(CENTER, 1.2, -0.7), -0.5)
VOLUME = "--center 19.02 -98.62 --radius 4 --depths -2.5 3"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stream = vs.synthetic.tremor(
        trials.volcano(),
        SOURCE,
        kind="gliding",
        duration=100,
        rate=25,
        snr=8,
        f0_hz=1.1,
        f0_end_hz=1.3,
    )
    stream.write("tremor.mseed", "MSEED")
    vs.Stations(truth.stations(NETWORK)).to_dataframe().to_csv("stations.csv", index=False)
    return lambda line: cli(*shlex.split(f"{line} --stations stations.csv --velocity {SPEED}"))


def table(text):
    header, *rows = (line.split() for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize(
    ("method", "line", "options"),
    [
        ("envelope", "--smoothing 0.8 --speed-error 0.05", {"smoothing": 0.8, "speed_error": 0.05}),
        ("spectrogram", "--segment 3", {"segment": 3}),
        (
            "phase",
            "--harmonics 1 --speeds 1.8 2.2 --profile p.csv",
            {"harmonics": 1, "speeds": (1.8, 2.2)},
        ),
        ("amplitude", "--q 900 --wave body --shift --remove none", {"q": 900, "shift": True}),
    ],
)
def test_each_command_gives_what_its_function_does(run, tmp_path, method, line, options):
    outputs = "-o out.json --plot a.png --plot-fit b.png --measurements m.csv"
    code, _, err = run(
        f"locate {method} tremor.mseed --band 1 2 --window 45 {VOLUME} {line} {outputs}"
    )
    assert code == 0, err
    expected = getattr(vs.locate, method)(
        "tremor.mseed", trials.volcano(), band=(1, 2), window=45, **options
    )
    pd.testing.assert_frame_equal(
        vs.read_locations("out.json").to_dataframe(), expected.to_dataframe()
    )
    assert truth.miss_km(expected[0], SOURCE) < 0.5
    assert pd.read_csv("m.csv").shape[0] == 20
    assert min(plt.imread(tmp_path / name).std() for name in ("a.png", "b.png")) > 0.05


def test_measurements_can_be_located_again(run):
    run(f"locate amplitude tremor.mseed --band 1 2 {VOLUME} --measurements m.csv -o a.csv")
    (row,) = table(run(f"locate amplitude m.csv --band 1 2 {VOLUME}")[1])
    assert float(row["latitude"]) == pytest.approx(vs.read_locations("a.csv")[0].latitude, abs=1e-5)
    assert (
        table(
            run("locate ratios m.csv --near S00 --reference S01 --limit 1e-3")[1].replace(
                " 00:", "T00:"
            )
        )[0]["source"]
        == "local"
    )


def test_the_joint_table_has_a_row_for_each_method(run):
    rows = table(
        run(f"locate joint tremor.mseed --band 1 2 {VOLUME} --methods envelope,amplitude")[1]
    )
    assert [(row["method"], row["agreement"]) for row in rows] == [
        ("joint", "agree"),
        ("envelope", "-"),
        ("amplitude", "-"),
    ]


def test_tests_of_a_network(run, tmp_path):
    rows = table(run(f"locate resolution --method envelope --noise 0.1 {VOLUME} --plot map.png")[1])
    assert 0 < float(rows[0]["error_east_km"]) < float(rows[-1]["error_east_km"])
    rows = table(
        run(
            f"locate phase-trials --source 19.02 -98.62 0 --frequency 0.1 --noise 0.01,0.1 {VOLUME}"
        )[1]
    )
    assert 5 < float(rows[1]["east_std_km"]) / float(rows[0]["east_std_km"]) < 15


def test_calibrations(run, cli):
    pd.DataFrame({"event": [1, 2], "A": [1, 10], "B": [4, 40]}).to_csv(
        "teleseisms.csv", index=False
    )
    rows = table(cli("calibrate", "gains", "teleseisms.csv", "--reference", "A=0.5")[1])
    assert [float(row["site_factor"]) for row in rows] == [2, 8]
    pd.DataFrame({"time": ["2003-02-02T00:00:30"]}).to_csv("events.csv", index=False)
    code, _, err = run("calibrate coda tremor.mseed --events events.csv --lapse 20 --band 1 2")
    assert (code, "no station has 3 of the 1 codas" in err) == (2, True)
