"""Other ways to solve the benchmark's problems, each run as a process of its own.

Usage: peers.py PEER ARGUMENTS_AS_JSON FIELDS.npy. Saves the fields at `sample_steps`, and prints seconds and memory.
A peer's clock covers its solve alone: not its assembly, nor saving the fields.
"""

import json
import sys
import time
import warnings
from functools import reduce
from pathlib import Path
from typing import Any

import discrete
import numpy as np
from common import Array, sample_steps
from scipy import fft, sparse
from scipy.linalg import eigh, solve_banded
from scipy.sparse.linalg import splu

Result = tuple[float, list[Array]]


def paper(nodes: int, steps: int) -> Result:
    """The paper's tensorised RKSM on its third example, whose three axes are equal and share one basis."""
    start = time.perf_counter()
    h, tau, x = 2 / (nodes - 1), 2 / steps, np.linspace(-1, 1, nodes)[1:-1]
    matrix = discrete.differences(nodes - 2, h)[0].tocsr()
    profile, signal = (1 - x**2) * np.exp(x), 1 + np.sin(np.pi * tau * np.arange(1, steps + 1) / 2)
    size = tau * np.linalg.norm(profile) ** 3
    basis = profile[:, None] / np.linalg.norm(profile)
    poles: list[float] = []
    shifts, candidates = np.exp(-2j * np.pi * np.arange(steps // 2 + 1) / steps), np.geomspace(2.46, 4 / h**2, 2000)
    spectrum, ritz = fft.rfft(signal), np.ones(1)
    for iteration in range(100):
        gaps = np.abs(candidates[:, None] - poles).prod(axis=1) / (candidates[:, None] + ritz).prod(axis=1)
        poles.append(candidates[[0, -1, gaps.argmax()][min(iteration, 2)]])
        bands = np.outer([-1 / h**2, 2 / h**2 + poles[-1], -1 / h**2], np.ones(nodes - 2))
        vector = solve_banded((1, 1), bands, basis[:, -1])
        for _ in range(2):
            vector -= basis @ (basis.T @ vector)
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
        small, m = basis.T @ (matrix @ basis), basis.shape[1]
        ritz = np.linalg.eigvalsh(small)

        # The inner solve as published: decompose the whole projected matrix, then the circulant with its correction.
        values, vectors = eigh(sparse.kronsum(sparse.kronsum(small, small), small).toarray(), driver="evd")
        gains = 1 / (1 + tau * values[:, None] - shifts)
        modes = fft.irfft(gains * spectrum, steps) * (size * vectors[0])[:, None]
        wrapped = fft.irfft(gains, steps)
        del gains
        modes -= wrapped * (modes[:, -1] / (1 + wrapped[:, -1]))[:, None]
        del wrapped
        core = (vectors @ modes).reshape(m, m, m, steps)
        del modes
        leak = np.linalg.svd(matrix @ basis - basis @ small, full_matrices=False)
        residual = np.sqrt(3) * tau * leak[1][0] * np.linalg.norm(np.tensordot(leak[2][0], core, 1))
        if residual <= 1e-6 * size * np.linalg.norm(signal):
            break
    seconds = time.perf_counter() - start
    last = np.einsum("cba,zc,yb,xa->zyx", core[..., -1], basis, basis, basis, optimize=True)
    return seconds, [np.pad(last, 1).ravel()]


def stepping(problem: discrete.Discrete, steps: int, taken: int, order: int) -> Result:
    """BDF1 or BDF2 with one reused LU. Takes `taken` steps, scales their time to `steps`, and returns the last."""
    start, tau = time.perf_counter(), problem.end / steps
    mass = problem.mass if problem.mass is not None else sparse.identity(len(problem.initial), format="csr")

    def factors(weight: float) -> Any:
        matrix = (weight * mass + tau * problem.stiffness).tocsc()
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    before = now = problem.initial
    if order == 2:
        whole, half = factors(1).solve(mass @ now + tau * problem.load(tau)), factors(2)
        for moment in (tau / 2, tau):
            now = half.solve(2 * mass @ now + tau * problem.load(moment))
        now = 2 * now - whole
    solver = factors(1 if order == 1 else 1.5)
    ready = time.perf_counter()
    for step in range(order, taken + 1):
        past = now if order == 1 else 2 * now - 0.5 * before
        before, now = now, solver.solve(mass @ past + tau * problem.load(step * tau))
    return ready - start + (time.perf_counter() - ready) * steps / taken, [problem.embed(now)]


def cvode(problem: discrete.Discrete, steps: int) -> Result:
    """SUNDIALS' adaptive BDF with the exact sparse Jacobian."""
    from sksundae.cvode import CVODE

    warnings.filterwarnings("ignore", "Custom sparse Jacobian")
    jacobian = sparse.csc_matrix(-problem.stiffness)

    def rate(time: float, state: Array, out: Array) -> None:
        out[:] = problem.load(time) - problem.stiffness @ state

    def fill_jacobian(_time: float, _state: Array, _rate: Array, out: Array) -> None:
        out[:] = jacobian.data

    start = time.perf_counter()
    solver = CVODE(rate, rtol=1e-6, atol=1e-6, linsolver="sparse", sparsity=jacobian, jacfn=fill_jacobian)
    solution = solver.solve(np.array(sample_steps(steps)[0]) * problem.end / steps, problem.initial)
    return time.perf_counter() - start, [problem.embed(state) for state in solution.y]


def petsc(problem: discrete.Discrete, steps: int, tolerance: float, order: int) -> Result:
    """PETSc's adaptive BDF with geometric multigrid, set up again only when the shift has changed threefold."""
    from petsc4py import PETSc

    def convert(matrix: Any) -> Any:
        matrix = sparse.csr_matrix(matrix)
        return PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))

    def interpolation(count: int) -> Any:
        return sparse.diags([0.5, 1, 0.5], [-1, 0, 1], (count, count), format="csc")[:, 1::2]

    shapes = [tuple(count >> level for count in problem.shape) for level in range(min(problem.shape).bit_length() - 2)]
    transfers = [convert(reduce(sparse.kron, map(interpolation, shape))) for shape in shapes[-2::-1]]
    stiffness, jacobian = convert(problem.stiffness), convert(problem.stiffness)
    state, between = stiffness.createVecs()
    options = {"ts_bdf_order": order, "snes_type": "ksponly", "ksp_rtol": 1e-3, "pc_mg_galerkin": "both"}
    options |= {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor", "mg_levels_ksp_max_it": 1}
    for name, value in options.items():
        PETSc.Options()[name] = value
    stepper, shifts = PETSc.TS().create(), {"matrix": 0.0, "multigrid": 1e-30}
    stepper.setType("bdf")
    multigrid = stepper.getSNES().getKSP().getPC()

    def residual(_ts: Any, time: float, value: Any, rate: Any, out: Any) -> None:
        stiffness.multAdd(value, rate, out)
        out.array[:] -= problem.load(time)

    def shift_jacobian(_ts: Any, _time: float, _value: Any, _rate: Any, shift: float, matrix: Any, _: Any) -> None:
        matrix.shift(shift - shifts["matrix"])
        fresh = 1 / 3 < shift / shifts["multigrid"] < 3
        multigrid.setReusePreconditioner(fresh)
        shifts.update(matrix=shift, multigrid=shifts["multigrid"] if fresh else shift)

    times = [step * problem.end / steps for step in sample_steps(steps)[0]]
    fields, sampling = [problem.embed(problem.initial)], [0.0]

    def sample(_ts: Any) -> None:
        begun = time.perf_counter()
        while len(fields) < len(times) and times[len(fields)] <= stepper.getTime() * (1 + 1e-12):
            stepper.interpolate(min(times[len(fields)], stepper.getTime()), between)
            fields.append(problem.embed(between.array))
        sampling[0] += time.perf_counter() - begun

    stepper.setIFunction(residual, state.duplicate())
    stepper.setIJacobian(shift_jacobian, jacobian)
    stepper.setPostStep(sample)
    stepper.setTimeStep(1e-4)
    stepper.setMaxTime(problem.end)
    stepper.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    stepper.setTolerances(rtol=tolerance, atol=0.1 * tolerance)
    multigrid.setType("mg")
    multigrid.setMGLevels(len(shapes))
    for level, transfer in enumerate(transfers, 1):
        multigrid.setMGInterpolation(level, transfer)
    stepper.setFromOptions()
    start = time.perf_counter()
    stepper.solve(state)
    return time.perf_counter() - start - sampling[0], fields


def run(peer: str, arguments: dict[str, Any]) -> Result:
    if peer == "paper":
        return paper(**arguments)
    if peer == "petsc":
        return petsc(discrete.swirl(arguments.pop("nodes")), **arguments)
    if "folder" in arguments:
        return stepping(discrete.rail(Path(arguments.pop("folder"))), **arguments)
    problem = discrete.cavity(arguments.pop("nodes"), arguments.pop("viscosity"))
    return cvode(problem, **arguments) if peer == "cvode" else stepping(problem, **arguments)


if __name__ == "__main__":
    seconds, fields = run(sys.argv[1], json.loads(sys.argv[2]))
    memory = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    np.save(sys.argv[3], fields)
    print(json.dumps({"seconds": seconds, "memory": memory}))
