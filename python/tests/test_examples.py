"""The examples, and the code that the manual shows."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import pytest
import spacetime_hpc as st
from conftest import ROOT

EXAMPLES = ROOT / "python/examples"


def run_page(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    exec("".join(blocks), names)
    return names


def test_the_fit_finds_the_conductivity_of_the_closed_form():
    assert runpy.run_path(EXAMPLES / "fit.py")["fit"].x[0] == pytest.approx(1.4, rel=0.005)


def test_the_sweep_plots_rises_that_follow_the_cooling():
    matplotlib.use("agg")
    names = runpy.run_path(EXAMPLES / "sweep.py")
    # 20 W leave through 4 cm^2, and the spreader adds about 3 K.
    for h, result in zip(names["coefficients"], names["results"], strict=True):
        assert result.outputs["die"][-1] - 20 / (4e-4 * h) == pytest.approx(3.1, abs=0.1)
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_controller_holds_the_whole_problem_too():
    assert runpy.run_path(EXAMPLES / "controller.py")["whole"].outputs["die"][-1] == pytest.approx(15, abs=0.01)


def test_the_manuals_page_runs():
    shutil.copy(EXAMPLES / "chip.toml", ".")
    assert len(run_page("docs/python.md")["results"]) == 3


def test_the_readme_reads_a_result():
    choice = {"grid.nodes": [9, 11, 13], "output.snapshots": [2]}
    stored = st.solve(ROOT / "configs/heat3d_source.toml", set=choice, output="heat.h5").snapshots[0]
    assert run_page("README.md")["u"] == pytest.approx(stored, abs=1e-13)


def test_the_power_module_has_the_peaks_that_its_page_shows():
    page = (ROOT / "docs/running/reduced-models.md").read_text()
    Path("module.toml").write_text(page.split("<<'END'\n")[1].split("\nEND")[0])
    st.reduce("module.toml", output="module.h5")
    peaks = 65 + run_page("docs/running/reduced-models.md")["response"].outputs.max(axis=1)
    assert peaks == pytest.approx([93.30, 86.45], abs=0.01)
