"""The tortuosity of smoothed noise with 45% conducting voxels: ours, SciPy's conjugate gradients, and TauFactor.

Each runs on one core, in a process of its own. Its seconds are the processor's, from reading the image to having
the answer; ours include starting the program and writing the result.
"""

import argparse
import multiprocessing
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import hardware, scratch_folder, short, solve, table, timed
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

CONDUCTING = 0.45
# The width of the smoothing, in voxels.
SIGMA = 2.0
RESIDUAL = 1e-11
# TauFactor ends when the fluxes through its layers agree to this. With its default of 1e-2 it may still be drifting.
FLUX_SPREAD = 1e-3
# The tortuosities must agree to this part.
AGREEMENT = 0.01

PROBLEM = """
fields.phase.file = "noise.npy"
grid.voxels = { field = "phase", size = 1 }
region = [{ where = "phase == 0", wall = { neumann = 0 } }]
boundary = { default = { neumann = 0 }, z_min = { dirichlet = 1 }, z_max = { dirichlet = 0 } }
time.steady = true
output.measures.through = { flux = "z_max" }
"""


@dataclass
class Outcome:
    tortuosity: float
    iterations: int
    seconds: float = 0.0
    peak_bytes: float = 0.0


def write_image(size: int, sigma: float) -> None:
    noise = ndimage.gaussian_filter(np.random.default_rng(0).random((size,) * 3, np.float32), sigma)
    np.save("noise.npy", (noise < np.quantile(noise, CONDUCTING)).astype(np.uint8))


def tortuosity(flux: float) -> float:
    """A cube that conducts throughout passes its side."""
    image = np.load("noise.npy")
    return float(image.mean() * len(image) / flux)


def ours() -> Outcome:
    Path("noise.toml").write_text(PROBLEM)
    seconds, report = timed(lambda: solve(Path("noise.toml"), {}, Path("noise.h5")))
    if not report["converged"]:
        sys.exit("spacetime-hpc did not converge")
    flux = report["outputs"][0]["final"]
    return Outcome(tortuosity(flux), report["counts"]["multigrid_cycles"], seconds, report["peak_memory_bytes"])


def by_conjugate_gradients() -> Outcome:
    """With the diagonal as preconditioner, on the voxels that a path joins to one of the two faces."""
    parts = ndimage.label(np.load("noise.npy"))[0]
    used = np.isin(parts, np.setdiff1d(parts[[0, -1]], [0]))
    count = int(used.sum())
    numbers = np.full(used.shape, -1, np.int32)
    numbers[used] = np.arange(count)
    pairs = np.hstack([[along[:-1].ravel(), along[1:].ravel()] for along in (numbers.swapaxes(0, a) for a in range(3))])
    pairs = pairs[:, pairs.min(axis=0) >= 0]
    links = sparse.csr_matrix((np.ones(pairs.size), (pairs.ravel(), pairs[::-1].ravel())), (count, count))
    # A face lies half a voxel from the centres.
    hot, cold = (2.0 * np.bincount(plane[plane >= 0], minlength=count) for plane in numbers[[0, -1]])
    diagonal = links @ np.ones(count) + hot + cold
    steps: list[None] = []
    matrix = (sparse.diags(diagonal) - links).tocsr()
    u, failure = cg(matrix, hot, rtol=RESIDUAL, M=sparse.diags(1 / diagonal), callback=lambda _: steps.append(None))
    if failure:
        sys.exit("SciPy's conjugate gradients did not converge")
    return Outcome(tortuosity(cold @ u), len(steps))


def by_taufactor() -> Outcome:
    import taufactor
    import torch

    torch.set_num_threads(1)
    start = time.process_time()
    solver = taufactor.Solver(np.load("noise.npy"), device="cpu")
    solver.solve(iter_limit=100_000, verbose=False, conv_crit=FLUX_SPREAD)
    if not solver.converged:
        sys.exit("TauFactor did not converge")
    return Outcome(float(solver.tau[0]), solver.iter, time.process_time() - start)


def measured(solver: Callable[[], Outcome]) -> Outcome:
    """With this process's time and peak memory, where the solver has no figures of its own."""
    start = time.process_time()
    outcome = solver()
    outcome.seconds = outcome.seconds or time.process_time() - start
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    outcome.peak_bytes = outcome.peak_bytes or 1024.0 * int(peak)
    return outcome


PEERS = {"scipy": ("SciPy, CG with the diagonal", by_conjugate_gradients), "taufactor": ("TauFactor", by_taufactor)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[128], help="voxels along each axis")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--sigma", type=float, default=SIGMA, help="the width of the smoothing, in voxels")
    options = parser.parse_args()
    rows, agree = [], True
    with scratch_folder():
        for size in options.sizes:
            write_image(size, options.sigma)
            outcomes = {"spacetime-hpc": ours()}
            for name, solver in (PEERS[peer] for peer in options.peers):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    outcomes[name] = pool.submit(measured, solver).result()
            own = outcomes["spacetime-hpc"]
            for name, one in outcomes.items():
                agree &= abs(one.tortuosity / own.tortuosity - 1) <= AGREEMENT
                figures = [one.seconds, one.seconds / own.seconds, one.peak_bytes / 2**20, one.peak_bytes / size**3]
                rows.append([f"{size}^3", name, f"{one.tortuosity:.5f}", one.iterations, *map(short, figures)])
    header = ["voxels", "solver", "tortuosity", "iterations", "seconds", "over ours", "peak MiB", "bytes per voxel"]
    print(f"{hardware()}\n\n{table(header, rows)}")
    if not agree:
        print(f"The tortuosities differ by more than {AGREEMENT:.0%}.", file=sys.stderr)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
