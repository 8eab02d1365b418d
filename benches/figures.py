"""The paper's two figures, and the NAFEMS and Code_Aster cases."""

from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from common import Factors, solve, table

# Problem, what it is, and the published values at its probes at the end time.
STANDARD_CASES = [
    ("nafems_t3", "NAFEMS T3", {"x = 0.08": 36.6}),
    ("orthotropic_robin", "Code_Aster TTLP300", {"centre": 239.021, "end of the long axis": 140.655, "corner": 66.131}),
    ("box_flux", "Code_Aster TTLV300", {"centre": 1.69979, "corner": 2.8085}),
]


def standard_cases(scratch: Path) -> str:
    rows = []
    for problem, name, published in STANDARD_CASES:
        values = []
        for settings in ({}, {"grid.nodes": 513, "time.steps": 4096}):
            with h5py.File(solve(problem, settings, scratch / "case.h5")["file"]) as result:
                values.append(result["outputs"][-1])
        for (place, theirs), ours, fine in zip(published.items(), *values, strict=True):
            rows.append([name, f"`{problem}`", place, theirs, f"{ours:.6g}", f"{fine:.6g}"])
    return table(["case", "example", "point", "published", "as shipped", "513 nodes, 4096 steps"], rows)


def orders(scratch: Path, output: Path, quick: bool) -> str:
    """Draw the error against the node count and the step count. Return the slopes."""

    def error(problem: str, nodes: int, steps: int, order: int, tolerance: float) -> float:
        settings = {"grid.nodes": nodes, "time.steps": steps, "time.order": order, "time.start": "exact"}
        return float(solve(problem, {**settings, "solver.tolerance": tolerance}, scratch / "order.h5")["error"])

    nodes, steps = [2**k for k in range(3, 7 if quick else 10)], [2**k for k in range(4, 6 if quick else 10)]
    panels = {
        "heat1d_sine, 16384 steps": {
            f"BDF{order}": ("nodes", nodes, [error("heat1d_sine", n, 16384, order, 1e-9) for n in nodes], 2)
            for order in (1, 2)
        },
        "heat1d_sine, 32768 nodes": {
            f"BDF{order}": ("steps", steps, [error("heat1d_sine", 32768, n, order, 1e-6) for n in steps], order)
            for order in (1, 2, 3)
        },
        "manufactured_bdf, exact in space": {
            f"BDF{order}": ("steps", steps, [error("manufactured_bdf", 11, n, order, 1e-13) for n in steps], order)
            for order in range(1, 7)
        },
    }
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    rows = []
    for plot, (title, curves) in zip(axes, panels.items(), strict=True):
        for label, (variable, counts, errors, order) in curves.items():
            (line,) = plot.loglog(counts, errors, "o-", label=label)
            plot.loglog(counts, errors[1] * (np.array(counts) / counts[1]) ** -order, ":", color=line.get_color())
            middle = len(counts) // 2
            rows.append([title, label, variable, order, f"{np.log2(errors[middle - 1] / errors[middle]):.2f}"])
        plot.set(title=title, xlabel=variable, ylabel="relative error")
        plot.legend()
    figure.savefig(output / "orders.png", dpi=80)
    return table(["problem", "scheme", "doubling the", "expected", "observed"], rows)


def cavity(scratch: Path, output: Path, quick: bool) -> None:
    nodes, steps = 64 if quick else 256, 1024
    figure, axes = plt.subplots(3, 3, figsize=(9.5, 8.5), layout="constrained", sharex=True, sharey=True)
    for plots, viscosity in zip(axes, (1, 0.1, 0.01), strict=True):
        settings = {"grid.nodes": nodes, "parameters.viscosity": viscosity, "parameters.direction": -1}
        factors = Factors.read(solve("cavity2d", {**settings, "solver.method": "rksm"}, scratch / "cavity.h5")["file"])
        for plot, step in zip(plots, (1, steps // 2, steps), strict=True):
            field = factors.field(step).reshape(nodes, nodes)
            image = plot.imshow(field, origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=1, cmap="inferno")
            plot.set_title(f"viscosity {viscosity}, t = {step / steps:.3g}", fontsize=10)
    figure.colorbar(image, ax=axes, label="u", shrink=0.6)
    figure.supxlabel("x")
    figure.supylabel("y")
    figure.savefig(output / "cavity.png", dpi=75)
