"""A $SUBJECTS_DIR: nilearn's fsaverage5 and MNE's colour table, and volumes that nibabel writes."""

import gzip
import shutil
import warnings
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
from cases import at, corner, expect, expect_failure, item_of, random, turned
from nibabel import freesurfer, processing
from nibabel.affines import apply_affine
from vtk_figures import isosurface, surface_figures
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkPolyDataNormals


def shipped(package, path):
    return Path(find_spec(package).origin).parent / path


def fsaverage(name):
    packed = shipped("nilearn", f"datasets/data/fsaverage5/{name}_left.gii.gz").read_bytes()
    return nib.GiftiImage.from_bytes(gzip.decompress(packed)).agg_data()


shutil.copy(shipped("mne", "data/FreeSurferColorLUT.txt"), at("FreeSurferColorLUT.txt"))
at("scripts/notes.txt").write_text("This folder is no subject")
expect(["ids"], ["bert", "only-mri", "only-surf", "tracula"])

# Volumes.
shutil.copy(shipped("nibabel", "tests/data/test.mgz"), at("only-mri/mri/test.mgz"))
expect(["image", "only-mri"], item_of(nib.load(at("only-mri/mri/test.mgz"))))
expect(["surface", "only-mri", {"index": True}], [])
expect(["model", "only-mri", {"index": True}], [])
affine = np.array([[-2, 0, 0, 23.5], [0, 0, 2, -40], [0, -2, 0, 21], [0, 0, 0, 1]])
shape = (20, 18, 22)
for name, dtype in {"orig.mgz": "u1", "brain.mgh": "i2", "nu.mgz": "f4", "T1.mgz": "u2"}.items():
    nib.save(
        nib.MGHImage(random.uniform(0, 250, shape).astype(dtype), affine), at(f"bert/mri/{name}")
    )
    expect(["Image", "bert", {"name": name[:-4]}], item_of(nib.load(at(f"bert/mri/{name}"))))
orig = nib.load(at("bert/mri/orig.mgz"))
expect(["Image", "bert", {"name": "MRI", "space": "world"}], item_of(orig))
upright = nib.as_closest_canonical(nib.Nifti1Image(orig.get_fdata(), orig.affine))
ends = apply_affine(upright.affine, [[0, 0, 0], np.subtract(upright.shape, 1)])
figures = {"bounds": ends.T.ravel(), "scalars": item_of(upright)["data"]}
expect(["Image", "bert", {"name": "orig", "format": "VTK"}], figures, vtk=True)
labels = np.zeros(shape, "i4")
labels[3:8, 4:9, 5:12], labels[10:15, 2:6, 8:10], labels[5, 5, 4] = 10, 1024, 10
nib.save(nib.MGHImage(labels, affine), at("bert/mri/aparc+aseg.mgz"))
expect(["label", "bert", {"name": "APARC"}], item_of(nib.load(at("bert/mri/aparc+aseg.mgz"))))
expect(["image", "bert", {"index": True}], ["FA", "aparc+aseg", "brain", "nu", "orig", "T1"])
at("bert/mri/transforms/talairach.xfm").write_text(
    "MNI Transform File\n% avi2talxfm\n\nTransform_Type = Linear;\nLinear_Transform = \n"
    "1.1 0.02 0 -1\n0 1.05 0.1 4\n0 -0.1 1.2 -9;\n"
)
talairach = np.array([[1.1, 0.02, 0, -1], [0, 1.05, 0.1, 4], [0, -0.1, 1.2, -9], [0, 0, 0, 1]])

# Surfaces. The scanner's coordinates are as FreeSurfer defines them, by the volume's two affines.
points, triangles = fsaverage("pial")


def write_surface(path, volume, head=(2, 0, 20)):
    xras, yras, zras = volume.header["Mdc"]
    info = {"head": list(head), "valid": "1", "filename": "orig.mgz", "volume": shape}
    info |= {"voxelsize": volume.header["delta"], "xras": xras, "yras": yras, "zras": zras}
    freesurfer.write_geometry(
        at(path), points, triangles, volume_info={**info, "cras": volume.header["Pxyz_c"]}
    )
    return apply_affine(volume.affine @ np.linalg.inv(volume.header.get_vox2ras_tkr()), points)


