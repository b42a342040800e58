"""The way between a statistic's pytree and one flat axis of components."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdfm._errors import InputError


def flatten(tree: Any, xp: Any = np) -> Any:
    """All components of a pytree in one vector."""
    return xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])


@dataclass(frozen=True)
class Layout:
    template: Any  # the statistic's pytree, with arrays of the right shapes that take no memory
    names: tuple[Hashable, ...] | None

    @classmethod
    def of(cls, output: Any, labels: Iterable[Hashable] | None) -> "Layout":
        """The layout of a pytree of shapes, with a user's name for each component if there are any."""
        template = jax.tree.map(lambda leaf: np.broadcast_to(False, leaf.shape), output)
        if labels is None:
            return cls(template, None)
        count = sum(leaf.size for leaf in jax.tree.leaves(template))
        names = tuple(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else (labels,)
        if len(names) != count or len(set(names)) != count:
            raise InputError(f"labels must hold {count} different names, one for each component.")
        return cls(template, names)

    @cached_property
    def labels(self) -> pd.Index:
        """The user's names, or names like ``slope[0]`` from the pytree."""
        if self.names is not None:
            return pd.Index(self.names)
        return pd.Index(
            (jax.tree_util.keystr(path, simple=True, separator=".") or "statistic") + str(list(index) or "")
            for path, leaf in jax.tree.leaves_with_path(self.template)
            for index in np.ndindex(leaf.shape)
        )

    def unflatten(self, flat: np.ndarray) -> Any:
        """Turn the last axis into the statistic's pytree. Leading axes stay."""
        leaves, structure = jax.tree.flatten(self.template)
        parts = np.split(flat, np.cumsum([math.prod(leaf.shape) for leaf in leaves])[:-1], axis=-1)
        shaped = (
            part.reshape(flat.shape[:-1] + leaf.shape)[()] for part, leaf in zip(parts, leaves, strict=True)
        )
        return jax.tree.unflatten(structure, shaped)

    def flatten(self, name: str, given: Any) -> np.ndarray:
        """One finite number for each component, from a number or from values shaped like the statistic."""
        try:
            spread = jax.tree.map(
                lambda leaf, value: np.broadcast_to(np.asarray(value, float), leaf.shape).ravel(),
                self.template,
                jax.tree.map(lambda _: given, self.template) if np.isscalar(given) else given,
            )
            if np.isfinite(flat := np.concatenate(jax.tree.leaves(spread))).all():
                return flat
        except (TypeError, ValueError):
            pass
        raise InputError(f"{name} must be a finite number, or finite values shaped like the statistic.")
