"""A stored result."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _readers
from ._errors import BadInput
from ._field import Field, Indices, Values
from ._files import StoredFile
from ._summary import Summarised, figure

if TYPE_CHECKING:
    import xarray

# A summary lists so many outputs.
_SHOWN_OUTPUTS = 20


class Result(Summarised):
    """What `solve` and `open` return. Each part is read when it is first used. It can stand for its file's path."""

    def __init__(self, stored: StoredFile) -> None:
        self._stored = stored

    @property
    def path(self) -> Path:
        return self._stored.path

    @property
    def report(self) -> dict[str, Any]:
        """The run's report, as `--json` prints it."""
        return self._stored.report

    @property
    def config(self) -> str:
        """The problem as TOML, with overrides and defaults filled in."""
        return self._stored.config

    @cached_property
    def time(self) -> Values:
        """The time of each step, from step 0."""
        with self._stored.reading() as file:
            return np.asarray(file["time"])

    @cached_property
    def outputs(self) -> dict[str, Values]:
        """Each probe and measure, or each row of `C u`, at every step."""
        table = self._optional("outputs")
        if table is None:
            return {}
        # The oldest reports have no names.
        names = [output["name"] for output in self.report.get("outputs", [])]
        names += [f"y{column + 1}" for column in range(len(names), table.shape[1])]
        return dict(zip(names, np.ascontiguousarray(table.T), strict=True))

    @cached_property
    def grid(self) -> dict[str, Values]:
        """The nodes along "x", "y" and "z". On cells these are the centres, beside "x_faces" and so on."""
        with self._stored.reading() as file:
            return {name: data[()] for name, data in file.get("grid", {}).items() if name != "solid"}

    @cached_property
    def solid(self) -> NDArray[np.bool_] | None:
        """On a grid with holes, whether each cell is solid. In a Neumann or Robin hole the field is stored as 0."""
        solid = self._optional("grid/solid")
        return None if solid is None else solid.astype(bool)

    @cached_property
    def points(self) -> Values | None:
        """On a mesh, a row of coordinates for each node."""
        return self._optional("mesh/points")

    @cached_property
    def cells(self) -> NDArray[np.int64] | None:
        """On a mesh, a row of nodes for each cell: from 0, in VTK's order, and padded with -1."""
        cells = self._optional("mesh/cells")
        return None if cells is None else cells.astype(np.int64)

    @cached_property
    def u(self) -> Field:
        """The field, as [step, z, y, x] or [step, node]. Without factors, only the snapshots' steps can be read."""
        with self._stored.reading() as file:
            steps = len(file["time"])
            if "solution/basis" in file:
                nodes = self._grid_shape or (len(file["solution/basis"]),)
                return Field((steps, *nodes), self._dims, _readers.FullFactors(self._stored, nodes))
            if "solution" in file:
                return Field((steps, *self._grid_shape), self._dims, _readers.TensorFactors(self._stored, self._axes))
        nodes = self._grid_shape or self.snapshots.shape[1:]
        return Field(
            (steps, *nodes), self._dims, _readers.StoredSteps(self._snapshots, self.snapshot_steps, self._stride)
        )

    @cached_property
    def snapshot_steps(self) -> Indices:
        """The steps whose fields are stored in full, in rising order."""
        steps = self._optional("snapshots/step")
        return np.unique(np.array([] if steps is None else steps, dtype=np.intp))

    @cached_property
    def snapshots(self) -> Field:
        """The fields of `snapshot_steps`, at the nodes that `output.stride` kept."""
        reader = self._snapshots
        with self._stored.reading() as file:
            return Field((len(reader.slots), *file["snapshots/u"].shape[1:]), self._dims, reader)

    def field(self, time: float | None = None) -> Values:
        """The field at the step that is nearest to a time within the run; by default at the last step."""
        if time is not None and (np.size(time) != 1 or np.asarray(time).dtype.kind not in "iuf"):
            raise BadInput(f"time must be one number, not {time!r:.80}; for several steps, index `u`")
        if time is None or len(self.time) == 1:
            return np.asarray(self.u[-1])
        first, second, last_but_one, last = self.time[[0, 1, -2, -1]]
        if not first - (second - first) / 2 <= time <= last + (last - last_but_one) / 2:
            raise BadInput(f"the time {time} is outside the run, which goes from {first} to {last}")
        return np.asarray(self.u[np.abs(self.time - time).argmin()])

    def to_xarray(self) -> "xarray.Dataset":
        """The outputs and the lazy field "u", with coordinates. Without factors, "u" has the snapshots."""
        from ._xarray import dataset

        field, times, stride = None, self.time, 1
        if self._has_factors:
            field = self.u
        elif len(self.snapshot_steps):
            field, times, stride = self.snapshots, self.time[self.snapshot_steps], self._stride
        places = {axis: (axis, self.grid[axis][::stride]) for axis in self._axes}
        if self.points is not None:
            places = {axis: ("node", column) for axis, column in zip("xyz", self.points.T, strict=False)}
        return dataset(field, times, places, self.time, self.outputs, self.report.get("title", ""))

    def close(self) -> None:
        """Lets go of the open file. Later readings open it for a moment, and refuse it if it has been replaced."""
        self._stored.release()

    def __enter__(self) -> "Result":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __fspath__(self) -> str:
        return str(self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._stored,)

    def _optional(self, name: str) -> NDArray[Any] | None:
        with self._stored.reading() as file:
            return np.asarray(file[name]) if name in file else None

    @property
    def _has_factors(self) -> bool:
        with self._stored.reading() as file:
            return "solution" in file

    @property
    def _axes(self) -> list[str]:
        return [axis for axis in "zyx" if axis in self.grid]

    @property
    def _dims(self) -> tuple[str, ...]:
        return ("time", *(self._axes or ["node"]))

    @property
    def _grid_shape(self) -> tuple[int, ...]:
        return tuple(len(self.grid[axis]) for axis in self._axes)

    @cached_property
    def _snapshots(self) -> _readers.Snapshots:
        steps = self._optional("snapshots/step")
        if steps is None:
            cure = "use `u`" if self._has_factors else "solve again with output.snapshots, or with output.solution"
            raise BadInput(f"{self.path} holds no snapshots; {cure}")
        return _readers.Snapshots(self._stored, np.unique(steps, return_index=True)[1])

    @cached_property
    def _stride(self) -> int:
        """The file does not state it: it is the least that gives the snapshots' nodes."""
        kept = {axis: self._optional(f"snapshots/{axis}") for axis in self._axes}
        for stride in range(1, max(self._grid_shape, default=1) + 1):
            if all(np.array_equal(self.grid[axis][::stride], np.asarray(nodes)) for axis, nodes in kept.items()):
                return stride
        raise BadInput(f"{self.path}: the file is damaged (its snapshots are not on its grid); solve again")

    def _summary(self) -> tuple[str, list[tuple[str, str]], list[tuple[str, ...]]]:
        report = self.report
        time = f"{report['steps']} steps" if report["steps"] else "steady"
        verdict = "yes" if report["converged"] else f"NO ({report.get('shortfall')})"
        ranks = f"{report['ranks']} rank{'s' * (report['ranks'] != 1)}"
        lines = [
            ("problem", f"{' x '.join(map(str, report['nodes']))} nodes, {time}: {report['dof']:.2e} unknowns"),
            ("method", f"{report['method']}, on {ranks}, in {report['seconds']['total']:.3g} s"),
            ("converged", f"{verdict}, estimated error {figure(report['error_estimate'], 2)}"),
            ("result", str(self.path)),
            *(("warning", warning) for warning in report.get("warnings", [])),
        ]
        outputs = report.get("outputs", [])
        table = [
            (output["name"], figure(output["final"]), figure(output["min"]), figure(output["max"]))
            for output in outputs[:_SHOWN_OUTPUTS]
        ]
        if len(outputs) > _SHOWN_OUTPUTS:
            table.append((f"({len(outputs) - _SHOWN_OUTPUTS} more)", "", "", ""))
        return (
            report.get("title") or "Result",
            lines,
            [("output", "final", "least", "greatest"), *table] if table else [],
        )
