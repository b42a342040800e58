"""From a panel to anchored estimates and their covariance, in one call that a simulation can batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.bands._covariance import AnchoredCovariance, anchored_covariance
from jaxdfm.core.bands._fit import NOISE_FLOOR, FactorFit, fit
from jaxdfm.core.bands._model import BandModel, anchor, choose_anchors
from jaxdfm.core.bands._spectra import Edges, band_sizes, band_spectra


class PanelFit(NamedTuple):
    model: BandModel
    anchors: Int[Array, " k"]
    covariance: AnchoredCovariance  # what `family_test` takes; its fields are private
    converged: Bool[Array, " B"]
    at_bound: Bool[Array, "B N"]

    def free_loadings(self) -> Bool[Array, "B Nk"]:
        """The ``tested`` argument of `family_test` for all loadings but the anchors', in all bands."""
        free = jnp.ones(self.model.loadings.shape, bool).at[:, self.anchors].set(False)
        return free.reshape(len(free), -1)


def default_starts(series: int, factors: int) -> int:
    """Local optima multiply with the factors, and fade in wide panels, where a few series hold no factor."""
    return min(8 * factors, 64) if series <= 500 else 4


def panel_tolerance(dtype: Any) -> float:
    """Tighter than `fit`'s in float64, since only the best of the starts pays for it."""
    return 1e-11 if jnp.finfo(dtype).bits == 64 else 1e-5


@kernel(quick_compile=True)
def identify(fitted: FactorFit, anchors: Int[Array, " k"], sizes: Int[Array, " B"]) -> PanelFit:
    """Anchor unrestricted fits to bands of ``sizes`` frequencies."""
    model = anchor(fitted, anchors)
    covariance = jax.vmap(anchored_covariance, (0, None, 0))(model, anchors, sizes)
    return PanelFit(model, anchors, covariance, fitted.converged, fitted.at_bound)


def fit_panel(
    x: Float[Array, "T N"],
    factors: int,
    edges: Edges,
    *,
    anchors: Int[Array, " k"] | None = None,
    starts: int | None = None,
    noise_floor: float = NOISE_FLOOR,
    tolerance: float | None = None,
) -> PanelFit:
    """Band spectra, anchors, fits and covariance. ``factors``, ``edges`` and ``starts`` are static.

    The result is differentiable in ``x``, as `fit`'s is, with the anchors held fixed. The ``tolerance`` is
    `fit`'s, and by default that of `jaxdfm.fit_bands`: 1e-11, or 1e-5 in float32.
    """
    starts = starts or default_starts(x.shape[1], factors)
    if anchors is None:
        anchors = choose_anchors(x, factors, starts=starts, noise_floor=noise_floor)
    spectra = band_spectra(x, edges, compact=True)
    tolerance = panel_tolerance(spectra.dtype) if tolerance is None else tolerance
    fitted = fit(spectra, factors, starts=starts, noise_floor=noise_floor, tolerance=tolerance)
    return identify(fitted, jnp.asarray(anchors), jnp.asarray(band_sizes(edges)))
