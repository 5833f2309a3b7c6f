"""Elevation grids in further formats and units, and how they meet the stations."""

import gzip
import io
import struct
import zipfile

import netCDF4
import numpy as np
import pytest

import volcseis as vs
from damage import check_any_damage

X, Y = 175.0 + 0.01 * np.arange(6), -39.03 + 0.01 * np.arange(4)
BLANK = 1.70141e38


def plane(latitude, longitude):
    return 1000 + 1000 * (longitude - 175) + 10_000 * (latitude + 39)


# South is in the first row, as Surfer has it.
HEIGHTS = plane(Y[:, None], X).round()
NODES = [(x, y, HEIGHTS[j, i]) for j, y in enumerate(Y) for i, x in enumerate(X)]
HOLED = np.where(HEIGHTS == 700, BLANK, HEIGHTS)
LIMITS = (X[0], X[-1], Y[0], Y[-1], 700, 1050)


def listed(header, line, nodes=NODES):
    return (header + "".join(line.format(*node) + "\n" for node in nodes)).encode()


GRIDS = {
    "surfer": " ".join(["DSAA\n6 4\n", *map(str, [*LIMITS, *HOLED.ravel()])]).encode(),
    "surfer 6": struct.pack("<4s2h6d", b"DSBB", 6, 4, *LIMITS) + HOLED.astype("<f4").tobytes(),
    "surfer 7": struct.pack("<4s2i4si", b"DSRB", 4, 1, b"GRID", 72)
    + struct.pack("<2i8d", 4, 6, X[0], Y[0], 0.01, 0.01, 700, 1050, 0, BLANK)
    + struct.pack("<4si", b"DATA", 192)
    + HOLED.astype("<f8").tobytes(),
    "xyz": listed("# from a survey\n", "{:.2f} {:.2f} {:.3f}", NODES[:0:-1]),
    "xyz with commas": listed("", "{:.2f}, {:.2f}, {}", [(X[0], Y[0], -9999), *NODES[1:]]),
    "decimal commas": listed("", "{:.2f};{:.2f};{}").replace(b".", b","),
    "gdal": listed("X Y Z\n", "{:.2f} {:.2f} {:.3f}", [(X[0], Y[0], np.nan), *NODES[1:]]),
    "latitude first": listed(
        "lat,lon,elevation_ft\n",
        "{1:.2f},{0:.2f},{2:.4f}",
        [(x, y, z / 0.3048) for x, y, z in NODES],
    ),
}


def check(ground):
    north, east = np.array([[-39.004, -39.013], [175.044, 175.012]])
    np.testing.assert_allclose(ground.elevation(north, east), plane(north, east), atol=0.01)
    assert 700 <= ground.elevation_m.min() < ground.elevation_m.max() < 1051


@pytest.mark.parametrize("name", GRIDS)
def test_each_format_gives_the_same_ground(tmp_path, name):
    (tmp_path / "dem").write_bytes(GRIDS[name])
    check(vs.read_topography(tmp_path / "dem"))


def grid_file(path, form, heights):
    rows, columns = heights.shape
    x, y = 175 + 0.01 * np.arange(columns), -39.03 + 0.01 * np.arange(rows)
    if form == "xyz":
        nodes = [(x[i], y[j], height) for (j, i), height in np.ndenumerate(heights)]
        path.write_bytes(listed("", "{:.2f} {:.2f} {}", nodes))
    elif form == "surfer":
        words = ["DSAA", columns, rows, x[0], x[-1], y[0], y[-1], 0, 1, *heights.ravel()]
        path.write_text(" ".join(map(str, words)) + "\r\n\x1a")
    else:
        header = f"ncols {columns}\nnrows {rows}\nxllcenter 175\nyllcenter -39.03\ncellsize 0.01\n"
        path.write_text(header + " ".join(map(str, heights[::-1].ravel())))
    return path


