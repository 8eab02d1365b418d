"""Print each time of an XDMF file and the value at a point, as each of VTK's two readers sees them.

python read_xdmf.py FILE.xdmf X Y Z [ARRAY]
"""

import sys
from pathlib import Path

from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

points, place = vtkPoints(), vtkPolyData()
points.InsertNextPoint(*map(float, sys.argv[2:5]))
name = sys.argv[5] if len(sys.argv) > 5 else "u"
place.SetPoints(points)
readers = [vtkXdmfReader()]
try:
    from vtkmodules.vtkIOXdmf3 import vtkXdmf3Reader

    readers.append(vtkXdmf3Reader())
except ImportError:
    pass  # Only ParaView has it, and the test says so.
for reader in readers:
    reader.SetFileName(str(Path(sys.argv[1]).resolve()))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
        probe = vtkProbeFilter()
        probe.SetInputData(place)
        probe.SetSourceData(reader.GetOutputDataObject(0))
        probe.Update()
        print(time, probe.GetOutput().GetPointData().GetArray(name).GetTuple1(0))
