"""Time the program beside its peers and beside itself, on one core per rank. Prints Markdown tables."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.fft
from common import (
    BINARY,
    CASES,
    DATA,
    PROBLEMS,
    ROOT,
    Factors,
    Refused,
    Settings,
    distance,
    hardware,
    relative_distance,
    sampled_distance,
    scratch_folder,
    short,
    solve,
    table,
    tetrahedra,
    timed,
    with_data,
)

Report = dict[str, Any]
Rows = Iterator[list[object]]

RAIL = DATA / "rail5177"
RELEASED = os.environ.get("RELEASED", "")
CHIP_SECONDS = 5
LONG = {"time.steps": 65536}
LARGEST = {"grid.nodes": 4096, "time.steps": 2**24, "output.solution": False}
# What is repeated, and what is too slow for that.
REPEATS, REPEAT_SECONDS = 7, 12


def ours(problem: str | Path, settings: Settings, ranks: int = 1, least: int = 1) -> Report:
    """The run with the median time to solve."""
    reports = [solve(problem, settings, Path("ours.h5"), ranks)]
    while len(reports) < least or len(reports) < REPEATS and sum(run["wall"] for run in reports) < REPEAT_SECONDS:
        reports.append(solve(problem, settings, Path("ours.h5"), ranks))
    if not reports[0]["converged"]:
        raise Refused(reports[0]["advice"])
    return sorted(reports, key=seconds)[(len(reports) - 1) // 2]


def seconds(report: Report) -> float:
    return float(report["seconds"]["solve"])


def megabytes(count: float) -> str:
    return f"{count / 1e6:.0f}"


def reference(problem: str | Path, settings: Settings) -> Factors:
    # Where rounding just misses this tolerance, `auto` would step, and store no factors.
    report = solve(problem, {**settings, "solver.tolerance": 1e-9, "solver.method": "rksm"}, Path("reference.h5"))
    if report["error_estimate"] > 2e-9:
        raise Refused(f"the reference is accurate only to {report['error_estimate']:.1e}")
    return Factors.read(report["file"])


def peer(name: str, **arguments: object) -> Report:
    command = [sys.executable, str(ROOT / "benches" / "peers.py"), name, json.dumps(arguments), "fields.npy"]
    start = time.perf_counter()
    figures = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return {**figures, "wall": time.perf_counter() - start, "fields": np.load("fields.npy")}


def versus(case: str, mine: Report, my_error: float, name: str, theirs: Report, error: float) -> list[object]:
    def figures(solving: float, wall: float, memory: float, error: float) -> list[str]:
        return [f"{short(solving)} ({short(wall)})", megabytes(memory), short(error)]

    return [
        case,
        *figures(seconds(mine), mine["wall"], mine["peak_memory_bytes"], my_error),
        name,
        *figures(theirs["seconds"], theirs["wall"], theirs["memory"], error),
        short(theirs["seconds"] / seconds(mine)),
    ]


def at_step(theirs: Report, exact: Factors, step: int) -> float:
    return relative_distance([(theirs["fields"][0], exact.field(step))])


def paper() -> Rows:
    steps = 4096
    size = {"time.steps": steps}
    mine, exact = ours("heat3d_source", size), reference("heat3d_source", size)
    error, theirs = distance(Factors.read(mine["file"]), exact), peer("paper", nodes=256, steps=steps)
    case = f"`heat3d_source` 256, {steps} steps"
    yield versus(case, mine, error, "the paper's RKSM, in our NumPy", theirs, at_step(theirs, exact, steps))


def cavity() -> Rows:
    for viscosity in (1, 0.01):
        size = {**LONG, "grid.nodes": 256, "parameters.viscosity": viscosity}
        mine, exact = ours("cavity2d", size), reference("cavity2d", size)
        case, error = f"`cavity2d` 256, viscosity {viscosity}", distance(Factors.read(mine["file"]), exact)
        theirs = peer("stepping", nodes=256, viscosity=viscosity, steps=65536, taken=500, order=1)
        yield versus(case, mine, error, "SciPy stepping, extrapolated", theirs, at_step(theirs, exact, 500))
        # Adaptive methods aim at the solution that is continuous in time. Order 3 brings us as close to it.
        mine, case = ours("cavity2d", {**size, "time.order": 3}), f"{case}, BDF3"
        exact = reference("cavity2d", {**size, "time.order": 4})
        theirs = peer("cvode", nodes=256, viscosity=viscosity, steps=65536)
        error = distance(Factors.read(mine["file"]), exact)
        yield versus(case, mine, error, "CVODE", theirs, sampled_distance(theirs["fields"], exact))


def swirl() -> Rows:
    def size(nodes: int, order: int) -> Settings:
        return {**LONG, "grid.nodes": nodes, "time.order": order}

    small, exact = reference("swirl3d", size(24, 4)), reference("swirl3d", size(96, 4))
    mine = ours("swirl3d", size(96, 1))
    error = distance(Factors.read(mine["file"]), exact)
    # On a small grid, find PETSc's fastest order and tolerance that are as accurate as we are on the large one.
    trials = []
    for order in (3, 4, 5):
        for tolerance in 10 ** -np.arange(4, 10, 0.5):
            trial = peer("petsc", nodes=24, steps=65536, tolerance=tolerance, order=order)
            if sampled_distance(trial["fields"], small) <= 1.3 * error:
                trials.append((trial["seconds"], tolerance, order))
                break
    _, tolerance, order = min(trials)
    theirs = peer("petsc", nodes=96, steps=65536, tolerance=tolerance, order=order)
    name = f"PETSc BDF{order}, tolerance {short(tolerance)}"
    yield versus("`swirl3d` 96", mine, error, name, theirs, sampled_distance(theirs["fields"], exact))


def others() -> Rows:
    size = {**LONG, "grid.nodes": 128}
    mine, exact = ours("convection3d", size), reference("convection3d", size)
    error = distance(Factors.read(mine["file"]), exact)
    full = ours("convection3d", {**size, "solver.basis": "full"})
    theirs = {"seconds": seconds(full), "wall": full["wall"], "memory": full["peak_memory_bytes"]}
    yield versus("`convection3d` 128", mine, error, "our full basis", theirs, distance(Factors.read("ours.h5"), exact))
    if not RAIL.is_dir():
        print(f"rail5177 is skipped: {RAIL} is absent", file=sys.stderr)
        return
    problem = with_data(CASES / "rail5177.toml")
    mine, exact = ours(problem, {}), reference(problem, {})
    error = distance(Factors.read(mine["file"]), exact)
    theirs = peer("stepping", folder=str(RAIL), steps=4500, taken=4500, order=2)
    yield versus("`rail5177`", mine, error, "SciPy stepping", theirs, at_step(theirs, exact, 4500))
    stepped = ours(problem, {"solver.method": "stepping", "output.snapshots": [4500]})
    with h5py.File(stepped["file"]) as result:
        theirs = {"seconds": seconds(stepped), "wall": stepped["wall"], "fields": result["snapshots/u"][:]}
    theirs["memory"] = stepped["peak_memory_bytes"]
    yield versus("`rail5177`", mine, error, "our stepping", theirs, at_step(theirs, exact, 4500))


def bodies() -> Rows:
    def row(case: str, mine: Report, name: str, theirs: float) -> list[object]:
        return [case, short(seconds(mine)), name, short(seconds(mine) / theirs)]

    with open("weather.csv", "w") as file:
        subprocess.run([sys.executable, PROBLEMS / "weather.py"], stdout=file, check=True)
    wall = Path(shutil.copy(PROBLEMS / "layered_wall.toml", "."))
    yield row("`layered_wall`", ours(wall, {}), "`heat3d_source` 256", seconds(ours("heat3d_source", LONG)))

    def chip(steps: int) -> Settings:
        return {"grid.refine": 4, "time.end": CHIP_SECONDS * steps / 65536, "time.steps": steps}

    # Two runs of the first steps leave out the set-up. Later steps start from better guesses, so this errs high.
    problem, stepping = CASES / "models" / "chip_stack.toml", {"solver.method": "stepping"}
    few, more = (seconds(solve(problem, {**chip(steps), **stepping}, Path("ours.h5"))) for steps in (200, 400))
    mine = ours(problem, chip(65536))
    yield row("`chip_stack`, `refine = 4`", mine, "our stepping, extrapolated", (more - few) * 65536 / 200)


def events() -> Rows:
    def run(problem: Path, settings: Settings) -> tuple[float, Report]:
        return timed(lambda: solve(problem, settings, Path("ours.h5")))

    block = PROBLEMS / "thermostat_block.toml"
    always_on = Path("always_on.toml")
    always_on.write_text(re.sub(r"\[switches]\n.*", "[parameters]\nheater = 1", block.read_text()))
    (switched, report), (plain, _) = run(block, {}), run(always_on, {})
    yield [f"the block, {len(report['events'])} events", short(switched), "always on", short(switched / plain)]
    (periodic, _), (first, _) = (run(PROBLEMS / "slab_on_ground.toml", {"time.periodic": on}) for on in (True, False))
    yield ["the slab's periodic year", short(periodic), "its first year", short(periodic / first)]


def release() -> Rows:
    def cavity_at(viscosity: float) -> Settings:
        return {**LONG, "grid.nodes": 256, "parameters.viscosity": viscosity}

    runs: list[tuple[str, str | Path, Settings]] = [
        ("`heat3d_source` 256, 4096 steps", "heat3d_source", {"time.steps": 4096}),
        ("`heat3d_source` 256", "heat3d_source", LONG),
        ("`heat3d_source` 4096, 2^24 steps", "heat3d_source", LARGEST),
        *((f"`cavity2d` 256, viscosity {value}", "cavity2d", cavity_at(value)) for value in (1, 0.1, 0.01)),
        ("`convection3d` 128", "convection3d", {**LONG, "grid.nodes": 128}),
        ("`swirl3d` 96", "swirl3d", {**LONG, "grid.nodes": 96}),
        ("`smooth3d`", PROBLEMS / "smooth3d.toml", {}),
        ("`package3d`", PROBLEMS / "package3d.toml", {}),
        ("tetrahedra, by multigrid", tetrahedra(), {"solver.linear": "multigrid"}),
        *((f"`{name}`", with_data(CASES / f"{name}.toml"), {}) for name in ("rail5177", "anemometer") if RAIL.is_dir()),
    ]
    for case, problem, settings in runs:
        # In turns, and the fastest of each, because the machine's speed drifts.
        turns: list[list[Report]] = []
        while len(turns) < 2 or len(turns) < REPEATS and sum(run["wall"] for run in turns[0]) < 1:
            turns.append([solve(problem, settings, Path("ours.h5"), binary=binary) for binary in (BINARY, RELEASED)])
        now, then = (min(map(seconds, reports)) for reports in zip(*turns, strict=True))
        yield [case, short(now), short(then), f"{then / now:.2f}"]


def ranks() -> Rows:
    sizes: list[tuple[str, Settings]] = [
        ("heat3d_source", LONG),
        ("heat3d_source", LARGEST),
        ("swirl3d", {**LONG, "grid.nodes": 96, "solver.basis": "full"}),
    ]
    for problem, size in sizes:
        alone, two = (ours(problem, size, count, least=3) for count in (1, 2))
        for report in (alone, two):
            phases = [short(report["seconds"][name]) for name in ("setup", "basis", "inner", "mpi", "solve")]
            memory = [megabytes(count) for count in (report["peak_memory_bytes"], 8 * report["storage"])]
            case = f"`{problem}` {report['nodes'][0]}, {report['steps']} steps"
            case += ", full basis" if report["basis"] == "full" else ""
            sent, speedup = short(report["bytes_exchanged"] / 1e6), f"{seconds(alone) / seconds(report):.2f}"
            yield [case, report["ranks"], *phases, short(report["wall"]), *memory, sent, speedup]


def snapshots() -> Rows:
    times, block = np.linspace(0.25, 2, 8).tolist(), np.random.default_rng(0).random(2**20)
    for count in (1, 2):
        rates = []
        for _ in range(3):
            report = solve("heat3d_source", {"output.snapshots": times, "output.solution": False}, Path("s.h5"), count)
            size = Path("s.h5").stat().st_size
            Path("s.h5").unlink()
            start = time.perf_counter()
            with open("plain", "wb") as file:
                for _ in range(size // block.nbytes):
                    file.write(block.data)
                os.fsync(file.fileno())
            rates.append((size / report["seconds"]["output"], size / (time.perf_counter() - start)))
            Path("plain").unlink()
        mine, plain = np.median(rates, axis=0)
        yield [count, megabytes(size), megabytes(mine), megabytes(plain), f"{mine / plain:.2f}"]


def growth() -> Rows:
    pairs: list[tuple[str, Settings, str, int, int]] = [
        ("heat3d_source", {}, "time.steps", 500_000, 5_000_000),
        ("cavity2d", {"grid.nodes": 128}, "time.steps", 200_000, 2_000_000),
        ("cavity2d", {}, "grid.nodes", 256, 805),
        ("swirl3d", {"solver.basis": "full"}, "grid.nodes", 45, 95),
    ]
    for problem, settings, key, few, many in pairs:
        small, large = (ours(problem, {**settings, key: value}) for value in (few, many))
        counts = [
            f"{small['iterations']} to {large['iterations']}",
            f"{small['basis_size'][0]} to {large['basis_size'][0]}",
            f"{small['counts']['multigrid_cycles']} to {large['counts']['multigrid_cycles']}",
        ]
        ratios = [seconds(large) / seconds(small), large["peak_memory_bytes"] / small["peak_memory_bytes"]]
        yield [f"`{problem}`", f"`{key}` {few} to {many}", *counts, *(f"{ratio:.1f}" for ratio in ratios)]


def auto() -> Rows:
    problems = [*(ROOT / "configs").glob("*.toml"), *map(with_data, CASES.rglob("*.toml"))]
    for problem in sorted(problems, key=lambda path: path.stem):
        # At its own size, stepping would take days.
        size = {"grid.nodes": 24, "time.steps": 256} if problem.stem == "heat3d_source" else {}
        turns: list[list[Report]] = []
        try:
            # In turns, and the fastest of each, because the differences are near the machine's noise.
            while len(turns) < 3 and sum(run["wall"] for turn in turns for run in turn) < 1:
                choices = [{**size, "solver.method": method} for method in ("auto", "stepping")]
                turns.append([solve(problem, settings, Path("ours.h5")) for settings in choices])
        except Refused as refusal:
            print(f"{problem.stem} is skipped: {refusal}", file=sys.stderr)
            continue
        mine, stepped = (min(reports, key=seconds) for reports in zip(*turns, strict=True))
        chosen = " ".join(filter(None, (mine[key] for key in ("method", "basis", "linear"))))
        figures = [seconds(mine), seconds(stepped), seconds(mine) / seconds(stepped)]
        yield [f"`{problem.stem}`", chosen, *map(short, figures)]


def memory() -> Rows:
    paths: list[tuple[str, str, Settings, int]] = [
        ("tensor bases", "heat3d_source", LARGEST, 2),
        ("full basis, multigrid", "swirl3d", {**LONG, "grid.nodes": 128, "solver.basis": "full"}, 2),
        ("full basis, direct", "cavity2d", {**LONG, "grid.nodes": 256, "parameters.viscosity": 0.001}, 1),
        ("stepping", "swirl3d", {"grid.nodes": 128, "time.steps": 4, "solver.method": "stepping"}, 2),
        ("direct", "heat3d_source", {"time.steps": 16, "solver.method": "direct"}, 2),
        ("fgmres", "cavity2d", {"time.steps": 4096, "solver.method": "fgmres"}, 2),
        ("lr-fgmres", "cavity2d", {**LONG, "grid.nodes": 256, "solver.method": "lr-fgmres"}, 1),
    ]
    for path, problem, settings, count in paths:
        command = [BINARY, "check", str(ROOT / "configs" / f"{problem}.toml"), "--json", f"--ranks={count}"]
        command += [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        estimate = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["memory_bytes_per_rank"]
        report = solve(problem, settings, Path("ours.h5"), count)
        peaks = report["peak_memory_bytes_per_rank"]
        case = f"`{problem}` {report['nodes'][0]}, {report['steps']} steps"
        figures = [megabytes(value) for value in (peaks["min"], peaks["max"], estimate)]
        yield [path, case, count, short(seconds(report)), *figures, f"{estimate / peaks['max']:.2f}"]


def machine() -> Rows:
    def fastest(work: Callable[[], object]) -> float:
        return min((lambda start: (work(), time.perf_counter() - start)[1])(time.perf_counter()) for _ in range(5))

    large, square, lines = np.ones(2**26), np.ones((2000, 2000)), np.ones((32, 1024), complex)
    yield ["reading memory", f"{large.nbytes / fastest(lambda: large @ large) / 1e9:.1f} GB/s"]
    with ThreadPoolExecutor(2) as pool:
        pair = large, large.copy()
        together = fastest(lambda: list(pool.map(np.dot, pair, pair)))
    yield ["reading memory, while a second core does too", f"{large.nbytes / together / 1e9:.1f} GB/s"]
    yield ["first touch of new memory", f"{large.nbytes / fastest(lambda: np.ones(2**26)) / 1e9:.1f} GB/s"]
    yield ["matrix product", f"{2 * 2000**3 / fastest(lambda: square @ square) / 1e9:.0f} Gflop/s"]
    yield ["complex FFT of length 1024 (SciPy)", f"{fastest(lambda: scipy.fft.fft(lines)) / 32 * 1e6:.1f} us"]


VERSUS = "case|our s (process)|MB|error|peer|its s (process)|MB|error|ratio"
SECTIONS: dict[str, tuple[Callable[[], Rows], str]] = {
    "paper": (paper, VERSUS),
    "cavity": (cavity, VERSUS),
    "swirl": (swirl, VERSUS),
    "others": (others, VERSUS),
    "bodies": (bodies, "case|s|beside|our time over that"),
    "events": (events, "case|s|beside|our time over that"),
    "release": (release, "case|s|the last release's s|speed-up"),
    "ranks": (ranks, "case|ranks|setup|basis|inner|in MPI|solve|process|peak MB|factors MB|sent MB|speed-up"),
    "snapshots": (snapshots, "ranks|MB|ours, MB/s|plain write, MB/s|ratio"),
    "growth": (growth, "case|ten times as many|iterations|basis|multigrid cycles|time ratio|memory ratio"),
    "auto": (auto, "case|`auto`|s|stepping's s|ratio"),
    "memory": (memory, "path|case|ranks|s|least MB|most MB|`check` MB|ratio"),
    "machine": (machine, "one core|rate"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of: {', '.join(SECTIONS)}; all by default")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    print(f"Hardware: {hardware()}")
    with scratch_folder():
        for name in names:
            rows, header = SECTIONS[name]
            print(f"\n{name}\n\n{table(header.split('|'), rows())}", end="", flush=True)


if __name__ == "__main__":
    main()
