"""NonLinLoc's grids, written by hand to its specification, and placed as its own output is."""

import re
from pathlib import Path

import numpy as np
import pytest
from obspy.core.util import get_example_file
from obspy.signal.util import util_lon_lat
from pyproj import Proj, Transformer

import volcseis as vs
from tilted import CENTER, DEPTHS, LATITUDES, LONGITUDES, assert_tilted, in_degrees, vp_at

ORIGIN = f"LatOrig {CENTER[0]:f}  LongOrig {CENTER[1]:f}"
SIMPLE = f"SIMPLE {ORIGIN}  RotCW 0.000000"
SHAPE, CORNER, STEP = (18, 20, 16), (-4.0, -5.0, -3.0), 0.5
STORED = {
    "VELOCITY": lambda speed: speed,
    "VELOCITY_METERS": lambda speed: 1000 * speed,
    "SLOWNESS": lambda speed: 1 / speed,
    "SLOW_LEN": lambda speed: STEP / speed,
    "VEL2": lambda speed: speed**2,
    "SLOW2": lambda speed: speed**-2,
    "SLOW2_METERS": lambda speed: (1000 * speed) ** -2,
}


def centres(corner=CORNER, shape=SHAPE, step=STEP):
    """Vel2Grid stores the speed half a step past each node."""
    axes = (first + step * (np.arange(n) + 0.5) for first, n in zip(corner, shape, strict=True))
    return np.meshgrid(*axes, indexing="ij")


def write(folder, vp, shear=None, transform=SIMPLE, kind="SLOW_LEN", dtype="<f4", corner=CORNER):
    numbers = " ".join(f"{one:f}" for one in (*corner, STEP, STEP, STEP))
    precision = "DOUBLE" if dtype[-1] == "8" else "FLOAT"
    text = f"{' '.join(map(str, vp.shape))}  {numbers} {kind} {precision}\nTRANSFORM  {transform}\n"
    for phase, speeds in (("P", vp), ("S", vp / 1.8 if shear is None else shear)):
        (folder / f"a.{phase}.mod.hdr").write_text(text + "\n")
        STORED.get(kind, abs)(speeds).astype(dtype).tofile(folder / f"a.{phase}.mod.buf")
    return folder / "a.P.mod.hdr"


def simple(east, north):
    latitude = CENTER[0] + north / 111.19508
    return CENTER[1] + east / (111.19508 * np.cos(np.radians(latitude))), latitude


def tilted(to_degrees=simple, rotation=0, corner=CORNER):
    x, y, depth = centres(corner)
    cos, sin = np.cos(np.radians(-rotation)), np.sin(np.radians(-rotation))
    longitude, latitude = to_degrees(x * cos + y * sin, y * cos - x * sin)
    return vp_at(latitude, longitude, depth)


def inverse(**parameters):
    projection = Proj(lat_0=CENTER[0], lon_0=CENTER[1], units="km", **parameters)
    return lambda east, north: projection(east, north, inverse=True)


@pytest.mark.parametrize("kind", STORED)
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
def test_every_quantity_and_kind_of_number(tmp_path, kind, dtype):
    assert_tilted(vs.read_model(write(tmp_path, tilted(), kind=kind, dtype=dtype)))


@pytest.mark.parametrize("rotation", [0, 35])
@pytest.mark.parametrize(
    ("transform", "to_degrees"),
    [
        (f"SIMPLE {ORIGIN}", simple),
        (f"SDC {ORIGIN}", np.vectorize(lambda x, y: util_lon_lat(*CENTER[::-1], x, y))),
        (
            f"LAMBERT RefEllipsoid Clarke-1880 {ORIGIN} FirstStdParal 10 SecondStdParal 30",
            inverse(proj="lcc", lat_1=10, lat_2=30, a=6378249.1, rf=293.46),
        ),
        (f"TRANS_MERC RefEllipsoid WGS-84 {ORIGIN}", inverse(proj="tmerc", ellps="WGS84")),
        (f"AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84 {ORIGIN}", inverse(proj="aeqd", R=6378137)),
    ],
)
def test_every_transform(tmp_path, transform, to_degrees, rotation):
    file = write(tmp_path, tilted(to_degrees, rotation), transform=f"{transform} RotCW {rotation}")
    assert_tilted(vs.read_model(file))


