"""The nodes, cells and facets of a `[mesh]`, with the nodes on contacts split."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..formula import Scope
from . import files
from .elements import Kind, facets_of, from_corners


def named(points: np.ndarray) -> dict[str, np.ndarray]:
    """Rows of coordinates, as formulas know them."""
    return {**dict(zip("xyz", points.T, strict=False)), "r": points[:, 0]}


@dataclass
class Piece:
    """A cell, or one cell's side of a facet."""

    kind: Kind
    corners: frozenset
    nodes: np.ndarray
    cell: int


class Mesh:
    def __init__(self, problem: dict, scope: Scope, folder: Path) -> None:
        entry = problem["mesh"]
        file = files.read(folder / entry["file"], entry.get("degree"))
        self.degree = file.degree
        self.groups = file.groups
        self.cylindrical = entry.get("geometry") == "cylindrical"
        self.cells: list[Piece] = []
        self.sides: dict[frozenset, list[Piece]] = defaultdict(list)
        # At first each cell has nodes of its own. Each has a name, the set of the corners that it lies between.
        names: list[frozenset] = []
        for index, (corners, cell) in enumerate(file.cells.items()):
            nodes = len(names) + np.arange(len(cell.points))
            names += [frozenset(cell.corners[row > 0].tolist()) for row in from_corners(cell.kind, self.degree)]
            self.cells.append(Piece(cell.kind, corners, nodes, index))
            for kind, own in facets_of(cell.kind, self.degree):
                facet = frozenset().union(*(names[node] for node in nodes[own]))
                self.sides[facet].append(Piece(kind, facet, nodes[own], index))
        self.facets = [side for sides in self.sides.values() for side in sides]
        contacts = [self.groups[name] for name, wall in problem.get("boundary", {}).items() if "contact" in wall]
        self.size, merged = self.merged(names, set().union(*contacts))
        for piece in self.cells + self.facets:
            piece.nodes = merged[piece.nodes]

        scale = scope.number(entry.get("scale", 1))
        points = scale * np.vstack([cell.points for cell in file.cells.values()])
        self.dimension = points.shape[1]
        self.coordinates = points[np.unique(merged, return_index=True)[1]]
        scope.place(list(zip(points.min(axis=0), points.max(axis=0), strict=True)))
        corners = [cell.points[(from_corners(cell.kind, self.degree) == 1).any(axis=1)] for cell in file.cells.values()]
        self.centres = scale * np.array([places.mean(axis=0) for places in corners])

    def merged(self, names: list[frozenset], contacts: set[frozenset]) -> tuple[int, np.ndarray]:
        """Joins the nodes of one name; on a contact, only across other facets. Puts two sides' nodes in one order."""
        split = {names[node] for facet in contacts for node in self.sides[facet][0].nodes}
        first: dict[frozenset, int] = {}
        links = [(node, first.setdefault(name, node)) for node, name in enumerate(names) if name not in split]
        for facet, (one, *others) in self.sides.items():
            for other in others:
                theirs = {names[node]: node for node in other.nodes}
                other.nodes = np.array([theirs[names[node]] for node in one.nodes])
                if facet not in contacts:
                    links += zip(one.nodes, other.nodes, strict=True)
        graph = sparse.coo_matrix((np.ones(len(links)), np.transpose(links)), (len(names), len(names)))
        return connected_components(graph, directed=False)

    def points(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        return named(self.coordinates[nodes])

    def is_wall(self, side: Piece) -> bool:
        on_axis = self.cylindrical and np.abs(self.coordinates[side.nodes, 0]).max() <= 1e-12 * self.coordinates.max()
        return len(self.sides[side.corners]) == 1 and not on_axis
