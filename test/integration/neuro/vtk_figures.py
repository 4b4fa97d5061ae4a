"""What VTK finds in a dataset. As a program, it prints that for each file that it is given."""

import json
import sys

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkMarchingCubes, vtkMassProperties
from vtkmodules.vtkIOLegacy import vtkDataSetReader


def isosurface(values, level, affine):
    image, cubes = vtkImageData(), vtkMarchingCubes()
    image.SetDimensions(values.shape)
    image.GetPointData().SetScalars(numpy_to_vtk(values.astype("f4").ravel(order="F"), deep=True))
    cubes.SetInputData(image)
    cubes.SetValue(0, level)
    cubes.Update()
    mesh = cubes.GetOutput()
    points = vtk_to_numpy(mesh.GetPoints().GetData())
    points[:] = points @ affine[:3, :3].T + affine[:3, 3]
    mesh.GetPoints().Modified()
    return mesh


def surface_figures(mesh):
    mass = vtkMassProperties()
    mass.SetInputData(mesh)
    figures = {"area": mass.GetSurfaceArea(), "volume": mass.GetVolume()}
    return {"cells": mesh.GetNumberOfCells(), "bounds": mesh.GetBounds(), **figures}


def figures_of(path):
    reader = vtkDataSetReader()
    reader.SetFileName(path)
    reader.Update()
    data = reader.GetOutput()
    figures = {"cells": data.GetNumberOfCells(), "bounds": data.GetBounds()}
    if data.IsA("vtkPolyData") and data.GetNumberOfPolys():
        figures = surface_figures(data)
        points = vtk_to_numpy(data.GetPoints().GetData()).astype("f8")
        corners = points[vtk_to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)]
        figures["outward"] = bool(np.linalg.det(corners).sum() > 0)
    for prefix, arrays in {"": data.GetPointData(), "line ": data.GetCellData()}.items():
        for number in range(arrays.GetNumberOfArrays()):
            values = vtk_to_numpy(arrays.GetArray(number)).ravel().tolist()
            figures[prefix + arrays.GetArrayName(number)] = values
    return figures


if __name__ == "__main__":
    json.dump([figures_of(path) for path in sys.argv[1:]], sys.stdout)
