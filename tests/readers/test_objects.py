"""Meshes of meshio and PyVista, and arrays of xarray, in place of files."""

import subprocess
import sys

import meshio
import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import ioc_fem
from ioc_fem import InputError, Problem, read_field
from ioc_fem.files.examples import FOLDER
from ioc_fem.operators import Parabolic, Poisson

SQUARE = ioc_fem.shape("rectangle", 4)
X, Y, T = np.linspace(0, 1, 6), np.linspace(1, 0, 5), np.linspace(0, 1, 3)  # y descends
POINTS = np.array([[0.3, 0.8, 0], [0.9, 0.15, 0]])


def plane(x, y, *_):
    return 1 + 2 * x + 5 * y


def grid(name="T", **units):
    x, y = xr.DataArray(X, {"x": X}), xr.DataArray(Y, {"y": Y})
    found = plane(x, y).rename(name).assign_attrs(units)
    return found.assign_coords(x=("x", X, {"units": "m"}), y=("y", Y, {"units": "m"}))


def in_time():
    return grid() * (1 + xr.DataArray(T, {"time": T}))


def image(on="point_data"):
    found = pv.ImageData(dimensions=(6, 5, 1), spacing=(0.2, 0.25, 1))
    places = found.points if on == "point_data" else found.cell_centers().points
    getattr(found, on)["T"] = plane(*places.T)
    return found


def halves():
    return pv.MultiBlock([image().extract_cells(range(10)), image().extract_cells(range(10, 20))])


MESHES = {
    "image": image,
    "rectilinear": lambda: image().cast_to_rectilinear_grid(),
    "structured": lambda: image().cast_to_structured_grid(),
    "unstructured": lambda: image().cast_to_unstructured_grid(),
    "polygons": lambda: pv.PolyData((own := image().triangulate()).points, own.cells).sample(own),
    "blocks": halves,
    "meshio": lambda: pv.to_meshio(image().triangulate()),
}
FIELDS = MESHES | {
    "cells": lambda: image("cell_data"),
    "cloud": lambda: pv.PolyData(image().points).sample(image()),
    "point set": lambda: image().cast_to_pointset(),
    "array": grid,
    "transposed": lambda: grid().T,
    "nameless": lambda: grid(None),
    "dataset": lambda: grid().to_dataset(),
    "stations": lambda: grid().stack(station=("x", "y")),
    "one step": lambda: in_time().sel(time=0),
}


@pytest.mark.parametrize("make", MESHES.values(), ids=MESHES)
def test_a_mesh_is_taken(make):
    for problem in (
        Problem(make(), "identity", alpha=1, u_o=1),
        ioc_fem.load("poisson", {"mesh.file": make()}),
    ):
        assert len(problem.mesh.cells) == 40 and len(problem.mesh.points) == 30
        assert problem.mesh.measures.sum() == pytest.approx(1)


def test_a_solid_of_voxels_is_taken():
    solid = pv.ImageData(dimensions=(3, 3, 3), spacing=(1, 2, 3))
    assert Problem(solid, "identity", alpha=1, u_o=1).mesh.measures.sum() == pytest.approx(48)


def test_meshio_keeps_the_names_of_gmsh():
    ours, theirs = (
        Problem(mesh, "identity", alpha=1, u_o=1).mesh
        for mesh in (FOLDER / "block.msh", meshio.read(FOLDER / "block.msh"))
    )
    assert set(theirs.regions) == set(ours.regions) and "lid" in theirs.boundaries
    assert np.array_equal(theirs.regions["steel"], ours.regions["steel"])
    assert np.array_equal(theirs.boundaries["lid"], ours.boundaries["lid"])


@pytest.mark.parametrize("make", FIELDS.values(), ids=FIELDS)
def test_a_field_is_taken_wherever_a_file_is(make):
    small = {"mesh": {"shape": "rectangle", "divisions": 4}}
    for field in (
        read_field(make(), SQUARE),
        Problem(SQUARE, "identity", alpha=1, u_o=make()).u_o,
        Problem(SQUARE, Poisson(make()), alpha=1, u_o=1).operator.diffusion,
        ioc_fem.load("poisson", small | {"upper.u_o": make()}).u_o,
        ioc_fem.load("poisson", small | {"lower.y_d": {"file": make()}}).y_d,
    ):
        assert field.at(POINTS) == pytest.approx(plane(*POINTS.T))


def test_gaps_count_only_where_data_is_needed():
    holed = grid().where(grid().x < 0.5)
    with pytest.raises(InputError, match=r"upper\.u_o: .*does not cover.*marked as missing"):
        Problem(SQUARE, "identity", alpha=1, u_o=holed)
    problem = Problem(SQUARE, "identity", alpha=1, u_o=holed, weight="x < 0.35")
    assert problem.u_o.at(POINTS[:1]) == pytest.approx(plane(*POINTS[0]))


def test_a_series_and_signals():
    operator = Parabolic(final_time=1, steps=4, source=in_time())
    problem = Problem(SQUARE, operator, alpha=1, u_o=in_time().transpose("y", "time", "x"))
    for field in (problem.u_o, problem.operator.source):
        assert field.at_time(0.25).at(POINTS) == pytest.approx(1.25 * plane(*POINTS.T))
    assert read_field(in_time(), SQUARE, time=0.5).at(POINTS) == pytest.approx(
        1.5 * plane(*POINTS.T)
    )
    seconds = (1000 * T).astype("timedelta64[ms]")
    signals = xr.DataArray([T, 3 * T], {"t": seconds}, ("heater", "t"))
    operator = Parabolic(final_time=1, steps=4, actuators=["x", "y"])
    u_o = Problem(SQUARE, operator, alpha=1, u_o=signals).u_o
    assert [own.over(np.array([0.25]))[0] for own in u_o.entries] == pytest.approx([0.25, 0.75])


