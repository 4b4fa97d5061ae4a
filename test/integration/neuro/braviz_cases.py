"""A Braviz project: SPM.mat and warps by scipy, meshes and fibers by VTK, and stored tracts."""

import pickle
import sqlite3

import nibabel as nib
import numpy as np
import scipy.io
from cases import at, expect, expect_failure, random, turned
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates
from vtkmodules import vtkCommonCore as core
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkAppendPolyData, vtkMassProperties, vtkStripper
from vtkmodules.vtkFiltersSources import vtkCubeSource, vtkSphereSource
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

affine, shape = (
    np.array([[-2, 0, 0, 20], [0, 2, 0, -20], [0, 0, 2, -20], [0, 0, 0, 1.0]]),
    (21,) * 3,
)
where = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def save(path, values, grid=affine):
    nib.save(nib.Nifti1Image(values.astype("f4"), grid), at(path))
    return values.astype("f4")


def sampled(values, points, order=1, grid=affine):
    voxels = apply_affine(np.linalg.inv(grid), points).T
    return map_coordinates(values, voxels, order=order, mode="nearest")


mri = save("007/MRI/007-MRI-full.nii.gz", random.uniform(0, 100, shape))

# Warps that bend.
wide = turned(0.1, [5, 5, 5], [-45, -45, -45])
around = apply_affine(wide, np.moveaxis(np.indices((19,) * 3), 0, -1))
forw = save("Dartel/y_007-forw.nii.gz", (around + 3 * np.sin(around / 9))[..., None, :], wide)
small = np.diag([3, 3, 3, 1.0])
back = np.moveaxis(np.indices((5, 6, 4)), 0, -1) * 3.0
back = save(
    "Dartel/y_007-back.nii.gz", (back - 2 * np.cos(back[..., ::-1] / 5))[..., None, :], small
)
points = random.uniform(-15, 15, (50, 3))
warped = np.stack([sampled(forw[..., 0, axis], points, grid=wide) for axis in range(3)], 1)
expect(["points", 7, {"points": points, "space": "dartel"}], warped.ravel())
pulled = sampled(mri, back[..., 0, :].reshape(-1, 3, order="F"))
expect(["MRI", 7, {"space": "dartel"}], {"dims": [5, 6, 4], "affine": small, "data": pulled})


# SPM.mat.
def structs(*items):
    array = np.empty((1, len(items)), [(field, object) for field in items[0]])
    for number, item in enumerate(items):
        array[0, number] = tuple(item.values())
    return array


def cell(*texts):
    return np.array([texts], object)


design = random.normal(size=(84, 3))
spm = {
    "xY": {"RT": 2.5, "P": np.array(["a.img,1", "b.img,1"])},
    "nscan": 84,
    "xBF": {"UNITS": "scans", "T": 16},
    "Sess": {
        "U": structs(
            {"name": cell("Mano derecha"), "ons": np.array([[6], [18.5]]), "dur": 6.0},
            {"name": cell("Reposo"), "ons": np.array([[0], [12]]), "dur": np.array([[5], [4]])},
        )
    },
    "xX": {"X": design, "name": cell("Sn(1) mano", "Sn(1) reposo", "Sn(1) constant")},
    "xVi": {"V": scipy.sparse.eye(84).tocsc()},
    "xCon": structs(
        {"name": "Activación > rest", "STAT": "T", "c": np.array([[1.0], [-1], [0]])},
        {"name": "Any", "STAT": "F", "c": np.eye(3)[:, :2]},
    ),
}
for paradigm, packed in {"MOTOR": False, "PACKED": True}.items():
    scipy.io.savemat(path := at(f"007/spm/{paradigm}/SPM.mat"), {"SPM": spm}, do_compression=packed)
    read = scipy.io.loadmat(path, simplify_cells=True)["SPM"]
    names = {number: each["name"] for number, each in enumerate(read["xCon"], 1)}
    expect(["fMRI", 7, {"name": paradigm, "contrasts_dict": True}], names)
    conditions = [
        {
            "session": 1,
            "name": each["name"],
            "onsets": each["ons"],
            "durations": np.resize(each["dur"], 2),
        }
        for each in read["Sess"]["U"]
    ]
    contrasts = [
        {"stat": each["STAT"], "weights": np.atleast_2d(each["c"].T)} for each in read["xCon"]
    ]
    matrix = {"names": read["xX"]["name"], "dims": [84, 3], "data": read["xX"]["X"].ravel("F")}
    item = {"tr": 2.5, "scans": [84], "units": "scans", "conditions": conditions}
    expect(
        ["fMRI", 7, {"name": paradigm, "SPM": True}],
        {**item, "contrasts": contrasts, "matrix": matrix},
    )
