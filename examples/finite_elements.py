"""Heat in an L-shaped bracket, with matrices from scikit-fem.

python finite_elements.py export     writes the matrices, the mesh and bracket.toml
spacetime-hpc bracket.toml           writes bracket.h5, and bracket.xdmf for ParaView
python finite_elements.py draw       writes bracket.png with Matplotlib
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.io import mmwrite
from skfem.models import laplace, mass, unit_load

PROBLEM = """\
title = "An L-shaped bracket, heated at one end and cooled at the other"

[matrices]
stiffness = "K.mtx"
mass = "M.mtx"
input = "B.mtx"
signals = ["1 - cos(pi*t)"]
output = "C.mtx"
points = "points.mtx"
cells = "cells.mtx"

[time]
end = 5
steps = 2000

[output]
snapshots = { every = 1 }
"""


def bracket() -> Any:
    return skfem.MeshTri.init_lshaped().refined(5)


def export() -> None:
    mesh, element = bracket(), skfem.ElementTriP1()
    inside = skfem.Basis(mesh, element)
    heated = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[0] == 1))
    cooled = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[1] == 1))
    mmwrite("K.mtx", laplace.assemble(inside) + 10 * mass.assemble(cooled))
    mmwrite("M.mtx", mass.assemble(inside))
    mmwrite("B.mtx", unit_load.assemble(heated)[:, None])
    mmwrite("C.mtx", inside.probes(np.array([[0.5, -0.5], [-0.5, 0.5]])))
    mmwrite("points.mtx", mesh.p.T)
    mmwrite("cells.mtx", mesh.t.T)
    Path("bracket.toml").write_text(PROBLEM)


def draw() -> None:
    import spacetime_hpc as st  # Exporting does without it.

    result = st.open("bracket.h5")
    assert result.points is not None
    times, (x, y, _) = result.time, result.points.T
    figure, (field, history) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    figure.colorbar(field.tricontourf(x, y, result.cells, result.u[-1], levels=20))
    field.set(title=f"u at t = {times[-1]:g}", xlabel="x", ylabel="y", aspect="equal")
    history.plot(times, result.outputs["y1"], times, result.outputs["y2"])
    history.legend(["at (0.5, -0.5)", "at (-0.5, 0.5)"])
    history.set(title="outputs", xlabel="t")
    figure.savefig("bracket.png", dpi=90)


if __name__ == "__main__":
    actions = {"export": export, "draw": draw}
    if len(sys.argv) != 2 or sys.argv[1] not in actions:
        sys.exit(__doc__)
    actions[sys.argv[1]]()
