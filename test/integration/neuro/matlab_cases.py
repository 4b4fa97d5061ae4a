"""What scipy reads in the files that it ships, which releases of MATLAB itself have written."""

from pathlib import Path

import scipy.io
from cases import expect
from scipy.io.matlab import matfile_version


def plain(value):
    if (
        not hasattr(value, "flat")
        or value.dtype.kind == "c"
        or type(value).__name__ == "MatlabFunction"
    ):
        return None
    items = value.ravel("F")
    if value.dtype.names:
        return {
            "structs": [{name: plain(item[name]) for name in value.dtype.names} for item in items]
        }
    if value.dtype.kind == "U":
        return {"rows": items}
    if value.dtype.kind == "O":
        return {"cells": [plain(item) for item in items]}
    return {"dims": value.shape, "numbers": items}


for path in sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*_[67].*.mat")):
    if matfile_version(path)[0] == 1:
        read = scipy.io.loadmat(path).items()
        expect(
            [str(path)], {name: plain(value) for name, value in read if not name.startswith("__")}
        )
