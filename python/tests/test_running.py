"""Problems from dicts and arrays, errors, sweeps, models, progress and Ctrl-C."""

import ctypes
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import spacetime_hpc as st
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal

CHIP = ROOT / "python/examples/chip.toml"
ENDLESS = {
    "grid": {"domain": [[0, 1], [0, 1]], "nodes": 100},
    "equation": {"source": "sin(t)", "diffusion": "1 + u^2"},
    "time": {"end": 1e6, "steps": 10**6},
}


def test_the_package_has_the_programs_version(ramp):
    assert st.solve(ramp).report["versions"]["spacetime-hpc"] == st.__version__


def test_three_ranks_write_a_named_result_that_another_run_starts_from(ramp):
    first = st.solve(ramp, ranks=3, output="-1 a.h5")
    assert first.report["ranks"] == 3 and first.path == Path("-1 a.h5").absolute()
    for start in [first, "-1 a.h5"]:
        ramp["equation"]["initial"] = {"result": start}
        later = st.solve(ramp, set={"time.end": 4})
        assert_allclose(later.outputs["middle"], 160.5 + np.linspace(2, 4, 9))


@pytest.mark.parametrize(
    "text", ['"\n[solver]\nmethod = "x', "1.10", "--help", "$(touch a); 'b' \\n \x7f\t“é” − 🔥 ", ""]
)
def test_text_stays_text(ramp, text):
    name = f"p {text}."
    ramp["output"]["probes"] = {name: [0, 0, 0]}
    for result in [st.solve({**ramp, "title": text}), st.solve(ramp, set={"title": text})]:
        assert result.report["title"] == tomllib.loads(result.config)["title"] == text
        assert list(result.outputs) == [name]
    assert not os.listdir()


@pytest.mark.parametrize("rows", [5, 3000])
def test_tables_and_fields_come_from_arrays(rows):
    times = np.linspace(0, 1, rows)
    points = np.column_stack([times, np.cos(7 * times) * 1e-5])
    rod = {
        "tables": {"air": {"points": points}},
        "fields": {"k": {"values": np.array([1, 3], dtype=np.uint8)}},
        "grid": {"domain": np.array([[0, 1]]), "nodes": np.int32(5)},
        "equation": {"diffusion": "k", "capacity": 1e-12},
        "boundary": {"x_min": {"dirichlet": "air(t)"}, "x_max": None},
        "time": {"end": np.float32(1), "steps": 7},
    }
    result = st.solve(rod)
    air = np.interp(result.time, *points.T)
    assert_allclose(result.u[1:, [0, 2]], np.outer(air[1:], [1, 1 / 4]), atol=1e-10)
    result = st.solve(rod, set={"fields.k.values": [3.0, 1.0], "tables.air": {"points": points * [1, 2]}})
    assert_allclose(result.u[1:, 2], 2 * air[1:] * 3 / 4, atol=1e-10)


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.dok_matrix, np.array])
def test_matrices_are_stepped_and_reduced_as_numpy_does_it(form):
    n = 12
    stiffness = 2.1 * np.eye(n) - 1.2 * np.eye(n, k=1) - 0.8 * np.eye(n, k=-1)
    mass, load, gauge, u = np.diag(np.linspace(1, 2, n)), np.arange(n) / 3, np.ones(n), np.sin(np.arange(n))
    matrices = {"stiffness": form(stiffness), "mass": form(mass), "input": load, "output": gauge, "initial": u}
    matrices |= {"signals": ["t"], "points": np.arange(n), "cells": [[i, i + 1] for i in range(n - 1)]}
    problem = {"matrices": matrices, "time": {"end": 1, "steps": 10}, "solver": {"tolerance": 1e-10}}
    result = st.solve(problem, set={"solver.method": "rksm"})
    for t in result.time[1:]:
        u = np.linalg.solve(10 * mass + stiffness, 10 * mass @ u + load * t)
    assert_allclose(result.u[-1], u, atol=1e-8)
    assert result.outputs["y1"][-1] == pytest.approx(u.sum())
    assert_array_equal(result.to_xarray().x, np.arange(n))
    model = st.reduce(problem)
    gain = model.D - model.C @ np.linalg.solve(model.A, model.B)
    assert gain.item() == pytest.approx(gauge @ np.linalg.solve(stiffness, load), rel=1e-4)


def test_a_dict_names_files_from_the_working_directory():
    shutil.copy(ROOT / "tests/formats/problem-3.msh", ".")
    result = st.solve(tomllib.loads((ROOT / "tests/formats/problem-3.toml").read_text()))
    assert_allclose(result.field(time=7), result.points @ [1, 10] + 7, atol=1e-8)
    assert result.cells.shape == (12, 9)


