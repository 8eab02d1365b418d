"""Print each time of an XDMF file and the value at a point, as VTK's own reader sees them."""

import sys

from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.UpdateInformation()
points, place = vtkPoints(), vtkPolyData()
points.InsertNextPoint(*map(float, sys.argv[2:]))
place.SetPoints(points)
for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
    reader.UpdateTimeStep(time)
    probe = vtkProbeFilter()
    probe.SetInputData(place)
    probe.SetSourceData(reader.GetOutputDataObject(0))
    probe.Update()
    print(time, probe.GetOutput().GetPointData().GetArray("u").GetValue(0))
