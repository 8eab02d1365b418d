"""The error promise on seeded random problems, against a reference that shares no code with the program."""

import os

# Before NumPy loads. The problems are small, and the program under test needs the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OMP_NUM_THREADS"] = "1"