@pytest.mark.parametrize("form", ["xyz", "surfer", "esri"])
@pytest.mark.parametrize("void", [-99, -999, -999.9, -8888, 9999, 32767, 65535])
def test_a_void_that_is_not_declared(tmp_path, form, void):
    file = grid_file(tmp_path / "dem", form, np.where(HEIGHTS < 715, void, HEIGHTS))
    with pytest.warns(vs.VolcseisWarning, match=f"has {void} in 2 cells"):
        check(vs.read_topography(file))


def test_the_sea_floor_may_be_at_the_depth_of_a_void(tmp_path):
    floor = HEIGHTS - 1819
    assert (floor == -999).any()
    ground = vs.read_topography(grid_file(tmp_path / "dem", "xyz", floor))
    np.testing.assert_array_equal(ground.elevation_m, floor)
    holed = grid_file(tmp_path / "dem", "xyz", np.where(HEIGHTS == 820, -999, HEIGHTS - 3000))
    with pytest.warns(vs.VolcseisWarning, match="has -999 in 1 cell"):
        assert vs.read_topography(holed).elevation_m.max() == -1950


def write_raster(path, driver, crs="EPSG:4326", scale=1.0, unit=None):
    rasterio = pytest.importorskip("rasterio")
    transform = rasterio.Affine(0.01, 0, 174.995, 0, -0.01, -38.995)
    with rasterio.open(path, "w", driver, 6, 4, 1, crs, transform, "float32") as raster:
        raster.write((HEIGHTS[::-1] / scale).astype("float32"), 1)
        if unit:
            raster.units = [unit]
    return path


@pytest.mark.parametrize("driver", ["GSAG", "GSBG", "GS7BG", "XYZ"])
def test_what_gdal_writes(tmp_path, driver):
    check(vs.read_topography(write_raster(tmp_path / "dem.grd", driver)))


@pytest.mark.parametrize(
    ("crs", "scale", "unit"),
    [
        ("EPSG:4326", 0.3048, "ft"),
        ("EPSG:4326+6360", 1200 / 3937, None),
        ("EPSG:4326+5715", -1, None),
    ],
)
def test_the_units_of_a_geotiff(tmp_path, crs, scale, unit):
    file = write_raster(tmp_path / "dem.tif", "GTiff", crs, scale, unit)
    check(vs.read_topography(file))
    check(vs.read_topography(file, crs=4326))


def netcdf(path, scale, name="z", **attributes):
    with netCDF4.Dataset(path, "w") as dataset:
        for axis, values in (("lon", X), ("lat", Y)):
            dataset.createDimension(axis, len(values))
            dataset.createVariable(axis, "f8", axis)[:] = values
        dataset.createVariable(name, "f8", ("lat", "lon"))[:] = HEIGHTS / scale
        dataset[name].setncatts(attributes)
    return path


@pytest.mark.parametrize(
    ("scale", "attributes"),
    [
        (1200 / 3937, {"units": "US survey foot"}),
        (1200 / 3937, {"units": "ftUS"}),
        (0.3048, {"units": "Feet above sea level"}),
        (1000, {"units": "kilometer"}),
        (0.01, {"units": "cm"}),
        (1, {"units": "m a.s.l."}),
        (1, {"units": "meters (MSL)"}),
        (1, {"units": "elevation [m]"}),
        (-1, {"units": "m", "positive": "down"}),
    ],
)
def test_the_units_of_netcdf(tmp_path, scale, attributes):
    check(vs.read_topography(netcdf(tmp_path / "dem.nc", scale, **attributes)))


def test_a_grid_of_depths_and_an_unknown_unit(tmp_path):
    for scale in (1, -1):
        floor = vs.read_topography(netcdf(tmp_path / "dem.nc", scale, "depth"))
        np.testing.assert_allclose(floor.elevation_m, -HEIGHTS)
    for unit in ("cubits", "m**2 s**-2", "mGal"):
        with pytest.raises(vs.InputError, match="not known as a length"):
            vs.read_topography(netcdf(tmp_path / "dem.nc", 1, units=unit))


