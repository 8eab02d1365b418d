"""Running the program, and measuring the distance between its results."""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Settings = Mapping[str, object]
Result = TypeVar("Result")

ROOT = Path(__file__).resolve().parent.parent
PROBLEMS = ROOT / "benches" / "problems"
CASES = ROOT / "tests" / "cases"
BINARY = os.environ.get("BINARY", "spacetime-hpc")
# The optional public matrices, as the problem files name their folder.
USUAL_DATA = "../../../shared/data"
DATA = Path(os.environ.get("SPACETIME_HPC_DATA") or CASES / USUAL_DATA).resolve()


class Refused(Exception):
    """The program failed or refused; the text is its message."""


def arguments_of(problem: str | Path, settings: Settings, output: Path) -> list[str]:
    """The program's arguments for a built-in problem or a file."""
    path = problem if isinstance(problem, Path) else ROOT / "configs" / f"{problem}.toml"
    overrides = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    return [str(path), "--json", "--quiet", "--output", str(output), *overrides]


def solve(
    problem: str | Path, settings: Settings, output: Path, ranks: int = 1, binary: str = BINARY
) -> dict[str, Any]:
    """The report of a run, which gains `wall`, the whole process's seconds."""
    command = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    command += [binary, *arguments_of(problem, settings, output)]
    start = time.perf_counter()
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode not in (0, 3):
        raise Refused(run.stderr.strip())
    return {**json.loads(run.stdout), "wall": time.perf_counter() - start}


def timed(run: Callable[[], Result]) -> tuple[float, Result]:
    """The processor's seconds in the programs that `run` starts, and what it returns."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    result = run()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result


@contextmanager
def scratch_folder() -> Iterator[None]:
    """Work in a folder that is removed afterwards, on the build's disk."""
    (ROOT / "target").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as scratch, chdir(scratch):
        yield


def with_data(problem: Path) -> Path:
    """The problem itself, or if it reads the public matrices, a copy in the present folder that finds them."""
    text = problem.read_text()
    if USUAL_DATA not in text:
        return problem
    copy = Path(problem.name)
    copy.write_text(text.replace(USUAL_DATA, str(DATA)))
    return copy


def tetrahedra() -> Path:
    """A problem on a mesh in 3D, made in the present folder."""
    subprocess.run([sys.executable, PROBLEMS / "tetrahedra.py"], check=True)
    return Path("tetrahedra.toml")


@dataclass
class Factors:
    """A stored solution. The bases are slowest axis first; a full basis is the only one."""

    bases: list[Array]
    core: Array
    time: Array

    @staticmethod
    def read(path: str | Path) -> "Factors":
        with h5py.File(path) as result:
            parts = result["solution"]
            names = [name for name in ("basis", "basis_z", "basis_y", "basis_x") if name in parts]
            return Factors([parts[name][:] for name in names], parts["core"][:], parts["time_factor"][:])

    def expand(self, weights: Array) -> Array:
        """The flat field of one row of the time factor."""
        field = self.core @ weights
        for basis in self.bases:
            field = np.tensordot(field, basis, axes=(0, 1))
        return field.ravel()

    def field(self, step: int) -> Array:
        return self.expand(self.time[step])


def relative_distance(pairs: Iterable[tuple[Array, Array]]) -> float:
    """The Frobenius distance of the first fields from the second, over the norm of the second."""
    squares = np.sum([(np.sum((ours - theirs) ** 2), np.sum(theirs**2)) for ours, theirs in pairs], axis=0)
    return float(np.sqrt(squares[0] / squares[1]))


def triangle(left: Array, right: Array) -> Array:
    return np.asarray(np.linalg.qr(np.hstack([left, right]), mode="r"))


def distance(ours: Factors, theirs: Factors) -> float:
    """The relative distance over all nodes and steps, from triangular factors instead of the steps themselves."""
    if len(ours.bases) == len(theirs.bases):
        joint = [triangle(*pair) for pair in zip(ours.bases, theirs.bases, strict=True)]
        widths = [basis.shape[1] for basis in ours.bases]
        ours = Factors([r[:, :width] for r, width in zip(joint, widths, strict=True)], ours.core, ours.time)
        theirs = Factors([r[:, width:] for r, width in zip(joint, widths, strict=True)], theirs.core, theirs.time)
    rows, split = triangle(ours.time, theirs.time), ours.time.shape[1]
    return relative_distance((ours.expand(row[:split]), theirs.expand(row[split:])) for row in rows)


def sample_steps(steps: int, count: int = 40) -> tuple[list[int], Array]:
    """Steps that crowd towards the start, and the root of the number of steps that each stands for."""
    chosen = np.unique(np.round(np.linspace(0, 1, count) ** 3 * steps).astype(int))
    return chosen.tolist(), np.sqrt(np.gradient(chosen))


def sampled_distance(fields: Iterable[Array], reference: Factors) -> float:
    """The same distance, estimated from the fields at `sample_steps`."""
    steps, weights = sample_steps(len(reference.time) - 1)
    return relative_distance(
        (weight * field.ravel(), weight * reference.field(step))
        for field, step, weight in zip(fields, steps, weights, strict=True)
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(str(cell) for cell in line) + " |\n" for line in lines)


def short(value: float) -> str:
    """Two digits, with a bare exponent where one is needed."""
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits}e{int(exponent)}"


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(":")[1].strip() for line in info if line.startswith("model name")), platform.machine())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{model}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB"
