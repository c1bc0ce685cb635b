"""Write the files beside this script with the real VTK, Gmsh and MEDCoupling.

    pip install vtk gmsh medcoupling && python tests/readers/written/make.py

These packages take 700 MB, so their files are committed: from VTK 9.7, Gmsh 4.15 and MEDCoupling
9.15. Each covers the unit square, or the cube if its name has `3d`. A folder is named after the
function that its files hold as `u`, at points, and as `c`, on cells. `p` is a decoy. Files whose
name starts with `_` are parts of others.
"""

import itertools
import os
import shutil
from pathlib import Path

import gmsh
import medcoupling as mc
import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtk.util.vtkAlgorithm import VTKPythonAlgorithmBase

TIMES = (0.0, 0.5, 2.0)  # a series is the time times `linear`


def linear(x, centre=None):
    return 1 + x @ [2, 3, 4][: x.shape[-1]]


def quadratic(x, centre=None):
    return linear(x) ** 2 - 9 * x[..., 0] * x[..., 1]


def jump(x, centre):
    return linear(x) + 10 * (centre[..., 0] > 0.5)


# VTK


def run(algorithm, data=None, **settings):
    if data is not None:
        algorithm.SetInputDataObject(data)
    for key, value in settings.items():
        getattr(algorithm, f"Set{key}")(value)
    algorithm.Update()
    return algorithm.GetOutputDataObject(0)


def add(attributes, name, values):
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    attributes.AddArray(array)


def filled(grid, function=linear, factor=1.0):
    x = np.array([grid.GetPoint(i) for i in range(grid.GetNumberOfPoints())])
    centres = vtk_to_numpy(run(vtk.vtkCellCenters(), grid).GetPoints().GetData()).astype(float)
    grid.GetPointData().Initialize()
    grid.GetCellData().Initialize()
    add(grid.GetPointData(), "p", np.full((len(x), 3), -7, np.float32))
    add(grid.GetPointData(), "u", factor * function(x, x.mean(axis=0)))
    if function is linear:
        add(grid.GetCellData(), "c", factor * linear(centres))
    return grid


def with_words(grid):
    counts = (1, grid.GetNumberOfPoints(), grid.GetNumberOfCells())
    places = (grid.GetFieldData(), grid.GetPointData(), grid.GetCellData())
    for attributes, count in zip(places, counts, strict=True):
        words, bits = vtk.vtkStringArray(), vtk.vtkBitArray()
        words.SetName("some words")
        bits.SetName("bits")
        for k in range(count):
            words.InsertNextValue(("", "POINTS <a> b", "x" * 70)[k % 3])
            bits.InsertNextValue(k % 2)
        attributes.AddArray(words)
        attributes.AddArray(bits)
    grid.GetPointData().GetArray("p").SetComponentName(1, "across")  # legacy METADATA
    grid.GetPointData().GetArray("p").GetRange(-1)
    grid.GetPointData().SetActiveVectors("p")
    grid.GetPointData().SetActiveScalars("u")
    return grid


def image(d=2, extent=(0, 2), origin=0.0):
    grid = vtk.vtkImageData()
    grid.SetExtent(*(extent * d + (0, 0) * (3 - d)))
    grid.SetOrigin(*[origin] * d, *[0] * (3 - d))
    grid.SetSpacing(*[1 / (extent[1] - extent[0])] * 3)
    return grid


def cells(kind, order=1, blocks=2):
    source = vtk.vtkCellTypeSource()
    source.SetBlocksDimensions(blocks, blocks, blocks)
    grid = run(source, CellType=kind, CellOrder=order, OutputPrecision=1)
    vtk_to_numpy(grid.GetPoints().GetData())[:] /= blocks
    return grid


def triangles():
    return cells(vtk.VTK_TRIANGLE)


def surface():
    return run(vtk.vtkGeometryFilter(), triangles())


def half(side, grid):
    """The cells on one side of x = 0.5."""
    centres = vtk_to_numpy(run(vtk.vtkCellCenters(), grid).GetPoints().GetData())
    extract = vtk.vtkExtractCells()
    for cell in np.flatnonzero((centres[:, 0] > 0.5) == side):
        extract.AddCellRange(cell, cell)
    return run(extract, grid)


