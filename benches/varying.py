"""Time adaptive steps and stages beside CVODE, at equal accuracy. Prints a Markdown table.

CVODE gets the exact sparse Jacobian and starts afresh at every switch.
Its tolerance is the loosest that is as accurate as ours.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import discrete
import h5py
import numpy as np
from common import ROOT, Array, Settings, hardware, short, solve, table
from scipy import sparse

PROBLEMS = ROOT / "benches" / "problems"
# Fields are compared at this many equal intervals.
SAMPLES = 16
REFERENCE = {"time.adaptive": True, "solver.tolerance": 1e-9, "output.solution": False}
TOLERANCES = 10 ** -np.arange(4, 10, 0.5)
# CVODE may be this much less accurate than we are.
LENIENCE = 1.5


@dataclass
class Peer:
    """`u' = rate(t, u, piece)` between the `switches`, where `piece` is a time well within the present piece."""

    rate: Callable[[float, Array, float], Array]
    jacobian: Callable[[float, Array, float], Any]
    initial: Array
    embed: Callable[[Array], Array]
    switches: list[float]


def cavity(nodes: int) -> Peer:
    problem = discrete.cavity(nodes, 0.1)
    return Peer(
        lambda t, u, _: problem.load(t) - problem.stiffness @ u,
        lambda *_: -problem.stiffness,
        problem.initial,
        problem.embed,
        [0, 1],
    )


def lidded_cavity(nodes: int, gust: Callable[[float], float], lid: Callable[[float], float], ends: list[float]) -> Peer:
    h = 1 / (nodes - 1)
    ticks = np.linspace(0, 1, nodes)
    y, x = np.meshgrid(ticks[1:], ticks[1:-1], indexing="ij")
    wind = [-2 * x * (1 - y**2), 2 * y * (1 - x**2)]
    axes = [discrete.differences(nodes - 1, h, open_end=True), discrete.differences(nodes - 2, h)]
    # The wind across the lid is 0, so the open end needs no convection.
    diffusion = discrete.convection_diffusion(axes, 0.1, [0 * x, 0 * x])
    convection = discrete.convection_diffusion(axes, 0, wind)
    beside_wall = (x == ticks[1]).ravel()
    conducted = beside_wall * 0.1 / h**2
    carried = beside_wall * wind[1].ravel() / (2 * h)
    film = (y == 1).ravel() * 2 / h

    def rate(t: float, u: Array, piece: float) -> Array:
        return np.asarray(conducted - diffusion @ u + gust(t) * (carried - convection @ u) - lid(piece) * film * u)

    def embed(unknowns: Array) -> Array:
        field = np.pad(unknowns.reshape(x.shape), [(1, 0), (1, 1)])
        field[:, 0] = 1
        return field.ravel()

    def jacobian(t: float, _: Array, piece: float) -> Any:
        return -diffusion - gust(t) * convection - sparse.diags(lid(piece) * film)

    return Peer(rate, jacobian, np.zeros(x.size), embed, ends)


def gusty_cavity(nodes: int) -> Peer:
    ends = [0.0, *(period + phase for period in range(16) for phase in (0.305, 0.555)), 16.0]
    return lidded_cavity(
        nodes, lambda t: 1 + 0.5 * np.sin(2 * np.pi * t), lambda t: 10 if abs(t % 1 - 0.43) < 0.125 else 0.1, ends
    )


def switched_cavity(nodes: int) -> Peer:
    return lidded_cavity(nodes, lambda _: 1, lambda t: 10 if int(t) % 2 else 0.1, [0, 1, 2, 3, 4])


def pulsed_plate(nodes: int) -> Peer:
    """The diffusion is linear in `u`, so the flow between two nodes is the difference of its integral."""
    h = 0.1 / (nodes - 1)
    y, x = np.meshgrid(*[np.linspace(0, 0.1, nodes)] * 2, indexing="ij")
    second = discrete.differences(nodes, h, open_end=True)[0].tolil()
    second[0, 1] *= 2
    capacity = 4.71e6
    laplacian = sparse.csr_matrix(sparse.kronsum(second, second)) / capacity
    source = 1.725e8 * np.exp(-((x - 0.04) ** 2 + (y - 0.08) ** 2) / 0.012**2).ravel() / capacity
    top = slice(-nodes, None)
    emission = 0.8 * 5.67e-8 * 2 / h / capacity

    def rate(_: float, u: Array, piece: float) -> Array:
        rates = source * ((piece - 0.001) % 16 < 8) - laplacian @ (u * (54 - 0.0165 * u))
        rates[top] += emission * (293.15**4 - (u[top] + 273.15) ** 4)
        return np.asarray(rates)

    def jacobian(_: float, u: Array, _piece: float) -> Any:
        radiation = np.zeros(len(u))
        radiation[top] = 4 * emission * (u[top] + 273.15) ** 3
        return -laplacian @ sparse.diags(54 - 0.033 * u) - sparse.diags(radiation)

    return Peer(rate, jacobian, np.full(x.size, 20.0), lambda u: u, [0, *np.arange(0.001, 512, 8), 512])


def cvode(peer: Peer, times: Array, tolerance: float, scale: float) -> tuple[float, Array]:
    """The seconds, and the fields at the `times`."""
    from sksundae.cvode import CVODE

    warnings.filterwarnings("ignore", "Custom sparse Jacobian")
    pattern = sparse.csc_matrix(peer.jacobian(0, peer.initial, 0))
    pattern.sort_indices()
    piece = 0.0

    def rate(t: float, u: Array, out: Array) -> None:
        out[:] = peer.rate(t, u, piece)

    def jacobian(t: float, u: Array, _rate: Array, out: Array) -> None:
        matrix = sparse.csc_matrix(peer.jacobian(t, u, piece))
        matrix.sort_indices()
        out[:] = matrix.data

    start = time.perf_counter()
    accuracy = {"rtol": tolerance, "atol": tolerance * scale, "max_num_steps": 100_000}
    solver = CVODE(rate, linsolver="sparse", sparsity=pattern, jacfn=jacobian, **accuracy)
    state = peer.initial
    fields = []
    for begin, end in zip(peer.switches, peer.switches[1:], strict=False):
        piece = (begin + end) / 2
        solver.init_step(begin, state)
        for due in sorted({*times[(times > begin) & (times < end)], end}):
            state = np.ravel(solver.step(due, tstop=end).y).copy()
            if due in times:
                fields.append(peer.embed(state))
    return time.perf_counter() - start, np.array(fields)


def ours(problem: Path, settings: Settings, folder: Path) -> tuple[float, Array]:
    report = solve(problem, settings, folder / "ours.h5")
    with h5py.File(report["file"]) as result:
        return report["seconds"]["solve"], result["snapshots/u"][:].reshape(SAMPLES, -1)


# The problem file, the peer's form of it, and whether our steps are adaptive.
CASES: dict[str, tuple[Path, Callable[[int], Peer], bool]] = {
    "cavity2d": (ROOT / "configs" / "cavity2d.toml", cavity, True),
    "pulsed_plate": (PROBLEMS / "pulsed_plate.toml", pulsed_plate, True),
    "gusty_cavity": (PROBLEMS / "gusty_cavity.toml", gusty_cavity, True),
    "switched_cavity": (PROBLEMS / "switched_cavity.toml", switched_cavity, False),
}


def row(name: str, nodes: int, trial_nodes: int, folder: Path) -> list[object]:
    problem, peer_at, adaptive = CASES[name]
    times = np.linspace(0, peer_at(trial_nodes).switches[-1], SAMPLES + 1)[1:]

    def measured(count: int) -> tuple[float, float, Callable[[float], tuple[float, float]]]:
        """Our seconds and error, and the same for CVODE as a function of its tolerance."""
        size = {"grid.nodes": count, "output.snapshots": times.tolist(), "output.solution": False}
        exact = ours(problem, {**size, **REFERENCE}, folder)[1]
        peer = peer_at(count)
        change = exact - peer.embed(peer.initial)

        def error(fields: Array) -> float:
            return float(np.linalg.norm(fields - exact) / np.linalg.norm(change))

        def theirs(tolerance: float) -> tuple[float, float]:
            seconds, fields = cvode(peer, times, tolerance, float(np.abs(change).max()))
            return seconds, error(fields)

        seconds, fields = ours(problem, {**size, "time.adaptive": adaptive}, folder)
        return seconds, error(fields), theirs

    # The tolerance is found on a small grid.
    _, error, theirs = measured(trial_nodes)
    tolerance = next((value for value in TOLERANCES if theirs(value)[1] <= LENIENCE * error), TOLERANCES[-1])
    seconds, error, theirs = measured(nodes)
    its_seconds, its_error = theirs(tolerance)
    figures = [seconds, error, tolerance, its_seconds, its_error, its_seconds / seconds]
    return [f"`{name}` {nodes}", *map(short, figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--nodes", type=int, default=256)
    parser.add_argument("--trial-nodes", type=int, default=32)
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.cases:
            rows.append(row(name, arguments.nodes, arguments.trial_nodes, Path(folder)))
            print(json.dumps(rows[-1]), file=sys.stderr)
    print(hardware() + "\n")
    print(table("case|our s|error|CVODE's tolerance|its s|error|ratio".split("|"), rows))


if __name__ == "__main__":
    main()