t_map = save("007/spm/MOTOR/spmT_0002.nii", random.normal(size=(3, 4, 5)))
expect(["fMRI", 7, {"name": "motor", "contrast": 2, "space": "native"}], {"data": t_map.ravel("F")})


# Meshes, in every form that VTK writes.
def write(path, mesh, binary=True, version=42, title="vtk output"):
    writer = vtkPolyDataWriter()
    writer.SetInputData(mesh)
    writer.SetFileName(str(at(path)))
    writer.SetFileType(2 if binary else 1)
    writer.SetFileVersion(version)
    writer.SetHeader(title)
    assert writer.Write()


def made(source, *inputs, **settings):
    algorithm = source(**settings)
    for each in inputs:
        algorithm.AddInputDataObject(each)
    algorithm.Update()
    return algorithm.GetOutput() if algorithm.GetNumberOfOutputPorts() else algorithm


ball = made(vtkSphereSource, radius=9, center=(30, 20, 10))
texts, variants = core.vtkStringArray(name="notes"), core.vtkVariantArray(name="mixed")
for text in ["POINTS 3 float", "", "two\nlines é", "x" * 100, "y" * 20000]:
    texts.InsertNextValue(text)
    variants.InsertNextValue(text[:30] or 1.5)
kinds = "Bit Char SignedChar UnsignedChar Short UnsignedShort Int UnsignedInt Long UnsignedLong"
for kind in [*kinds.split(), "LongLong", "UnsignedLongLong", "IdType", "Float", "Double"]:
    array = getattr(core, f"vtk{kind}Array")(name=f"of {kind}", number_of_components=3)
    array.SetNumberOfTuples(7)
    array.Fill(1)
    array.SetComponentName(1, "only this one")
    array.GetRange(-1)
    ball.GetFieldData().AddArray(array)
ball.GetFieldData().AddArray(texts)
ball.GetFieldData().AddArray(variants)
ball.GetPoints().GetData().GetRange(-1)
corners = vtk_to_numpy(ball.GetPoints().GetData()).ravel()
faces = vtk_to_numpy(ball.GetPolys().GetConnectivityArray())
volume = made(vtkMassProperties, ball).GetVolume()
for binary in (False, True):
    for version in (42, 51):
        write(f"007/Models3/ball-{binary}-{version}.vtk", ball, binary, version)
        item = {"points": corners, "triangles": faces, "volume": volume}
        expect(["model", 7, {"name": f"ball-{binary}-{version}"}], item)
write("007/Models3/strips.vtk", made(vtkStripper, ball))
expect(["model", 7, {"name": "strips", "volume": True}], volume)
write("007/Models3/slicer.vtk", ball, title="3D Slicer output. SPACE=LPS")
expect(["model", 7, {"name": "slicer"}], {"points": corners * np.resize([-1, -1, 1], corners.size)})


def cube(side, reversed_faces=(), **more):
    mesh = made(vtkCubeSource, x_length=side, y_length=side, z_length=side, **more)
    for face in reversed_faces:
        mesh.ReverseCell(face)
    return mesh


for dtype in ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f8"]:
    whole = cube(2, center=(3, 3, 3))
    whole.GetPoints().SetData(
        numpy_to_vtk(vtk_to_numpy(whole.GetPoints().GetData()).astype(dtype), True)
    )
    write(f"007/Models3/{dtype}.vtk", whole)
    expect(["model", 7, {"name": dtype, "volume": True}], 8)
for name, mesh, volume in [
    ("both-ways", cube(2, [0, 2, 4]), 8),
    ("two", made(vtkAppendPolyData, cube(2), cube(2, range(6), center=(5, 0, 0))), 16),
    ("hollow", made(vtkAppendPolyData, cube(2), cube(1)), 7),
]:
    write(f"007/Models3/{name}.vtk", mesh)
    expect(["Model", 7, {"name": name, "volume": True}], volume)
write("007/Models3/open.vtk", made(vtkSphereSource, end_phi=90))
expect_failure(["Model", 7, {"name": "open", "volume": True}], "not closed")
write("007/Models3/Brain-Stem.vtk", cube(2))
at("007/stats/aseg.stats").write_text(
    "# ColHeaders Index SegId Volume_mm3 StructName\n1 16 21000.5 Brain-Stem\n"
)
expect(["Model", 7, {"name": "Brain-Stem"}], {"volume": 21000.5, "label": 16})

# Fibers. The diffusion's space is the subject's here.
at("FreeSurferColorLUT.txt").write_text(
    "16 Brain-Stem 119 159 176 0\n1024 ctx-lh-precentral 60 20 220 0\n"
    + "".join(
        f"{251 + n} CC_{part} 0 0 64 0\n"
        for n, part in enumerate(
            ["Posterior", "Mid_Posterior", "Central", "Mid_Anterior", "Anterior"]
        )
    )
)
for name in ("diff2surf", "surf2diff"):
    np.savetxt(at(f"007/camino/{name}.mat"), np.eye(4))
