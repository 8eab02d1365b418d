"""Each format in its own consumer, beside a full run of the problem from `u = 0` under smooth inputs."""

import csv
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np
from promise import program
from promise.draw import Case
from promise.reference.stepping import Stage
from promise.verdict import Verdict
from scipy.io import loadmat

from . import problems
from .exact import Exact
from .model import Model, scales_of
from .trial import Failed, exact_of, reduce, solved

# The promise bounds each frequency. Over time an output may miss by this many times as much.
IN_TIME = 3
# Ngspice takes steps of its own. It is held to the model in continuous time, within this part of each output's size.
SPICE = 1e-3
SPICE_STEPS = 4000


@dataclass
class Drive:
    """Each input is `size * (1 - cos(rate * (t - begin)))`, which starts gently from 0."""

    sizes: np.ndarray
    rates: np.ndarray
    stages: list[Stage]

    @staticmethod
    def of(peaks: np.ndarray, stages: list[Stage], highest: float) -> "Drive":
        """The sizes give every input a like share of the outputs, whatever its units."""
        rows = peaks.max(axis=1, keepdims=True)
        shares = (peaks / np.where(rows > 0, rows, 1)).max(axis=0)
        fastest = min(30 / (stages[-1].end - stages[0].begin), highest / 4)
        rates = fastest * np.linspace(1, 0.2, len(shares))
        return Drive(1 / np.where(shares > 0, shares, 1), rates, stages)

    def formulas(self, time: str) -> list[str]:
        pairs = zip(self.sizes.tolist(), self.rates.tolist(), strict=True)
        return [f"{size!r} * (1 - cos({rate!r} * {time}))" for size, rate in pairs]

    def at(self, t: float) -> np.ndarray:
        return self.sizes * (1 - np.cos(self.rates * (t - self.stages[0].begin)))

    def times(self) -> list[float]:
        steps = [stage.time(step + 1) for stage in self.stages for step in range(stage.steps)]
        return [self.stages[0].begin, *steps]

    def history(self) -> np.ndarray:
        return np.array([self.at(t) for t in self.times()])


def marched(a: np.ndarray, load: Callable[[float], np.ndarray], stages: list[Stage]) -> np.ndarray:
    """`x' = a x + load(t)` from 0 by the program's steps: BDF, started in each stage by extrapolated backward Euler."""
    states = [np.zeros_like(load(stages[0].begin))]
    for stage in stages:
        weights, tau, counts = np.array(stage.bdf(), float), float(stage.tau()), range(1, stage.order + 1)
        shifts = [weights[0], *(parts / tau for parts in counts)]
        inverses = [np.linalg.inv(shift * np.eye(len(a)) - a) for shift in shifts]
        for step in range(1, stage.steps + 1):
            if step >= stage.order:
                past = sum(weights[lag] * states[-lag] for lag in counts)
                states.append(inverses[0] @ (load(stage.time(step)) - past))
                continue
            total = 0
            for parts in counts:
                x = states[-1]
                for part in range(1, parts + 1):
                    x = inverses[parts] @ (load(stage.time(step - 1 + part / parts)) + shifts[parts] * x)
                total += prod(parts / (parts - other) for other in counts if other != parts) * x
            states.append(total)
    return np.array(states)


def stepped(model: Model, exact: Exact, drive: Drive) -> np.ndarray:
    if complaint := model.malformed(exact):
        raise Failed(complaint)
    return marched(model.a, lambda t: model.b @ drive.at(t), drive.stages) @ model.c.T + drive.history() @ model.d.T


def read_mat(path: Path) -> Model:
    content = loadmat(path)
    names = ([cell.item() for cell in content[key].ravel()] for key in ("inputs", "outputs"))
    return Model(*(content[key] for key in "ABCD"), *names)


def by_foster_terms(path: Path, exact: Exact, drive: Drive) -> np.ndarray:
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    if header != ["tau", *(f"{output}/{name}" for output in exact.outputs for name in exact.inputs)]:
        raise Failed(f"the header is {header}")
    table = np.array(rows, float)
    taus, resistances = table[:, 0], table[:, 1:].reshape(len(table), len(exact.outputs), len(exact.inputs))
    if not (taus >= 0).all():
        raise Failed("a time constant is negative")
    rates = 1 / taus[taus > 0]
    lagged = marched(np.diag(-rates), lambda t: np.outer(rates, drive.at(t)), drive.stages)
    return np.einsum("koi,tki->to", resistances[taus > 0], lagged) + drive.history() @ resistances[taus == 0].sum(0).T


