"""Probes, measures and rows of C."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .body import Body
from .cells import CellBody
from .matrices import Matrices
from .stepping import State
from .terms import nudge


@dataclass
class Output:
    name: str
    value: Callable[[State], float]
    # The sum of the sizes of its weights on the nodes.
    gain: float
    # A flux through Dirichlet nodes whose values move includes the heat that they store.
    needs_rate: bool = False
    # Of a probe, a mean, an integral or a row of C.
    weights: np.ndarray | None = None


def linear(name: str, weights: np.ndarray) -> Output:
    nodes = np.flatnonzero(weights)
    return Output(name, lambda state: weights[nodes] @ state.u[nodes], np.abs(weights).sum(), weights=weights)


def matrix_outputs(system: Matrices) -> list[Output]:
    return [linear(f"y{index + 1}", row) for index, row in enumerate(system.output)]


def named_probes(entry: dict) -> dict[str, list]:
    probes = entry.get("probes", [])
    return {f"y{index + 1}": point for index, point in enumerate(probes)} if isinstance(probes, list) else probes


def body_outputs(body: Body, problem: dict, last: State) -> list[Output]:
    entry = problem.get("output", {})
    outputs = [probe(body, name, point) for name, point in named_probes(entry).items()]
    for name, measure in entry.get("measures", {}).items():
        ((kind, place),) = measure.items()
        outputs.append(flux(body, name, place, last) if kind == "flux" else over_region(body, name, kind, place))
    return outputs


def probe(body: Body, name: str, point: list) -> Output:
    if isinstance(body, CellBody):
        return linear(name, body.probe_weights([body.scope.number(place) for place in point]))
    weights = np.ones(body.grid.unknown.shape)
    for axis, nodes in enumerate(body.grid.axes):
        place = body.scope.number(point[axis])
        cell = np.clip(np.searchsorted(nodes, place) - 1, 0, len(nodes) - 2)
        part = (place - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        hat = np.zeros(len(nodes))
        hat[cell : cell + 2] = [1 - part, part]
        weights *= body.grid.along(axis, hat)
    return linear(name, body.grid.per_unknown(weights))


def over_region(body: Body, name: str, kind: str, place: str) -> Output:
    shares = body.shares(place)
    if kind in ("integral", "mean"):
        return linear(name, shares / shares.sum() if kind == "mean" else shares)
    extreme = {"min": np.min, "max": np.max}[kind]
    return Output(name, lambda state: extreme(state.u[shares > 0]), 1.0)


def flux(body: Body, name: str, place: str, last: State) -> Output:
    faces = [face for names, face in body.faces if place in names]
    held = [held for held in body.held if place in held.names]
    nodes = np.array([node for part in held for node in part.nodes], int)

    def value(state: State) -> float:
        through_faces = -sum(face.gain(state.u[face.nodes], state.t).sum() for face in faces)
        return through_faces - ((state.storing + body.loss(state.u, state.t))[nodes].sum() if held else 0)

    gain = sum(np.abs(face.slope(last.u[face.nodes], last.t, nudge(last.u))).sum() for face in faces)
    if held:
        gain += np.abs(body.jacobian(last.u, last.t, last.shift)[nodes].sum(axis=0)).sum()
    return Output(name, value, float(gain), any(part.value.uses_t for part in held))
