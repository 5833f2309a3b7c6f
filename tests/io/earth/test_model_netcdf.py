"""Models in NetCDF. Other people's files are written here by netCDF4 and SciPy."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from pyproj import CRS, Transformer
from scipy.io import netcdf_file

import volcseis as vs
from tilted import CENTER, DEPTHS, LATITUDES, LONGITUDES, assert_tilted, in_degrees, vp_at
from volcseis.earth.learned import Learned
from volcseis.earth.splines import Splines

SAMPLE = Path(__file__).parents[2] / "results" / "model-format-1" / "learned.nc"
FORMATS = ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA")
FORMATS += ("NETCDF4_CLASSIC", "NETCDF4")
AXES = ("depth", "latitude", "longitude")
VP = in_degrees().T
FRAME = vs.LocalFrame(*CENTER)


def write(path, kind="NETCDF4", order=AXES, **changes):
    """A file as EMC has them. A change is a variable's (axes, values, attributes), or None."""
    speed = {"units": "km.s-1", "missing_value": np.float32(99999)}
    down = {"units": "km", "positive": "down", "long_name": "depth below earth surface"}
    moved = [AXES.index(name) for name in order]
    variables = {
        "depth": (["depth"], DEPTHS, down),
        "latitude": (["latitude"], LATITUDES, {"units": "degrees_north"}),
        "longitude": (["longitude"], LONGITUDES, {"units": "degrees_east"}),
        "vp": (order, VP.transpose(moved), speed),
        "vs": (order, VP.transpose(moved) / 1.8, speed),
    } | changes
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.setncatts({"Conventions": "CF-1.0", "author": "Núñez", "range": [1.5, 2, 3]})
        for name, (axes, values, notes) in ((n, v) for n, v in variables.items() if v):
            for axis, length in zip(axes, np.shape(values), strict=True):
                if axis not in dataset.dimensions:
                    dataset.createDimension(axis, length)
            variable = dataset.createVariable(name, "f4" if len(axes) > 2 else "f8", axes)
            variable[...] = values
            variable.setncatts(notes)
    return path


def refused(path, cause, **options):
    with pytest.raises(vs.InputError, match=f"{path.name}: .*{cause}"):
        vs.read_model(path, **options)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.nc"


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("order", [AXES, AXES[::-1], ("latitude", "depth", "longitude")])
def test_every_format_and_order_of_axes(file, kind, order):
    assert_tilted(vs.read_model(write(file, kind, order)))


def test_packed_metres_and_elevations_from_another_library(file):
    with netcdf_file(file, "w") as dataset:
        axes = {"Elevation": -1000 * DEPTHS, "Lat": LATITUDES[::-1], "Lon": LONGITUDES + 360}
        dataset.createDimension("time", 1)
        for name, values in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "d", (name,))[:] = values
        dataset.variables["Elevation"].units = "meters"
        vp = dataset.createVariable("Vp", "i", ("time", *axes))
        vp[:] = np.rint((1000 * VP[:, ::-1] - 4000) / 0.01)
        vp.scale_factor, vp.add_offset, vp.units = 0.01, 4000.0, "m/s"
        dataset.createVariable("VpVs", "f", ("time", *axes))[:] = 1.8
    assert_tilted(vs.read_model(file))


@pytest.mark.parametrize("placing", ["grid_mapping", "option", "degrees", "km"])
def test_projected(file, placing):
    to_utm = Transformer.from_crs(4326, 32614, always_xy=True)
    middle = to_utm.transform(*CENTER[::-1])
    x, y = middle[0] + np.linspace(-6e3, 6e3, 7), middle[1] + np.linspace(-5e3, 5e3, 6)
    longitude, latitude = to_utm.transform(*np.meshgrid(x, y), direction="INVERSE")
    vp = vp_at(latitude, longitude, DEPTHS[:, None, None])
    unit, scale = ("km", 1e-3) if placing == "km" else ("m", 1)
    notes = {"grid_mapping": "utm"} if placing == "grid_mapping" else {}
    changes = {
        "x": (["x"], x * scale, {"units": unit}),
        "y": (["y"], y * scale, {"units": unit}),
        "vp": (["depth", "y", "x"], vp, notes),
        "vs": (["depth", "y", "x"], vp / 1.8, notes),
        "utm": ([], 0, CRS(32614).to_cf()),
        "latitude": placing == "degrees" and (["y", "x"], latitude, {}),
        "longitude": placing == "degrees" and (["y", "x"], longitude, {}),
    }
    write(file, **changes)
    if needs_crs := placing in ("option", "km"):
        refused(file, "no projection; give it with crs= or --model-crs")
    assert_tilted(vs.read_model(file, crs="EPSG:32614" if needs_crs else None))