@pytest.mark.parametrize(
    "name", ["nlloc.hyp", "nlloc_rejected.hyp", "nlloc_v7.hyp", "vanua.sum.grid0.loc.hyp"]
)
def test_places_are_where_nonlinloc_itself_put_them(tmp_path, name):
    """ObsPy ships its output, with hypocentres in both km and degrees, up to 300 km out."""
    try:
        text = Path(get_example_file(name)).read_text()
    except OSError:
        pytest.skip(f"this ObsPy has no {name}")
    x, y = map(float, re.search(r"HYPOCENTER +x (\S+) y (\S+)", text).groups())
    latitude, longitude = re.search(r"GEOGRAPHIC .* Lat (\S+) Long (\S+)", text).groups()
    corner = (x - 4, y - 5, -3)
    east, north, _ = centres(corner)
    transform = re.search("TRANSFORM +(.*)", text)[1]
    file = write(tmp_path, 6 + (east - x) / 5, 1.3 + (north - y) / 10, transform, corner=corner)
    model, place = vs.read_model(file), (float(latitude), float(longitude), 0)
    misses = 5 * (model.speed(*place) - 6), 10 * (model.speed(*place, phase="S") - 1.3)
    rounding_km = 111 * 10.0 ** -len(longitude.split(".")[1])
    # The release that wrote the SIMPLE file had 111.111 km in a degree, where today's has 111.195.
    scale_km = 0.00076 * np.hypot(x, y) * transform.startswith("SIMPLE")
    assert np.hypot(*misses) < 0.001 + rounding_km + scale_km


@pytest.mark.parametrize("transform", ["NONE", "TRANS_MERC"])
def test_the_kilometres_of_utm(tmp_path, transform):
    to_utm = Transformer.from_crs(4326, 32614, always_xy=True)
    corner = np.round(np.add(CORNER, [*np.divide(to_utm.transform(*CENTER[::-1]), 1000), 0]))
    vp = tilted(lambda x, y: to_utm.transform(1e3 * x, 1e3 * y, direction="INVERSE"), 0, corner)
    if transform == "NONE":
        file = write(tmp_path, vp, transform=transform, corner=corner)
        with pytest.raises(vs.InputError, match="--model-crs"):
            vs.read_model(file)
        assert_tilted(vs.read_model(file, crs=32614))
    else:
        transform += " RefEllipsoid WGS-84 LatOrig 0 LongOrig -99 RotCW 0 UseFalseEasting 1"
        transform += " FalseEasting 500000 ScaleFactor 0.999600"
        assert_tilted(vs.read_model(write(tmp_path, vp, transform=transform, corner=corner)))


def test_a_two_dimensional_grid_is_layers(tmp_path):
    depth = centres(shape=(2, 30, 16))[2]
    model = vs.read_model(write(tmp_path, np.where(depth < 1, 3.5, 5.0)).with_suffix(".buf"))
    assert (model.depth_km.tolist(), model.vp.tolist()) == ([-3, 1], [3.5, 5])
    assert model.vs == pytest.approx(model.vp / 1.8, abs=1e-5)


def test_last_planes_that_were_left_unset(tmp_path):
    vp = tilted()
    vp[-1] = vp[:, -1] = vp[..., -1] = 0
    model = vs.read_model(write(tmp_path, vp, kind="VELOCITY"))
    assert model.vp.shape == tuple(np.subtract(SHAPE, 1))
    assert_tilted(model)


