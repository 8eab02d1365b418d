"""A reduced model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ._field import Values
from ._files import StoredFile
from ._summary import Summarised, figure

if TYPE_CHECKING:
    import control

# A summary lists so many inputs, and outputs.
_SHOWN_NAMES = 8


@dataclass(repr=False, eq=False)
class Model(Summarised):
    """x' = A x + B w, y = C x + D w: the response from u = 0. `inputs` and `outputs` name w and y."""

    A: Values
    B: Values
    C: Values
    D: Values
    inputs: list[str]
    outputs: list[str]
    report: dict[str, Any]
    config: str

    @classmethod
    def _of(cls, stored: StoredFile) -> "Model":
        with stored.reading() as file:
            a, b, c, d = (file[name][()] for name in "ABCD")
            inputs, outputs = (list(file[name].asstr()[()]) for name in ("inputs", "outputs"))
        stored.release()
        return cls(a, b, c, d, inputs, outputs, stored.report, stored.config)

    def to_control(self) -> "control.StateSpace":
        """The model for python-control, with its names. That package allows no dot in one, so each becomes `_`."""
        try:
            import control
        except ModuleNotFoundError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        return control.ss(self.A, self.B, self.C, self.D, inputs=_signals(self.inputs), outputs=_signals(self.outputs))

    def _summary(self) -> tuple[str, list[tuple[str, str]], list[tuple[str, ...]]]:
        verdict = "yes" if self.report["converged"] else "NO"
        lines = [
            ("inputs", _listed(self.inputs)),
            ("outputs", _listed(self.outputs)),
            ("order", str(len(self.A))),
            ("converged", f"{verdict}, estimated error {figure(self.report['error_estimate'], 2)}"),
            *(("note", note) for note in self.report.get("notes", [])),
            *(("warning", warning) for warning in self.report["warnings"]),
        ]
        return self.report.get("title") or "Reduced model", lines, []


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN_NAMES]) + (f", ... ({len(names)} in all)" if len(names) > _SHOWN_NAMES else "")


def _signals(names: list[str]) -> list[str]:
    signals: list[str] = []
    for name in names:
        signal = name.replace(".", "_")
        while signal != name and (signal in names or signal in signals):
            signal += "_"
        signals.append(signal)
    return signals
