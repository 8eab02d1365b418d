"""Nodes, and the shares of cells, edges and faces that fall to them. Arrays are indexed [x, y, z]."""

import numpy as np

from .formula import Scope

# A plane of nodes lies on a box's face if it is this near, as a part of the axis.
ON_PLANE = 1e-9
# By the power of the radius in their weight.
GEOMETRIES = ["cartesian", "cylindrical", "spherical"]


class WrongGrid(Exception):
    """The program's nodes are not ones that the manual allows."""


def written_axes(grid: dict, scope: Scope) -> list[np.ndarray]:
    if "voxels" in grid:
        counts = scope.fields[grid["voxels"]["field"]].values.shape
        sizes = np.broadcast_to(grid["voxels"]["size"], len(counts))
        return [size * np.arange(count + 1) for size, count in zip(sizes, counts, strict=True)]
    if "domain" not in grid:
        return [written_axis(grid[name], scope) for name in "xyz" if name in grid]
    counts = np.broadcast_to(grid["nodes"], len(grid["domain"]))
    return [np.linspace(*map(scope.number, ends), count) for ends, count in zip(grid["domain"], counts, strict=True)]


def written_axis(entry: dict | list, scope: Scope) -> np.ndarray:
    if isinstance(entry, list):
        return np.array([scope.number(node) for node in entry])
    breaks = [scope.number(place) for place in entry["breaks"]]
    nodes = breaks[:1]
    for index, cells in enumerate(entry["cells"]):
        growth = scope.number(entry["growth"][index]) if "growth" in entry else 1.0
        reach = np.cumsum(growth ** np.arange(cells))
        nodes.extend(breaks[index] + (breaks[index + 1] - breaks[index]) * reach[:-1] / reach[-1])
        nodes.append(breaks[index + 1])
    return np.array(nodes)


def refined(nodes: np.ndarray, parts: int) -> np.ndarray:
    return np.append(nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) / parts, nodes[-1])


def has_planes(nodes: np.ndarray, planes: list[float]) -> bool:
    return all(np.abs(nodes - plane).min() <= ON_PLANE * np.ptp(nodes) for plane in planes)


def fitted_axis(written: np.ndarray, faces: list[float], parts: int, stored: np.ndarray | None) -> np.ndarray:
    planes = [written[0], written[-1], *np.clip(faces, written[0], written[-1])]
    coarse = written
    if not has_planes(written, planes):
        coarse = stored[::parts]
        inside = has_planes(written, [coarse[0], coarse[-1]])
        if not (inside and has_planes(coarse, planes) and np.all(np.diff(coarse) > 0)):
            raise WrongGrid("it lacks a plane at a box's face")
    nodes = refined(coarse, parts)
    if stored is not None:
        if not (stored.shape == nodes.shape and np.abs(stored - nodes).max() <= ON_PLANE * np.ptp(nodes)):
            raise WrongGrid("its nodes are not those of the file")
    return nodes


class Grid:
    def __init__(self, problem: dict, scope: Scope, stored_axes: list[np.ndarray] | None) -> None:
        entry = problem["grid"]
        boxes = [region["box"] for region in problem.get("region", []) if "box" in region]
        self.axes = []
        for axis, written in enumerate(written_axes(entry, scope)):
            faces = [scope.number(face) for box in boxes for face in box[axis]]
            stored = stored_axes[axis] if stored_axes else None
            self.axes.append(fitted_axis(written, faces, entry.get("refine", 1), stored))
        self.dimension = len(self.axes)
        scope.place([nodes[[0, -1]] for nodes in self.axes])
        self.radial_power = GEOMETRIES.index(entry.get("geometry", "cartesian"))
        self.periodic = [name in entry.get("periodic", []) for name in "xyz"[: self.dimension]]
        self.cells = tuple(len(nodes) - 1 for nodes in self.axes)
        self.middles = [(nodes[:-1] + nodes[1:]) / 2 for nodes in self.axes]

        # The last node of a periodic axis is its first: one unknown, at one place.
        counts = [cells + (not periodic) for cells, periodic in zip(self.cells, self.periodic, strict=True)]
        wrapped = [np.arange(cells + 1) % count for cells, count in zip(self.cells, counts, strict=True)]
        self.size = int(np.prod(counts))
        self.unknown = np.arange(self.size).reshape(counts, order="F")[np.ix_(*wrapped)]
        self.places = [nodes[indices] for nodes, indices in zip(self.axes, wrapped, strict=True)]
        distinct = self.mesh([nodes[:count] for nodes, count in zip(self.axes, counts, strict=True)])
        self.coordinates = {name: values.ravel("F") for name, values in distinct.items()}

    def mesh(self, lines: list[np.ndarray]) -> dict[str, np.ndarray]:
        points = dict(zip("xyz", np.meshgrid(*lines, indexing="ij"), strict=False))
        return {**points, "r": points["x"]} if self.radial_power else points

    def points(self, unknowns: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[unknowns] for name, values in self.coordinates.items()}

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        return np.reshape(values, [-1 if other == axis else 1 for other in range(self.dimension)])

    def girth(self, axis: int, places: np.ndarray) -> np.ndarray:
        """The weight of a place: 1, `2 pi r` or `4 pi r^2`."""
        power = self.radial_power if axis == 0 else 0
        return [1, 2 * np.pi, 4 * np.pi][power] * places**power

    def half_cells(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The measures of each cell's lower and upper half. Simpson's rule is exact for them."""

        def measure(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            girths = self.girth(axis, low) + 4 * self.girth(axis, (low + high) / 2) + self.girth(axis, high)
            return girths / 6 * np.diff(self.axes[axis]) / 2

        return measure(self.axes[axis][:-1], self.middles[axis]), measure(self.middles[axis], self.axes[axis][1:])

    def to_corners(self, values: np.ndarray, axis: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Turns an axis of cells into one of nodes."""
        nothing = np.zeros_like(values.take([0], axis), float)
        to_lower = np.concatenate([values * self.along(axis, lower), nothing], axis)
        return to_lower + np.concatenate([nothing, values * self.along(axis, upper)], axis)

    def per_unknown(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unknown.ravel(), values.ravel(), self.size)

    def shares(self, cells: np.ndarray, sides: dict[int, int]) -> np.ndarray:
        """Each unknown's share of the cells' volume, or of their lower (0) or upper (1) side on the axes in `sides`."""
        for axis in range(self.dimension):
            halves = self.half_cells(axis)
            if axis in sides:
                girth = self.girth(axis, self.axes[axis])
                halves = (girth[:-1] * (sides[axis] == 0), girth[1:] * (sides[axis] == 1))
            cells = self.to_corners(cells, axis, *halves)
        return self.per_unknown(cells)

    def cross_sections(self, cells: np.ndarray, axis: int) -> np.ndarray:
        """The area that the cells give each edge along `axis`."""
        areas = cells * self.along(axis, self.girth(axis, self.middles[axis]))
        for other in range(self.dimension):
            if other != axis:
                areas = self.to_corners(areas, other, *self.half_cells(other))
        return areas