def test_a_model_is_written_opened_and_handed_to_control():
    model = st.reduce(CHIP, set={"output.probes": {"at 0.01": [0.01, 0.01, 0]}}, output=["chip.h5", "chip.mat"])
    assert (model.inputs, model.outputs) == (["die"], ["at 0.01", "die"])
    assert_array_equal(st.open("chip.h5").A, model.A)
    assert_array_equal(scipy.io.loadmat("chip.mat")["B"], model.B)
    system = model.to_control()
    assert system.output_labels == ["at 0_01", "die"] and "at 0.01, die" in repr(model)
    steady = st.solve(CHIP, set={"time.steady": True})
    assert 20 * system.dcgain()[1, 0] == pytest.approx(steady.outputs["die"][0], rel=1e-4)


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_has_the_programs_message_alone(ramp, ranks):
    with pytest.raises(ValueError, match=r"\A[^/\n]*stpes[^\n]*\Z") as caught:
        st.solve(ramp, set={"time.stpes": 3}, ranks=ranks)
    assert isinstance(caught.value, st.BadInput) and caught.value.exit_code == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"set": {"title=a": "b"}}, "is not a key"),
        ({"set": {"time.end": 1j}}, "time.end: a value of type complex"),
        ({"set": {"time.end": None}}, "time.end"),
        ({"set": {"time.end": np.nan}}, "time.end"),
        ({"set": {"time.end": np.timedelta64(1, "h")}}, "timedelta"),
        ({"set": {"title": "\udc80"}}, "Unicode"),
        ({"set": {"parameters": {1: 2}}}, "a key must be text"),
        ({"set": {"fields.k.values": np.ones(3, complex)}}, "real numbers"),
        ({"set": {"tables.a.points": np.ones((30000, 2))}}, "too long"),
        ({"set": {"tables.a": {"points": np.full((3000, 2), np.nan)}}}, r"tables.a.points\[0\] is \[nan, nan\]"),
        ({"set": {"tables.a": {"points": np.ones((3000, 2)), "columns": [2, 1]}}}, "`file` only"),
        ({"set": {"fields.k.values": 3, "equation.diffusion": "k"}}, r"\Afields.k: the array"),
        ({"set": {"output.file": "a.h5"}}, "the argument `output`"),
        ({"set": ["time.end=1"]}, "set must be a dict"),
        ({"problem": "[time]\nend = 1"}, "tomllib"),
        ({"launcher": "mpirun '"}, "launcher"),
        ({"ranks": 0}, "ranks"),
        ({"ranks": 2, "launcher": "mpirun"}, "launcher"),
    ],
)
def test_what_cannot_be_passed_on_is_refused(ramp, arguments, cause):
    with pytest.raises(st.BadInput, match=cause):
        st.solve(**{"problem": ramp, **arguments})


def test_a_missed_tolerance_carries_the_best_answer():
    with pytest.raises(st.NotConverged, match="not converged.*max_iterations") as caught:
        st.solve(CHIP, set={"solver.method": "rksm", "solver.max_iterations": 1}, output="chip.h5")
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.exit_code == 3 and error.result.path.name == "chip.unconverged.h5"
    assert not error.result.report["converged"] and np.isfinite(error.result.u[-1]).all()


def test_a_model_names_no_file_that_is_gone():
    for output, files in [(None, []), ("a.cir", [os.path.abspath("a.unconverged.cir")])]:
        with pytest.raises(st.NotConverged) as caught:
            st.reduce(CHIP, set={"grid.nodes": [3, 3, 2], "reduce.tolerance": 1e-17}, output=output)
        assert str(caught.value).split(" The best model is in ")[1:] == caught.value.result.report["files"] == files


