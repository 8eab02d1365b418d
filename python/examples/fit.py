"""Fits a conductivity to a measured curve: the back of a plate whose front takes 5 kW/m^2."""

import numpy as np
import spacetime_hpc as st
from scipy.optimize import least_squares

THICKNESS, CAPACITY, FLUX = 0.02, 2e6, 5e3
plate = {
    "parameters": {"k": 1},
    "grid": {"domain": [[0, THICKNESS]], "nodes": 41},
    "equation": {"capacity": CAPACITY, "diffusion": "k"},
    "boundary": {"x_min": {"neumann": FLUX}, "x_max": {"neumann": 0}},
    "time": {"end": 300, "steps": 300, "order": 2},
    "solver": {"tolerance": 1e-9},
    "output": {"probes": {"back": [THICKNESS]}},
}

# In place of a logger's file: the Fourier series for k = 1.4 W/(m K), with 0.05 K of noise.
times = np.arange(10, 301, 10)
fourier, n = 1.4 / CAPACITY * times / THICKNESS**2, np.arange(1, 30)[:, None]
series = ((-1) ** n / n**2 * np.exp(-((n * np.pi) ** 2) * fourier)).sum(axis=0)
measured = FLUX * THICKNESS / 1.4 * (fourier - 1 / 6 - 2 / np.pi**2 * series)
measured += np.random.default_rng(1).normal(0, 0.05, len(times))


def misfit(k: np.ndarray) -> np.ndarray:
    result = st.solve(plate, set={"parameters.k": k[0]})
    return np.interp(times, result.time, result.outputs["back"]) - measured


# The step of the differences must change the curve by far more than the solver's error.
fit = least_squares(misfit, x0=[1.0], bounds=(0.01, 100), diff_step=1e-4, xtol=1e-5)
print(f"k = {fit.x[0]:.3f} W/(m K), with {np.std(fit.fun):.3f} K left over")
