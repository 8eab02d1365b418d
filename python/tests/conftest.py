"""The tests use the installed package, and the program that SPACETIME_HPC or PATH gives."""

import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

# Open MPI, set up to start quickly on one small machine.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "MPIEXEC_TIMEOUT": "60",
}


@pytest.fixture(autouse=True)
def temporary(tmp_path, tmp_path_factory, monkeypatch):
    """Each test works in an empty folder, and has another, which is returned, for temporary files."""
    monkeypatch.chdir(tmp_path)
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def ramp():
    """A problem whose discrete solution is u = x + 10 y + 100 z + rate t."""
    exact = "x + 10*y + 100*z + rate*t"
    return {
        "parameters": {"rate": 1},
        "grid": {"domain": [[0, 1], [0, 2], [0, 3]], "nodes": [5, 6, 7]},
        "equation": {"initial": exact, "source": "rate"},
        "boundary": {"default": {"dirichlet": exact}},
        "time": {"end": 2, "steps": 8},
        "solver": {"tolerance": 1e-10},
        "output": {"probes": {"middle": [0.5, 1, 1.5]}},
    }