def test_a_path_may_begin_at_home(ramp, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert st.solve(ramp, output="~/a.h5").path == st.open("~/a.h5").path == tmp_path / "a.h5"


def test_each_task_of_a_launcher_makes_runs_of_its_own(ramp, monkeypatch):
    script = f"""
import os, spacetime_hpc as st
rate = int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"])
for ranks in [1, 1 + rate]:
    result = st.solve({ramp}, set={{"parameters.rate": rate}}, ranks=ranks)
    assert (result.report["ranks"], round(result.u[-1, 0, 0, 0], 6)) == (ranks, 2 * rate)
"""
    subprocess.run(["mpirun", "-n", "2", sys.executable, "-c", script], check=True, timeout=60)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert st.solve(ramp).report["ranks"] == 1


def test_what_an_mpi_within_python_has_set_stays_there(ramp):
    # As after `from mpi4py import MPI`. Open MPI's launcher refuses to start if it sees this.
    library = ctypes.CDLL(None)
    library.setenv(b"OMPI_UNIVERSE_SIZE", b"1", 1)
    try:
        assert st.solve(ramp, ranks=2, launcher=["mpirun", "-n", "{ranks}"]).report["ranks"] == 2
    finally:
        library.unsetenv(b"OMPI_UNIVERSE_SIZE")


@pytest.mark.parametrize("call", [st.solve, lambda problem: st.sweep(problem, [{}, {}, {}], jobs=2)])
def test_ctrl_c_leaves_no_temporary_file_while_its_traceback_is_kept(call, temporary):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            timer.start()
            call(ENDLESS)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    assert caught.traceback and not list(temporary.iterdir())


def test_failures_say_what_happened(ramp, monkeypatch):
    for fault, cause, code in [("panic:0", "internal error", 1), ("kill:0", "signal 9", -9)]:
        monkeypatch.setenv("SPACETIME_HPC_FAULT", fault)
        with pytest.raises(st.Failed, match=cause) as caught:
            st.solve(ramp, set={"solver.method": "stepping"})
        assert caught.value.exit_code == code
    with pytest.raises(st.Failed, match="no-such-launcher cannot be started"):
        st.solve(ramp, launcher="no-such-launcher")
    monkeypatch.setenv("SPACETIME_HPC", "/nowhere")
    with pytest.raises(st.Failed, match="SPACETIME_HPC is /nowhere"):
        st.solve(ramp)


def test_warnings_are_issued_at_the_call_and_not_printed(ramp, capfd):
    with pytest.warns(st.SolverWarning, match="Peclet") as caught:
        result = st.solve(ramp, set={"equation.wind": [100, 0, 0]})
    assert [str(warning.message) for warning in caught] == result.report["warnings"]
    assert caught[0].filename == __file__ and capfd.readouterr() == ("", "")


def test_a_sweep_keeps_its_order_and_no_open_files(ramp):
    before = len(os.listdir("/dev/fd"))
    results = st.sweep(ramp, {"parameters.rate": np.array([3, 1, 2]), "time.end": [1, 10]}, jobs=3, output="runs")
    assert len(os.listdir("/dev/fd")) <= before
    assert [result.outputs["middle"][-1] - 160.5 for result in results] == pytest.approx([3, 30, 1, 10, 2, 20])
    assert results[4].path == Path("runs/4.h5").absolute()
    results = st.sweep(ramp, [{"parameters.rate": 5}, {}], jobs=2, ranks=2)
    assert [result.u[-1, 0, 0, 0] for result in results] == pytest.approx([10, 2])
    for vary in [{"solver.method": "rksm"}, {"time.end": np.array(3)}, None]:
        with pytest.raises(st.BadInput, match="list of"):
            st.sweep(ramp, vary)


def test_a_failure_in_a_sweep_stops_the_others_or_takes_its_place(ramp):
    with pytest.raises(st.BadInput, match="run 1, with {'time.steps': -1}"):
        st.sweep(ENDLESS, {"time.steps": [10**6, -1]}, jobs=2)
    with pytest.raises(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)
    results = st.sweep(ramp, {"time.steps": [-1, 4]}, errors="return")
    assert [type(result) for result in results] == [st.BadInput, st.Result]


@pytest.mark.parametrize(("ranks", "send"), [(1, os.killpg), (2, os.kill)])
def test_a_long_run_shows_progress_and_ctrl_c_ends_it_with_its_answer_so_far(ranks, send, temporary):
    script = (
        "import signal, spacetime_hpc as st; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"st.solve({ENDLESS}, ranks={ranks}, output='long.h5')"
    )
    environment = {**os.environ, "TMPDIR": str(temporary)}
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, text=True, start_new_session=True, env=environment
    ) as python:
        line = python.stderr.readline()
        send(python.pid, signal.SIGINT)
        assert "KeyboardInterrupt" in python.communicate(timeout=30)[1]
    assert " s] " in line and "step" in line
    with pytest.raises(ProcessLookupError):
        os.killpg(python.pid, 0)
    assert "long.unconverged.h5" in os.listdir() and not list(Path().glob(".*.part"))
    assert not list(temporary.glob("spacetime-hpc-*"))
