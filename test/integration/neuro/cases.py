"""A case is a request, and the item that an independent tool says it must give."""

import atexit
import json
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

root = Path(sys.argv[1])
random = np.random.default_rng(1)
cases = []
atexit.register(lambda: json.dump(cases, sys.stdout, default=lambda array: array.tolist()))


def at(path):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    return root / path


def expect(request, item, **more):
    """Of an object, only the fields that `item` has are compared."""
    cases.append({"request": request, "item": item, **more})


def expect_failure(request, message):
    cases.append({"request": request, "failure": message})


def item_of(image):
    data = np.asarray(image.get_fdata()).ravel(order="F")
    return {"dims": [int(size) for size in image.shape], "affine": image.affine, "data": data}


def turned(angle, sizes, shift):
    rotation = nib.eulerangles.euler2mat(angle, angle / 2, -angle / 3)
    return nib.affines.from_matvec(rotation @ np.diag(sizes), shift)


def corner(image):
    """FLIRT's coordinates: millimetres from the corner, of an image that has x reversed."""
    return np.diag([*image.header.get_zooms()[:3], 1]) @ np.linalg.inv(image.affine)
