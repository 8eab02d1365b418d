"""Discretise and step a grid problem as docs/problem-file.md describes it, sharing no code with the program.

Takes pairs of a problem, as JSON, and a result with a snapshot of every step. Prints each pair's distance.
"""

import json
import sys
from functools import cache
from math import comb, prod
from pathlib import Path

import h5py
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Discretised:
    """`capacity u' + stiffness u = load(t)` on all nodes; the rows of Dirichlet nodes are replaced in `solver`."""

    def __init__(self, problem):
        self.equation, counts = problem["equation"], problem["grid"]["nodes"]
        lines = [np.linspace(*ends, count) for ends, count in zip(problem["grid"]["domain"], counts, strict=True)]
        indices = np.indices(counts[::-1]).reshape(len(counts), -1)[::-1]
        self.points = {name: line[index] for name, line, index in zip("xyz", lines, indices, strict=False)}
        self.nodes = np.arange(prod(counts))
        self.capacity, self.fixed = self.value(self.equation["capacity"]), np.zeros(prod(counts), bool)
        self.stiffness = sparse.diags(self.value(self.equation["reaction"])).tocsr()
        self.fluxes, self.walls = [], []
        for axis, name in enumerate(self.points):
            for side, sign, last in (("min", -1, 0), ("max", 1, counts[axis] - 1)):
                wall, on_wall = problem["boundary"][f"{name}_{side}"], indices[axis] == last
                inside = (indices[axis] > 0) & (indices[axis] < counts[axis] - 1)
                self.add_side(axis, sign, lines[axis][1] - lines[axis][0], prod(counts[:axis]), wall, on_wall, inside)

    def value(self, formula, t=0.0, **moved):
        text = str(formula).replace("^", "**").replace("if(", "where(")
        names = {name: getattr(np, name) for name in ("sin", "cos", "exp", "sqrt", "abs", "mod", "where")}
        return eval(text, {**names, **self.points, **moved, "t": t}) + np.zeros(len(self.nodes))

    def add_side(self, axis, sign, h, stride, wall, on_wall, inside):
        """Couples each node to its neighbour in one direction, or to the wall where it has none."""
        name, diffusion = "xyz"[axis], self.equation["diffusion"][axis]
        wind, rows = self.value(self.equation["wind"][axis]), self.nodes[~on_wall]
        conductance = self.value(diffusion, **{name: self.points[name] + sign * h / 2}) / h**2 * np.where(inside, 1, 2)
        coupling = (sign * wind / (2 * h) * np.where(inside, 1, 2) - conductance)[rows]
        self.stiffness += sparse.csr_matrix((coupling, (rows, rows + sign * stride)), self.stiffness.shape)
        self.stiffness -= sparse.csr_matrix((coupling, (rows, rows)), self.stiffness.shape)
        flux_weight = 2 / h * on_wall
        if "dirichlet" in wall:
            self.walls.append((on_wall & ~self.fixed, wall["dirichlet"]))
            self.fixed |= on_wall
        elif "neumann" in wall:
            self.fluxes.append((flux_weight, wall["neumann"]))
        else:
            transfer = flux_weight * self.value(wall["robin"]["coefficient"])
            self.stiffness += sparse.diags(transfer)
            self.fluxes.append((transfer, wall["robin"]["ambient"]))

    def load(self, source, t):
        return sum((weight * self.value(formula, t) for weight, formula in self.fluxes), self.value(source, t))

    def with_walls(self, u, t):
        for nodes, formula in self.walls:
            u = np.where(nodes, self.value(formula, t), u)
        return u

    def solver(self, shift):
        """Solves `(shift capacity + stiffness) u = right` at the free nodes, with the walls of time `t`."""
        matrix, free = (sparse.diags(shift * self.capacity) + self.stiffness).tocsr(), ~self.fixed
        factors = splu(matrix[free][:, free].tocsc())

        def solve(right, t):
            u = self.with_walls(np.zeros(len(right)), t)
            u[free] = factors.solve((right - matrix @ u)[free])
            return u

        return solve


def stepped(problem):
    system, equation, time = Discretised(problem), problem["equation"], problem["time"]
    tau, order, solver = time["end"] / time["steps"], time["order"], cache(system.solver)

    def implicit(shift, known, t):
        return solver(shift)(system.load(equation["source"], t) + system.capacity * known, t)

    def backward_euler(u, start, parts):
        for part in range(1, parts + 1):
            u = implicit(parts / tau, u * parts / tau, start + tau * part / parts)
        return u

    if isinstance(equation["initial"], dict):
        fields = [solver(0.0)(system.load(equation["initial"]["steady"], 0.0), 0.0)]
    else:
        fields = [system.with_walls(system.value(equation["initial"]), 0.0)]
    counts = range(1, order + 1)
    # BDF is the sum over j of the j-th backward difference over j.
    alpha = [(-1) ** lag * sum(comb(j, lag) / j for j in counts) / tau for lag in range(order + 1)]
    to_zero = {k: prod(k / (k - j) for j in counts if j != k) for k in counts}
    for step in range(1, time["steps"] + 1):
        t = step * tau
        if step >= order:
            fields.append(implicit(alpha[0], -sum(alpha[lag] * fields[-lag] for lag in counts), t))
        elif time["start"] == "exact":
            fields.append(system.with_walls(system.value(equation["exact"], t), t))
        else:
            fields.append(sum(to_zero[k] * backward_euler(fields[-1], t - tau, k) for k in counts))
    return np.array(fields)


for problem_file, result_file in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
    expected = stepped(json.loads(Path(problem_file).read_text()))
    with h5py.File(result_file) as result:
        fields = result["snapshots/u"][:].reshape(expected.shape)
    print(np.linalg.norm(fields - expected) / max(np.linalg.norm(expected), 1e-300))
