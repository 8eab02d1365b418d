"""Print the distance between bracket.h5 and plain backward Euler in SciPy."""

import h5py
import numpy as np
from scipy.io import mmread
from scipy.sparse.linalg import splu

stiffness, mass = (mmread(name).tocsc() for name in ("K.mtx", "M.mtx"))
heater, sensor = mmread("B.mtx")[:, 0], mmread("C.mtx").toarray()
with h5py.File("bracket.h5") as result:
    factors = result["solution"]
    ours = factors["time_factor"][:] @ (factors["basis"][:] @ factors["core"][:]).T
    times, outputs = result["time"][:], result["outputs"][:]

tau = times[1]
solver = splu(mass + tau * stiffness)
steps = [np.zeros(len(heater))]
for time in times[1:]:
    steps.append(solver.solve(mass @ steps[-1] + tau * heater * (1 - np.cos(np.pi * time))))
theirs = np.array(steps)
print(max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in [(ours, theirs), (outputs, theirs @ sensor.T)]))
