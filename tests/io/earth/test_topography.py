import sys

import netCDF4
import numpy as np
import pyproj
import pytest

import volcseis as vs

# Cell centres, and a plane on them with north in the first row.
X, Y = 175.005 + 0.01 * np.arange(6), -39.005 - 0.01 * np.arange(4)
HEIGHTS = 1000 + 10 * np.arange(6) - 100 * np.arange(4)[:, None]
BODY = "\n".join(" ".join(map(str, row)) for row in HEIGHTS)


def check(ground):
    np.testing.assert_allclose(ground.elevation([-39.006, -39.03], [175.054, 175.01]), [1039, 755])


@pytest.mark.parametrize(
    "origin", ["xllcorner 175\nyllcorner -39.04", "XLLCENTER  175.005\r\nYLLCENTER\t-39.035"]
)
def test_esri_ascii(tmp_path, origin):
    path = tmp_path / "dem.asc"
    path.write_text(f"ncols 6\nnrows 4\n{origin}\ncellsize 0.01\nNODATA_value -1\n-1{BODY[4:]}\n")
    ground = vs.read_topography(path)
    check(ground)
    assert ground.elevation_m[0, 0] in (900, 1010)


def test_a_projected_grid(tmp_path):
    path = tmp_path / "dem.asc"
    path.write_text(f"ncols 6\nnrows 4\nxllcenter 380000\nyllcenter 5660000\ncellsize 100\n{BODY}")
    with pytest.raises(vs.InputError, match="if it is projected, give its crs"):
        vs.read_topography(path)
    place = pyproj.Transformer.from_crs(32760, 4326).transform(380_250, 5_660_100)
    assert vs.read_topography(path, crs=32760).elevation(*place) == pytest.approx(825, abs=0.01)
    path.with_suffix(".prj").write_text(pyproj.CRS(32760).to_wkt("WKT1_ESRI"))
    assert vs.read_topography(path).elevation(*place) == pytest.approx(825, abs=0.01)


@pytest.mark.parametrize(("form", "turned"), [("NETCDF3_CLASSIC", False), ("NETCDF4", True)])
def test_netcdf(tmp_path, form, turned):
    with netCDF4.Dataset(tmp_path / "dem.grd", "w", format=form) as dataset:
        for name, values in (("lon", X), ("lat", Y)):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", name)[:] = values
        grid = dataset.createVariable("z", "i2", ("lon", "lat") if turned else ("lat", "lon"))
        grid.scale_factor = 0.5
        grid[:] = HEIGHTS.T if turned else HEIGHTS
    ground = vs.read_topography(tmp_path / "dem.grd")
    check(ground)


def test_geotiff(tmp_path, monkeypatch):
    rasterio = pytest.importorskip("rasterio")
    path = tmp_path / "dem.tif"
    transform = rasterio.Affine(0.01, 0, 175, 0, -0.01, -39)
    with rasterio.open(path, "w", "GTiff", 6, 4, 1, "EPSG:4326", transform, "int16") as raster:
        raster.write(HEIGHTS.astype("int16"), 1)
    ground = vs.read_topography(path)
    check(ground)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(vs.InputError, match=r"volcseis\[dem\]"):
        vs.read_topography(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 3\n", "not an elevation grid"),
        (f"ncols 6\nnrows 5\nxllcorner 1\nyllcorner 1\ncellsize 1\n{BODY}", "promises 5 x 6"),
        (f"ncols 6\nnrows 4\nxllcorner 1\nyllcorner 1\n{BODY}", "no cellsize"),
        ("CDF\x01broken", "dem"),
    ],
)
def test_bad_grids(tmp_path, content, message):
    (tmp_path / "dem").write_text(content)
    with pytest.raises(vs.InputError, match=message):
        vs.read_topography(tmp_path / "dem")
