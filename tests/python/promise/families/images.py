"""Materials, holes and sources from random images: mostly on cells, and also on a grid's nodes and on meshes."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from ..draw import SIGNALS, SMOOTH, Case, Draw
from ..reference.formula import Scope
from ..reference.grid import written_axis
from .arrays import FORMATS
from .meshes import MeshCase, MeshModel
from .models import STEADY_SOLVERS, drawn_time
from .varying import SOLVERS as VARYING_SOLVERS

SOLVERS = [*VARYING_SOLVERS, "method=rksm", "method=eksm", "method=rksm linear=multigrid", "method=fgmres"]
# By the number of axes.
MOST_CELLS = [90, 18, 8]


class Arrays:
    """The fields of one problem."""

    def __init__(self, draw: Draw) -> None:
        self.draw = draw
        self.random = np.random.default_rng(draw.getrandbits(64))
        self.entries: dict[str, dict] = {}
        self.files: dict[str, bytes] = {}
        self.formats: list[str] = []

    def add(self, name: str, values: np.ndarray, kinds: str, **keys: object) -> None:
        """`values` are indexed [x, y, z], and saved as a type of one of NumPy's `kinds`."""
        choices = [
            (label, code)
            for label, form in FORMATS.items()
            for code in form.types
            if np.dtype(code).kind in kinds and form.holds(values.shape)
        ]
        label = self.draw.pick(sorted({label for label, _ in choices}))
        code = self.draw.pick([code for other, code in choices if other == label])
        entry, file = FORMATS[label].saved(name, np.ascontiguousarray(values.T.astype(code)))
        self.entries[name] = {**entry, **keys}
        self.files |= file
        self.formats.append(f"{label} {code}")

    def phases(self, counts: list[int], shares: list[float]) -> np.ndarray:
        """Smoothed noise, cut at these quantiles."""
        noise = ndimage.gaussian_filter(self.random.random(counts), self.draw.pick([0, 0.7, 1.5]))
        return np.digitize(noise, np.quantile(noise, shares))


