"""Runs the solver spacetime-hpc, and reads its results.

import spacetime_hpc as st

result = st.solve("chip.toml", set={"parameters.h": 50})
result.time, result.outputs["die"], result.u[-1, :, 10, ::4]
"""

from ._commands import open, reduce, solve, sweep
from ._errors import BadInput, Error, Failed, NotConverged, SolverWarning
from ._field import Field
from ._model import Model
from ._result import Result

__version__ = "0.2.0"
__all__ = [
    "BadInput",
    "Error",
    "Failed",
    "Field",
    "Model",
    "NotConverged",
    "Result",
    "SolverWarning",
    "open",
    "reduce",
    "solve",
    "sweep",
]
