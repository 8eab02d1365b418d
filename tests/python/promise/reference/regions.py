"""Which cells are solid, what they are made of, and which surface each of their open faces belongs to."""

from dataclasses import dataclass

import numpy as np

from .formula import Formula, Scope
from .grid import Grid

NO_SURFACE = -1


class Region:
    """A flat box is held as one layer of cells, and the side of them that it lies on."""

    def __init__(self, entry: dict, scope: Scope, grid: Grid) -> None:
        self.entry = entry
        self.name = entry.get("name")
        self.sides: dict[int, int] = {}
        self.planes: dict[int, int] = {}
        self.cells = np.ones(grid.cells, bool)
        if "where" in entry:
            self.cells &= Formula(entry["where"], scope, grid.mesh(grid.middles))(0.0) != 0
        for axis, ends in enumerate(entry.get("box", [])):
            low, high = (int(np.abs(grid.axes[axis] - scope.number(end)).argmin()) for end in ends)
            if low == high:
                self.planes[axis] = low
                self.sides[axis] = int(low == grid.cells[axis])
                low -= self.sides[axis]
                high = low + 1
            indices = np.arange(grid.cells[axis])
            self.cells &= grid.along(axis, (low <= indices) & (indices < high))

    def shares(self, grid: Grid, solid: np.ndarray) -> np.ndarray:
        """Each unknown's share of the region's solid volume, area or length."""
        for axis, plane in self.planes.items():
            if 0 < plane < grid.cells[axis] or (plane == 0 and grid.periodic[axis]):
                solid = solid | np.roll(solid, 1, axis)
        return grid.shares(self.cells & solid, self.sides)


@dataclass
class Surface:
    condition: dict
    # The walls and regions whose flux it counts towards.
    names: set[str]
    # The cells behind it, each time with the axis and the side on which it lies.
    faces: list[tuple[np.ndarray, dict[int, int]]]
    # The unknowns that it would hold if it is of Dirichlet's kind.
    reach: np.ndarray

    def areas(self, grid: Grid, chosen: np.ndarray) -> np.ndarray:
        """Each unknown's share of its faces on the chosen cells."""
        return sum((grid.shares(cells & chosen, sides) for cells, sides in self.faces), np.zeros(grid.size))


class Layout:
    def __init__(self, problem: dict, scope: Scope, grid: Grid) -> None:
        self.grid = grid
        self.equation = problem.get("equation", {})
        self.boundary = problem.get("boundary", {})
        self.regions = [Region(entry, scope, grid) for entry in problem.get("region", [])]
        self.hole = np.full(grid.cells, NO_SURFACE)
        for index, region in enumerate(self.regions):
            if "wall" in region.entry and not region.sides:
                self.hole[region.cells] = index
        self.solid = self.hole == NO_SURFACE
        self.volumes = grid.shares(self.solid, {})

    def shares(self, name: str) -> np.ndarray:
        if name == "all":
            return self.volumes
        return next(region for region in self.regions if region.name == name).shares(self.grid, self.solid)

    def materials(self, key: str, default: float) -> list[tuple[str | float | list, np.ndarray]]:
        """Each value of a key, with the solid cells that have it."""
        found = []
        left = self.solid
        for region in reversed(self.regions):
            if key in region.entry and not region.sides:
                found.append((region.entry[key], left & region.cells))
                left = left & ~region.cells
        found.append((self.equation.get(key, default), left))
        return [(value, cells) for value, cells in found if cells.any()]

    def surfaces(self) -> list[Surface]:
        """In the order in which they claim Dirichlet nodes."""
        of_regions = {}
        for index, region in enumerate(self.regions):
            if "wall" in region.entry:
                reach = self.grid.shares(region.cells, region.sides) > 0
                of_regions[index] = Surface(region.entry["wall"], {region.name}, [], reach)
        walls = []
        for axis in range(self.grid.dimension):
            for side in (0, 1):
                self.add_hole_faces(axis, side, of_regions)
                if not self.grid.periodic[axis]:
                    walls.append(self.wall(axis, side, of_regions))
        return [*reversed(of_regions.values()), *walls]

    def outermost(self, axis: int, side: int) -> np.ndarray:
        count = self.grid.cells[axis]
        return self.grid.along(axis, np.arange(count) == side * (count - 1))

    def add_hole_faces(self, axis: int, side: int, of_regions: dict[int, Surface]) -> None:
        beyond = np.roll(self.hole, -1 if side else 1, axis)
        inner = self.solid if self.grid.periodic[axis] else self.solid & ~self.outermost(axis, side)
        for index, surface in of_regions.items():
            surface.faces.append((inner & (beyond == index), {axis: side}))

    def wall(self, axis: int, side: int, of_regions: dict[int, Surface]) -> Surface:
        """What is left of a wall when its patches have taken their faces."""
        name = f"{'xyz'[axis]}_{('min', 'max')[side]}"
        left = self.solid & self.outermost(axis, side)
        for index, patch in reversed(of_regions.items()):
            region = self.regions[index]
            if region.planes == {axis: side * self.grid.cells[axis]}:
                patch.names.add(name)
                patch.faces.append((left & region.cells, {axis: side}))
                left = left & ~region.cells
        condition = self.boundary.get(name, self.boundary.get("default", {"dirichlet": 0}))
        return Surface(condition, {name}, [(left, {axis: side})], self.grid.shares(left, {axis: side}) > 0)