@pytest.mark.parametrize("mark", [np.nan, 99999])
def test_missing_values_are_air_at_the_top_and_a_hole_below(file, mark):
    vp = VP.copy()
    vp[0, :2] = mark
    notes = {"missing_value": 99999.0}
    model = vs.read_model(write(file, vp=(AXES, vp, notes)))
    assert (model._ground[:, :2] == DEPTHS[:2].mean()).all()
    assert (model._ground[:, 2:] == DEPTHS[0]).all()
    vp[2, 3, 1] = mark
    place = f"latitude {LATITUDES[3]:.4f}, longitude {LONGITUDES[1]:.4f}, depth {DEPTHS[2]:g} km"
    refused(write(file, vp=(AXES, vp, notes)), f"has a hole: vp .*{place}")


def test_water_is_not_rock(file):
    vp, shear = VP.copy(), VP / 1.8
    vp[0, 0], shear[0, 0] = 1.5, 0
    with pytest.warns(vs.VolcseisWarning, match=f"air or water at {len(LONGITUDES)} nodes"):
        model = vs.read_model(write(file, vp=(AXES, vp, {}), vs=(AXES, shear, {})))
    assert model.vp.min() > 2


@pytest.mark.parametrize("name", ["vel_s", "beta", "Vs_km_s", "poisson"])
def test_a_variable_that_may_be_the_s_speed_is_named(file, name):
    write(file, vs=None, rho=(AXES, VP, {}), **{name: (AXES, VP / 2, {})})
    with pytest.warns(vs.VolcseisWarning, match=f"not read: {name}$"):
        vs.read_model(file)


def test_anisotropic_speeds_are_averaged(file):
    write(file, vs=None, vsv=(AXES, VP / 2, {}), vsh=(AXES, VP / 1.6, {}))
    with pytest.warns(vs.VolcseisWarning, match="taken from vsv, vsh"):
        model = vs.read_model(file)
    assert model.vs / model.vp == pytest.approx(np.sqrt((2 / 2**2 + 1 / 1.6**2) / 3))


