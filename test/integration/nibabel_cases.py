"""Fills a data root with files that nibabel ships or writes, and prints what it reads there."""

import gzip
import json
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel import freesurfer, processing

root = Path(sys.argv[1])
samples = Path(nib.__file__).parent / "tests" / "data"
random = np.random.default_rng(1)
cases = []


def place(subject, path):
    (root / subject / "MRI").mkdir(parents=True, exist_ok=True)
    full = root / subject / path
    full.parent.mkdir(parents=True, exist_ok=True)
    return full


def mri(subject):
    return place(subject, f"MRI/{subject}-MRI-full.nii.gz")


def expect_image(label, request, image):
    data = np.asarray(image.get_fdata()).ravel(order="F")
    item = {"dims": image.shape, "affine": image.affine.tolist(), "data": data.tolist()}
    cases.append({"label": label, "request": request, "item": item})


def turned(angle, sizes, shift):
    rotation = nib.eulerangles.euler2mat(angle, angle / 2, -angle / 3)
    return nib.affines.from_matvec(rotation @ np.diag(sizes), shift)


def expect_native(label, subject):
    expect_image(
        label, ["image", subject, {"name": "MRI", "space": "native"}], nib.load(mri(subject))
    )


for name in [
    "anatomical.nii",
    "functional.nii",
    "example4d.nii.gz",
    "example_nifti2.nii.gz",
    "standard.nii.gz",
]:
    subject = name.split(".")[0]
    content = (samples / name).read_bytes()
    mri(subject).write_bytes(content if name.endswith(".gz") else gzip.compress(content))
    expect_native(name, subject)

affine = turned(0.3, [-1.5, 2, 2.5], [10, -20, 5])
for version, kind in enumerate([nib.Nifti1Image, nib.Nifti2Image], 1):
    for order in "<>":
        for dtype in ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]:
            subject = f"v{version}-{dtype}-{'little' if order == '<' else 'big'}"
            # Integers get a slope and an intercept, to hold these.
            image = kind(
                random.uniform(-50, 200, (4, 5, 6)), affine, kind.header_class(endianness=order)
            )
            image.set_data_dtype(dtype)
            nib.save(image, mri(subject))
            expect_native(subject, subject)
    for forms, (qform, sform) in {"qform": (1, 0), "both": (4, 1), "neither": (0, 0)}.items():
        subject = f"v{version}-{forms}"
        image = kind(random.uniform(0, 1, (4, 5, 6)).astype("f4"), None)
        image.header.set_qform(affine, qform)
        image.header.set_sform(turned(0.1, [1, 1, 1], [0, 0, 0]), sform)
        nib.save(image, mri(subject))
        expect_native(subject, subject)

pair = place("pair", "spm/MOTOR/spmT_0001.hdr")
nib.save(nib.Nifti1Pair(random.normal(size=(4, 5, 6)).astype("f4"), affine), pair)
expect_image("a pair", ["fmri", "pair", {"space": "native"}], nib.load(pair))

points, triangles = random.uniform(-80, 80, (50, 3)), random.integers(0, 50, (90, 3))


def surface(name):
    return place("brain", f"Surf/lh.{name}")


scanner = {
    "head": [2, 0, 20],
    "valid": "1  # volume info valid",
    "filename": "a.mgz",
    "volume": [256] * 3,
    "voxelsize": [1] * 3,
    "xras": [-1, 0, 0],
    "yras": [0, 0, -1],
    "zras": [0, 1, 0],
    "cras": [3.5, -18, 2],
}
freesurfer.write_geometry(surface("pial"), points, triangles, volume_info=scanner)
points, triangles, scanner = freesurfer.read_geometry(surface("pial"), read_metadata=True)
for space, shift in {"native": 0, "subject": scanner["cras"]}.items():
    item = {"points": (points + shift).ravel().tolist(), "triangles": triangles.ravel().tolist()}
    cases.append(
        {
            "label": f"surface, {space}",
            "request": ["surface", "brain", {"space": space}],
            "item": item,
        }
    )
freesurfer.write_morph_data(surface("thickness"), random.uniform(1, 4, 50))
colours = np.array([[25, 5, 25, 0], [60, 20, 220, 0], [220, 20, 20, 0]])
freesurfer.write_annot(surface("aparc.annot"), random.integers(-1, 3, 50), colours, ["a", "b", "c"])
for name, values in {
    "thickness": freesurfer.read_morph_data(surface("thickness")),
    "aparc": freesurfer.read_annot(surface("aparc.annot"))[0],
}.items():
    cases.append(
        {
            "label": name,
            "request": ["surface_scalar", "brain", {"name": name}],
            "item": {"values": values.tolist()},
        }
    )

# FLIRT's coordinates are millimetres from the corner, in an image that is stored with x reversed.
# The anatomical sample is such an image, and the FA that it is resampled onto is made as one.
anatomical = nib.load(mri("anatomical"))
fa = nib.Nifti1Image(np.zeros((12, 14, 10), "f4"), turned(0.05, [-3, 3, 3], [17, -20, -3]))
nib.save(fa, place("anatomical", "camino/FA_masked.nii.gz"))


def corner(image):
    return np.diag([*image.header.get_zooms(), 1]) @ np.linalg.inv(image.affine)


to_subject = turned(0.1, [1, 1, 1], [1.3, -0.7, 2.1])
flirt = corner(anatomical) @ to_subject @ np.linalg.inv(corner(fa))
np.savetxt(place("anatomical", "camino/diff2surf.mat"), flirt)
np.savetxt(place("anatomical", "camino/surf2diff.mat"), np.linalg.inv(flirt))
moved = nib.Nifti1Image(anatomical.get_fdata(), np.linalg.inv(to_subject) @ anatomical.affine)
for order, how in enumerate(["nearest", "linear"]):
    request = ["image", "anatomical", {"name": "MRI", "space": "diff", "interpolation": how}]
    expect_image(f"resampled, {how}", request, processing.resample_from_to(moved, fa, order=order))

json.dump(cases, sys.stdout)
