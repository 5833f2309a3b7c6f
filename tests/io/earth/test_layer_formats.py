"""The one-dimensional models of other programs."""

from pathlib import Path

import numpy as np
import obspy.taup
import pytest
from obspy.taup.velocity_model import VelocityModel as TauModel

import volcseis as vs
from damage import check_any_damage

VELEST = (
    " Cone, 2 layers\n  2        vel,depth,vdamp,phase (f5.2,5x,f7.2,2x,f7.3,3x,a1)\n"
    " 4.00       -3.00   001.00    P-VELOCITY MODEL\n 6.00        5.00   001.00\n"
    "  3\n 2.00       -3.00    1.000\n 2.50        1.00    1.000\n 3.50        5.00    1.000\n"
)
LAYERS = (
    "LAYER -3 4 0 2 0 2.7 0\n#LAYER 0 9 0 5 0 3 0\n"
    "LAYER 1 4 0 2.5 0 2.7 0\nLAYER 5 6 0 3.5 0 2.7 0\n"
)
STATIONS = "  TOP 1924.30N15516.80W2000\n  LOW 1925.30N15516.80W 500\n\n"
SEISAN = (
    f"RESET TEST(02)=500.0\n\n{STATIONS}  4.000  0.000  2.000\n  4.0     1.0    2.5  B\n"
    "  6.000  5.000  3.500N\n\n 5.0 1100.2200. 1.74\nHVO\n"
)
ND = (
    "# crust\n0 4 2 2.4\n1 4 2 2.4\n1 4 2.5\n5 4 2.5 2.4\nmantle\n5 6 3.5 3 // Moho\n700e-1 6 3.5\n"
)
CRUST = "Cone 2019\n 4.00 0.00\n 6.00 5.00\n 7.5012.00\n"
DEPTHS = [-2, 0.5, 3, 9]


@pytest.fixture
def read(tmp_path):
    def read(text, name="model", **options):
        (tmp_path / name).write_text(text, newline="\r\n")
        return vs.read_model(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "text", [VELEST, VELEST.partition("\n")[2], LAYERS, f"CONTROL 1 5\n{LAYERS}", SEISAN, ND]
)
def test_each_format_gives_the_same_speeds(read, text):
    model = read(text)
    np.testing.assert_allclose(model.speed(DEPTHS), [4, 4, 4, 6])
    np.testing.assert_allclose(model.speed(DEPTHS, phase="S"), [2, 2, 2.5, 3.5])


def test_the_gradients_of_layer_lines_go_on_at_both_ends(read):
    model = read("LAYER 0 3 0.4 1.7 0.2 2.7 0\nLAYER 4 5.5 0.05 3.2 0.03 2.7 0\n")
    np.testing.assert_allclose(model.speed([-2, 3.5, 4, 24]), [2.2, 4.4, 5.5, 6.5])
    np.testing.assert_allclose(model.speed([-2, 3.5, 4, 24], phase="S"), [1.3, 2.4, 3.2, 3.8])
    falling = read("LAYER 0 3 0 1.7 0 2.7 0\nLAYER 4 5.5 -0.05 3.2 -0.03 2.7 0\n")
    np.testing.assert_allclose(falling.speed([-2, 14]), [3, 5])


def test_a_ratio_on_a_control_line_gives_the_s_speeds(read):
    method = "LOCMETH EDT 9999 4 -1 -1 1.8 6 -1 1\n"
    np.testing.assert_allclose(read(f"LAYER 0 3.6 0 0 0 2.7 0\n{method}").vs, [2])
    with pytest.warns(vs.VolcseisWarning, match="as LOCMETH says"):
        np.testing.assert_allclose(read(f"LAYER 0 3.6 0 1.5 0 2.7 0\n{method}").vs, [2])
    for control in ("10.0 1100.2200. 1.80", "20.    50. 350. 1.80    10  5.0", "5. 50. 99. 1.8"):
        np.testing.assert_allclose(read(f"{STATIONS}  3.6       0.0\n\n{control}\n").vs, [2])


