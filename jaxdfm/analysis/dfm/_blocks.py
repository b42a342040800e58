"""Which series load on which factors: a plain number of factors, a pattern, or blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._arguments import integer
from jaxdfm._errors import InputError, listed
from jaxdfm.analysis._panel import positions


def factor_structure(series: pd.Index, factors: Any, order: Any, pattern: Any, blocks: Any) -> dict[str, Any]:
    """The fields of `Problem` that these arguments of `fit_dfm` set."""
    if blocks is None:
        names = numbered(integer("factors", factors))
        if isinstance(pattern, pd.DataFrame):
            names = pattern.columns if len(pattern.columns) == len(names) else names
            pattern = _in_order(pattern, series, "pattern").to_numpy()
        return {"factor_names": names, "order": integer("order", order, 0), "pattern": pattern}
    if pattern is not None:
        raise InputError("Give either blocks or pattern, not both.")
    members = _members(blocks, series)
    counts = _by_block("factors", 1 if factors is None else factors, members.columns, 1)
    orders = _by_block("order", order, members.columns, 0)
    if (small := members.sum() < counts).any():
        raise InputError(f"These blocks have fewer series than factors: {listed(members.columns[small])}.")
    owners = np.repeat(np.arange(len(counts)), counts)
    names = [
        name if count == 1 else f"{name}.{number + 1}"
        for name, count in zip(members.columns, counts, strict=True)
        for number in range(count)
    ]
    return {
        "factor_names": pd.Index(names),
        "order": max(orders),
        "pattern": members.to_numpy()[:, owners],
        "blocks": members,
        "factor_blocks": tuple(owners.tolist()),
        "factor_orders": tuple(orders[owner] for owner in owners),
    }


def numbered(factors: int) -> pd.Index:
    """f1, f2, …"""
    return pd.Index([f"f{number + 1}" for number in range(factors)])


def _members(blocks: Any, series: pd.Index) -> pd.DataFrame:
    if isinstance(blocks, Mapping):
        table = pd.DataFrame(False, series, list(blocks))
        for place, (name, named) in enumerate(blocks.items()):
            named = named if pd.api.types.is_list_like(named) else [named]
            table.iloc[positions(series, named, f"The block {name!r}"), place] = True
    elif isinstance(blocks, pd.DataFrame):
        table = _in_order(blocks, series, "blocks")
        if not table.isin([0, 1]).all(axis=None):
            raise InputError("blocks must hold only True (or 1) for a member of a block and False (or 0).")
    else:
        raise InputError(
            "blocks must map each block's name to its series, or be a DataFrame of series × blocks that is "
            f"true for the members; got a {type(blocks).__name__}."
        )
    table = table.astype(bool)
    if (alone := ~table.any(axis=1)).any():
        raise InputError(f"No block holds {listed(series[alone])}. Add them to one, or leave them out.")
    return table


def _by_block(argument: str, value: Any, names: pd.Index, least: int) -> list[int]:
    if not isinstance(value, Mapping):
        return [integer(argument, value, least)] * len(names)
    if unknown := [name for name in value if name not in names]:
        raise InputError(f"{argument} names {listed(unknown)}, but the blocks are {listed(names)}.")
    return [integer(f"{argument} of {name}", value.get(name, 1), least) for name in names]


def _in_order(table: pd.DataFrame, series: pd.Index, argument: str) -> pd.DataFrame:
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise InputError(f"The labels of {argument} repeat. Give each row and each column a name of its own.")
    if len(absent := series.difference(table.index, sort=False)):
        raise InputError(f"{argument} has no row for {listed(absent)}. Index it by the names of the series.")
    return table.loc[series]