def test_the_components_of_a_vector():
    vector = xr.concat([-grid(), grid()], xr.DataArray(["y", "x"], dims="direction"))
    mesh = image()
    mesh["T"] = np.outer(mesh["T"], [1, -1, 0])
    stokes = ioc_fem.operators.Stokes()
    for given in (vector, mesh):
        sets = {"piv": {"of": "y", "file": given}}
        problem = Problem(SQUARE, stokes, alpha=1, u_o=given, measurements=sets)
        assert problem.u_o.component(1).at(POINTS) == pytest.approx(-plane(*POINTS.T))
        sample = problem.measurements["piv"].sample
        assert sample.values == pytest.approx((1 - 2 * sample.numbers) * plane(*sample.points.T))
    assert read_field(vector, SQUARE, component=0).at(POINTS) == pytest.approx(plane(*POINTS.T))


def test_sensors_find_their_readings_by_place():
    sensors = [[0.6, 0.25], [0.2, 0.75]]
    readings = grid().sel(x=xr.DataArray(X[[1, 3]]), y=xr.DataArray(Y[[1, 3]]))
    problem = Problem(SQUARE, Poisson(sensors=sensors), alpha=1, y_o=readings)
    assert problem.y_o == pytest.approx([plane(*own) for own in sensors])


def test_data_along_an_edge_and_on_a_plane_of_a_solid():
    top = {"top": {"dirichlet": in_time().sel(y=1)}}
    for operator in (Poisson(boundary=top), Parabolic(final_time=1, steps=2, boundary=top)):
        bound = Problem(SQUARE, operator, alpha=1, u_o=1, weight=grid() > 2).operator
        value = bound.boundary["top"]["dirichlet"].at_time(1).at(np.array([[0.3, 1, 0]]))
        assert value == pytest.approx(2 * plane(0.3, 1))
    sets = {"a": {"of": "y", "file": grid("y").expand_dims(z=[0.4])}}
    problem = Problem(ioc_fem.shape("box", 2), Poisson(), alpha=1, measurements=sets)
    assert (problem.measurements["a"].sample.points[:, 2] == 0.4).all()


def test_an_array_without_coordinates_is_a_plain_one():
    values = np.arange(25.0)
    problem = Problem(SQUARE, "identity", alpha=1, u_o=xr.DataArray(values, dims="x"))
    assert np.array_equal(problem.u_o.values, values)


def test_a_result_from_objects_is_stored_whole(tmp_path):
    survey = grid(units="W").where(grid().x < 0.9)
    sets = {
        "a": {"of": "u", "table": survey, "sigma": grid().T / 9},
        "b": {"of": "u", "file": image()},
    }
    problem = Problem(image(), Poisson(), alpha=1, u_o=grid(), measurements=sets, w_free=True)
    found = ioc_fem.solve(problem)
    sample = found.fits["a"].data.sample
    assert sample.values == pytest.approx(plane(*sample.points.T)) and sample.skipped == 5
    assert sample.sigma == pytest.approx(sample.values / 9)
    found.save(tmp_path, plots=False)
    loaded = ioc_fem.load_solution(tmp_path)
    assert loaded.summary() == found.summary() and "25 of 30 rows used" in found.summary()
    assert (loaded.units("w"), loaded.units("length")) == ("W", "m")
    assert ioc_fem.solve(loaded.problem).objective == pytest.approx(found.objective)
    row = ioc_fem.study(problem, 1, exact={"w": grid()}).table[0]
    same = ioc_fem.study(problem, 1, exact={"w": "1 + 2*x + 5*y"}).table[0]
    assert row["error_w"] == pytest.approx(same["error_w"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mesh": grid()}, "the DataArray: has no cells"),
        ({"mesh": pv.Sphere()}, "curved surface"),
        ({"mesh": pv.PolyData(POINTS)}, "no cells"),
        ({"u_o": pv.ImageData(dimensions=(2, 2, 1))}, "no point or cell data"),
        ({"u_o": grid().expand_dims(run=2)}, "dimension 'run' has no coordinate"),
        ({"u_o": grid().drop_vars(["x", "y"])}, "give it coordinates named x"),
        ({"u_o": 1j * grid()}, "must hold real numbers"),
        ({"u_o": grid().isel(x=slice(2))}, "does not cover"),
        ({"measurements": {"a": {"of": "u", "file": image("cell_data")}}}, "has no point data"),
        (
            {
                "operator": Parabolic(final_time=1, steps=2),
                "u_o": in_time().assign_coords(time=np.arange(3).astype("datetime64[D]")),
            },
            "its times are dates",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**{"mesh": SQUARE, "operator": "identity", "alpha": 1, "u_o": 1} | keys)


def test_neither_package_is_imported():
    script = (
        "import sys, ioc_fem; ioc_fem.load('measured')\n"
        "assert not {'pyvista', 'vtk', 'xarray', 'pandas'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