@pytest.mark.parametrize("top", [1, -2])
def test_seisan_uses_only_thicknesses(read, top):
    layers = "".join(f"{vp:7.2f}{top + depth:7.2f}\n" for vp, depth in ((4, 0), (5, 1), (6, 3)))
    with pytest.warns(vs.VolcseisWarning, match=f"first depth of {top} km is taken as 0"):
        model = read(f"{STATIONS}{layers}\n 5.0 1100.2200. 1.74\nHVO\n")
    np.testing.assert_allclose(model.depth_km, [0, 1, 3])


@pytest.mark.parametrize(
    ("heading", "phases", "name"),
    [("HEAD\n", "", "in"), ("", "", "in"), ("", "TOP IPU0 200301100011.31\n", "in.hyp")],
)
def test_hypo71s_input_comes_with_its_datum(read, heading, phases, name):
    text = f"{heading}\n{STATIONS}  4.000  0.000\n  5.500  3.000\n\n   5.  50. 100. 1.78\n{phases}"
    with pytest.warns(vs.VolcseisWarning, match="HYPO71 counts a model's depths from the ground"):
        assert read(text, name).depth_km.tolist() == [0, 3]


def test_velest_may_start_below_sea_level(read):
    model = read("title\n 2\n 4.00        0.50    1.000\n 5.00        2.00    1.000\n")
    np.testing.assert_allclose([model.depth_km, model.vp], [[0.5, 2], [4, 5]])


def test_nodes_may_be_far_apart(read):
    model = read("0 5.8 3.4 2.7\n500 9.6 5.2 3.8\nmantle\n500 9.7 5.3 3.8\n")
    np.testing.assert_allclose(model.speed([100, 400, 600]), [6.56, 8.84, 9.7])


def test_seisan_may_count_depth_from_the_highest_station(read):
    model = read(SEISAN.replace("(02)=500.0", "(40)=1.0"))
    np.testing.assert_allclose(model.depth_km, [-2, -1, 3])


@pytest.mark.parametrize(
    "text",
    [
        CRUST,
        CRUST.removeprefix("Cone "),
        CRUST.partition("\n")[2],
        "P velocity\n  400    0\n  600  500\n 7.5  12.0\n",
    ],
)
def test_a_hypoinverse_crust_comes_with_its_datum(read, text):
    with pytest.warns(vs.VolcseisWarning, match="from the ground at the stations"):
        model = read(text)
    np.testing.assert_allclose([model.depth_km, model.vp], [[0, 5, 12], [4, 6, 7.5]])


@pytest.mark.parametrize("name", ["prem.nd", "ak135f_no_mud.nd", "iasp91.tvel"])
def test_taup_models_agree_with_obspy(name):
    file = Path(obspy.taup.__file__).parent / "data" / name
    ours, theirs = vs.read_model(file), TauModel.read_velocity_file(str(file))
    depths = np.array([1.0, 17, 55, 300, 640])
    for phase in "PS":
        expected = theirs.evaluate_below(depths, phase)
        np.testing.assert_allclose(ours.speed(depths, phase=phase), expected)
    assert (ours.qs is None) == name.endswith("tvel")


def test_the_titles_of_a_tvel_are_told_by_what_they_hold(read):
    rows = "-3 4 2.3 2.4\n3 4 2.3 2.4\n3 6 3.5 2.7\n20 6 3.5 2.7\n"
    for titles in ("version 2 2019\nS 2019\n", "one title\n", "P\nS\ndepth vp vs rho\n"):
        assert read(titles + rows, "a.tvel").depth_km.tolist() == [-3, 3, 3, 20]
    with pytest.warns(vs.VolcseisWarning, match="numbers and not titles"):
        assert read(rows, "a.tvel").depth_km.tolist() == [-3, 3, 3, 20]


@pytest.mark.parametrize("order", [1, -1])
def test_a_z_that_counts_upwards(read, order):
    rows = ["-12,6.8", "-3,5.0", "3,4.0"][::order]
    with pytest.warns(vs.VolcseisWarning, match="z is taken as elevation"):
        model = read("\n".join(["z,vp", *rows]))
    np.testing.assert_allclose([model.depth_km, model.vp], [[-3, 3, 12], [4, 5, 6.8]])