def save(name, grid, writer=None, **settings):
    if writer is None:
        legacy = name.endswith(".vtk")
        writer = (
            vtk.vtkDataSetWriter()
            if legacy
            else vtk.vtkXMLDataObjectWriter.NewWriter(grid.GetDataObjectType())
        )
    if isinstance(grid, vtk.vtkAlgorithm):
        writer.SetInputConnection(grid.GetOutputPort())
    else:
        writer.SetInputDataObject(grid)
    for key, value in {"FileName": name, **settings}.items():
        getattr(writer, f"Set{key}")(value)
    assert writer.Write()


class Source(VTKPythonAlgorithmBase):
    """Gives `make(piece, time)`, for the writers that ask for pieces or times."""

    def __init__(self, make, timed=False):
        super().__init__(nInputPorts=0, outputType=make(0, 0.0).GetClassName())
        self.make, self.timed = make, timed

    def RequestInformation(self, request, inputs, outputs):
        info, keys = outputs.GetInformationObject(0), vtk.vtkStreamingDemandDrivenPipeline
        info.Set(vtk.vtkAlgorithm.CAN_HANDLE_PIECE_REQUEST(), 1)
        if self.timed:
            info.Set(keys.TIME_STEPS(), TIMES, len(TIMES))
            info.Set(keys.TIME_RANGE(), TIMES[::2], 2)
        return 1

    def RequestData(self, request, inputs, outputs):
        info, keys = outputs.GetInformationObject(0), vtk.vtkStreamingDemandDrivenPipeline
        time = info.Get(keys.UPDATE_TIME_STEP()) if info.Has(keys.UPDATE_TIME_STEP()) else 0.0
        output = vtk.vtkDataObject.GetData(outputs)
        output.ShallowCopy(self.make(info.Get(keys.UPDATE_PIECE_NUMBER()), time))
        output.GetInformation().Set(output.DATA_TIME_STEP(), time)
        return 1


