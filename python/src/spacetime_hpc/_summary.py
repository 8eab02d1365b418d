"""Summaries, as text and for notebooks."""

from abc import ABC, abstractmethod
from html import escape


def figure(value: float | None, digits: int = 6) -> str:
    """A number of a report, which has `null` for NaN."""
    return "nan" if value is None else f"{value:.{digits}g}"


class Summarised(ABC):
    @abstractmethod
    def _summary(self) -> tuple[str, list[tuple[str, str]], list[tuple[str, ...]]]:
        """A title, labelled lines, and a table whose first row is its heading."""

    def __repr__(self) -> str:
        title, labelled, table = self._summary()
        lines = [title, *(f"{label:<11} {text}" for label, text in labelled)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for name, *figures in table:
            lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]))
        # A title or a name must not steer the terminal.
        return "\n".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)

    def _repr_html_(self) -> str:
        title, labelled, table = self._summary()
        left = 'style="text-align: left"'
        lines = "".join(f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>" for label, text in labelled)
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
        )
        return f"<strong>{escape(title)}</strong><table>{lines}</table>" + (rows and f"<table>{rows}</table>")
