"""Three-dimensional models as tables of nodes, and layers that volcseis writes."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import volcseis as vs
from tilted import CENTER, DEPTHS, LATITUDES, LONGITUDES, assert_tilted, vp_at

FRAME = vs.LocalFrame(*CENTER)


def nodes(latitude=LATITUDES[:, None], longitude=LONGITUDES, **others):
    """A row for each node, shuffled."""
    columns = {"latitude": latitude, "longitude": longitude, "depth_km": DEPTHS[:, None, None]}
    columns |= {"vp": vp_at(*columns.values()), "vp/vs": 1.8, **others}
    flat = (part.ravel() for part in np.broadcast_arrays(*columns.values()))
    return pd.DataFrame(dict(zip(columns, flat, strict=True))).sample(frac=1, random_state=0)


def test_uneven_nodes_in_any_order():
    model = vs.read_model(nodes(qs=40))
    assert_tilted(model)
    assert (model.x.tolist(), model.y.tolist()) == (LONGITUDES.tolist(), LATITUDES.tolist())
    assert (model.qs == 40).all()


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("Depth (m)", 1000),
        ("elevation_m", -1000),
        ("Elevation [km]", -1),
        ("elev", -1000),
        ("z", 1),
    ],
)
def test_depths_or_elevations(heading, scale):
    table = nodes()
    table[heading] = scale * table.pop("depth_km")
    assert_tilted(vs.read_model(table))


def test_no_header_and_longitudes_to_360(tmp_path):
    np.savetxt(tmp_path / "a.txt", nodes() + np.array([0, 360, 0, 0, 0]), "%15.7e")
    with pytest.raises(vs.InputError, match="--model-columns"):
        vs.read_model(tmp_path / "a.txt")
    assert_tilted(vs.read_model(tmp_path / "a.txt", columns="lat,lon,depth,vp,vp/vs"))


def test_across_180_degrees():
    table = nodes()
    table["longitude"] = (table["longitude"] - CENTER[1] + 360) % 360 - 180
    model = vs.read_model(table)
    assert model.speed(19, [179.99, -179.99], 0) == pytest.approx([4.4, 4.6])


@pytest.mark.parametrize("rotation", [0, 20, 45, -70])
def test_a_grid_that_was_made_in_km_and_published_in_degrees(rotation):
    x, y = np.array([-30, -8, -4, -2, 0, 2, 4, 8, 30]), np.array([-25, -6, -3, 0, 3, 9, 25])
    points = (x[:, None] + 1j * y) * np.exp(1j * np.radians(rotation))
    model = vs.read_model(
        nodes(*FRAME.to_geographic(points.real, points.imag))
        .assign(vp=lambda table: table["vp"].clip(1, 9))
        .round({"latitude": 5, "longitude": 5})
    )
    assert sorted(model.vp.shape) == [4, 7, 9]
    assert_tilted(model)


def test_projected():
    to_utm = Transformer.from_crs(4326, 32614, always_xy=True)
    steps = np.linspace(-5e3, 5e3, 6)
    x, y = np.meshgrid(*np.round(to_utm.transform(*CENTER[::-1]))[:, None] + steps)
    table = nodes(*to_utm.transform(x, y, direction="INVERSE")[::-1], easting=x, northing=y)
    table = table.drop(columns=["latitude", "longitude"])
    assert_tilted(vs.read_model(table, crs=32614))
    in_km = table.assign(x_km=table["easting"] / 1000, y_km=table["northing"] / 1000)
    assert_tilted(vs.read_model(in_km.drop(columns=["easting", "northing"]), crs=32614))
    with pytest.raises(vs.InputError, match="--model-crs"):
        vs.read_model(table)
    with pytest.raises(vs.InputError, match="not swapped"):
        vs.read_model(table.assign(easting=table["northing"], northing=table["easting"]), crs=32614)


def test_rows_that_are_absent():
    table = nodes()
    is_corner = (table["latitude"] == LATITUDES[0]) & (table["longitude"] == LONGITUDES[0])

    def without(depth):
        return table[~(is_corner & (table["depth_km"] == depth))]

    with pytest.warns(vs.VolcseisWarning, match="1 node at its top, taken to be air"):
        assert vs.read_model(without(DEPTHS[0]))._ground[0, 0] == DEPTHS[:2].mean()
    with pytest.raises(vs.InputError, match="lacks 1 node of its 5 x 6 x 4; one is at depth 0 km"):
        vs.read_model(without(0))


@pytest.mark.parametrize(
    "order", [["depth_km"], ["longitude"], ["latitude", "longitude", "depth_km"]]
)
def test_a_file_that_is_cut(tmp_path, order):
    text = nodes().sort_values(order).to_csv(index=False)
    for kept in (0.6, 0.93, 0.98):
        (tmp_path / "a.csv").write_text(text[: text.index("\n", int(kept * len(text))) + 1])
        with pytest.raises(vs.InputError, match="lacks"):
            vs.read_model(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(vp=1000 * t["vp"]), "looks like m/s"),
        (lambda t: t.assign(depth_km=1000 * t["depth_km"]), "looks like metres"),
        (lambda t: t.assign(depth_km=-t["depth_km"]), "if they are elevations"),
        (lambda t: t.rename(columns={"depth_km": "elevation"}), "looks like km"),
        (lambda t: t.assign(latitude=t["longitude"], longitude=t["latitude"]), "swapped"),
        (lambda t: t.assign(vp=t["vp"].mask(t["depth_km"] == 0)), "has a hole"),
        (lambda t: t.assign(vs=1.0), "contradict"),
        (lambda t: pd.concat([t, t[:1]]), "line 122 repeats the node of line 2"),
        (lambda t: t.assign(depth_km=t["depth_km"] + t["vp"]), "level depths"),
        (lambda t: t.assign(latitude=t["latitude"] + np.sin(np.arange(120)) / 99), "not on rows"),
        (lambda t: t.rename(columns={"latitude": "a"}), "name its coordinates"),
    ],
)
def test_faults_are_named(change, cause):
    with pytest.raises(vs.InputError, match=cause):
        vs.read_model(change(nodes()))


def test_layers_with_the_place_that_they_are_for():
    layers = pd.DataFrame({"lat": 19, "lon": -98.6, "depth": [0, 2], "vp": [3, 5]})
    assert vs.read_model(layers).vp.tolist() == [3, 5]


@pytest.mark.parametrize(
    "model",
    [
        vs.VelocityModel([-3, 0.1, 2], [2.5, 10 / 3, 5], qp=[1.234, 100, 300], qs=50),
        vs.VelocityModel([-3, 1, 1, 4], [2, 3, 4, 5], [1, 2, 2.2, 3], gradient=True),
        vs.VelocityModel.linear(4, 0.25),
        vs.VelocityModel.uniform(3.3),
    ],
)
def test_layers_come_back_exactly(tmp_path, model):
    vs.write_model(model, tmp_path / "a.csv")
    back = vs.read_model(tmp_path / "a.csv")
    depths = np.linspace(-5, 9, 57)
    for phase in "PS":
        assert np.array_equal(back.speed(depths, phase=phase), model.speed(depths, phase=phase))
    assert np.array_equal(back.qp, model.qp)


def test_layers_of_format_1(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text(
        "depth_km,vp,vs,depth_is,format_version\n0.0,4.0,2.0,node,1\n2.0,5.0,3.0,node,1"
    )
    assert vs.read_model(file).speed([1, 3]).tolist() == [4.5, 5]
    file.write_text(file.read_text().replace("node", "top"))
    with pytest.raises(vs.InputError, match="leave out the gradient"):
        vs.read_model(file, gradient=True)