def write_vtk_encodings():
    grid = with_words(filled(triangles()))
    save("linear/ascii.vtu", grid, DataMode=0)
    modes = {"inline": {"DataMode": 1}, "base64": {}, "raw": {"EncodeAppendedData": 0}}
    packers = ("plain", "zlib", "lz4", "lzma")
    for k, (mode, packer) in enumerate(itertools.product(modes, packers)):
        bits, order = (32, 64)[(k + k // 4) % 2], k // 2 % 2
        settings = {"HeaderType": bits, "ByteOrder": order, "CompressorType": packers.index(packer)}
        name = f"linear/{mode}-{packer}-{bits}-{('big', 'little')[order]}.vtu"
        save(name, grid, BlockSize=(64, 72, 32768)[k % 3], **modes[mode], **settings)
    save("linear/ascii-42.vtk", grid, FileVersion=42)
    save("linear/ascii-51.vtk", grid)
    save("linear/binary-42.vtk", grid, FileVersion=42, FileType=2)
    save("linear/binary-51.vtk", grid, FileType=2)


def write_vtk_grids():
    turned = image(extent=(3, 5), origin=0)
    turned.SetDirectionMatrix(0, -1, 0, 1, 0, 0, 0, 0, 1)
    turned.SetOrigin(2.5, -1.5, 0)
    save("linear/turned.vti", filled(turned))
    rectilinear = vtk.vtkRectilinearGrid()
    rectilinear.SetDimensions(3, 4, 1)
    for axis, values in zip("XYZ", ([0, 0.25, 1], [0, 0.5, 0.75, 1], [0.0]), strict=True):
        getattr(rectilinear, f"Set{axis}Coordinates")(numpy_to_vtk(np.array(values), deep=True))
    grids = {
        "image.vti": image(),
        "image-3d.vti": image(3, (1, 3), -0.5),
        "rectilinear.vtr": rectilinear,
        "structured.vts": run(vtk.vtkRectilinearGridToPointSet(), rectilinear),
        "pixels.vtu": run(vtk.vtkAppendFilter(), image()),
        "voxels-3d.vtu": run(vtk.vtkAppendFilter(), image(3)),
        "wedges-3d.vtu": cells(vtk.VTK_WEDGE),
        "polygons.vtp": surface(),
    }
    for k, (name, grid) in enumerate(grids.items()):
        save(f"linear/{name}", filled(grid))
        save(f"linear/{name[:-4]}.vtk", grid, FileType=1 + k % 2)
    for name, algorithm in (("strips", vtk.vtkStripper()), ("cloud", vtk.vtkVertexGlyphFilter())):
        grid = filled(run(algorithm, surface()))
        grid.GetCellData().Initialize()
        save(f"linear/{name}.vtp", grid)
        save(f"linear/{name}.vtk", grid, FileVersion=42)
    edges = run(vtk.vtkFeatureEdges(), surface())
    both = vtk.vtkAppendPolyData()
    both.AddInputData(surface())
    both.AddInputData(edges)
    save("linear/with-outline.vtp", filled(run(both)))
    save("linear/with-outline.vtk", filled(run(both)))
    plane = vtk.vtkPlane()
    plane.SetNormal(0, 0, 1)
    cube = filled(image(3, (0, 2)))
    cube.SetOrigin(0, 0, -0.2)
    cut = run(vtk.vtkCutter(), filled(cube), CutFunction=plane, OutputPointsPrecision=1)
    cut.GetCellData().Initialize()
    save("linear/slice.vtp", cut)
    # Through vertices, or nearly, a slice has cells without area and needles.
    for name, height in (("through", 0.5), ("beside", 0.5 + 1e-7)):
        solid = cells(vtk.VTK_TETRA, blocks=6)
        vtk_to_numpy(solid.GetPoints().GetData())[:, 2] -= height
        settings = {"CutFunction": plane, "GenerateTriangles": 0, "OutputPointsPrecision": 0}
        cut = run(vtk.vtkCutter(), filled(solid), **settings)
        cut.GetCellData().Initialize()
        save(f"slices/{name}-vertices.vtp", cut)


def write_vtk_pieces():
    for folder, function in (("linear", linear), ("jump", jump)):
        source = Source(lambda piece, _, f=function: filled(half(piece, triangles()), f))
        save(f"{folder}/pieces.vtu", source, vtk.vtkXMLUnstructuredGridWriter(), NumberOfPieces=2)
    parallel = {"NumberOfPieces": 2, "EndPiece": 1, "UseSubdirectory": True}

    def with_ghosts(piece, _):
        """Every cell, those of the other piece with useless values."""
        grid = filled(triangles())
        ghost = (np.arange(grid.GetNumberOfCells()) % 2 != piece).astype(np.uint8)
        vtk_to_numpy(grid.GetCellData().GetArray("c"))[ghost > 0] = -7
        add(grid.GetCellData(), "vtkGhostType", ghost)
        return grid

    save("linear/ghosts.pvtu", Source(with_ghosts), vtk.vtkXMLPUnstructuredGridWriter(), **parallel)
    source = Source(lambda piece, _: filled(run(vtk.vtkGeometryFilter(), half(piece, triangles()))))
    save("linear/surfaces.pvtp", source, vtk.vtkXMLPPolyDataWriter(), **parallel)
    blocks = vtk.vtkMultiBlockDataSet()
    for side in (0, 1):
        blocks.SetBlock(side, filled(half(side, triangles())))
    save("linear/blocks.vtm", blocks, vtk.vtkXMLMultiBlockDataWriter())

    grid, writer = filled(triangles()), vtk.vtkXMLUnstructuredGridWriter()
    writer.SetFileName("series/steps.vtu")
    writer.SetInputData(grid)
    writer.SetNumberOfTimeSteps(len(TIMES))
    writer.Start()
    for time in TIMES:
        filled(grid, factor=time)
        writer.WriteNextTime(time)
    writer.Stop()


def write_vtk_orders():
    kinds = {
        "QUADRATIC": "TRIANGLE QUAD TETRA HEXAHEDRON WEDGE PYRAMID",
        "BIQUADRATIC": "QUAD",
        "TRIQUADRATIC": "HEXAHEDRON",
        "LAGRANGE": "TRIANGLE QUADRILATERAL TETRAHEDRON",
    }
    for family, shapes in kinds.items():
        for shape in shapes.split():
            flat = shape.startswith(("TRI", "QUAD"))
            grid = cells(getattr(vtk, f"VTK_{family}_{shape}"), order=3, blocks=2 if flat else 1)
            name = f"quadratic/{family}-{shape}{'' if flat else '-3d'}.vtu".lower()
            save(name, filled(grid, quadratic))


def in_blocks(grid):
    """Two element blocks, each with a variable that the other lacks."""
    collection = vtk.vtkPartitionedDataSetCollection()
    add(grid.GetPointData(), "ids", np.arange(1, grid.GetNumberOfPoints() + 1))
    add(grid.GetCellData(), "ids", np.arange(1, grid.GetNumberOfCells() + 1))
    for attributes in (grid.GetPointData(), grid.GetCellData()):
        ids = vtk.vtkIdTypeArray()
        ids.DeepCopy(attributes.GetArray("ids"))
        attributes.RemoveArray("ids")
        attributes.SetGlobalIds(ids)
    for side in (0, 1):
        block = half(side, grid)
        add(block.GetCellData(), "az"[side], np.full(block.GetNumberOfCells(), -7.0))
        collection.SetPartition(side, 0, block)
        collection.GetMetaData(side).Set(vtk.vtkCompositeDataSet.NAME(), f"block_{side + 1}")
    return collection


def write_exodus():
    source = Source(lambda _, time: in_blocks(filled(triangles(), factor=time)), timed=True)
    save("series/blocks.e", source, vtk.vtkIOSSWriter())
    grid = filled(cells(vtk.VTK_QUADRATIC_TETRA), quadratic)
    save("quadratic/tetrahedra-3d.e", in_blocks(grid), vtk.vtkIOSSWriter())


# Gmsh


def gmsh_model(d=2, order=1, quads=False):
    gmsh.clear()
    for left in (0, 0.5):
        if d == 2:
            gmsh.model.occ.addRectangle(left, 0, 0, 0.5, 1)
        else:
            gmsh.model.occ.addBox(left, 0, 0, 0.5, 1, 1)
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.6 if d == 2 else 9)
    gmsh.option.setNumber("Mesh.RecombineAll", quads)
    gmsh.model.mesh.generate(d)
    gmsh.model.mesh.setOrder(order)


def gmsh_view(name, kind, function, times=(1.0,)):
    tags, x, _ = gmsh.model.mesh.getNodes()
    x = x.reshape(-1, 3)
    if kind == "NodeData":
        values = list(function(x)[:, None])
    else:
        where = dict(zip(tags, x, strict=True))
        tags = np.concatenate(gmsh.model.mesh.getElements(gmsh.model.getDimension())[1])
        nodes = [np.array([where[n] for n in gmsh.model.mesh.getElement(t)[1]]) for t in tags]
        if kind == "ElementData":
            nodes = [x.mean(axis=0, keepdims=True) for x in nodes]
        values = [function(x, x.mean(axis=0)) for x in nodes]
    view = gmsh.view.add(name)
    for step, time in enumerate(times):
        data = [time * row for row in values]
        gmsh.view.addModelData(view, step, "", kind, tags, data, time, numComponents=1)
    return view


def gmsh_save(name, views, version=4.1, binary=False, mesh=True):
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.option.setNumber("PostProcessing.Binary", binary)
    gmsh.option.setNumber("PostProcessing.SaveMesh", mesh)
    for k, view in enumerate(views):
        gmsh.view.write(view, name, append=k > 0)


def write_gmsh():
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh_model()
    series = [
        gmsh_view("u", "NodeData", linear, TIMES),
        gmsh_view("c", "ElementData", linear, TIMES),
    ]
    own_nodes = [gmsh_view("u", "ElementNodeData", linear, TIMES)]
    steps = [gmsh_view("u", "ElementNodeData", jump)]
    for version, binary in itertools.product((2.2, 4.1), (False, True)):
        form = f"{version}-{'binary' if binary else 'text'}"
        gmsh_save(f"series/views-{form}.msh", series, version, binary)
        gmsh_save(f"jump/element-nodes-{form}.msh", steps, version, binary)
    gmsh_save("series/element-nodes.msh", own_nodes)
    gmsh_save("alone/views.msh", series, mesh=False)
    gmsh_save("alone/element-nodes.msh", own_nodes, binary=True, mesh=False)
    gmsh.write("alone/_mesh.msh")
    for name, model in {
        "triangles": (2, 2),
        "cubic": (2, 3),
        "quads": (2, 2, True),
        "tetrahedra-3d": (3, 2),
    }.items():
        gmsh_model(*model)
        kind = "ElementNodeData" if name in ("cubic", "quads") else "NodeData"
        gmsh_save(f"quadratic/{name}.msh", [gmsh_view("u", kind, quadratic)], binary=True)
    gmsh_model(quads=True)
    gmsh_save("jump/quads.msh", [gmsh_view("u", "ElementNodeData", jump)])
    gmsh.finalize()


# MEDCoupling


def med_grid(d=2, name="mesh", length=1.0):
    grid = mc.MEDCouplingCMesh(name)
    grid.setCoords(*[mc.DataArrayDouble([0.0, length / 2, length])] * d)
    return grid


def med_field(mesh, name, place, function, time=1.0, step=0):
    field = mc.MEDCouplingFieldDouble(place, mc.ONE_TIME)
    field.setMesh(mesh)
    field.setName(name)
    field.setTime(time, step, -1)
    if place == mc.ON_GAUSS_PT:
        corners, sites = [0, 0, 1, 0, 0, 1], [1 / 3, 1 / 3, 0.6, 0.2, 0.2, 0.6, 0.2, 0.2]
        weights = [-27 / 96, 25 / 96, 25 / 96, 25 / 96]
        field.setGaussLocalizationOnType(mc.NORM_TRI3, corners, sites, weights)
    x = np.array(field.getLocalizationOfDiscr().getValues()).reshape(-1, mesh.getSpaceDimension())
    centres = x
    if place == mc.ON_GAUSS_NE:
        by_cell = x.reshape(mesh.getNumberOfCells(), -1, x.shape[1])
        centres = by_cell.mean(axis=1).repeat(by_cell.shape[1], axis=0)
    field.setArray(mc.DataArrayDouble((time * function(x, centres)).tolist()))
    return field


def med_save(name, mesh, fields, boundary=False):
    if boundary:
        skin = mesh.computeSkin()
        skin.setName(mesh.getName())
        mc.WriteUMeshes(name, [mesh, skin], True)
    else:
        mc.WriteMesh(name, mesh, True)
    for field in fields:
        mc.WriteFieldUsingAlreadyWrittenMesh(name, field)


def write_med():
    def both(mesh, **step):
        places = {"u": mc.ON_NODES, "c": mc.ON_CELLS}
        return [med_field(mesh, name, place, linear, **step) for name, place in places.items()]

    mesh, mixed, polygons = (med_grid().buildUnstructured() for _ in range(3))
    mesh.simplexize(0)
    parts = [mesh[[0, 1, 2, 3]], mixed[[2, 3]]]
    mixed = mc.MEDCouplingUMesh.MergeUMeshes(parts)
    mixed.mergeNodes(1e-9)
    mixed.setName("mesh")
    polygons.convertAllToPoly()
    cube = med_grid(3).buildUnstructured()
    med_save("linear/mixed.med", mixed, both(mixed), boundary=True)
    med_save("linear/polygons.med", polygons, both(polygons))
    med_save("linear/cube-3d.med", cube, both(cube), boundary=True)
    med_save("linear/grid.med", grid := med_grid(), both(grid))
    med_save("linear/gauss.med", mesh, [med_field(mesh, "c", mc.ON_GAUSS_PT, linear)])
    med_save("jump/element-nodes.med", mesh, [med_field(mesh, "u", mc.ON_GAUSS_NE, jump)], True)
    fields = [f for k, time in enumerate(TIMES) for f in both(mesh, time=time, step=5 * k)]
    med_save("series/steps.med", mesh, fields, boundary=True)

    med_save("linear/two-meshes.med", mesh, both(mesh))
    other = med_grid(name="another", length=3.0).buildUnstructured()
    mc.WriteField("linear/two-meshes.med", med_field(other, "p", mc.ON_CELLS, linear), False)

    # The field is known on the unit square, a quarter of its mesh.
    large = med_grid(length=2.0).buildUnstructured()
    large.simplexize(0)
    file = mc.MEDFileUMesh()
    file.setMeshAtLevel(0, large)
    file.write("linear/profile.med", 2)
    part = large[[0, 1]]
    part.zipCoords()
    profile = mc.DataArrayInt([0, 1, 3, 4])
    profile.setName("corner")
    step = mc.MEDFileField1TS()
    step.setFieldProfile(med_field(part, "u", mc.ON_NODES, linear), file, 0, profile)
    step.write("linear/profile.med", 0)

    mesh.convertLinearCellsToQuadratic(0)
    med_save("quadratic/triangles.med", mesh, [med_field(mesh, "u", mc.ON_NODES, quadratic)])


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    for folder in ("linear", "quadratic", "jump", "series", "alone", "slices"):
        shutil.rmtree(folder, ignore_errors=True)
        Path(folder).mkdir()
    write_vtk_encodings()
    write_vtk_grids()
    write_vtk_pieces()
    write_vtk_orders()
    write_exodus()
    write_gmsh()
    write_med()
