"""How long `converge` takes on the gallery and the models, and its stated errors over the true ones."""

import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import BINARY, CASES, ROOT, Array, hardware, scratch_folder, short, solve, table
from scipy.special import erfc, erfcx, exp1

Curve = Callable[[Array], Array]


def ogata_banks(x: float) -> Curve:
    def curve(t: Array) -> Array:
        ahead, mirrored = ((x + sign * 1e-4 * t) / (2 * np.sqrt(5e-7 * t)) for sign in (-1, 1))
        return np.asarray(erfc(ahead) + np.exp(-(ahead**2)) * erfcx(mirrored)) / 2

    return curve


def sphere_centre(t: Array) -> Array:
    n = np.arange(400)[:, None]
    roots = (n + 0.5) * np.pi
    return np.asarray(2 + 23 * (2 * (-1.0) ** n / roots * np.exp(-(roots**2) * t / 9600)).sum(axis=0))


def theis(r: float) -> Curve:
    return lambda t: 0.01 / (4 * np.pi * 1e-3) * exp1(r**2 * 2e-4 / (4 * 1e-3 * t))


def manufactured(x: float, y: float) -> Curve:
    return lambda t: (1 + x**2 + x * y) * np.cos(5 * t)


def sine(x: float) -> Curve:
    return lambda t: np.sin(x) * np.exp(-t)


def wave(x: float, y: float) -> Curve:
    return lambda t: 1 + np.exp(-5 * np.pi**2 * 0.002 * t) * np.sin(2 * np.pi * (x - t) + np.pi * (y + 0.5 * t))


def plug(x: float) -> Curve:
    return lambda t: np.exp(-0.005 * x / 0.5) * np.heaviside(0.5 * t - x, 0.5)


# A function is an output's whole curve, and a number its final value. Each problem's file names the source.
KNOWN: dict[str, dict[str, Curve | float]] = {
    "box_flux": {"y1": 1.69979, "y2": 2.8085},
    "cooled_sphere": {"centre": sphere_centre},
    "heat1d_sine": {"y1": sine(1), "y2": sine(2.5)},
    "manufactured_bdf": {"y1": manufactured(0.5, 1), "y2": manufactured(0.25, 2)},
    "ogata_banks": {"behind": ogata_banks(0.9), "front": ogata_banks(1), "ahead": ogata_banks(1.1)},
    "orthotropic_robin": {"y1": 239.021, "y2": 140.655, "y3": 66.131},
    "periodic_wave": {"inner": wave(0.3, 0.7), "seam": wave(1, 1.99)},
    "plug_flow": {"halfway": plug(50), "late": plug(95), "stored": lambda t: 100 * (1 - np.exp(-0.005 * t))},
    "quenched_billet": {"centre": 402.746247},
    "square_flue": {"from_gas": -1023.41},
    "theis_well": {"near": theis(10), "middle": theis(100), "far": theis(1000)},
}


def stated_over_true(verdict: dict[str, Any], truth: Curve | float, times: Array, history: Array) -> list[float]:
    """At the end, and over the whole run where that is known."""
    exact = truth(times) if callable(truth) else np.array([truth])
    at_the_end = abs(verdict["value"] - verdict["final"]) / abs(verdict["value"] - exact[-1])
    return [at_the_end, verdict["largest_error"] / np.abs(history - exact).max()] if callable(truth) else [at_the_end]


def row(problem: Path) -> list[object]:
    own = solve(problem, {}, Path("own.h5"))["wall"]
    start = time.perf_counter()
    run = subprocess.run([BINARY, "converge", problem, "--json"], capture_output=True, text=True, check=True)
    seconds, verdicts = time.perf_counter() - start, json.loads(run.stdout)["outputs"]
    known, ratios = KNOWN.get(problem.stem, {}), []
    with h5py.File("own.h5") as result:
        for column, verdict in enumerate(verdicts):
            if verdict["name"] in known:
                history = result["outputs"][1:, column]
                ratios += stated_over_true(verdict, known[verdict["name"]], result["time"][1:], history)
    trusted = f"{sum(verdict['trusted'] for verdict in verdicts)} of {len(verdicts)}"
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}" if ratios else ""
    return [f"`{problem.stem}`", short(seconds), short(seconds / own), trusted, spread]


def main() -> None:
    problems = [*(ROOT / "configs").glob("*.toml"), *(CASES / "models").glob("*.toml")]
    print(f"Hardware: {hardware()}\n")
    with scratch_folder():
        header = ["case", "s", "times the run", "trusted", "stated error over the true one"]
        print(table(header, map(row, sorted(problems, key=lambda path: path.stem))), end="")


if __name__ == "__main__":
    main()
