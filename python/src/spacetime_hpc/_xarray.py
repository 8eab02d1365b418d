"""A result as a Dataset, through the lazy indexing that xarray offers its backends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._field import Field, Values

try:
    import xarray
    from xarray.backends import BackendArray
    from xarray.core import indexing
except ModuleNotFoundError as error:
    raise ImportError("to_xarray needs xarray: pip install xarray") from error


class _LazyField(BackendArray):
    def __init__(self, field: Field) -> None:
        self.field, self.shape, self.dtype = field, field.shape, field.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> Values:
        chosen = [self.field._indices(part, axis) for axis, part in enumerate(key)]
        block = self.field._block([indices.ravel() for indices in chosen])
        return block.reshape([len(indices) for indices in chosen if indices.ndim])

    def __deepcopy__(self, memo: object) -> "_LazyField":
        # The values never change, and a copy of a temporary result would write its file again.
        return self


def dataset(
    field: Field | None,
    field_times: Values,
    places: Mapping[str, tuple[str, Values]],
    output_times: Values,
    outputs: Mapping[str, Values],
    title: str,
) -> xarray.Dataset:
    """The dimension "time" is the field's. Outputs that have more steps than it are over "output_time"."""
    coordinates = {"time": ("time", field_times), **places}
    variables: dict[str, Any] = {}
    if field is not None:
        variables["u"] = xarray.Variable(field.dims, indexing.LazilyIndexedArray(_LazyField(field)))
    over = "time" if np.array_equal(field_times, output_times) else "output_time"
    if outputs:
        coordinates[over] = (over, output_times)
    reserved = {"u", "node", *coordinates}
    for name, values in outputs.items():
        if name in reserved:
            while name in reserved or name in outputs:
                name += "_"
        variables[name] = (over, values)
    return xarray.Dataset(variables, coordinates, {"title": title})
