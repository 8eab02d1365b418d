"""A problem on a grid, as a heat balance around each node."""

import copy
import json
import re
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from .formula import Formula, Scope
from .grid import Grid
from .regions import Layout
from .terms import Edges, Exchange, Real, Store, Supply, nudge

T = TypeVar("T")


@dataclass
class Held:
    """The Dirichlet nodes of one surface."""

    names: set[str]
    nodes: np.ndarray
    value: Formula


class Body:
    def __init__(self, problem: dict, scope: Scope, grid: Grid) -> None:
        self.scope = scope
        self.grid = grid
        self.layout = Layout(problem, scope, grid)
        self.unknown_of_node = grid.unknown.ravel("F")
        self.stores = [Store(text, volumes, scope, grid) for text, volumes in self.by_volume("capacity", 1)]
        self.reactions = [Exchange(text, 0, volumes, scope, grid) for text, volumes in self.by_volume("reaction", 0)]
        self.sources = [Supply(text, volumes, scope, grid) for text, volumes in self.by_volume("source", 0)]
        for region in self.layout.regions:
            if "power" in region.entry:
                shares = region.shares(grid, self.layout.solid)
                self.sources.append(Supply(region.entry["power"], shares / shares.sum(), scope, grid))
        self.edges = [edges for axis in range(grid.dimension) for edges in self.edges_along(axis)]
        self.faces: list[tuple[set[str], Supply]] = []
        self.held: list[Held] = []
        self.free = self.add_surfaces()

    def by_volume(self, key: str, default: float) -> list[tuple[str | float, np.ndarray]]:
        return [(text, self.grid.shares(cells, {})) for text, cells in self.materials(key, default) if text != 0]

    def shares(self, name: str) -> np.ndarray:
        return self.layout.shares(name)

    def materials(self, key: str, default: float) -> list[tuple[str | float | list, np.ndarray]]:
        return [part for value, cells in self.layout.materials(key, default) for part in self.by_fields(value, cells)]

    def by_fields(self, value: T, cells: np.ndarray) -> list[tuple[T, np.ndarray]]:
        """Splits the cells until each field at cells has one number in them, and writes that for its name."""
        parts = [(json.dumps(value), cells)]
        for name, field in self.scope.fields.items():
            if field.at_cells and re.search(rf"\b{name}\b", parts[0][0]):
                numbers = field(self.grid.mesh(self.grid.middles))
                parts = [
                    (re.sub(rf"\b{name}\b", f"({float(number)!r})", text), chosen & (numbers == number))
                    for text, chosen in parts
                    for number in np.unique(numbers[chosen])
                ]
        return [(json.loads(text), chosen) for text, chosen in parts]

    def edges_along(self, axis: int) -> list[Edges]:
        scheme = self.layout.equation.get("convection", "centred")
        found = []
        for diffusion, conducting in self.materials("diffusion", 1):
            for wind, moving in self.materials("wind", 0):
                texts = tuple(text[axis] if isinstance(text, list) else text for text in (diffusion, wind))
                if np.any(conducting & moving):
                    found.append(Edges(texts, scheme, conducting & moving, axis, self.scope, self.grid))
        return found

    def add_surfaces(self) -> np.ndarray:
        """Returns the unknowns that are neither held nor inside a hole."""
        taken = np.zeros(self.grid.size, bool)
        for surface in self.layout.surfaces():
            ((kind, data),) = surface.condition.items()
            if kind == "dirichlet":
                nodes = np.flatnonzero(surface.reach & ~taken)
                taken[nodes] = True
                self.held.append(Held(surface.names, nodes, Formula(data, self.scope, self.grid.points(nodes))))
            elif data != 0:
                for own, cells in self.by_fields(data, self.layout.solid):
                    areas = surface.areas(self.grid, cells)
                    if kind == "robin":
                        face = Exchange(own["coefficient"], own["ambient"], areas, self.scope, self.grid)
                    else:
                        face = Supply(own, areas, self.scope, self.grid)
                    self.faces.append((surface.names, face))
        return np.flatnonzero(~taken & (self.layout.volumes > 0))

    def gains(self) -> list[Supply]:
        return [*self.sources, *self.reactions, *(face for _, face in self.faces)]

    def is_constant(self) -> bool:
        varying = any(store.value.varies for store in self.stores) or any(edges.varies for edges in self.edges)
        return not varying and all(term.is_constant() for term in self.gains())

    def field(self, text: str | float, t: float) -> np.ndarray:
        u = np.zeros(self.grid.size, Real)
        u[self.free] = Formula(text, self.scope, self.grid.points(self.free))(t)
        return self.with_walls(u, t)

    def exact(self, t: float) -> np.ndarray:
        return self.field(self.layout.equation["exact"], t)

    def initial(self, t: float) -> np.ndarray:
        initial = self.layout.equation.get("initial", 0)
        return self.field(0 if isinstance(initial, dict) else initial, t)

    def steady_start(self) -> "Body | None":
        initial = self.layout.equation.get("initial")
        if not isinstance(initial, dict):
            return None
        before = copy.copy(self)
        before.sources = [Supply(initial["steady"], self.layout.volumes, self.scope, self.grid)]
        return before

    def with_walls(self, u: np.ndarray, t: float) -> np.ndarray:
        u = u.copy()
        for held in self.held:
            u[held.nodes] = held.value(t)
        return u

    def heat(self, low: np.ndarray, high: np.ndarray, t: float) -> np.ndarray:
        total = np.zeros(len(low), Real)
        for store in self.stores:
            total[store.nodes] += store.heat(low[store.nodes], high[store.nodes], t)
        return total

    def loss(self, u: np.ndarray, t: float) -> np.ndarray:
        total = sum(edges.loss(u, t) for edges in self.edges)
        for term in self.gains():
            total[term.nodes] -= term.gain(u[term.nodes], t)
        return total

    def supplied(self, u: np.ndarray, t: float) -> float:
        return sum(source.gain(u[source.nodes], t).sum() for source in self.sources)

    def jacobian(self, u: np.ndarray, t: float, shift: float) -> sparse.csr_matrix:
        diagonal = np.zeros(len(u))
        for store in self.stores:
            diagonal[store.nodes] += shift * store.weights * store.value(t, u[store.nodes])
        for term in self.gains():
            diagonal[term.nodes] -= term.slope(u[term.nodes], t, nudge(u))
        return sum((edges.jacobian(u, t) for edges in self.edges), sparse.diags(diagonal, format="csr"))