def test_depths_below_the_surface(file):
    def described(words):
        return write(file, depth=(["depth"], DEPTHS + 4, {"units": "km", "long_name": words}))

    with pytest.warns(vs.VolcseisWarning, match="taken as below sea level"):
        vs.read_model(described("depth below earth surface"))
    refused(described("depth below the ground"), "must be below sea level")
    assert vs.read_model(described("depth below sea level")).depth_km[0] == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"vp": (AXES, 1000 * VP, {"units": "km/s"})}, "looks like m/s"),
        ({"vp": (AXES, VP, {"units": "m/s"})}, "no speed in km/s"),
        ({"vp": (AXES, VP, {"units": "ft/s"})}, "must be in km/s or m/s"),
        ({"vp": (AXES, VP, {"units": "%"})}, "perturbations"),
        ({"vp": None, "dvp": (AXES, VP, {})}, "perturbations"),
        ({"vp": None}, "no P speeds"),
        ({"vp": (AXES[1:], VP[0], {})}, "must vary with depth"),
        ({"vs": (AXES, 2 * VP, {})}, "swapped"),
        ({"vs": (AXES[:1], DEPTHS, {})}, "the same axes"),
        ({"depth": (["depth"], 1000 * DEPTHS, {})}, "looks like metres"),
        ({"depth": (["depth"], DEPTHS, {"units": "m"})}, "only 0.012 km"),
        ({"depth": (["depth"], -DEPTHS, {"units": "km"})}, "if they are elevations"),
        ({"depth": None}, "no variable gives the depths"),
        ({"latitude": None}, "needs longitude and latitude"),
        ({"latitude": (["latitude"], 1e5 * LATITUDES, {})}, "no longitude and latitude"),
    ],
)
def test_faults_are_named(file, changes, cause):
    refused(write(file, **changes), cause)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_cut_anywhere(file, kind):
    whole = write(file, kind).read_bytes()
    for length in (10, 200, len(whole) // 2, len(whole) - 300, len(whole) - 8):
        file.write_bytes(whole[:length])
        refused(file, "cut short")


def test_too_many_nodes_are_refused_unread(file):
    with netCDF4.Dataset(file, "w") as dataset:
        for name in AXES:
            dataset.createDimension(name, 5000)
        dataset.createVariable("vp", "f4", AXES, zlib=True)
    with pytest.raises(vs.LimitError, match="125,000,000,000 nodes"):
        vs.read_model(file)


def test_options_for_tables_are_refused(file):
    refused(write(file), "gradient does not apply", gradient=True)
    refused(file, "leave out its crs", crs=32614)


def learned_grid():
    """What the stored sample holds."""
    axes = np.linspace(-5, 5, 6), np.linspace(-4, 4, 5), np.linspace(-4, 8, 4)
    vp = vp_at(*FRAME.to_geographic(axes[0][:, None, None], axes[1][:, None]), axes[2])
    splines = Splines(np.array([-5.0, -4, -4]), np.array([5.0, 4, 8]), (1, 1, 1), np.zeros((2, 2)))
    learned = Learned(
        splines,
        fields=(np.arange(2 * splines.size * 3).reshape(2, -1, 3) % 7 / 128).astype(np.float16),
        names=("TOP", "Ñ1"),
        stations=np.array([[0.0, 0, -3], [2, 1, -3]]),
        terms=np.array([[0.05, -0.02], [0.08, -0.03]]),
        term_errors=np.arange(12).reshape(2, 2, 3) / 1000,
        term_sizes=np.array([0.04, 0.07]),
        model_error=0.02,
    )
    grid = vs.VelocityGrid._on_lattice(FRAME, axes, vp, vp / 1.8, np.full((6, 5), -3.0), learned)
    shares = np.arange(2 * vp.size).reshape(2, *vp.shape) / 256
    grid._maps = {"resolution": shares, "error": shares / 8}
    return grid


def grids():
    air = in_degrees()
    air[:2, :, 0] = np.nan
    km, speeds = np.array([-3, -1, 0, 4.5]), 3 + np.random.default_rng(0).random((4, 4, 4))
    return [
        learned_grid(),
        vs.VelocityGrid(LONGITUDES, LATITUDES, DEPTHS, air, qp=100, qs=air * 10),
        vs.VelocityGrid(km + 179, km, km, speeds),
        vs.VelocityGrid(km, km[::-1], km, speeds, crs=FRAME, rotation_deg=25),
        vs.VelocityGrid(5e5 + 1e3 * km, 2e6 + 1e3 * km, km, speeds, crs=32614),
        vs.VelocityGrid(6e6 + 3e3 * km, 2e6 + 3e3 * km, km, speeds, crs="EPSG:2227"),  # in feet
        vs.VelocityGrid(km - 98, km + 19, km, speeds, crs="EPSG:4267"),
    ]


@pytest.mark.parametrize("grid", grids())
def test_our_own_come_back_exactly(file, grid):
    vs.write_model(grid, file)
    back = vs.read_model(file)
    assert (back._digest, back._is_lattice) == (grid._digest, grid._is_lattice)


@pytest.mark.parametrize("grid", grids()[3:])
def test_our_own_need_only_the_conventions(file, grid):
    vs.write_model(grid, file)
    with netCDF4.Dataset(file, "a") as dataset:
        for name in [name for name in dataset.ncattrs() if name.startswith("volcseis")]:
            dataset.delncattr(name)
    place = grid._to_geographic(grid.x[1:3, None], grid.y[1:3])
    assert vs.read_model(file).speed(*place, 0) == pytest.approx(grid.speed(*place, 0), abs=1e-5)


def test_format_1_opens_whole():
    model, expected = vs.read_model(SAMPLE), learned_grid()
    assert_tilted(model)
    assert model._is_lattice
    assert (model._ground == -3).all()
    assert model._learned.names == ("TOP", "Ñ1")
    assert model._learned.delays([[2, 1, -3], [4, 1, -3]], "S").tolist() == [-0.03, 0]
    for name in ("resolution", "error"):
        assert np.array_equal(model._maps[name], expected._maps[name])
    for name in ("fields", "term_errors", "term_sizes", "model_error"):
        assert np.array_equal(getattr(model._learned, name), getattr(expected._learned, name))


def test_a_later_format_asks_for_a_later_release(file):
    vs.write_model(learned_grid(), file)
    with netCDF4.Dataset(file, "a") as dataset:
        dataset.volcseis_format_version = 2
    refused(file, "version")


def test_a_copy_that_has_lost_what_was_learned_says_so(file):
    with netCDF4.Dataset(SAMPLE) as ours, netCDF4.Dataset(file, "w") as copy:
        copy.setncatts(ours.__dict__)
        for name, axis in ours.dimensions.items():
            copy.createDimension(name, len(axis))
        for name, variable in ours.variables.items():
            copy.createVariable(name, variable.dtype, variable.dimensions)[...] = variable[...]
            copy[name].setncatts(variable.__dict__)
    with pytest.warns(vs.VolcseisWarning, match="dropped its station terms"):
        assert_tilted(vs.read_model(file))


def test_a_damaged_speed_is_no_other_model(file):
    speeds = 3 + np.random.default_rng(0).random((40, 40, 40))
    vs.write_model(vs.VelocityGrid(*[np.arange(40)] * 3, speeds, crs=FRAME), file)
    damaged = bytearray(file.read_bytes())
    damaged[len(damaged) // 3] ^= 1
    file.write_bytes(damaged)
    refused(file, "damaged")


def test_station_terms_that_were_lost(file):
    vs.write_model(learned_grid(), file)
    with netCDF4.Dataset(file, "a") as dataset:
        dataset["learned"]["terms"][:] = 0
    refused(file, "station terms or uncertainty are damaged")


def test_a_damaged_attribute_does_not_crash_the_library(file):
    """Text that is not ASCII lies in HDF5's global heap, which has no checksum."""
    damaged = bytearray(write(file).read_bytes())
    damaged[damaged.index("Núñez".encode()) - 16] ^= 64
    file.write_bytes(damaged)
    refused(file, "damaged")


def test_the_name_must_suit_the_model(tmp_path):
    with pytest.raises(vs.InputError, match=r"must end in one of \.nc"):
        vs.write_model(learned_grid(), tmp_path / "model.csv")
    with pytest.raises(vs.InputError, match=r"must end in one of \.csv"):
        vs.write_model(vs.VelocityModel.uniform(3), tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())