class ImageModel:
    """`phase` is 0, 1 or 2 per cell. `grade` is about 1, per cell on the cell scheme, and else at nodes of its own."""

    def __init__(self, draw: Draw, scheme: str) -> None:
        draw.choose_units(3)
        self.draw = draw
        self.scheme = scheme
        self.arrays = Arrays(draw)
        self.steady = draw.chance(0.5)
        self.varying = draw.chance(0.2)
        self.level = draw.unit * draw.pick([0, 0, 293.15])
        self.diffusion = draw.diffusion(draw.magnitude(-1.5, 1))
        self.conductance = self.diffusion / draw.length
        self.heating = draw.unit * (self.conductance / draw.length if self.steady else draw.rate())
        self.counts = [draw.randint(3, MOST_CELLS[draw.axes - 1]) for _ in range(draw.axes)]
        self.grid, self.nodes = self.drawn_grid()
        self.has_holes = draw.chance(0.6)
        self.phase = self.arrays.phases(self.counts, [draw.uniform(0.15, 0.55), 0.75])
        # The body reaches x_max, which fixes a steady state, and has every phase.
        self.phase.flat[[0, -2, -1]] = [0, 2, 1]
        self.arrays.add("phase", self.phase, "uif")
        others = [draw.randint(2, 9) for _ in range(draw.axes)]
        centring = draw.pick(["cells", "nodes"]) if scheme == "cells" else "nodes"
        box = [[nodes[0] - draw.random() * draw.length, 1.37 * nodes[-1]] for nodes in self.nodes]
        keys = {"box": box} if draw.chance(0.3) else {}
        self.arrays.add("grade", self.arrays.random.uniform(0.5, 2, others), "f", at=centring, **keys)
        # Without sources and fluxes, a pocket is closed. With them, a reaction must give it a steady state.
        self.is_quiet = self.steady and draw.chance(0.6)
        self.regions: list[dict] = []
        self.measures: dict[str, dict] = {}

    def drawn_grid(self) -> tuple[dict, list[np.ndarray]]:
        """With the nodes along each axis, before `refine`."""
        draw = self.draw
        form = draw.pick(["voxels", "voxels", "graded"])
        if form == "voxels":
            sizes = [draw.length / count for count in self.counts]
            size = draw.pick([sizes, min(sizes)])
            grid = {"voxels": {"field": "phase", "size": size}}
            grid |= {"scheme": "nodes"} if self.scheme == "nodes" else {}
            nodes = [np.arange(n + 1) * h for n, h in zip(self.counts, np.broadcast_to(size, draw.axes), strict=True)]
        else:
            axes = [
                {"breaks": [0, draw.length], "cells": [3 * n // 2 + 1], "growth": [draw.pick([1, 1 + 0.4 / n])]}
                for n in self.counts
            ]
            grid = {**dict(zip("xyz", axes, strict=False)), "scheme": self.scheme}
            nodes = [written_axis(axis, Scope({}, Path())) for axis in axes]
        if draw.axes < 3 and draw.chance(0.25):
            grid["geometry"] = draw.pick(["cylindrical", "spherical"][: 3 - draw.axes])
        if draw.axes > 1 and draw.chance(0.25):
            grid["periodic"] = draw.sample("yz"[: draw.axes - 1], 1)
        if draw.axes < 3 and draw.chance(0.15):
            grid["refine"] = 2
        return grid, nodes

    def by_phase(self, scale: float, decades: float) -> str:
        first, second = (scale * self.draw.magnitude(-decades, decades) for _ in range(2))
        return self.draw.pick([f"if(phase == 2, {first!r}, {second!r})", f"{first!r} * (1 + phase) * grade"])

    def rise(self) -> str:
        return f"((u - {self.level!r})/{self.draw.unit!r})"

    def coefficient(self, scale: float, decades: float) -> str:
        factors = [f"(1 + 0.5*tanh(grade * {self.rise()}))", *[self.draw.expand("(1 + S)")] * (not self.steady)]
        return self.by_phase(scale, decades) + (
            f" * {self.draw.pick(factors)}" if self.varying and self.draw.chance(0.6) else ""
        )

    def load(self, scale: float, fields: tuple[str, ...] = ("grade", "(phase == 2)")) -> str:
        draw = self.draw
        signals = ["1"] if self.steady else [*SIGNALS, "exp(-grade*S)"]
        return f"{draw.pick(fields)} * {draw.formula(SMOOTH, scale)} * ({draw.expand(draw.pick(signals))})"

    def wall(self, kinds: list[str], is_hole: bool = False) -> dict:
        draw = self.draw
        kind = draw.pick(kinds)
        if kind == "dirichlet":
            return {kind: self.level + draw.unit if is_hole else f"{self.level!r} + {self.load(draw.unit, ('grade',))}"}
        if kind == "robin":
            return draw.wall(kind, f"{self.level!r} + {self.load(draw.unit)}", self.coefficient(self.conductance, 1))
        if self.is_quiet or draw.chance(0.5):
            return {kind: 0}
        flux = self.heating * draw.length / 10
        radiating = f"{flux!r} * grade * (1.5 - (1 + {self.rise()}/3) * abs(1 + {self.rise()}/3)^3)"
        return {kind: radiating if self.varying else self.load(flux)}

    def boundary(self) -> dict:
        draw = self.draw
        names = [name for name in draw.walls() if name[0] not in self.grid.get("periodic", [])]
        names = names["geometry" in self.grid :]
        self.measures |= {f"through_{name}": {"flux": name} for name in draw.sample(names, min(2, len(names)))}
        if len(names) > 1 and draw.axes > 1 and draw.chance(0.2):
            box = [[self.nodes[0][-1]] * 2, *([nodes[len(nodes) // 2], nodes[-1]] for nodes in self.nodes[1:])]
            self.regions.append({"name": "patch", "box": box, "wall": self.wall(["dirichlet", "robin"])})
        return {name: self.wall(["dirichlet", "robin", *["neumann"] * 3 * (name != "x_max")]) for name in names}

    def equation(self) -> dict:
        draw = self.draw
        decades = 0.5 if self.varying else draw.pick([0.5, 3])
        diffusions = [self.coefficient(self.diffusion, decades) for _ in range(draw.axes)]
        equation = {
            "capacity": self.by_phase(draw.capacity, 1) if self.steady else self.coefficient(draw.capacity, 1),
            "diffusion": diffusions if draw.chance(0.2) else diffusions[0],
            "initial": f"{self.level!r} + grade * {draw.formula(SMOOTH, draw.unit)}",
        }
        if not self.is_quiet and draw.chance(0.7):
            equation["source"] = self.load(self.heating)
        if not self.is_quiet and (self.steady or draw.chance(0.3)):
            equation["reaction"] = self.by_phase(self.heating / (draw.unit + self.level), 0.5)
        return equation

    def add_regions(self) -> None:
        draw = self.draw
        if self.has_holes:
            wall = self.wall(["neumann", "neumann", "robin", "dirichlet"], is_hole=True)
            self.regions.append({"name": "pores", "where": "phase == 0", "wall": wall})
            self.measures |= {"into_pores": {"flux": "pores"}} if wall != {"neumann": 0} else {}
        grains = {"name": "grains", "where": "phase > 0.5"}
        if not self.is_quiet and draw.chance(0.3):
            grains["power"] = self.heating * draw.length ** (3 if "geometry" in self.grid else draw.axes) / 3
        self.regions.append(grains)
        self.measures["measure"] = {draw.pick(["mean", "integral", "min", "max"]): draw.pick(["all", "grains"])}

    def probes(self) -> list[list[float]]:
        """Where the manual leaves no choice: away from holes, and beyond the centres along one axis at most."""
        draw = self.draw
        centres = [(nodes[1:] + nodes[:-1]) / 2 for nodes in self.nodes]
        if self.has_holes:
            solid = np.argwhere(self.phase > 0).tolist() if "voxels" in self.grid else []
            return [[float(along[at]) for along, at in zip(centres, cell, strict=True)] for cell in solid[-1:]]
        points = [[draw.uniform(along[0], along[-1]) for along in centres] for _ in range(2)]
        axis = draw.randrange(draw.axes)
        points[0][axis] = draw.pick(
            [float(self.nodes[axis][-1]), draw.uniform(centres[axis][-1], self.nodes[axis][-1])]
        )
        return points


def on_grid(draw: Draw, scheme: str) -> Case:
    model = ImageModel(draw, scheme)
    # The reference has closed pockets on cells only.
    model.is_quiet &= scheme == "cells" or not model.has_holes
    model.add_regions()
    solvers = STEADY_SOLVERS if model.steady else VARYING_SOLVERS if model.varying else SOLVERS
    problem = {
        "fields": model.arrays.entries,
        "grid": model.grid,
        "equation": model.equation(),
        "boundary": model.boundary(),
        "region": model.regions,
        "time": {"steady": True} if model.steady else drawn_time(draw, [2, 5, 12], 3),
        "solver": draw.solver(solvers if draw.chance(0.5) else [""]),
        "output": {"probes": model.probes(), "measures": model.measures},
    }
    ranks = draw.pick([1] * 6 + [2, 3, 7])
    return Case(f"{scheme}, {'; '.join(model.arrays.formats)}", problem, ranks, model.arrays.files)


def on_mesh(draw: Draw) -> MeshCase:
    """A body of the family `meshes`, whose coefficients and loads each get a field as a factor."""
    model = MeshModel(draw)
    arrays = Arrays(draw)
    model.add_material("material")
    model.add_walls(held=model.steady)
    model.add_inner_facets()
    model.add_measures()
    if model.steady:
        # Where the steady state is 0, the reference would keep a trace of any other guess.
        model.equation["initial"] = model.level
    counts = [draw.pick([7, 11, 13]) for _ in range(draw.axes)]
    arrays.add("phase", arrays.phases(counts, [0.5]), "buif")
    centring = draw.pick(["cells", "cells", "nodes"])
    arrays.add(
        "grade", arrays.random.uniform(0.5, 2, [2] * draw.axes if centring == "nodes" else counts), "f", at=centring
    )
    walls = [wall.get("robin", wall) for wall in model.boundary.values()]
    for table in [model.equation, *model.regions, *walls]:
        for key in sorted({"capacity", "diffusion", "reaction", "source", "neumann", "coefficient"} & set(table)):
            if not isinstance(table[key], list):
                table[key] = f"{draw.pick(['grade', 'if(phase, 3, 1)'])} * ({table[key]})"
    problem = {
        "fields": arrays.entries,
        "mesh": model.mesh,
        "equation": model.equation,
        "region": model.regions,
        "boundary": model.boundary,
        "time": {"steady": True} if model.steady else drawn_time(draw, [2, 5, 12], 3),
        "solver": draw.solver([""] if model.steady or model.varying else ["", "method=rksm", "method=stepping"]),
        "output": model.output(),
    }
    files = {"body.msh": model.saved.content, **arrays.files}
    kind = f"{model.lattice.name}, {'; '.join(arrays.formats)}"
    return MeshCase(kind, problem, draw.ranks(), files, exact=model.exact and centring == "cells")


def images(draw: Draw) -> Case:
    body = draw.pick(["cells"] * 4 + ["nodes", "mesh"])
    return on_mesh(draw) if body == "mesh" else on_grid(draw, body)
