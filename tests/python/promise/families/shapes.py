"""Stretched, round and periodic grids, and boxes on them whose faces may miss the nodes."""

from pathlib import Path

import numpy as np

from ..draw import Draw
from ..reference.formula import Scope
from ..reference.grid import written_axes

# Faces lie within these parts of an axis, so that a middle box has solid cells on all sides.
LOWER_FACE = (0.2, 0.4)
UPPER_FACE = (0.6, 0.8)


class Shape:
    def __init__(self, draw: Draw, most_cells: list[int]) -> None:
        self.draw = draw
        geometry = draw.pick(["cartesian", "cartesian", *["cylindrical", "spherical"][: 3 - draw.axes]])
        self.round = geometry != "cartesian"
        self.starts = [0.0] * draw.axes
        if draw.chance(0.4):
            self.starts[0] = draw.length * draw.pick([0.05, 0.5])
        refine = draw.pick([1, 1, 1, 2] if draw.axes < 3 else [1] * 19 + [2])
        counts = [draw.randint(5, max(5, most_cells[draw.axes - 1] // refine)) for _ in range(draw.axes)]
        if draw.chance(0.25):
            self.grid = {"domain": [[start, draw.length] for start in self.starts], "nodes": [n + 1 for n in counts]}
        else:
            self.grid = {"xyz"[axis]: self.stretched(axis, count) for axis, count in enumerate(counts)}
        self.periodic = [name for name in "xyz"[self.round : draw.axes] if draw.chance(0.15)]
        self.grid.update(geometry=geometry, refine=refine, periodic=self.periodic)
        self.nodes = written_axes(self.grid, Scope({}, Path()))
        self.off_grid = draw.chance(0.5)
        self.widest_cell = max(float(np.diff(nodes).max()) for nodes in self.nodes)

    def at(self, axis: int, part: float) -> float:
        return self.draw.length if part == 1 else self.starts[axis] + part * (self.draw.length - self.starts[axis])

    def point(self, place: list[float]) -> list[float]:
        return [self.at(axis, part) for axis, part in enumerate(place)]

    def stretched(self, axis: int, cells: int) -> dict | list[float]:
        draw = self.draw
        if draw.chance(0.3):
            inner = [(node + draw.uniform(-0.3, 0.3)) / cells for node in range(1, cells)]
            return [self.at(axis, part) for part in [0, *inner, 1]]
        counts = [cells // 2, cells - cells // 2]
        return {
            "breaks": [self.at(axis, part) for part in (0, draw.uniform(0.4, 0.6), 1)],
            "cells": counts,
            "growth": [round(draw.pick([1, min(count, 30), 1 / min(count, 30)]) ** (1 / count), 4) for count in counts],
        }

    def walls(self) -> list[str]:
        on_axis = ["x_min"] if self.round and self.starts[0] == 0 else []
        return [name for name in self.draw.walls() if name[0] not in self.periodic and name not in on_axis]

    def face(self, axis: int, parts: tuple[float, float]) -> float:
        low, high = (self.at(axis, part) for part in parts)
        within = [node for node in self.nodes[axis].tolist() if low <= node <= high]
        if within and not (self.off_grid and self.draw.chance(0.6)):
            return self.draw.pick(within)
        return self.draw.uniform(low, high)

    def middle_box(self) -> list[list[float]]:
        return [[self.face(axis, LOWER_FACE), self.face(axis, UPPER_FACE)] for axis in range(self.draw.axes)]

    def side_box(self) -> list[list[float]]:
        """It reaches an end of some axis, or past it, so no middle box can cover it."""
        draw = self.draw
        box = self.middle_box()
        for axis in draw.sample(range(draw.axes), draw.randint(1, draw.axes)):
            for end in draw.pick([[0], [1], [0, 1]] if draw.axes > 1 else [[0], [1]]):
                box[axis][end] = self.at(axis, draw.pick([1, 1, 1.5]) if end else 0)
        return box

    def patch(self, wall: str) -> list[list[float]]:
        box = self.middle_box() if self.draw.chance(0.5) else self.side_box()
        axis = "xyz".index(wall[0])
        box[axis] = [self.at(axis, int(wall.endswith("max")))] * 2
        return box

    def flat_box(self) -> list[list[float]]:
        """A sheet, line or point, clear of every middle box."""
        box = self.middle_box()
        for axis in self.draw.sample(range(self.draw.axes), self.draw.randint(1, self.draw.axes)):
            box[axis] = [self.face(axis, self.draw.pick([(0.05, 0.17), (0.83, 0.95)]))] * 2
        return box