def test_without_an_s_grid(tmp_path):
    file = write(tmp_path, tilted())
    (tmp_path / "a.S.mod.hdr").unlink()
    with pytest.raises(vs.InputError, match=r"a\.S\.mod\.hdr: no such file"):
        vs.read_model(file)
    (tmp_path / "a.S.mod.buf").unlink()
    assert_tilted(vs.read_model(file), 3**0.5)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("SLOW_LEN", "TIME", "a TIME grid, and not a velocity model"),
        ("SLOW_LEN", "VELOCITY_METERS", "no speed in km/s"),
        ("FLOAT", "DOUBLE", "promises 5,760 values of 8 bytes"),
        ("18 20", "18 21", "promises 6,048 values"),
        ("18 20", "18 twenty", "does not start as NonLinLoc's"),
        ("0.500000 SLOW", "0 SLOW", "spacing"),
        ("SIMPLE", "GLOBAL", "TRANSFORM"),
        ("LatOrig", "Lat", "has no LatOrig"),
        ("LatOrig 19", "LatOrig 190", "latitude 190"),
        ("SIMPLE", "TRANS_MERC RefEllipsoid Mars", "RefEllipsoid"),
    ],
)
def test_faults_in_the_header(tmp_path, old, new, cause):
    file = write(tmp_path, tilted())
    for header in tmp_path.glob("*.hdr"):
        header.write_text(header.read_text().replace(old, new))
    with pytest.raises(vs.InputError, match=cause):
        vs.read_model(file)


def test_other_faults(tmp_path):
    vp = tilted()
    vp[3, 4, 5] = np.nan
    file = write(tmp_path, vp)
    with pytest.raises(vs.InputError, match="has a hole"):
        vs.read_model(file)
    with pytest.raises(vs.InputError, match="give the P grid"):
        vs.read_model(tmp_path / "a.S.mod.hdr")
    file.write_text(file.read_text().replace("-4.0", "-3.0"))
    with pytest.raises(vs.InputError, match="differ from those of"):
        vs.read_model(file)
    file.write_text(file.read_text().replace("18 20 16", "4000 4000 4000"))
    with pytest.raises(vs.LimitError, match="64,000,000,000 nodes"):
        vs.read_model(file)


@pytest.mark.parametrize("rotation", [None, 25])
def test_what_we_write_is_what_grid2time_needs(tmp_path, rotation):
    model = vs.VelocityGrid(LONGITUDES, LATITUDES, DEPTHS, in_degrees(), in_degrees() / 1.8)
    if rotation:
        frame, km = vs.LocalFrame(*CENTER), np.arange(-6.0, 6.1)
        turn = (km[:, None] + 1j * km)[..., None] * np.exp(-1j * np.radians(rotation))
        vp = vp_at(*frame.to_geographic(turn.real, turn.imag), DEPTHS)
        model = vs.VelocityGrid(km, km, DEPTHS, vp, vp / 1.8, crs=frame, rotation_deg=rotation)
    vs.write_model(model, tmp_path / "b.P.mod.hdr")
    assert_tilted(vs.read_model(tmp_path / "b.P.mod.hdr"))

    first, second = (line.split() for line in (tmp_path / "b.S.mod.hdr").read_text().splitlines())
    shape, corner, (step,) = [*map(int, first[:3])], map(float, first[3:6]), {*first[6:9]}
    assert first[9:] == ["SLOW_LEN", "FLOAT"]
    assert second[:4] == ["TRANSFORM", "TRANS_MERC", "RefEllipsoid", "WGS-84"]
    x, y, depth = centres(list(corner), shape, float(step))
    turn = (x + 1j * y) * np.exp(1j * np.radians(float(second[9])))
    mercator = Proj(proj="tmerc", lat_0=second[5], lon_0=second[7], ellps="WGS84", units="km")
    longitude, latitude = mercator(turn.real, turn.imag, inverse=True)
    speeds = float(step) / np.fromfile(tmp_path / "b.S.mod.buf", "<f4").reshape(shape)
    inner = (slice(1, -1),) * 3
    assert speeds[inner] == pytest.approx(vp_at(latitude, longitude, depth)[inner] / 1.8, abs=1e-3)


def test_writing_says_what_it_leaves_out(tmp_path):
    model = vs.VelocityGrid(LONGITUDES, LATITUDES, DEPTHS, in_degrees(), qs=50)
    with pytest.warns(vs.VolcseisWarning, match="speeds alone"):
        vs.write_model(model, tmp_path / "b.hdr")
    assert_tilted(vs.read_model(tmp_path / "b.hdr"), 3**0.5)
