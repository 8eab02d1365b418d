"""Checks the reference itself: `python -m promise.cases CASE.toml...` against the `expected.json` beside each case."""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np

from .reference import Reference, solve

# The figures come from stepping in double precision, and some have 13 digits.
AGREEMENT = 1e-8


def pairs(reference: Reference, expected: dict) -> list[tuple[list, list]]:
    """Our figures and theirs, by kind."""
    if "step" in expected:
        return [(reference.values[expected["step"]], expected["outputs"])]
    steps = [int(step) for step in expected["steps"]]
    figures = list(expected["steps"].values())
    if "norm_over_all_steps" not in expected:
        names = [output.name for output in reference.outputs]
        return [(reference.values[steps, names.index(name)], [row[name] for row in figures]) for name in figures[0]]
    return [
        (np.linalg.norm(reference.fields), expected["norm_over_all_steps"]),
        (np.linalg.norm(reference.fields[steps], axis=1), [row["norm"] for row in figures]),
        (reference.values[steps], [row["outputs"] for row in figures]),
    ]


def agrees(path: Path) -> bool:
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    reference = solve(tomllib.loads(path.read_text()), path.parent)
    distance = np.max(
        [np.abs(ours - theirs).max() / np.abs(theirs).max() for ours, theirs in pairs(reference, expected)]
    )
    print(f"{path.stem}: {distance:.1e}", flush=True)
    return distance <= AGREEMENT


if __name__ == "__main__":
    results = [agrees(Path(argument)) for argument in sys.argv[1:]]
    sys.exit(0 if results and all(results) else 1)
