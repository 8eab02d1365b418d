"""Results of every format and kind, against closed forms and NumPy's own indexing."""

import gc
import pickle
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
import spacetime_hpc as st
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal

FORMATS = ROOT / "tests/formats"
STORED = sorted(path.name for path in FORMATS.glob("*.h5") if "interrupted" not in path.name)
KEYS = [
    np.s_[-1],
    np.s_[...],
    np.s_[-1, :, 3, ::4],
    np.s_[3, 2, 1, 0],
    np.s_[::-2, 5:1:-1, ..., -2],
    np.s_[[8, 0, 0, -3], 1:],
    np.s_[2, :, [4, 1]],
    np.s_[..., [[0, 1], [3, 3]]],
    np.s_[None, 1, ..., None, 2],
    np.s_[np.arange(9) % 4 == 1, np.int64(2)],
    np.s_[4:4],
    np.s_[:, []],
    np.s_[:100, -100:],
    np.s_[:, [1, 6, 1], [5, 0, -1], [4, 2, 4]],
    np.s_[[[7], [2]], ::2, None, 1, [3, 0, 1]],
    np.s_[1:, [], []],
]


def exact_ramp(result):
    t, z, y, x = np.ix_(result.time, *(result.grid[axis] for axis in "zyx"))
    return x + 10 * y + 100 * z + t


@pytest.mark.parametrize("name", STORED)
def test_every_released_format_opens_without_the_program(name, monkeypatch):
    monkeypatch.setenv("SPACETIME_HPC", "/nowhere")
    result = st.open(FORMATS / name)
    x, y = result.points.T if "3-" in name else np.meshgrid(result.grid["x"], result.grid["y"])
    has_value = result.solid if "4-" in name else ...
    for step in result.snapshot_steps if "snapshots" in name else range(len(result.time)):
        assert_allclose(result.u[step][has_value], (x + 10 * y + result.time[step])[has_value], atol=1e-8)
    assert_array_equal(result.field(time=result.time[-1] - 0.01), result.u[-1])
    probe, start = ("y1", 15.3) if "1-" in name else ("sensor", 20.7 if "4-" in name else 20.8)
    assert_allclose(result.outputs[probe], start + result.time)
    u = result.to_xarray().u
    assert_allclose((u - u.x - 10 * u.y - u.time).values[-1][has_value], 0, atol=1e-8)
    assert "converged   yes" in repr(result)


def test_an_interrupted_result_warns_and_gives_only_what_it_stored():
    with pytest.warns(st.SolverWarning, match="did not converge"):
        result = st.open(FORMATS / "2-interrupted.h5")
    assert list(result.snapshot_steps) == [0, 10, 20, 30, 40] and result.u.shape == (41, 11, 9)
    assert_allclose(result.u[0, 2::2, 2::2], np.outer(result.grid["y"], result.grid["x"])[2::2, 2::2])
    assert np.isnan(result.snapshots[-1]).all()
    assert_array_equal(result.snapshots[1], result.u[10, ::2, ::2])
    with pytest.raises(st.BadInput, match="none is at step 12"):
        result.field(time=0.3)
    with pytest.raises(st.BadInput, match="one node in 2"):
        result.u[10]
    data = result.to_xarray()
    assert dict(data.sizes) == {"time": 5, "y": 6, "x": 5, "output_time": 41}
    assert "NO (interrupted)" in repr(result)


@pytest.mark.parametrize(
    "choice",
    [
        {"solver.method": "rksm", "solver.basis": "tensor"},
        {"solver.method": "rksm", "solver.basis": "full"},
        {"solver.method": "stepping", "output.snapshots": np.linspace(2, 0, 9)},
    ],
)
def test_a_field_is_indexed_as_numpy_does_it(ramp, choice):
    result = st.solve(ramp, set=choice)
    exact = exact_ramp(result)
    for key in KEYS:
        assert np.shape(result.u[key]) == exact[key].shape, key
        assert_allclose(result.u[key], exact[key], atol=1e-6)
    for key in [np.s_[-1, exact[0] > 150], np.s_[..., exact[0, 0] > 9], exact > 300]:
        assert_allclose(result.u[key], exact[key], atol=1e-6)
    assert_allclose(result.u - 273.15, exact - 273.15, atol=1e-6)
    assert (result.u == result.u[...]).all()
    assert isinstance(result.u[0, 0, 0, 0], float)
    assert_allclose(result.u, exact, atol=1e-6)
    assert_allclose(result.field(time=0.3), exact[1], atol=1e-6)
    picked = result.to_xarray().u.isel(time=-1, z=[5, 1], x=[0, 4, 2])[:, ::-1]
    assert_allclose(picked, exact[-1][[5, 1]][:, ::-1, [0, 4, 2]], atol=1e-6)
    for key in [
        9,
        -10,
        0.5,
        np.s_[0, 0, 0, 0, 0],
        np.s_[[0, 1], [1, 2, 3]],
        np.ones((9, 6), bool),
        np.s_[..., ...],
        [True],
        "x",
    ]:
        with pytest.raises(IndexError):
            result.u[key]
    for time in [2.2, -1, np.nan]:
        with pytest.raises(st.BadInput, match="outside the run"):
            result.field(time=time)
    with pytest.raises(st.BadInput, match="one number"):
        result.field(time=[0.5, 1])


