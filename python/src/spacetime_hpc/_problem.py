"""From a problem and its overrides to the program's arguments, with the files that those name."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _arrays, _toml
from ._errors import BadInput
from ._files import AnyPath, Scratch, absolute

Problem = AnyPath | Mapping[str, Any]
Keys = tuple[str, ...]

# Longer tables go into a file. So many rows still fit in one argument, which Linux limits to 128 KiB.
_LISTED_ROWS = 2000
_WITH_POINTS = ("points", "between", "outside")
_MATRICES = ("stiffness", "mass", "input", "output", "initial", "points", "cells")
# As the program splits a key: a part may hold `=` only in quotes.
_KEY_PART = r"""(?:\s*"[^"\0]*"\s*|\s*'[^'\0]*'\s*|[^.=\0]+)"""
_KEY = re.compile(rf"{_KEY_PART}(?:\.{_KEY_PART})*")


class ProblemFile:
    """A problem on the disk: the user's file, or one that is written from a dict into the scratch folder."""

    def __init__(self, problem: Problem, scratch: Scratch) -> None:
        self._scratch = scratch
        self._is_written = isinstance(problem, Mapping)
        if isinstance(problem, Mapping):
            self.path = self._scratch.new("problem.toml")
            self.path.write_text(_toml.document(self._prepared(problem, ())), encoding="utf-8")
        elif isinstance(problem, str) and "\n" in problem and not os.path.exists(problem):
            raise BadInput("problem: give a file's path or a dict, not TOML itself; tomllib.loads(text) makes the dict")
        else:
            self.path = absolute(problem, "problem")

    def arguments(self, overrides: Mapping[str, Any] | None) -> list[str]:
        """The file, and a `--set` for each override. A value is always in TOML's notation, so text stays text."""
        if not isinstance(overrides, Mapping | None):
            raise BadInput(f"set must be a dict, as in {{'time.steps': 4096}}, not a {type(overrides).__name__}")
        arguments = [str(self.path)]
        for key, value in (overrides or {}).items():
            if not (isinstance(key, str) and _KEY.fullmatch(key)):
                raise BadInput(f"set: {key!r} is not a key; write as in {{'time.steps': 4096}}")
            keys = tuple(part.strip().strip("\"'") for part in key.split("."))
            match _lowered(keys):
                case ("fields", _, "values"):
                    key, value = key.rpartition(".")[0] + ".file", self._field_file(value, keys)
                case ("output", "file"):
                    raise BadInput(f"set: {key} has no effect here; name the file with the argument `output`")
                case _:
                    value = self._prepared(value, keys)
            arguments.append(f"--set={key}={_toml.literal(value, key)}")
        return arguments

    def _prepared(self, value: Any, keys: Keys) -> Any:
        """The value under these keys, with files in place of its arrays, and paths that hold from any folder."""
        if isinstance(value, os.PathLike):
            return str(absolute(value, ".".join(keys)))
        if isinstance(value, str):
            is_path = self._is_written and _names_a_file(value, _lowered(keys))
            return str(absolute(value, ".".join(keys))) if is_path else value
        # SciPy's dok_matrix is a dict too.
        if isinstance(value, Mapping) and not hasattr(value, "tocoo"):
            table = {key: self._prepared(item, (*keys, str(key))) for key, item in value.items()}
            return self._with_files(table, keys)
        match _lowered(keys):
            case ("matrices", name) if name in _MATRICES and _is_array(value):
                path = self._scratch.new(f"{name}.mtx")
                _arrays.write_matrix(path, value, ".".join(keys), vector_is_row=name == "output")
                return str(path)
        return value

    def _with_files(self, table: dict[str, Any], keys: Keys) -> dict[str, Any]:
        """A field with its `values` in a file, or a long table with its `points` in one."""
        place = ".".join(keys)
        match _lowered(keys):
            case ("fields", _) if table.get("values") is not None:
                if table.get("file") is not None:
                    raise BadInput(f"{place}: give either `values` or `file`")
                table["file"] = self._field_file(table.pop("values"), (*keys, "values"))
            case ("tables", _) if _is_long_table(table):
                path = self._scratch.new("points.csv")
                _arrays.write_table(path, table.pop("points"), f"{place}.points")
                table.update(file=str(path), decimal=".", missing=[])
        return table

    def _field_file(self, values: Any, keys: Keys) -> str:
        path: Path = self._scratch.new("values.npy")
        _arrays.write_field(path, values, ".".join(keys))
        return str(path)


def _lowered(keys: Keys) -> Keys:
    return tuple(key.lower() for key in keys)


def _names_a_file(text: str, keys: Keys) -> bool:
    match keys:
        case ("matrices", "initial"):
            return text.lower().endswith(".mtx") or os.path.isfile(text)
        case ("matrices", name):
            return name in _MATRICES
        case ("mesh", "file") | ("tables" | "fields", _, "file") | ("equation" | "matrices", "initial", "result"):
            return True
    return False


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0


def _is_long_table(table: dict[str, Any]) -> bool:
    """Whether it has many pairs of numbers. Anything else is listed, and the program says what is wrong with it."""
    if any(value is not None and str(key).lower() not in _WITH_POINTS for key, value in table.items()):
        return False
    points: Any = table.get("points")
    if not _is_array(points) or hasattr(points, "tocoo") or len(points) <= _LISTED_ROWS:
        return False
    try:
        array = np.asarray(points)
    except ValueError:
        return False
    return array.shape[1:] == (2,) and array.dtype.kind in "iuf"
