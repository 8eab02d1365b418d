"""The benchmark's problems in SciPy, as `mass u' + stiffness u = load(t)` on the same nodes as ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from common import Array
from scipy import sparse
from scipy.io import mmread


@dataclass
class Discrete:
    stiffness: Any
    load: Callable[[float], Array]
    initial: Array
    # From the unknowns to the flat field over all nodes.
    embed: Callable[[Array], Array]
    end: float = 1
    mass: Any = None
    shape: tuple[int, ...] = ()


def differences(count: int, h: float, open_end: bool = False) -> tuple[Any, Any]:
    """Minus the second derivative, and the first. An open end is a Neumann wall."""
    second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (count, count), format="lil")
    first = sparse.diags([-0.5, 0.5], [-1, 1], (count, count), format="lil")
    if open_end:
        second[-1, -2] = -2
        first[-1, -2:] = [-1, 1]
    return second / h**2, first / h


def convection_diffusion(axes: list[tuple[Any, Any]], diffusion: float, wind: list[Array]) -> Any:
    """Axes and wind components are slowest first."""
    identities = [sparse.identity(second.shape[0]) for second, _ in axes]

    def along(axis: int, matrix: Any) -> Any:
        return reduce(sparse.kron, [*identities[:axis], matrix, *identities[axis + 1 :]])

    terms = [
        diffusion * along(axis, second) + sparse.diags(wind[axis].ravel()) @ along(axis, first)
        for axis, (second, first) in enumerate(axes)
    ]
    return sparse.csr_matrix(sum(terms))


def cavity(nodes: int, viscosity: float) -> Discrete:
    h = 1 / (nodes - 1)
    y, x = np.meshgrid(*[np.linspace(0, 1, nodes)[1:-1]] * 2, indexing="ij")
    wind = [-2 * x * (1 - y**2), 2 * y * (1 - x**2)]
    load = np.zeros_like(x)
    load[:, 0] = viscosity / h**2 + wind[1][:, 0] / (2 * h)

    def embed(unknowns: Array) -> Array:
        field = np.pad(unknowns.reshape(x.shape), 1)
        field[:, 0] = 1
        return field.ravel()

    stiffness = convection_diffusion([differences(nodes - 2, h)] * 2, viscosity, wind)
    return Discrete(stiffness, lambda _: load.ravel(), np.zeros(x.size), embed)


def swirl(nodes: int) -> Discrete:
    h, ticks = 1 / (nodes - 1), np.linspace(0, 1, nodes)
    _, y, x = np.meshgrid(ticks[1:], ticks[1:-1], ticks[1:-1], indexing="ij")
    wind = [0.5 + x * y, -2 * x * (1 - y**2), 2 * y * (1 - x**2)]
    outlet = np.zeros_like(x)
    outlet[-1] = 0.1 * x[-1] * 2 / h
    axes = [differences(nodes - 1, h, open_end=True), *[differences(nodes - 2, h)] * 2]
    return Discrete(
        convection_diffusion(axes, 0.2, wind),
        lambda time: outlet.ravel() + (1 + time),
        np.zeros(x.size),
        lambda unknowns: np.pad(unknowns.reshape(x.shape), [(1, 0), (1, 1), (1, 1)]).ravel(),
        shape=x.shape,
    )


def rail(folder: Path) -> Discrete:
    stiffness, mass, inputs = (sparse.csr_matrix(mmread(folder / f"{name}.mtx")) for name in "KMB")

    def load(time: float) -> Array:
        return inputs @ np.array(
            [0.02, 0.02, 0.02 + 0.3 * np.exp(-time / 500), 0.02, 0.5 * (time < 1000.5), 0.02, 0.02]
        )

    return Discrete(stiffness, load, np.ones(mass.shape[0]), lambda unknowns: unknowns, 4500, mass)