fa = save("007/camino/FA_masked.nii.gz", random.uniform(0, 1, shape))
md = save("007/camino/MD_masked.nii.gz", random.uniform(0, 1, shape))
aparc = np.select([where[..., 2] < -7, where[..., 2] > 7, where[..., 0] > 11], [16, 1024, 253])
aparc = save("007/Models/aparc+aseg.nii.gz", aparc)
wmparc = save("007/Models3/wmparc.nii.gz", random.integers(3000, 3010, shape))
lines = [random.uniform(-15, 15, (random.integers(2, 6), 3)).astype("f4") for _ in range(60)]
every = np.concatenate(lines)
streams, vertices, cells = vtkPolyData(), core.vtkPoints(), vtkCellArray()
for line in lines:
    cells.InsertNextCell(len(line), [vertices.InsertNextPoint(point) for point in line])
streams.SetPoints(vertices)
streams.SetLines(cells)
write("007/camino/streams.vtk", streams, version=51)


def fibers(item, more=None, **options):
    expect(["Fibers", 7, options], item, **more or {})


def through(label):
    return {n for n, line in enumerate(lines) if label in sampled(aparc, line, 0)}


lengths = [float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum()) for line in lines]
for name, values in {"fa": fa, "md": md}.items():
    fibers({"points": every.ravel(), "scalars": sampled(values, every)}, scalars=f"{name}_p")
    fibers({"lineScalars": [sampled(values, line).mean() for line in lines]}, scalars=f"{name}_l")
for name, values in {"aparc": aparc, "wmparc": wmparc}.items():
    fibers({"scalars": sampled(values, every, 0)}, scalars=name)
fibers({"range": [0, 1]}, scalars="fa_l", lut=True)
fibers({"range": np.sort(lengths)[[1, -2]]}, scalars="length", lut=True)
ways = np.concatenate([np.gradient(line, axis=0) for line in lines])
colours = np.round(255 * np.abs(ways) / np.linalg.norm(ways, axis=1)[:, None]).ravel()
fibers({"colors": colours}, color="orient")
figures = {"cells": 60, "line scalars": lengths, "colors": colours}
fibers(figures, {"vtk": True}, scalars="length", color="orient", format="VTK")
stem, cortex, callosum = through(16), through(1024), through(253)
assert stem & cortex & callosum and stem & cortex - callosum
both = ["Brain-Stem", "ctx-lh-precentral"]
fibers(sorted(stem), waypoint="Brain-Stem", ids=True)
fibers(sorted(stem & cortex), waypoint=both, ids=True)
fibers(sorted(stem | cortex), waypoint=both, operation="or", ids=True)
fibers(
    {"points": np.concatenate([lines[n] for n in sorted(callosum)]).ravel()}, name="corpus_callosum"
)
fibers(sorted(stem & cortex - callosum), name="cortico_spinal_l", ids=True)

near = {n for n, line in enumerate(lines) if np.linalg.norm(line - [1, 2, 3], axis=1).min() <= 9}
structure = {"node_type": 1, "value": "Brain-Stem", "extra_data": None, "children": []}
sphere = {"node_type": 2, "value": "ball", "extra_data": 4, "children": []}
tree = {
    "node_type": 0,
    "value": "AND",
    "children": [sphere, {"node_type": 0, "value": "NOT", "children": [structure]}],
}
with sqlite3.connect(at("braviz_data/tabular_data.sqlite")) as database:
    database.executescript("""
        CREATE TABLE fiber_bundles (bundle_id INTEGER PRIMARY KEY, bundle_type, bundle_data);
        CREATE TABLE geom_rois (roi_id INTEGER PRIMARY KEY, roi_coords INT);
        CREATE TABLE geom_spheres (sphere_id, subject, radius, ctr_x, ctr_y, ctr_z);
        INSERT INTO geom_rois VALUES (4, 0);
        INSERT INTO geom_spheres VALUES (4, 8, 1, 0, 0, 0), (4, 7, 9, 1, 2, 3);
    """)
    for number, (kind, data, ids) in enumerate(
        [
            (0, "corpus_callosum", callosum),
            (1, tuple(both), stem & cortex),
            (2, tuple(both), stem | cortex),
            (10, tree, near - stem),
        ]
    ):
        stored = pickle.dumps(data, 2) if kind else data
        database.execute("INSERT INTO fiber_bundles VALUES (?, ?, ?)", (number, kind, stored))
        expect(["Fibers", 7, {"db-id": number, "ids": True}], sorted(ids))
expect_failure(["Fibers", 7, {"db_id": 9}], "no stored tract 9")
