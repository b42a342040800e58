"""The panel that is left as units are taken out, with cross products updated instead of formed again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm.core._lanczos import lanczos_eigenpairs, start_vectors
from jaxdfm.core._linalg import gram, tile_size
from jaxdfm.core.dominant._covariance import thresholded, thresholded_form


class Factors(NamedTuple):
    """Orthonormal principal components in rows, with zeros for those not ``used``."""

    scores: Float[Array, "p T"]
    loadings: Float[Array, "N p"]
    used: Bool[Array, " p"]
    restart: Array  # a good start for the solver on a slightly changed panel
    converged: Bool[Array, ""]


class Remainder(NamedTuple):
    """The ``active`` series, net of the ``removed`` directions. Shapes never change, nor do ``rows``."""

    rows: Float[Array, "N T"]
    original: Float[Array, " N"]  # each series' sum of squares at the start
    products: Float[Array, "N N"] | None  # rows @ rows.T, if N ≤ T or it fits in one tile
    active: Bool[Array, " N"]
    removed: Float[Array, "p T"]  # orthonormal rows, filled from the last, so that they never meet factors
    slopes: Float[Array, "N p"]  # rows @ removed.T
    matrix: Float[Array, "n n"]  # the Gram matrix of what is left, on its smaller side
    periods: Float[Array, ""]  # columns of ``rows`` after these are zero

    @classmethod
    def of(cls, rows: Float[Array, "N T"], most: int, periods: Array) -> "Remainder":
        series, room = rows.shape
        # The barrier keeps XLA from folding the transpose into a product, which doubles its cost.
        rows, columns = lax.optimization_barrier((rows, rows.T))
        products = gram(rows) if series <= max(room, tile_size()) else None
        matrix = products if products is not None and series <= room else gram(columns)
        removed, slopes = jnp.zeros((most, room), rows.dtype), jnp.zeros((series, most), rows.dtype)
        return cls(
            rows, (rows**2).sum(axis=1), products, jnp.ones(series, bool), removed, slopes, matrix, periods
        )

    @property
    def wide(self) -> bool:
        return self.rows.shape[0] > self.rows.shape[1]

    def squares(self) -> Float[Array, " N"]:
        """Each series' sum of squares, net of the removed directions."""
        return jnp.where(self.active, self.original - (self.slopes**2).sum(axis=1), 0)

    def net(self, paths: Float[Array, "*k T"]) -> Float[Array, "*k T"]:
        """Paths over time, net of the removed directions."""
        return paths - (paths @ self.removed.T) @ self.removed

    def cold_start(self) -> Float[Array, " n"]:
        return start_vectors(len(self.matrix), 1, self.rows.dtype)[:, 0]

    def factors(self, count: Array, start: Array) -> Factors:
        """The ``count`` leading principal components."""
        pairs = lanczos_eigenpairs(self.matrix, len(self.removed), count, start)
        used = jnp.arange(len(self.removed)) < count
        vectors = jnp.where(used[:, None], pairs.vectors.T, 0)
        scores = self.net(vectors if self.wide else vectors @ self.rows)
        scores /= jnp.where(used, jnp.linalg.norm(scores, axis=1), 1)[:, None]
        loadings = jnp.where(self.active[:, None], self.rows @ scores.T, 0)
        # The cold start keeps in play the directions that the old components lack.
        return Factors(
            scores, loadings, used, vectors.sum(axis=0) + 1e-2 * self.cold_start(), pairs.converged
        )

    def noise_form(self, factors: Factors, squares: Array, weights: Array, cutoff: Array) -> Array:
        """Wᵀ S W, for S the thresholded cross products of the residuals, whose diagonal is ``squares``."""
        loadings = factors.loadings + self.slopes
        if self.products is None:
            return thresholded_form(self.rows - loadings @ (factors.scores + self.removed), weights, cutoff)
        return weights.T @ (thresholded(self.products - gram(loadings), squares, cutoff) @ weights)

    def without(self, unit: Int[Array, ""], path: Float[Array, " T"]) -> "Remainder":
        """Take out one more series, whose net path is ``path``."""
        active = self.active & (jnp.arange(len(self.active)) != unit)
        if self.wide:
            return self._replace(active=active, matrix=self.matrix - jnp.outer(path, path))
        return self._replace(active=active, matrix=jnp.where(jnp.outer(active, active), self.matrix, 0))

    def net_of(self, path: Float[Array, " T"], step: Array) -> "Remainder":
        """Remove the direction of one more net path."""
        direction = path / jnp.linalg.norm(path)
        slopes = jnp.where(self.active, self.rows @ direction, 0)
        if self.wide:
            image = self.matrix @ direction - direction * (slopes @ slopes) / 2
            matrix = self.matrix - jnp.outer(image, direction) - jnp.outer(direction, image)
        else:
            matrix = self.matrix - jnp.outer(slopes, slopes)
        place = jnp.arange(len(self.removed))[::-1] == step
        return self._replace(
            removed=jnp.where(place[:, None], direction[None, :], self.removed),
            slopes=jnp.where(place[None, :], slopes[:, None], self.slopes),
            matrix=matrix,
        )
