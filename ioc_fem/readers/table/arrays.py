"""Tables that are arrays already: a dict of columns, a DataFrame, or a NumPy array."""

from typing import Any

import numpy as np

from ioc_fem.checks import shown
from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import Column, Table


def table_of(columns: Any) -> Table:
    """From anything whose `items()` are headings with their columns. Rows count from 0."""
    if not callable(getattr(columns, "items", None)):
        raise InputError(f"expected a dict of columns or a DataFrame, got {shown(columns)}")
    items = list(columns.items())
    index: Any = getattr(columns, "index", None)  # as after a DataFrame's groupby(["x", "y"])
    levels = [own for own in getattr(index, "names", ()) if own and own not in dict(items)]
    items = [(own, index.get_level_values(own)) for own in levels] + items
    found = []
    for heading, values in items:
        array = values if np.ma.isMaskedArray(values) else np.asarray(values, _kind(values))
        if array.ndim != 1:
            raise InputError(f"the column {heading!r} has the shape {array.shape}, and is no list")
        found.append(Column(str(heading), texts_of(array), np.arange(len(array)), "row"))
    if len(lengths := {len(own.texts) for own in found}) > 1:
        listed = ", ".join(f"{own.heading!r} has {len(own.texts):,}" for own in found)
        raise InputError(f"the columns differ in length: {listed}")
    if not any(lengths):
        raise InputError("there are no rows")
    return Table(found)


def array_table(array: Any) -> Table:
    """From an array with named fields, or with a row or a column for each point."""
    if array.dtype.names:
        return table_of({name: array[name].ravel() for name in array.dtype.names})
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(
            "expected real numbers with a row for each point, but the array holds"
            f" {array.dtype} in the shape {array.shape}"
        )
    columns = np.atleast_2d(array.T)
    columns = columns.T if 1 < columns.shape[1] <= 4 < len(columns) else columns
    return table_of(dict(enumerate(columns))).headed([""] * len(columns))


def texts_of(array: Any) -> list[str]:
    """Cells that give the same numbers again, so that all tables take one way from here."""
    if array.dtype.kind in "SM":
        array = array.astype(str)
    return list(map(str, array.ravel().tolist()))  # a masked entry becomes None, which is a gap


def _kind(values: Any) -> type | None:
    return object if isinstance(values, list | tuple) else None
