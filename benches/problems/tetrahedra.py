"""Writes a cube of 206,367 unknowns in linear tetrahedra, and its problem file, to the present folder."""

from pathlib import Path

import scipy.io
import skfem
from skfem.models.poisson import laplace, mass, unit_load

basis = skfem.Basis(skfem.MeshTet().refined(6), skfem.ElementTetP1())
inside = basis.complement_dofs(basis.get_dofs())
for name, form in (("K", laplace), ("M", mass)):
    scipy.io.mmwrite(f"{name}.mtx", form.assemble(basis)[inside][:, inside], symmetry="symmetric")
scipy.io.mmwrite("B.mtx", unit_load.assemble(basis)[inside, None])
Path("tetrahedra.toml").write_text("""\
matrices = { stiffness = "K.mtx", mass = "M.mtx", input = "B.mtx", signals = ["sin(9*t)"] }
time = { end = 1, steps = 10000, order = 2 }
""")
