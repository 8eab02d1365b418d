"""Sweeps the cooling of a chip, two runs at a time, and plots the die's temperature in sweep.png."""

from pathlib import Path

import matplotlib.pyplot as plt
import spacetime_hpc as st

coefficients = [1000, 2000, 5000, 10000]
results = st.sweep(Path(__file__).with_name("chip.toml"), {"parameters.h": coefficients}, jobs=2)

figure, chart = plt.subplots(layout="constrained")
for h, result in zip(coefficients, results, strict=True):
    chart.plot(result.time, result.outputs["die"], label=f"h = {h} W/(m² K)")
    print(f"h = {h}: the die rises by {result.outputs['die'][-1]:.2f} K")
chart.set(xlabel="time, s", ylabel="the die's rise, K")
chart.legend()
figure.savefig("sweep.png")
