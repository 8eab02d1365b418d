"""Holds the program to every format and type of array: `python -m array_formats BINARY`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from promise import program
from promise.draw import Case
from promise.families.arrays import FORMATS
from promise.trial import trial

RANDOM = np.random.default_rng(0)


def random_array(shape: tuple[int, ...], code: str) -> np.ndarray:
    """It uses the whole range of its type."""
    kind = np.dtype(code).kind
    if kind == "f":
        return (RANDOM.normal(size=shape) * 10.0 ** RANDOM.integers(-6, 3, shape)).astype(code)
    if kind == "b":
        return RANDOM.random(shape) < 0.5
    return RANDOM.integers(np.iinfo(code).min, np.iinfo(code).max, shape, code, endpoint=True)


def entries_are_exact(binary: Path, shape: tuple[int, ...]) -> list[str]:
    """The initial field is the sum of an array of each format and type, each scaled to 1."""
    fields, files, terms, total = {}, {}, [], np.zeros(shape)
    for form in (form for form in FORMATS.values() if form.holds(shape)):
        for code in form.types:
            name, array = f"field{len(fields)}", random_array(shape, code)
            entry, file = form.saved(name, array)
            size = np.abs(array.astype(float)).max()
            fields[name], files, total = {**entry, "at": "nodes"}, files | file, total + array.astype(float) / size
            terms.append(f"{name} / {size:.17e}")
    problem = {
        "fields": fields,
        "grid": {
            "domain": [[0, max(count - 1, 1)] for count in shape[::-1]],
            "nodes": [max(n, 2) for n in shape[::-1]],
        },
        "equation": {"initial": " + ".join(terms)},
        "boundary": {"default": {"neumann": 0}},
        "time": {"end": 1e-6, "steps": 1},
        "solver": {"method": "stepping", "linear": "multigrid"},
        "output": {"snapshots": [0]},
    }
    with tempfile.TemporaryDirectory() as scratch:
        Case("sum", problem, 1, files).write(Path(scratch))
        run = program.run(binary, Path(scratch), 1, program.TIME_LIMIT)
        if run.returncode:
            return [f"shape {shape}: {run.stderr}"]
        stored = program.read(Path(scratch), run.stdout).snapshots[0].reshape(problem["grid"]["nodes"][::-1])
    error = np.abs(stored - total).max()
    return [] if error < 1e-12 else [f"shape {shape}: an entry is off by {error:.1e}"]


def cells_agree(binary: Path, ranks: int) -> list[str]:
    """Each format holds an image that doubles or halves the diffusion, and another marks the holes."""
    fields, files = {}, {}
    for index, form in enumerate([*FORMATS.values(), FORMATS["TIFF"]]):
        image = (RANDOM.random((7, 6, 9)) < 0.4).astype(form.types[0])
        fields[f"image{index}"], file = form.saved(f"image{index}", image)
        files |= file
    *layers, pores = fields
    problem = {
        "fields": fields,
        "grid": {"voxels": {"field": pores, "size": [1e-3, 2e-3, 3e-3]}},
        "equation": {"diffusion": " * ".join(f"if({name}, 2, 0.5)" for name in layers), "initial": "300 * z"},
        "boundary": {"default": {"neumann": 0}, "z_min": {"dirichlet": 1}, "z_max": {"dirichlet": 0}},
        "region": [{"where": pores, "wall": {"neumann": 0}}],
        "time": {"steady": True},
        "solver": {"tolerance": 1e-9},
        "output": {"measures": {"through": {"flux": "z_max"}}},
    }
    verdict = trial(Case("voxels", problem, ranks, files), binary, program.TIME_LIMIT, None)
    faults = [*verdict.broken, *verdict.excused, verdict.declined, verdict.unsure]
    return [f"{ranks} ranks: {fault}" for fault in faults if fault]


def main() -> int:
    binary = Path(sys.argv[1]).resolve()
    # Each long axis has more entries than the program reads at once.
    shapes = [(9, 66, 67), (131, 5), (150,), (4, 70, 1), (1, 3, 2)]
    faults = [fault for shape in shapes for fault in entries_are_exact(binary, shape)]
    faults += [fault for ranks in (1, 2, 3, 7) for fault in cells_agree(binary, ranks)]
    print("\n".join(faults))
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