scanner = write_surface("bert/surf/lh.pial.T1", orig)
at("bert/surf/lh.pial").symlink_to("lh.pial.T1")
pial = {"name": "pial", "hemi": "l"}
expect(["surface", "bert", pial], {"points": scanner.ravel(), "triangles": triangles.ravel()})
expect(
    ["surface", "bert", {**pial, "space": "talairach"}],
    {"points": apply_affine(talairach, scanner).ravel()},
)
freesurfer.write_geometry(at("bert/surf/lh.bare"), points, triangles)
expect(["surface", "bert", {"name": "bare"}], {"points": scanner.ravel()})
warnings.filterwarnings("ignore", "Unknown extension code")
write_surface("bert/surf/lh.real", orig, head=(2, 1, 20))
expect(["surface", "bert", {"name": "real"}], {"points": points.ravel()})
oblique = nib.MGHImage(labels, turned(0.3, [1, 1, 2], [5, 6, 7]))
expect(
    ["surface", "only-surf"], {"points": write_surface("only-surf/surf/lh.white", oblique).ravel()}
)

mesh, vertices, cells, normals = vtkPolyData(), vtkPoints(), vtkCellArray(), vtkPolyDataNormals()
vertices.SetData(numpy_to_vtk(scanner.astype("f4"), deep=True))
cells.SetData(3, numpy_to_vtkIdTypeArray(triangles.astype("i8").ravel(), deep=True))
mesh.SetPoints(vertices)
mesh.SetPolys(cells)
normals.SetInputData(mesh)
normals.SplittingOff()
normals.Update()
outward = vtk_to_numpy(normals.GetOutput().GetPointData().GetNormals()).ravel()
thickness = fsaverage("thick")
freesurfer.write_morph_data(at("bert/surf/lh.thickness"), thickness)
freesurfer.write_morph_data(at("bert/surf/lh.sulc"), fsaverage("sulc"))
expect(["Surf", "bert", pial], {"normals": outward}, margin=1e-3)
expect(
    ["Surf", "bert", {**pial, "scalars": "thickness", "format": "VTK"}],
    {**surface_figures(mesh), "outward": True, "scalars": thickness, "normals": outward},
    vtk=True,
    margin=1e-3,
)
expect(["Surf_Scalar", "bert", {"scalars": "thickness", "hemi": "l"}], {"values": thickness})
fitting = np.percentile(thickness[thickness != 0], [2, 98])
expect(
    ["Surf_Scalar", "bert", {"scalars": "thickness", "lut": True}], {"range": fitting}, margin=0.01
)
reach = np.abs(np.percentile(fsaverage("sulc"), [2, 98])).max()
expect(
    ["Surf_Scalar", "bert", {"scalars": "sulc", "lut": True}],
    {"range": [-reach, reach]},
    margin=0.01,
)
colours = np.array([[25, 5, 25, 0], [60, 20, 220, 0]])
freesurfer.write_annot(
    at("bert/label/lh.aparc.annot"), random.integers(-1, 2, len(points)), colours, ["a", "b"]
)
parcels = freesurfer.read_annot(at("bert/label/lh.aparc.annot"))[0]
expect(["surface", "bert", {**pial, "scalars": "aparc"}], {"scalars": {"values": parcels}})
expect(
    ["Surf_Scalar", "bert", {"scalars": "aparc", "lut": "T"}],
    [{"color": each[:3]} for each in colours],
)
freesurfer.write_morph_data(at("bert/surf/lh.other"), np.zeros(149244))
expect_failure(
    ["surface", "bert", {**pial, "scalars": "other"}], "149244 values, and lh.pial has 10242"
)