@pytest.mark.parametrize("speeds", [(6, 4), (6.8, 5, 5.2, 4.5, 4)])
def test_a_model_upside_down(read, speeds):
    with pytest.warns(vs.VolcseisWarning, match="may be upside down"):
        read("depth_km,vp\n" + "".join(f"{i},{vp}\n" for i, vp in enumerate(speeds)))


def test_a_slow_layer_is_no_cause_for_doubt(read):
    assert read("z,vp\n-2,4.5\n0,3.5\n2,3\n6,6\n").vp.tolist() == [4.5, 3.5, 3, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VELEST.replace("  3\n", "  4\n"), "line 5 promises 4 layers, and 3 follow"),
        (LAYERS * 2, "is there a second model"),
        (STATIONS, "no velocity model follows"),
        (CRUST + "fast\n", "line 5 is 'fast'"),
        ("0 1.5 0 1\n3 1.5 0 1\nmoho\n3 8 4.5 3\n", "line 1 has an S speed of 0"),
        ("3\n1.0 5.0 2.9\n9.0 6.1 3.5\n10 6.4 3.7\n", "name the columns"),
        ("0 118 1\n500 118 1\nmantle\n500 117 1\n", "line 1: vp .* faster than any rock"),
        ("0 5.2 3\n500 5.6 3.2\nmantle\n500 6 3.4\n", "line 2: depth .* metres; give km$"),
        ("0.0 5.3 0.0\n1.0 5.3 0.0\n1.0 5.65 0.0\n", "depth_km,vp,unused .* GrowClust"),
        ("Cone\n 2 .08 100 .04\n 1. .5 12 1. 20\n 1.90 0.00\n 6.50 4.60\n", "TTGEN"),
        ("MODEL.01\nCone\nISOTROPIC\n", "add up its thicknesses"),
        ("station,lat,lon,elev\nA,1,2,3\n", "table of stations, and not a velocity model"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(text)


def test_a_table_is_not_taken_for_cards(read):
    assert read("# depth vp vs\n  0.00   5.80     3.36\n 20.00   6.50     3.75\n").vp[1] == 6.5


def test_columns_still_read_what_they_did(read):
    model = read(LAYERS, columns="word,depth_km,vp,a,vs,b,c,d", gradient=True)
    assert model.speed(3) == 5


CORNERS = [(a, b, z) for a in (19, 19.1) for b in (-155, -154.9) for z in (-3, 0, 4)]
MODELS = {
    "velest": VELEST,
    "layers": LAYERS,
    "gradients": "LAYER 0 3 .4 1.7 .2 2 0\nLAYER 4 5.5 -.05 3.2 .03 2 0\nLOCMETH A 9 4 1 1 -1\n",
    "seisan": SEISAN.replace("(02)", "(40)"),
    "crust": CRUST,
    "named": ND,
    "with_q.nd": "0 4 2 2.4 90 40\n5 4 2.5 2.4 90 40\nmantle\n5 6 3.5 3 900 400\n",
    "titled.tvel": "P\nS\n0 5.1 2.9 2.7\n4 5.1 2.9 2.7\n4 5.4 3.1 2.7\n",
    "upwards": "z,vp,vs\n-12,6.8,3.9\n-6,6.0,3.4\n3,4.0,2.3\n",
    "nodes": "lat,lon,depth_km,vp\n" + "".join(f"{a},{b},{z},{5 + z / 4}\n" for a, b, z in CORNERS),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_damaged_model_raises_nothing_but_our_errors(tmp_path, name):
    check_any_damage(vs.read_model, tmp_path / name, MODELS[name])


def test_a_damaged_header_of_a_grid(tmp_path):
    np.full(27, 5, "<f4").tofile(tmp_path / "a.P.mod.buf")
    header = (
        "3 3 3 -1 -1 -2 1 1 1 VELOCITY FLOAT\nTRANSFORM SIMPLE LatOrig 19 LongOrig -155 RotCW 0\n"
    )
    check_any_damage(vs.read_model, tmp_path / "a.P.mod.hdr", header)
