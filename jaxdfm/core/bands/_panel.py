"""From a panel to anchored estimates and their covariance, in one call that a simulation can batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._arguments import require_matrix
from jaxdfm._runtime import kernel
from jaxdfm.core.bands._covariance import AnchoredCovariance, anchored_covariance
from jaxdfm.core.bands._fit import NOISE_FLOOR, FactorFit, fit
from jaxdfm.core.bands._model import BandModel, anchor, choose_anchors
from jaxdfm.core.bands._spectra import Edges, band_sizes, band_spectra


class PanelFit(NamedTuple):
    """Anchored estimates in all B bands, from `fit_panel`.

    Attributes
    ----------
    model
        The estimates, with a leading axis of bands.
    anchors
        The anchors' positions, (k,).
    covariance
        What `family_test` takes. Its fields are private.
    converged
        Whether each band's fit converged, (B,).
    at_bound
        Whether a series' noise is at its lower bound, (B, N).
    """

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
    """Fit the band model to a panel: spectra, anchors, estimates and their covariance.

    The result is differentiable in ``x``, as `fit`'s is, with the anchors held fixed.

    Parameters
    ----------
    x
        The panel, (T, N).
    factors
        The number of factors k; static.
    edges
        The B bands, as from `equal_bands`; static.
    anchors
        The positions of the series that define the factors, (k,). By default those of `choose_anchors`.
    starts
        Starts in each band; static. By default 8k and at most 64, or 4 for more than 500 series.
    noise_floor
        The least share of a series' spectrum that its noise may have.
    tolerance
        As in `fit`. By default that of `jaxdfm.fit_bands`: 1e-11, or 1e-5 in float32.

    Returns
    -------
    PanelFit
        The ``model``, and the ``covariance`` for `family_test`.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*; Geweke and Singleton
    (1981), for the model.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x, edges = demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> with jax.enable_x64(True):
    ...     fitted = bands.fit_panel(x, 2, edges)
    >>> print(np.asarray(fitted.model.noise)[:, 3].round(1))  # this series has coloured noise
    [0.5 0.2 0.1 0.1 0.1]
    """
    require_matrix("x", x)
    starts = starts or default_starts(x.shape[1], factors)
    if anchors is None:
        anchors = choose_anchors(x, factors, starts=starts, noise_floor=noise_floor)
    spectra = band_spectra(x, edges, compact=True)
    tolerance = panel_tolerance(spectra.dtype) if tolerance is None else tolerance
    fitted = fit(spectra, factors, starts=starts, noise_floor=noise_floor, tolerance=tolerance)
    return identify(fitted, jnp.asarray(anchors), jnp.asarray(band_sizes(edges)))
