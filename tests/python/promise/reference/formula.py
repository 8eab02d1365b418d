"""Formulas and tables, evaluated by NumPy in double precision."""

import ast
import csv
import re
from collections.abc import Callable
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import special

from .fields import Field

# The sides of a comparison, or an argument and a table's row, are equal if they agree to this part of their size.
EQUAL = 1e-12


def compare(kind: str, left: np.ndarray, right: np.ndarray, *dividends: np.ndarray) -> np.ndarray:
    equal = np.abs(left - right) <= EQUAL * reduce(np.maximum, map(np.abs, (left, right, *dividends)))
    sign = np.where(equal, 0, np.sign(left - right))
    test = {"Lt": np.less, "LtE": np.less_equal, "Gt": np.greater, "GtE": np.greater_equal}
    return {**test, "Eq": np.equal, "NotEq": np.not_equal}[kind](sign, 0).astype(float)


def snapped(quotient: np.ndarray) -> np.ndarray:
    """The whole number that it equals, or else itself."""
    whole = np.round(quotient)
    return np.where(np.abs(quotient - whole) <= EQUAL * np.abs(whole), whole, quotient)


FUNCTIONS = {
    **{name: getattr(np, name) for name in "sin cos tan sinh cosh tanh exp log log10 sqrt abs".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "floor": lambda value: np.floor(snapped(value)),
    "ceil": lambda value: np.ceil(snapped(value)),
    "mod": lambda a, b: np.where(snapped(np.divide(a, b)) % 1 == 0, 0.0, np.mod(a, b)),
    "ln": np.log,
    "erf": special.erf,
    "erfc": special.erfc,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "pi": np.pi,
    "_if": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "_compare": compare,
}


class Comparisons(ast.NodeTransformer):
    def visit_Compare(self, node: ast.Compare) -> ast.Call:
        self.generic_visit(node)
        (operator,) = node.ops
        kind = ast.Constant(type(operator).__name__)
        sides = [node.left, *node.comparators]
        calls = [side for side in sides if isinstance(side, ast.Call)]
        dividends = [call.args[0] for call in calls if ast.unparse(call.func) == "mod"]
        return ast.Call(ast.Name("_compare", ast.Load()), [kind, *sides, *dividends], [])


class Table:
    def __init__(self, entry: dict, folder: Path) -> None:
        self.between = entry.get("between", "linear")
        self.outside = entry.get("outside", "error")
        points = entry.get("points")
        if points is None:
            header, *rows = csv.reader((folder / entry["file"]).read_text().splitlines())
            columns = [header.index(key) if isinstance(key, str) else key - 1 for key in entry.get("columns", [1, 2])]
            points = [[float(row[column]) for column in columns] for row in rows]
        self.knots, self.values = np.array(points, float).T

    def __call__(self, argument: np.ndarray) -> np.ndarray:
        first, last = self.knots[[0, -1]]
        slack = EQUAL * max(abs(first), abs(last))
        if self.outside == "repeat":
            argument = first + np.mod(argument - first, last - first)
        if self.outside == "error" and np.any((argument < first - slack) | (argument > last + slack)):
            raise ArithmeticError("a table is read outside its range")
        if self.between == "linear":
            return np.interp(argument, self.knots, self.values)
        return self.values[np.maximum(np.searchsorted(self.knots, argument + slack, "right") - 1, 0)]


class Scope:
    """The functions, tables, fields and parameters of one problem."""

    def __init__(self, problem: dict, folder: Path) -> None:
        self.tables = {name: Table(entry, folder) for name, entry in problem.get("tables", {}).items()}
        self.fields = {name: Field(entry, folder) for name, entry in problem.get("fields", {}).items()}
        self.names = {"__builtins__": {}, **FUNCTIONS, **self.tables}
        for name, value in problem.get("parameters", {}).items():
            self.names[name] = self.number(value)

    def place(self, domain: list) -> None:
        for field in self.fields.values():
            field.place(domain)

    def number(self, text: str | float) -> float:
        return float(Formula(text, self, {})(0.0))


class Formula:
    """A formula at fixed points. It keeps its last value for as long as that holds."""

    def __init__(self, text: str | float, scope: Scope, points: dict[str, np.ndarray]) -> None:
        source = re.sub(r"\bif\s*\(", "_if(", str(text).strip().replace("^", "**"))
        tree = ast.fix_missing_locations(Comparisons().visit(ast.parse(source, mode="eval")))
        self.code = compile(tree, "formula", "eval")
        self.text = text
        self.scope = scope
        self.points = {name: values for name, values in points.items() if name not in scope.names}
        self.points |= {name: field(points) for name, field in scope.fields.items() if name in self.code.co_names}
        self.uses_t = "t" in self.code.co_names
        self.uses_u = "u" in self.code.co_names and "u" not in scope.names
        self.varies = self.uses_t or self.uses_u
        self.kept_time = None
        self.kept = None

    def __call__(self, t: float, u: np.ndarray | None = None) -> np.ndarray:
        if self.uses_u:
            return eval(self.code, self.scope.names, {**self.points, "t": t, "u": u.astype(float)})
        if self.kept is None or (self.uses_t and t != self.kept_time):
            self.kept = eval(self.code, self.scope.names, {**self.points, "t": t})
            self.kept_time = t
        return self.kept

    def in_u(self, t: float, chosen: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """As a function of `u` alone, with a column for each of the `chosen` points."""
        points = {name: values[chosen] for name, values in self.points.items() if name in self.code.co_names}
        return lambda u: eval(self.code, self.scope.names, {**points, "t": t, "u": u})
