"""The discrete problem of the manual, by plain stepping: residuals in flux form and in long double, a sparse LU."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .body import Body
from .cells import CellBody
from .formula import Scope
from .grid import Grid
from .implicit import System
from .matrices import Matrices
from .outputs import Output, body_outputs, matrix_outputs
from .stepping import Stage, State, march, stages_of


@dataclass
class Reference:
    """Every array has a row per step."""

    stages: list[Stage]
    times: np.ndarray
    fields: np.ndarray
    outputs: list[Output]
    values: np.ndarray
    # False where the manual leaves an output's value open.
    defined: np.ndarray
    # The total of all sources and powers.
    supplied: np.ndarray


def solve(problem: dict, folder: Path, stored_axes: list[np.ndarray] | None = None) -> Reference:
    """`stored_axes` are the program's nodes. They are checked, and used only where it may choose them."""
    scope = Scope(problem, folder)
    stages = stages_of(problem["time"], scope)
    if "matrices" in problem:
        system = Matrices(problem["matrices"], scope, folder)
    else:
        scheme = problem["grid"].get("scheme", "cells" if "voxels" in problem["grid"] else "nodes")
        system = {"nodes": Body, "cells": CellBody}[scheme](problem, scope, Grid(problem, scope, stored_axes))
    begin = scope.number(problem["time"].get("begin", 0))
    with np.errstate(all="ignore"):
        return recorded(system, problem, stages, march(system, begin, stages, problem["time"]))


def recorded(system: System, problem: dict, stages: list[Stage], states: list[State]) -> Reference:
    outputs = matrix_outputs(system) if "matrices" in problem else body_outputs(system, problem, states[-1])
    return tabulated(system, outputs, stages, states)


def tabulated(system: System, outputs: list[Output], stages: list[Stage], states: list[State]) -> Reference:
    values = [[output.value(state) for output in outputs] for state in states]
    return Reference(
        stages=stages,
        times=np.array([state.t for state in states]),
        fields=np.array([state.u[system.unknown_of_node] for state in states], float),
        outputs=outputs,
        values=np.array(values, float),
        defined=np.array([[state.has_rate or not output.needs_rate for output in outputs] for state in states], bool),
        supplied=np.array([state.supplied for state in states], float),
    )