def test_the_old_grid_of_gmt(tmp_path):
    with netCDF4.Dataset(tmp_path / "dem.grd", "w", format="NETCDF3_CLASSIC") as dataset:
        dataset.createDimension("side", 2)
        dataset.createDimension("xysize", 24)
        ends = {"x_range": [174.995, 175.055], "y_range": [-39.035, -38.995], "dimension": [6, 4]}
        for name, values in ends.items():
            dataset.createVariable(name, "f8", "side")[:] = values
        dataset.createVariable("z", "f4", "xysize")[:] = HEIGHTS[::-1].ravel()
        dataset["z"].node_offset = 1
    check(vs.read_topography(tmp_path / "dem.grd"))


def tile(south, west, side=11):
    """Ground that rises 100 m a degree to the north and 1,000 m to the east, with a void."""
    north, east = np.linspace(south + 1, south, side)[:, None], np.linspace(west, west + 1, side)
    values = (100 * (north + 9) + 1000 * (east + 79)).round().astype(">i2")
    values[1, 1] = -32768
    return values.tobytes()


def test_srtm_tiles(tmp_path):
    (tmp_path / "S02W079.hgt").write_bytes(tile(-2, -79, 1201))
    ground = vs.read_topography(tmp_path / "S02W079.hgt")
    assert ground.elevation(-1.25, -78.4) == pytest.approx(1375, abs=0.5)
    assert ground.elevation_m.min() == 700
    (folder := tmp_path / "tiles").mkdir()
    with zipfile.ZipFile(folder / "S02W079.SRTMGL1.hgt.zip", "w") as archive:
        archive.writestr("S02W079.hgt", tile(-2, -79))
    (folder / "s02w078.hgt.gz").write_bytes(gzip.compress(tile(-2, -78)))
    (folder / "README").write_text("two tiles")
    for source in (folder, folder / "*.hgt.*"):
        heights = vs.read_topography(source).elevation(-1.25, [-78.4, -77.95])
        np.testing.assert_allclose(heights, [1375, 1825])
    (folder / "S01W079.hgt").write_bytes(tile(-1, -79))
    with pytest.warns(vs.VolcseisWarning, match="lacks 1 tile"):
        heights = vs.read_topography(folder).elevation(-0.5, [-78.5, -77.5])
    np.testing.assert_allclose(heights, [1350, 0])


SCATTERED = np.random.default_rng(0).uniform(0, 1, (30, 3))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("volcano.hgt", tile(0, 0), "must give its south-west corner"),
        ("N00E000.hgt", tile(0, 0)[:-9], "cut short"),
        ("N00E000.hgt.zip", b"PK\3\4", "cannot be unpacked"),
        ("dem", GRIDS["surfer 6"][:-9], "promises 4 x 6"),
        ("dem", listed("", "{} {} {}", SCATTERED), "grid them first"),
        ("dem", listed("", "{1:.2f} {0:.2f} {2}"), "put the longitude first"),
        ("dem", listed("", "{:.2f} {:.2f} {}", [*NODES, (175, -39, 5)]), "two elevations"),
        ("dem", listed("a b c\n", "{:.2f} {:.2f} {}"), "name the columns"),
        ("dem", b"EHFA_HEADER_TAG\0", "ERDAS"),
    ],
)
def test_refusals_name_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(vs.InputError, match=message):
        vs.read_topography(tmp_path / name)


SITES = [(-39.002, 175.003), (-39.011, 175.041), (-39.028, 175.02), (-39.02, 175.048)]


