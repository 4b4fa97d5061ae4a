"""NIfTI files that nibabel ships or writes, and what it reads there."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
from cases import corner, expect, item_of, random, root, turned
from nibabel import processing

samples = Path(nib.__file__).parent / "tests" / "data"


def place(subject, path):
    (root / subject / "MRI").mkdir(parents=True, exist_ok=True)
    full = root / subject / path
    full.parent.mkdir(parents=True, exist_ok=True)
    return full


def mri(subject):
    return place(subject, f"MRI/{subject}-MRI-full.nii.gz")


def expect_native(subject):
    expect(["image", subject, {"name": "MRI", "space": "native"}], item_of(nib.load(mri(subject))))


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
    expect_native(subject)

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
            expect_native(subject)
    for forms, (qform, sform) in {"qform": (1, 0), "both": (4, 1), "neither": (0, 0)}.items():
        subject = f"v{version}-{forms}"
        image = kind(random.uniform(0, 1, (4, 5, 6)).astype("f4"), None)
        image.header.set_qform(affine, qform)
        image.header.set_sform(turned(0.1, [1, 1, 1], [0, 0, 0]), sform)
        nib.save(image, mri(subject))
        expect_native(subject)

pair = place("pair", "spm/MOTOR/spmT_0001.hdr")
nib.save(nib.Nifti1Pair(random.normal(size=(4, 5, 6)).astype("f4"), affine), pair)
expect(["fmri", "pair", {"space": "native"}], item_of(nib.load(pair)))

# The anatomical sample is stored with x reversed, and so is the FA that it is resampled onto.
anatomical = nib.load(mri("anatomical"))
fa = nib.Nifti1Image(np.zeros((12, 14, 10), "f4"), turned(0.05, [-3, 3, 3], [17, -20, -3]))
nib.save(fa, place("anatomical", "camino/FA_masked.nii.gz"))


to_subject = turned(0.1, [1, 1, 1], [1.3, -0.7, 2.1])
flirt = corner(anatomical) @ to_subject @ np.linalg.inv(corner(fa))
np.savetxt(place("anatomical", "camino/diff2surf.mat"), flirt)
np.savetxt(place("anatomical", "camino/surf2diff.mat"), np.linalg.inv(flirt))
moved = nib.Nifti1Image(anatomical.get_fdata(), np.linalg.inv(to_subject) @ anatomical.affine)
for order, how in enumerate(["nearest", "linear"]):
    request = ["image", "anatomical", {"name": "MRI", "space": "diff", "interpolation": how}]
    expect(request, item_of(processing.resample_from_to(moved, fa, order=order)))
