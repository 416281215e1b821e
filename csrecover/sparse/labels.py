"""Values that carry labels, as in a dict or a pandas Series, are matched by those labels."""

from collections.abc import Mapping, Sequence
from typing import Any


def labels_of(values: Any) -> list[Any] | None:
    """None for a plain array, or for a Series whose index only counts its entries."""
    if isinstance(values, Mapping):
        return list(values)
    index = getattr(values, "index", None)
    is_series = hasattr(index, "tolist") and getattr(values, "ndim", 0) == 1
    return index.tolist() if is_series and type(index).__name__ != "RangeIndex" else None  # type: ignore[union-attr]


def in_order(values: Any, wanted: Sequence[Any]) -> list[Any] | None:
    """The values in the order of `wanted`, if each of those labels just one of them."""
    labels = labels_of(values)
    if labels is None or not len(labels) == len(set(labels)) == len(wanted):
        return None
    by_label = dict(values.items())
    return [by_label[label] for label in wanted] if set(wanted) == set(labels) else None


def by_column(values: Any, A: Any) -> Any:
    """Values that are labelled by the columns of a DataFrame A, in its order; others as given."""
    ordered = in_order(values, list(A.columns)) if hasattr(A, "columns") else None
    return values if ordered is None else ordered
