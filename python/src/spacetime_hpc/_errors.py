"""The program's exit codes as exceptions."""

from typing import Any


class Error(Exception):
    """The base of this package's exceptions. `exit_code` is what the program gave, or gives for such a fault."""

    exit_code: int = 1


class Failed(Error, RuntimeError):
    """The run failed, was killed, or could not be started. The `exit_code` after a signal is minus its number."""


class BadInput(Error, ValueError):
    """The problem, an argument or a file was refused, and nothing was written."""

    exit_code = 2


class NotConverged(Error, RuntimeError):
    """The tolerance was missed. `result` is the best answer: a `Result`, or from `reduce` a `Model`."""

    exit_code = 3
    result: Any = None


class SolverWarning(UserWarning):
    """One of the report's warnings."""
