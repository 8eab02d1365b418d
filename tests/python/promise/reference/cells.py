"""A problem on a grid, as a heat balance of each cell.

The unknowns are the cells, and then the faces of the walls. A face has no volume: what reaches it through the half cell
behind it leaves by its wall's condition.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .body import Body, Held
from .fields import CENTRE
from .formula import Formula, Scope
from .grid import Grid
from .regions import NO_SURFACE, Layout
from .terms import Exchange, Real, Store, Supply, nudge

# A nonlinear wall's face has found its value when Newton's correction is this part of the largest.
SETTLED = 1e-15
MOST_ITERATIONS = 50


@dataclass
class Faces:
    """Those of one wall, patch or hole that look one way. `behind` are their cells, and `own` their unknowns."""

    condition: dict
    names: set[str]
    axis: int
    side: int
    behind: np.ndarray
    own: np.ndarray
    areas: np.ndarray


class Places:
    """The centres of the cells and of the walls' faces."""

    def __init__(self, grid: Grid) -> None:
        centres = {name: values.ravel("F") for name, values in grid.mesh(grid.middles).items()}
        self.coordinates = {**centres, **{CENTRE + name: values for name, values in centres.items()}}
        self.size = len(centres["x"])

    def add(self, cells: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
        """Returns the new unknowns."""
        moved = ["x", "r"] if axis == 0 else ["xyz"[axis]]
        for name, values in self.coordinates.items():
            self.coordinates[name] = np.append(values, places if name in moved else values[cells])
        self.size += len(cells)
        return np.arange(self.size - len(cells), self.size)

    def points(self, unknowns: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[unknowns] for name, values in self.coordinates.items()}


class Links:
    """Pairs of unknowns along one axis. Each end lies `depths` from the face between them; a wall's face lies on it."""

    def __init__(self, ends: np.ndarray, depths: np.ndarray, areas: np.ndarray, diffusions: list, size: int) -> None:
        self.ends = ends
        self.depths = depths.astype(Real)
        self.areas = areas.astype(Real)
        self.diffusions = diffusions
        self.varies = any(formula.varies for _, formula in diffusions)
        count = len(areas)
        entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel()))
        self.falls = sparse.csr_matrix(entries, (count, size), Real)

    def resistances(self, u: np.ndarray, t: float) -> np.ndarray:
        diffusion = np.ones(len(u))
        for cells, formula in self.diffusions:
            diffusion[cells] = formula(t, u[cells])
        return self.depths / diffusion[self.ends]

    def flows(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.areas / self.resistances(u, t).sum(axis=0) * (u[self.ends[0]] - u[self.ends[1]])

    def loss(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.falls.T @ self.flows(u, t)

    def jacobian(self, u: np.ndarray, t: float) -> sparse.csr_matrix:
        own = self.resistances(u, t)
        total = own.sum(axis=0)
        by_own = (self.resistances(u + nudge(u), t) - own) / nudge(u)
        slopes = (np.outer([1, -1], self.areas) - self.flows(u, t) * by_own) / total
        rows = np.tile(np.arange(len(total)), 2)
        by_ends = sparse.csr_matrix((slopes.ravel().astype(float), (rows, self.ends.ravel())), self.falls.shape)
        return self.falls.T.astype(float) @ by_ends


class CellBody(Body):
    """It has no wind, and the area of its holes is that of their faces."""

    def __init__(self, problem: dict, scope: Scope, lines: Grid) -> None:
        self.scope = scope
        self.lines = lines
        self.layout = Layout(problem, scope, lines)
        self.grid = Places(lines)
        self.unknown_of_node = np.arange(self.grid.size)
        self.numbers = self.unknown_of_node.reshape(lines.cells, order="F")
        self.walls = [
            faces for axis in range(lines.dimension) for side in (0, 1) for faces in self.faces_on(axis, side)
        ]
        self.stores = [Store(text, shares, scope, self.grid) for text, shares in self.by_volume("capacity", 1)]
        self.reactions = [Exchange(text, 0, shares, scope, self.grid) for text, shares in self.by_volume("reaction", 0)]
        self.sources = [Supply(text, shares, scope, self.grid) for text, shares in self.by_volume("source", 0)]
        for region in self.layout.regions:
            if "power" in region.entry:
                shares = self.shares(region.name)
                self.sources.append(Supply(region.entry["power"], shares / shares.sum(), scope, self.grid))
        self.edges = [self.links_along(axis) for axis in range(lines.dimension)]
        self.faces = []
        self.held = []
        self.free = self.add_surfaces()
        self.open_faces = self.free[self.free >= self.numbers.size]
        self.pockets = self.closed_pockets() if problem["time"].get("steady") else []
        self.solid = self.free
        self.free = np.setdiff1d(self.free, np.concatenate([[], *self.pockets]))

    def measures(self, without: int | None = None) -> np.ndarray:
        """The cells' volumes, or their cross-sections across an axis but for its girth."""
        product = np.ones(self.lines.cells)
        for axis in set(range(self.lines.dimension)) - {without}:
            product = product * self.lines.along(axis, sum(self.lines.half_cells(axis)))
        return product

    def volumes(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers[cells], self.measures()[cells], self.grid.size)

    def shares(self, name: str) -> np.ndarray:
        chosen = True if name == "all" else next(one.cells for one in self.layout.regions if one.name == name)
        return self.volumes(self.layout.solid & chosen)

    def by_volume(self, key: str, default: float) -> list[tuple[str | float, np.ndarray]]:
        return [(text, self.volumes(cells)) for text, cells in self.layout.materials(key, default) if text != 0]

    def spread(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Values along an axis, for every cell."""
        return np.broadcast_to(self.lines.along(axis, values), self.lines.cells)

    def face_planes(self, axis: int, side: int) -> np.ndarray:
        nodes = self.lines.axes[axis]
        return self.spread(axis, nodes[1:] if side else nodes[:-1])

    def face_areas(self, axis: int, side: int) -> np.ndarray:
        return self.measures(axis) * self.lines.girth(axis, self.face_planes(axis, side))

    def faces_on(self, axis: int, side: int) -> list[Faces]:
        layout = self.layout
        areas = self.face_areas(axis, side)
        outer = layout.outermost(axis, side) & (not self.lines.periodic[axis])
        beyond = np.where(outer, NO_SURFACE, np.roll(layout.hole, -1 if side else 1, axis))
        name = f"{'xyz'[axis]}_{('min', 'max')[side]}"
        found = []
        for index, region in reversed(list(enumerate(layout.regions))):
            if "wall" in region.entry and region.planes == {axis: side * self.lines.cells[axis]}:
                found.append((region.entry["wall"], {region.name, name}, outer & region.cells))
                outer = outer & ~region.cells
            elif "wall" in region.entry:
                found.append((region.entry["wall"], {region.name}, beyond == index))
        found.append((layout.boundary.get(name, layout.boundary.get("default", {"dirichlet": 0})), {name}, outer))

        def faces(condition: dict, names: set[str], cells: np.ndarray) -> Faces:
            cells = cells & layout.solid & (areas > 0)
            own = self.grid.add(self.numbers[cells], axis, self.face_planes(axis, side)[cells])
            return Faces(condition, names, axis, side, self.numbers[cells], own, areas[cells])

        return [one for one in (faces(*entry) for entry in found) if len(one.own)]

    def links_along(self, axis: int) -> Links:
        solid = self.layout.solid
        halves = self.spread(axis, np.diff(self.lines.axes[axis]) / 2).ravel("F")
        inner = solid & np.roll(solid, -1, axis) & (self.lines.periodic[axis] | ~self.layout.outermost(axis, 1))
        ends = [np.array([self.numbers[inner], np.roll(self.numbers, -1, axis)[inner]])]
        depths, areas = [halves[ends[0]]], [self.face_areas(axis, 1)[inner]]
        for faces in (faces for faces in self.walls if faces.axis == axis):
            ends.append(np.array([faces.behind, faces.own]))
            depths.append(np.outer([1, 0], halves[faces.behind]))
            areas.append(faces.areas)
        diffusions = []
        for text, cells in self.layout.materials("diffusion", 1):
            points = self.grid.points(self.numbers[cells])
            diffusions.append(
                (self.numbers[cells], Formula(text[axis] if isinstance(text, list) else text, self.scope, points))
            )
        return Links(np.hstack(ends), np.hstack(depths), np.hstack(areas), diffusions, self.grid.size)

    def add_surfaces(self) -> np.ndarray:
        def hold(names: set[str], nodes: np.ndarray, value: str | float) -> None:
            self.held.append(Held(names, nodes, Formula(value, self.scope, self.grid.points(nodes))))

        free = [self.numbers[self.layout.solid]]
        for faces in self.walls:
            ((kind, data),) = faces.condition.items()
            areas = np.bincount(faces.own, faces.areas, self.grid.size)
            if kind == "dirichlet":
                hold(faces.names, faces.own, data)
                continue
            free.append(faces.own)
            if kind == "robin":
                self.faces.append(
                    (faces.names, Exchange(data["coefficient"], data["ambient"], areas, self.scope, self.grid))
                )
            elif data != 0:
                self.faces.append((faces.names, Supply(data, areas, self.scope, self.grid)))
        for index, region in enumerate(self.layout.regions):
            if "dirichlet" in region.entry.get("wall", {}):
                hold(set(), self.numbers[self.layout.hole == index], region.entry["wall"]["dirichlet"])
        return np.sort(np.concatenate(free))

    def closed_pockets(self) -> list[np.ndarray]:
        """The unknowns of each connected part that no wall, source or reaction reaches."""
        ends = np.hstack([links.ends for links in self.edges])
        graph = sparse.coo_matrix((np.ones(ends.shape[1]), ends), (self.grid.size, self.grid.size))
        parts = connected_components(graph, directed=False)[1]
        reached = {part for term in [*self.gains(), *self.held] for part in parts[term.nodes]}
        return [np.flatnonzero(parts == part) for part in set(parts[self.free]) - reached]

    def field(self, text: str | float, t: float) -> np.ndarray:
        u = np.zeros(self.grid.size, Real)
        u[self.solid] = Formula(text, self.scope, self.grid.points(self.solid))(t)
        if self.pockets:
            masses = self.heat(np.zeros(len(u)), np.ones(len(u)), t)
            for pocket in self.pockets:
                u[pocket] = masses[pocket] @ u[pocket] / masses[pocket].sum()
        return self.with_walls(u, t)

    def with_walls(self, u: np.ndarray, t: float) -> np.ndarray:
        """Each face of a Neumann or Robin wall also gets the value that balances it."""
        u = super().with_walls(u, t)
        faces = self.open_faces
        for _ in range(MOST_ITERATIONS):
            losses = self.loss(u, t)[faces]
            nudged = u.copy()
            nudged[faces] += nudge(u)
            correction = losses * nudge(u) / (self.loss(nudged, t)[faces] - losses)
            u[faces] -= correction
            if np.abs(correction).max(initial=0) <= SETTLED * np.abs(u).max():
                break
        return u

    def probe_weights(self, point: list[float]) -> np.ndarray:
        """The point lies among solid cells' centres, or along one axis between the last of them and a wall."""
        weights = np.ones(self.lines.cells)
        towards = None
        for axis, (place, centres) in enumerate(zip(point, self.lines.middles, strict=True)):
            nodes = self.lines.axes[axis]
            period = np.ptp(nodes) if self.lines.periodic[axis] else None
            hats = np.array([np.interp(place, centres, unit, period=period) for unit in np.eye(len(centres))])
            weights = weights * self.lines.along(axis, hats)
            if not period and not centres[0] <= place <= centres[-1]:
                end = -int(place > centres[-1])
                towards = (axis, -end, (place - centres[end]) / (nodes[end] - centres[end]))
        weights = np.bincount(self.numbers.ravel(), weights.ravel(), self.grid.size)
        for faces in (faces for faces in self.walls if towards and (faces.axis, faces.side) == towards[:2]):
            weights[faces.own] = towards[2] * weights[faces.behind]
            weights[faces.behind] *= 1 - towards[2]
        return weights
