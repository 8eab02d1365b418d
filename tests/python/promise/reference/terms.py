"""The terms of a node's heat balance. Each has a value in long double, and a derivative good enough for Newton."""

import numpy as np
from scipy import sparse

from .formula import Formula, Scope
from .grid import Grid

Real = np.longdouble
# The step of a difference quotient, as a part of the largest value: about the root of the rounding error.
NUDGE = 1e-8
# Two Gauss rules that agree to this have resolved the capacity, and the finer is then right to rounding.
RESOLVED = 1e-11
# The coarser is Lobatto's, whose points include the ends. Between an end and a Gauss point, a kink would escape both.
LOBATTO_PLACES = np.concatenate([[-1], np.polynomial.Legendre.basis(6).deriv().roots(), [1]])
COARSE_RULE = (LOBATTO_PLACES, 2 / (42 * np.polynomial.Legendre.basis(6)(LOBATTO_PLACES) ** 2))
FINE_RULE = np.polynomial.legendre.leggauss(11)
MOST_BISECTIONS = 40


def nudge(u: np.ndarray) -> float:
    return NUDGE * (float(np.abs(u).max()) or 1.0)


class Nodal:
    """`weights * value` at some nodes."""

    def __init__(self, text: str | float, weights: np.ndarray, scope: Scope, grid: Grid) -> None:
        self.nodes = np.flatnonzero(weights)
        self.weights = weights[self.nodes].astype(Real)
        self.value = Formula(text, scope, grid.points(self.nodes))


class Supply(Nodal):
    """A source, a power or a Neumann face."""

    def is_constant(self) -> bool:
        """Whether its derivative is the same at all times and for all `u`."""
        return not self.value.uses_u

    def gain(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.weights * self.value(t, u)

    def slope(self, u: np.ndarray, t: float, step: float) -> np.ndarray:
        return (self.gain(u + step, t) - self.gain(u, t)) / step


class Exchange(Supply):
    """`value * (ambient - u)`: a Robin face, or with no ambient a reaction."""

    def __init__(self, text: str | float, ambient: str | float, weights: np.ndarray, scope: Scope, grid: Grid) -> None:
        super().__init__(text, weights, scope, grid)
        self.ambient = Formula(ambient, scope, grid.points(self.nodes))

    def is_constant(self) -> bool:
        return not (self.value.varies or self.ambient.uses_u)

    def gain(self, u: np.ndarray, t: float) -> np.ndarray:
        return self.weights * self.value(t, u) * (self.ambient(t, u) - u)

    def slope(self, u: np.ndarray, t: float, step: float) -> np.ndarray:
        if self.value.uses_u or self.ambient.uses_u:
            return super().slope(u, t, step)
        return -self.weights * self.value(t)


class Store(Nodal):
    """A capacity."""

    def heat(self, low: np.ndarray, high: np.ndarray, t: float) -> np.ndarray:
        """What it takes to go from `low` to `high`."""
        mean = self.mean(low.astype(float), high.astype(float), t) if self.value.uses_u else self.value(t)
        return self.weights * mean * (high - low)

    def mean(self, low: np.ndarray, high: np.ndarray, t: float) -> np.ndarray:
        """The mean capacity between two values, by bisection. It sees a peak no narrower than a fiftieth of the way."""
        total = np.zeros(len(low))
        owners = np.arange(len(low))
        for level in range(MOST_BISECTIONS):
            capacity = self.value.in_u(t, owners)
            middle = (low + high) / 2
            coarse, fine = (
                weights @ capacity(middle + np.outer(places, high - middle)) / 2
                for places, weights in (COARSE_RULE, FINE_RULE)
            )
            rough = np.abs(fine - coarse) > RESOLVED * np.abs(fine)
            total += np.bincount(owners[~rough], fine[~rough], len(total)) / 2**level
            if not rough.any():
                return total
            owners = np.tile(owners[rough], 2)
            low = np.concatenate([low[rough], middle[rough]])
            high = np.concatenate([middle[rough], high[rough]])
        raise ArithmeticError("the capacity cannot be integrated")


class Edges:
    """The edges along one axis in the cells of one diffusion and one wind."""

    def __init__(self, texts: tuple, scheme: str, cells: np.ndarray, axis: int, scope: Scope, grid: Grid) -> None:
        diffusion, wind = texts
        areas = grid.cross_sections(cells, axis)
        used = areas > 0
        self.scheme = scheme
        self.lower = np.delete(grid.unknown, -1, axis)[used]
        self.upper = np.delete(grid.unknown, 0, axis)[used]
        self.areas = areas[used].astype(Real)
        self.lengths = np.broadcast_to(grid.along(axis, np.diff(grid.axes[axis])), areas.shape)[used]
        halfway = grid.mesh([*grid.places[:axis], grid.middles[axis], *grid.places[axis + 1 :]])
        self.diffusion = Formula(diffusion, scope, {name: values[used] for name, values in halfway.items()})
        self.winds = [Formula(wind, scope, grid.points(end)) for end in (self.lower, self.upper)]
        self.varies = self.diffusion.varies or self.winds[0].varies
        self.kept = None
        # Adds what leaves the lower ends, and then the upper ends, to their nodes.
        ends = np.concatenate([self.lower, self.upper])
        entries = (np.ones(len(ends), Real), (ends, np.arange(len(ends))))
        self.to_nodes = sparse.csr_matrix(entries, (grid.size, len(ends)))

    def conductance(self, k: np.ndarray, wind_along: np.ndarray) -> np.ndarray:
        a = np.abs(wind_along * self.lengths) / 2
        if self.scheme == "upwind":
            k = k + a
        if self.scheme == "fitted":
            k = np.where(a > 0, a / np.tanh(a / k), k)
        return self.areas * (k / self.lengths.astype(Real) - wind_along / 2)

    def weights(self, lower: np.ndarray, upper: np.ndarray, t: float) -> np.ndarray:
        """What leaves either end for each unit of `lower - upper`."""
        if self.kept is None or self.varies:
            k = self.diffusion(t, (lower + upper) / 2)
            from_lower = self.conductance(k, self.winds[0](t, lower))
            from_upper = self.conductance(k, -self.winds[1](t, upper))
            self.kept = np.array([from_lower, -from_upper])
        return self.kept

    def loss(self, u: np.ndarray, t: float) -> np.ndarray:
        lower = u[self.lower]
        upper = u[self.upper]
        return self.to_nodes @ (self.weights(lower, upper, t) * (lower - upper)).ravel()

    def jacobian(self, u: np.ndarray, t: float) -> sparse.coo_matrix:
        lower = u[self.lower]
        upper = u[self.upper]
        step = nudge(u)
        weights = self.weights(lower, upper, t)
        by_lower = weights + (self.weights(lower + step, upper, t) - weights) / step * (lower - upper)
        by_upper = -weights + (self.weights(lower, upper + step, t) - weights) / step * (lower - upper)
        rows = np.concatenate([self.lower, self.upper] * 2)
        columns = np.concatenate([self.lower, self.lower, self.upper, self.upper])
        return sparse.coo_matrix((np.array([by_lower, by_upper], float).ravel(), (rows, columns)), (len(u), len(u)))
