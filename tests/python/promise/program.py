"""Running the program on a folder's `problem.toml`, and reading what it stored."""

import json
import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

# No draw takes more than seconds on an idle machine.
TIME_LIMIT = 120
# The exit codes of `timeout` when it has ended a run, and when it has had to kill it.
TIMED_OUT = (124, 137, -9)
# Open MPI, set up to start quickly on one small machine.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def run(
    binary: Path, folder: Path, ranks: int, time_limit: float, arguments: Sequence[str] = ("problem.toml",)
) -> subprocess.CompletedProcess:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = ["timeout", "-k", "2", str(time_limit), *launcher, str(binary), *arguments, "--json"]
    # Open MPI's scratch folders collide when runs start together.
    environment = {**os.environ, **ENVIRONMENT, "TMPDIR": str(folder)}
    return subprocess.run(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )


@dataclass
class Result:
    """Fields have a row per step or snapshot."""

    report: dict
    axes: list[np.ndarray]
    mesh: dict[str, np.ndarray]
    times: np.ndarray
    outputs: np.ndarray
    snapshots: dict[int, np.ndarray]
    fields: np.ndarray | None


def expanded(solution: h5py.Group) -> np.ndarray:
    fields = solution["core"][:] @ solution["time_factor"][:].T
    # Each product expands the first axis and moves it to the end.
    for name in ("basis", "basis_z", "basis_y", "basis_x"):
        if name in solution:
            fields = np.tensordot(fields, solution[name][:], (0, 1))
    return fields.reshape(len(fields), -1)


def read(folder: Path, report: str) -> Result:
    with h5py.File(folder / "problem.h5") as file:
        times = file["time"][:]
        snapshots = zip(file["snapshots/step"][:], file["snapshots/u"][:], strict=True) if "snapshots/u" in file else []
        return Result(
            report=json.loads(report),
            axes=[file.get(f"grid/{name}_faces", file[f"grid/{name}"])[:] for name in "xyz" if f"grid/{name}" in file],
            mesh={name: file[f"mesh/{name}"][:] for name in ("points", "cells", "types") if f"mesh/{name}" in file},
            times=times,
            outputs=file["outputs"][:] if "outputs" in file else np.zeros((len(times), 0)),
            snapshots={int(step): field.ravel() for step, field in snapshots},
            fields=expanded(file["solution"]) if "solution/core" in file else None,
        )
