"""One implicit step. Newton's method with a kept LU, which for a linear problem is iterative refinement."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .body import Body
from .matrices import Matrices

System = Body | Matrices
Map = Callable[[np.ndarray], np.ndarray]

# The last correction, as a part of the largest value. What is left after it is smaller by the rate of convergence.
SETTLED = 2e-14
# An LU is renewed when a correction is more than this part of the one before.
SLOW = 0.02
# Corrections below this part of the largest value are near enough to the root to need no damping.
NEAR = 1e-6
MOST_ITERATIONS = 80
MOST_HALVINGS = 20


def largest(values: np.ndarray) -> float:
    return float(np.abs(values).max(initial=0))


class Implicit:
    """Solves `shift * heat(last, u) + known + loss(u) = 0` at the free nodes."""

    def __init__(self, system: System, shift: np.longdouble) -> None:
        self.system = system
        self.shift = shift
        self.constant = system.is_constant()
        self.inverse: Map | None = None

    def factorise(self, u: np.ndarray, t: float) -> None:
        free = self.system.free
        matrix = self.system.jacobian(u, t, float(self.shift))[free][:, free]
        # Scaled rows keep a penalty from steering the pivots.
        scales = 1 / abs(matrix).max(axis=1).toarray().ravel()
        try:
            factors = splu((sparse.diags(scales) @ matrix).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError as error:
            raise ArithmeticError("a step is singular") from error

        def inverse(residual: np.ndarray) -> np.ndarray:
            correction = np.zeros(len(residual))
            correction[free] = factors.solve(scales * residual[free].astype(float))
            return correction

        self.inverse = inverse

    def storing(self, last: np.ndarray, known: np.ndarray | float, u: np.ndarray, t: float) -> np.ndarray:
        return self.shift * self.system.heat(last, u, t) + known

    def solve(self, last: np.ndarray, known: np.ndarray | float, t: float) -> np.ndarray:
        def residual(u: np.ndarray) -> np.ndarray:
            return self.storing(last, known, u, t) + self.system.loss(u, t)

        u = self.system.with_walls(last, t)
        if self.inverse is None:
            self.factorise(u, t)
        correction = self.inverse(residual(u))
        for _ in range(MOST_ITERATIONS):
            size = largest(correction)
            scale = max(largest(u), largest(last), np.finfo(float).tiny / SETTLED)
            if not np.isfinite(size):
                raise ArithmeticError("the solution overflows")
            if size <= SETTLED * scale:
                return u - correction
            trial = u - correction
            following = self.inverse(residual(trial))
            if self.constant or largest(following) <= SLOW * size:
                u = trial
                correction = following
                continue
            u = trial if largest(following) < size else self.damped_newton(residual, u, t)
            self.factorise(u, t)
            correction = self.inverse(residual(u))
        raise ArithmeticError("a step does not converge")

    def damped_newton(self, residual: Map, u: np.ndarray, t: float) -> np.ndarray:
        self.factorise(u, t)
        correction = self.inverse(residual(u))
        size = largest(correction)
        for _ in range(MOST_HALVINGS):
            if size <= NEAR * largest(u) or largest(self.inverse(residual(u - correction))) < size:
                break
            correction = correction / 2
        return u - correction