def volcano(grid, change=lambda height: height, **options):
    """The stations are up to 20 m off the plane, as they are off any real grid."""
    heights = [plane(*at) + noise for at, noise in zip(SITES, (12, -20, 5, -9), strict=True)]
    pairs = enumerate(zip(SITES, np.broadcast_to(change(np.array(heights)), 4), strict=True))
    stations = [vs.Station(f"S{i}", *at, height, **options) for i, (at, height) in pairs]
    return vs.Volcano(stations, 4, topography=vs.Topography(X, Y, grid))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (HEIGHTS / 0.3048, "below the topography, and on it if it is in feet"),
        (HEIGHTS / 1000, "above the topography, and on it if it is in km"),
        (HEIGHTS - 700, "above the topography, all by about that offset"),
    ],
)
def test_a_wrong_ground_is_mended_by_the_stations(grid, message):
    with pytest.warns(vs.VolcseisWarning, match=message):
        np.testing.assert_allclose(volcano(grid).topography.elevation_m, HEIGHTS, atol=5)


@pytest.mark.parametrize(
    ("grid", "change"),
    [
        (HEIGHTS, lambda height: height - 1000),  # boreholes of one depth
        (0 * HEIGHTS + 270, lambda height: height),  # level, at 0.3 of the stations' height
        (0 * HEIGHTS + 2900, lambda height: height),  # and at 3.3 times it
        (0 * HEIGHTS + 1, lambda height: height + 100),
        (0 * HEIGHTS, lambda height: 800),
        (0 * HEIGHTS + 880, lambda height: -height),
        (HEIGHTS[::-1] * 0.3, lambda height: height),  # too coarse to show the relief
        (HEIGHTS / 10 + 200, lambda height: 88),  # perhaps feet, and perhaps boreholes
    ],
)
def test_a_ground_that_agrees_only_in_level_is_left_as_it_is(grid, change):
    with pytest.warns(vs.VolcseisWarning, match="which must be in metres"):
        np.testing.assert_allclose(volcano(grid, change).topography.elevation_m, grid)


def test_what_the_stations_may_have_caused_is_refused():
    with pytest.raises(vs.InputError, match="their elevations are in feet"):
        volcano(HEIGHTS, lambda height: height / 0.3048)
    for grid, sign in ((-HEIGHTS, 1), (HEIGHTS, -1)):
        with pytest.raises(vs.InputError, match="opposite sign"):
            volcano(grid, lambda height, sign=sign: sign * height)
    with pytest.warns(vs.VolcseisWarning, match="since they have no elevations"):
        volcano(HEIGHTS, lambda height: 0)


def test_boreholes_and_the_sea_floor_are_no_cause_for_doubt():
    for grid, change, options in [
        (HEIGHTS, lambda height: height, {"sensor_depth_m": 2000}),
        (HEIGHTS, lambda height: height - 300, {}),
        (HEIGHTS, lambda height: height - [0, 0, 1500, 900], {}),
        (HEIGHTS - 3000, lambda height: height - 3000, {}),
        (0 * HEIGHTS, lambda height: height - 3000, {}),
        (0 * HEIGHTS + 200, lambda height: -200, {}),
        (0 * HEIGHTS + 100, lambda height: 330, {}),
        (np.where(HEIGHTS > 950, HEIGHTS, 0), lambda _: [983, -1500, -1520, -1480], {}),
    ]:
        np.testing.assert_array_equal(volcano(grid, change, **options).topography.elevation_m, grid)


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


MORE = {
    "esri": b"ncols 2\nnrows 2\nxllcorner 175\nyllcorner -39\ncellsize 0.1\n900 950\n800 990\n",
    "N19W156.hgt": tile(-2, -79, 5),
    "N19W156.hgt.gz": gzip.compress(tile(-2, -79, 5), mtime=0),
    "tiles.zip": zipped("N19W156.hgt", tile(-2, -79, 5)),
}


@pytest.mark.parametrize("name", GRIDS | MORE)
def test_a_damaged_grid_raises_nothing_but_our_errors(tmp_path, name):
    check_any_damage(vs.read_topography, tmp_path / name, (GRIDS | MORE)[name])


# rasterio fails to log a message of GDAL that quotes the damaged bytes.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_geotiff(tmp_path):
    file = write_raster(tmp_path / "dem.tif", "GTiff", unit="m")
    check_any_damage(vs.read_topography, file, file.read_bytes())