@pytest.mark.parametrize(
    ("example", "choice"),
    [
        ("contact_fin", {}),
        ("iso10211_roof", {}),
        ("periodic_wave", {"time.steps": 24, "time.end": 0.15}),
        ("heated_floor", {"time.end": 36000, "time.steps": 600}),
        ("heated_floor", {"time.steps": 10080, "time.until": "surface >= 21"}),
        ("nafems_t3", {"time.adaptive": True, "time.steps": 8}),
        ("nafems_t3", {"time.periodic": True, "time.end": 80, "time.steps": 32}),
        ("nafems_t3", {"time.end": [8, 32], "time.steps": [16, 8]}),
        ("nafems_t3", {"grid.scheme": "cells"}),
    ],
)
def test_every_kind_of_run_gives_the_field_that_the_program_itself_forms(example, choice):
    problem = ROOT / f"configs/{example}.toml"
    result = st.solve(problem, set=choice)
    stored = st.solve(problem, set={**choice, "output.snapshots": [result.time[-1]]})
    with h5py.File(stored) as file:
        last = file["snapshots/u"][-1]
    assert_allclose(result.field(), last, atol=1e-5 * abs(last).max())
    assert_array_equal(result.to_xarray().u[-1], result.field())
    for output in result.report["outputs"]:
        assert result.outputs[output["name"]].shape == result.time.shape
        assert result.outputs[output["name"]][-1] == output["final"]


def test_a_slice_of_a_trillion_values_takes_little_more_memory_than_itself():
    result = st.solve(ROOT / "configs/heat3d_source.toml", set={"output.probes": [[-1 + 2 * 100 / 255] * 3]})
    assert result.u.shape == (65537, 256, 256, 256)
    import xarray  # noqa: F401 (so that loading it is not counted)

    tracemalloc.start()
    plane, history = result.u[-1, :, 100, ::4], result.u[:, 100, 100, 100]
    diagonal = np.arange(250, 0, -30)
    sensors = result.u[:, diagonal, diagonal, diagonal]
    data = result.to_xarray()
    line = data.u.sel(time=2, method="nearest").isel(y=100, x=100).values
    assert "u " in repr(data.copy(deep=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert_allclose(history, result.outputs["y1"], atol=1e-10)
    assert_allclose(sensors[:, 5], history, atol=1e-12)
    assert_allclose(plane[:, 25], line, atol=1e-12)
    assert line[100] == pytest.approx(history[-1])
    with pytest.raises(MemoryError, match="take a slice"):
        np.asarray(result.u)


def test_scattered_rows_of_a_large_full_basis(ramp):
    result = st.solve(
        ramp, set={"grid.nodes": [3, 3, 3], "solver.basis": "full", "solver.method": "rksm"}, output="a.h5"
    )
    result.close()
    random = np.random.default_rng(0)
    parts = {"basis": (40 * 50 * 60, 40), "core": (40, 3), "time_factor": (9, 3)}
    parts = {f"solution/{name}": random.normal(size=shape) for name, shape in parts.items()}
    with h5py.File("a.h5", "r+") as file:
        for name, data in {**parts, "grid/z": range(40), "grid/y": range(50), "grid/x": range(60)}.items():
            del file[name]
            file[name] = np.array(data, dtype=float)
    whole = np.einsum("nj,jk,tk->tn", *parts.values(), optimize=True).reshape(9, 40, 50, 60)
    for key in [*KEYS, np.s_[0, ::-13, ::7, 59]]:
        assert_allclose(st.open("a.h5").u[key], whole[key], atol=1e-11)


def test_a_result_never_shows_the_file_that_replaced_it(ramp):
    first = st.solve(ramp, output="a.h5")
    closed = st.open("a.h5")
    closed.close()
    pickled = pickle.dumps(first)
    assert pickle.loads(pickled).u[-1, 0, 0, 0] == pytest.approx(2)
    second = st.solve(ramp, set={"parameters.rate": 3}, output="a.h5")
    assert (first.u[-1, 0, 0, 0], second.u[-1, 0, 0, 0]) == pytest.approx((2, 6))
    for earlier in [closed, pickle.loads(pickled)]:
        assert (earlier.report, earlier.config) == (first.report, first.config)
        with pytest.raises(st.BadInput, match="replaced"):
            earlier.u[-1]


def test_a_temporary_file_lasts_as_long_as_what_reads_it(ramp, temporary):
    result = st.solve(ramp)
    field, pickled = result.u, pickle.dumps(result)
    del result
    assert field[-1, 0, 0, 0] == pytest.approx(2)
    del field
    gc.collect()
    assert not list(temporary.iterdir())
    assert pickle.loads(pickled).u[-1, 0, 0, 0] == pytest.approx(2)


def test_files_that_are_no_results_are_refused(tmp_path):
    (tmp_path / "text.h5").write_text("title = 1")
    h5py.File("empty.h5", "w").close()
    for name in ["newer.h5", "damaged.h5"]:
        shutil.copyfile(FORMATS / "1-full.h5", name)
    with h5py.File("newer.h5", "r+") as newer, h5py.File("damaged.h5", "r+") as damaged:
        newer.attrs["format_version"] = 99
        del damaged["solution/core"]
    causes = {"absent.h5": "check the path", ".": "regular", "text.h5": "HDF5", "empty.h5": "not a result"}
    for name, cause in {**causes, "newer.h5": "upgrade", "damaged.h5": "damaged"}.items():
        with pytest.raises(st.BadInput, match=cause):
            st.open(name).u[0]


def test_names_stay_text_in_a_notebook_and_apart_in_xarray(ramp):
    probes = {name: [0.5, 1, 1.5] for name in ["<b>", "x", "x_", "u"]}
    result = st.solve(ramp, set={"title": "<script>\x1b[2J", "output.probes": probes})
    page = result._repr_html_()
    assert "&lt;script&gt;" in page and "&lt;b&gt;" in page and "<script>" not in page and "162.5" in page
    assert "\x1b" not in repr(result)
    assert list(result.to_xarray().data_vars) == ["u", "<b>", "x__", "x_", "u_"]