def by_ngspice(folder: Path, problem: dict, exact: Exact, drive: Drive) -> tuple[np.ndarray, np.ndarray]:
    """The times since the start, and the outputs. The reference pin is above the ground, to show that it is used."""
    length = problems.run_length(problem, folder)
    inputs = [f"in{index}" for index in range(len(exact.inputs))]
    outputs = [f"out{index}" for index in range(len(exact.outputs))]
    lines = ["A reduced model under smooth inputs", ".include model.cir", "Vlift base 0 1"]
    for name, pin, formula in zip(exact.inputs, inputs, drive.formulas("time"), strict=True):
        is_current = problems.is_current(problem, name)
        lines.append(f"B{pin} base {pin} I = {formula}" if is_current else f"B{pin} {pin} base V = {formula}")
    step = length / SPICE_STEPS
    lines += [
        f"Xmodel {' '.join(inputs + outputs)} base model",
        # The default of a picoampere lies below the rounding of large heat flows, and the steps then collapse.
        ".options abstol=1e-6",
        ".control",
        "set wr_singlescale",
        "set numdgt=15",
        f"tran {step!r} {length!r} 0 {step!r} uic",
        f"wrdata spice.txt {' '.join(f'v({pin},base)' for pin in outputs)}",
        "quit",
        ".endc",
        ".end",
    ]
    (folder / "bench.cir").write_text("\n".join(lines) + "\n")
    command = ["timeout", str(program.TIME_LIMIT), "ngspice", "-b", "-n", "bench.cir"]
    run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    written = folder / "spice.txt"
    table = np.loadtxt(written, ndmin=2) if written.exists() else np.zeros((1, 1))
    if run.returncode != 0 or not table[-1, 0] >= (1 - 1e-6) * length:
        raise Failed(f"ngspice stops early: {' '.join(run.stderr.split())[-300:]}")
    return table[:, 0], table[:, 1:]


def continuous(model: Model, drive: Drive, times: np.ndarray) -> np.ndarray:
    """The model's outputs at times since the start, by steps far finer than the inputs need."""
    begin = drive.stages[0].begin
    fine = Drive(drive.sizes, drive.rates, [Stage(begin, drive.stages[-1].end, 4 * SPICE_STEPS, 2)])
    values = marched(model.a, lambda t: model.b @ fine.at(t), fine.stages) @ model.c.T + fine.history() @ model.d.T
    return np.array([np.interp(begin + times, fine.times(), column) for column in values.T]).T


def hold(verdict: Verdict, ending: str, names: list[str], errors: np.ndarray, bounds: np.ndarray) -> None:
    for name, error, bound in zip(names, np.abs(errors).max(axis=0), bounds, strict=True):
        verdict.hold(f".{ending}", f"`{name}` from the .{ending} file", error, bound)


def check_formats(problem: dict, binary: Path, folder: Path, ranks: int) -> Verdict:
    verdict, case = Verdict(), Case("to reduce", problem, ranks)
    case.write(folder)
    exact = exact_of(problem, binary, folder)
    floating = exact.is_floating()
    # Foster terms hold neither a wind nor a pole at 0.
    endings = ["h5", "mat", "cir", *["csv"] * (exact.is_symmetric() and not floating)]
    report = reduce(case, binary, folder, endings, verdict)
    if not report:
        return verdict
    model = Model.read(folder / "model.h5")
    if complaint := model.malformed(exact):
        raise Failed(complaint)

    stages, highest = problems.stages(problem, folder), problems.highest_frequency(problem, folder)
    band = np.geomspace((1 if floating else 1e-6) / problems.run_length(problem, folder), highest, 40)
    responses = np.array([model.response(frequency) for frequency in band])
    drive = Drive.of(np.abs(responses).max(axis=0), stages, highest)
    full = problems.driven(problem, dict(zip(exact.inputs, drive.formulas(f"(t - {stages[0].begin!r})"), strict=True)))
    full["time"] = {key: value for key, value in full["time"].items() if key in ("begin", "end", "steps", "order")}
    allowed = max(problems.tolerance(problem), report["error_estimate"])
    full["solver"] = {"tolerance": max(1e-3 * allowed, 1e-10)}
    Case("under smooth inputs", full, 1).write(folder)
    run = solved(binary, folder)
    names = [output["name"] for output in run.report["outputs"]]
    wanted = run.outputs[:, [names.index(name) for name in exact.outputs]]

    bounds = IN_TIME * allowed * scales_of(responses) @ (2 * drive.sizes)
    bounds[[name in exact.storing for name in exact.outputs]] = np.inf
    hold(verdict, "h5", exact.outputs, stepped(model, exact, drive) - wanted, bounds)
    hold(verdict, "mat", exact.outputs, stepped(read_mat(folder / "model.mat"), exact, drive) - wanted, bounds)
    if "csv" in endings:
        hold(verdict, "csv", exact.outputs, by_foster_terms(folder / "model.csv", exact, drive) - wanted, bounds)
    times, values = by_ngspice(folder, problem, exact, drive)
    sizes = np.abs(wanted).max(axis=0)
    hold(verdict, "cir", exact.outputs, values - continuous(model, drive, times), SPICE * sizes + 1e-12)
    return verdict
