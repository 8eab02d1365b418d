"""Reduces a chip to a few states, and has a PI controller hold its die 15 K above the coolant."""

from pathlib import Path

import control
import numpy as np
import spacetime_hpc as st

chip = Path(__file__).with_name("chip.toml")
model = st.reduce(chip)
plant, controller = model.to_control(), control.tf([2, 1], [1, 0])

times = np.linspace(0, 60, 601)
rise = control.forced_response(control.feedback(plant * controller), times, 15).outputs
power = control.forced_response(control.feedback(controller, plant), times, 15).outputs
print(f"{len(model.A)} states: the die settles at {rise[-1]:.2f} K with {power[-1]:.2f} W")

# The whole problem, under the power that the controller chose.
load = {"tables.chosen": {"points": np.column_stack([times, power])}, "region.die.power": "chosen(t)"}
whole = st.solve(chip, set=load)
print(f"the whole problem differs by {abs(whole.outputs['die'] - rise).max():.2f} K at most")
