"""The quadrature points of some cells and facets, and the matrices that take nodal values to them."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from ..fields import CENTRE
from ..terms import Real
from .elements import Kind, element, rule
from .topology import Mesh, Piece, named


class Sites:
    def __init__(self, mesh: Mesh, pieces: list[Piece], order: int) -> None:
        self.mesh = mesh
        self.pieces = pieces
        by_kind = defaultdict(list)
        for index, piece in enumerate(pieces):
            by_kind[piece.kind].append(index)
        blocks = [self.block(kind, indices, order) for kind, indices in by_kind.items()]
        *arrays, matrices = zip(*blocks, strict=True)
        self.owners, self.weights, self.coordinates = map(np.concatenate, arrays)
        if mesh.cylindrical:
            self.weights *= 2 * np.pi * self.coordinates[:, 0]
        self.values, *self.slopes = (sparse.vstack(parts, "csr", Real) for parts in zip(*matrices, strict=True))
        self.to_nodes = self.values.T
        self.size = len(self.weights)

    def block(self, kind: Kind, indices: list[int], order: int) -> tuple:
        """The subscripts are the piece, the site, the node, and an axis of space or of the element."""
        mesh = self.mesh
        places, weights = rule(kind, order)
        values, slopes = element(kind, mesh.degree).shapes(places)
        nodes = np.array([self.pieces[index].nodes for index in indices])
        points = values @ mesh.coordinates[nodes]
        tangents = np.einsum("pnx,sne->psxe", mesh.coordinates[nodes], slopes)
        inverse = np.linalg.pinv(tangents)
        sizes = np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents))

        def matrix(entries: np.ndarray) -> sparse.csr_matrix:
            entries, columns = np.broadcast_arrays(entries, nodes[:, None])
            starts = np.arange(sizes.size + 1) * nodes.shape[1]
            return sparse.csr_matrix((entries.flatten(), columns.flatten(), starts), (sizes.size, mesh.size))

        return (
            np.repeat(indices, len(weights)),
            (sizes * weights).ravel(),
            points.reshape(-1, mesh.dimension),
            [matrix(values), *map(matrix, np.moveaxis(slopes @ inverse, 3, 0))],
        )

    def points(self, sites: np.ndarray) -> dict[str, np.ndarray]:
        cells = np.array([piece.cell for piece in self.pieces])[self.owners[sites]]
        centres = {CENTRE + name: values for name, values in named(self.mesh.centres[cells]).items()}
        return named(self.coordinates[sites]) | centres

    def shares(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of the sites of the chosen pieces, and 0 for the others."""
        return self.weights * chosen[self.owners]

    def nodes(self, chosen: np.ndarray) -> np.ndarray:
        return np.unique([node for index in np.flatnonzero(chosen) for node in self.pieces[index].nodes]).astype(int)

    def at(self, u: np.ndarray) -> np.ndarray:
        """A constant stays exactly that."""
        return u[0] + self.values @ (u - u[0])
