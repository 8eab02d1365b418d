"""Python's values in TOML's notation."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._errors import BadInput

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_NEEDS_ESCAPE = re.compile(r'["\\\x00-\x1f\x7f]')
_SURROGATE = re.compile("[\ud800-\udfff]")
_INTEGERS = range(-(2**63), 2**63)


def document(table: Mapping[str, Any]) -> str:
    """A whole file, with a line for each key at the top."""
    return "".join(f"{pair}\n" for pair in _pairs(table, ""))


def literal(value: Any, place: str) -> str:
    """One value, on one line. `place` is its dotted key, for messages."""
    if isinstance(value, str):
        return _quoted(value, place)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64) and int(value) in _INTEGERS:
        return str(int(value))
    if isinstance(value, Real) and not isinstance(value, np.timedelta64):
        return repr(float(value))
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value, f"{place}.")) + " }"
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return "[" + ", ".join(literal(item, place) for item in value) + "]"
    if hasattr(value, "__array__") and (array := np.asanyarray(value)).dtype.kind in "biufUO":
        return literal(array.tolist(), place)
    kind = getattr(value, "dtype", type(value).__name__)
    raise BadInput(f"{place}: a value of type {kind} cannot stand here; give real numbers, text, lists or dicts")


def _pairs(table: Mapping[str, Any], prefix: str) -> list[str]:
    pairs = []
    for key, value in table.items():
        if not isinstance(key, str):
            raise BadInput(f"{prefix}{key!r}: a key must be text")
        name = key if _BARE_KEY.fullmatch(key) else _quoted(key, prefix + ascii(key))
        if value is not None:
            pairs.append(f"{name} = {literal(value, prefix + key)}")
    return pairs


def _quoted(text: str, place: str) -> str:
    if _SURROGATE.search(text):
        raise BadInput(f"{place}: {text!a} is not valid Unicode; decode it with its true encoding")
    return '"' + _NEEDS_ESCAPE.sub(lambda match: f"\\u{ord(match[0]):04x}", text) + '"'