# Structures.
at("bert/stats/aseg.stats").write_text(
    "# Measure BrainSeg, BrainSegVol, Brain Segmentation Volume, 1243340.000000, mm^3\n"
    "# Measure BrainSegVol-to-eTIV, BrainSegVol-to-eTIV, Ratio to eTIV, 0.775861, unitless\n"
    "# ColHeaders  Index SegId NVoxels Volume_mm3 StructName normMean  \n"
    "  1  10      176     1391.5  Left-Thalamus-Proper   85.1\n"
    "  2  80        0        0.0  WM-hypointensities  0.0\n"
)
at("bert/stats/lh.aparc.stats").write_text(
    "# ColHeaders StructName NumVert SurfArea GrayVol\nprecentral  7500  4900  13104\n"
)
expect(
    ["stats", "bert", {"name": "aseg"}],
    {"measures": {"BrainSegVol": 1243340}, "rows": [{"SegId": 10}, {}]},
)
expect(["Model", "bert", {"name": "ctx-lh-precentral", "volume": True}], 13104)
expect(["Model", "bert", {"name": "ctx-lh-precentral", "label": True}], 1024)
expect(["Model", "bert", {"name": "ctx-lh-precentral", "color": True}], [60, 20, 220])
thalamus = {"name": "Left-Thalamus-Proper"}
expect(["model", "bert", thalamus], {"label": 10, "volume": 1391.5, "color": [0, 118, 14]})
figures = {**surface_figures(isosurface(labels == 10, 0.5, affine)), "outward": True}
expect(["Model", "bert", {**thalamus, "format": "VTK"}], figures, vtk=True)
expect_failure(["model", "bert", {"name": "WM-hypointensities"}], "no voxel")

# Tracula: one subject with a folder for each bundle, and one with only the merged file.
grid = np.indices((16, 17, 15)).astype("f4")
blob = 300 * np.exp(-((grid[0] - 7) ** 2 / 9 + (grid[1] - 8.3) ** 2 / 16 + (grid[2] - 7) ** 2 / 5))
fa = nib.Nifti1Image(blob, turned(0.05, [-2, 2, 2.5], [17, -30, -13]))
nib.save(fa, at("bert/dmri/dtifit_FA.nii.gz"))
nib.save(fa, at("bert/dpath/lh.cst_AS_avg33_mni_bbr/path.pd.nii.gz"))
to_subject = turned(0.1, [1, 1, 1], [1.3, -0.7, 2.1])
flirt = corner(orig) @ to_subject @ np.linalg.inv(corner(fa))
np.savetxt(at("bert/dmri/xfms/diff2anatorig.bbr.mat"), flirt)
np.savetxt(at("bert/dmri/xfms/anatorig2diff.bbr.mat"), np.linalg.inv(flirt))
tract = {"name": "LCorticospinalTract"}
expect(["Tracula", "bert", {"index": True}], ["LCorticospinalTract"])
expect(["Tracula", "bert", {"name": "lh.cst", "color": True}], [204, 153, 255])
for options, share in [({}, 0.2), ({"contour": 0.55}, 0.55)]:
    figures = surface_figures(isosurface(blob, share * blob.max(), to_subject @ fa.affine))
    expect(
        ["Tracula", "bert", {**tract, **options, "format": "VTK"}],
        {**figures, "outward": True},
        vtk=True,
    )
moved = processing.resample_from_to(nib.Nifti1Image(blob, to_subject @ fa.affine), orig, order=1)
expect(["Tracula", "bert", {**tract, "map": True}], item_of(moved))
merged = nib.MGHImage(np.stack([blob * n for n in range(18)], -1), np.diag([2, 2, 2, 1]))
nib.save(merged, at("tracula/dpath/merged_avg33_mni_bbr.mgz"))
expect(
    ["Tracula", "tracula", {**tract, "map": True, "space": "diff"}], {"data": 5 * blob.ravel("F")}
)
figures = {**surface_figures(isosurface(blob, 0.2 * blob.max(), merged.affine)), "outward": True}
expect(["Tracula", "tracula", {**tract, "space": "diff", "format": "VTK"}], figures, vtk=True)
expect_failure(["Tracula", "tracula", tract], "no file tracula/dmri/xfms/diff2anatorig.bbr.mat")
