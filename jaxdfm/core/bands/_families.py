"""Families of hypotheses that a parameter is the same in every band (Dickhaus and Pauly, Problems 1 and 2).

Covariances come with a leading axis of bands. ``tested[b, h]`` says whether hypothesis h covers band b.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._arguments import choice
from jaxdfm._errors import InputError
from jaxdfm._runtime import kernel
from jaxdfm.core.bands._covariance import AnchoredCovariance, Covariance, allow_for_weak_factors
from jaxdfm.core.bands._model import BandModel

# Each turn of the score statistic's search tries this many angles, around the last turn's best.
_TRIALS = 11
_TURNS = 5


class FamilyTest(NamedTuple):
    """The statistics of m hypotheses, from `family_test`.

    Attributes
    ----------
    statistic
        (m,). NaN for a hypothesis that covers no band.
    df
        The degrees of freedom of its χ² law, (m,).
    common
        The value that the bands share under the hypothesis, (m,).
    """

    statistic: Float[Array, " m"]  # NaN for a hypothesis that covers no band
    df: Int[Array, " m"]
    common: Float[Array, " m"]  # the value that the bands share under the hypothesis


class Family(NamedTuple):
    """Under a hypothesis, a parameter's first coordinate is the same in all bands and a second is zero."""

    coordinates: Callable[[BandModel], Float[Array, "*B m c"]]
    width: int  # c
    covariances: Callable[[Covariance], Float[Array, "B m c c"]]  # of the coordinates
    restricted: Callable[[BandModel, Array, Array], BandModel]  # as `null_model`
    statistics: tuple[str, ...]  # the default first
    of_loadings: bool  # one hypothesis for each loading, and not for each series
    robust: bool  # whether `core.robust` has a test of it
    finding: str  # what rejections mean


def coordinates(model: BandModel, family: str) -> Float[Array, "*B m c"]:
    """What the family compares."""
    return FAMILIES[family].coordinates(model)


def null_model(
    model: BandModel, tested: Bool[Array, "B m"], common: Float[Array, " m"], family: str
) -> BandModel:
    """The fitted model with every tested hypothesis made true."""
    return FAMILIES[family].restricted(model, tested, common)


def equality(
    values: Float[Array, "B m c"], covariances: Float[Array, "B m c c"], tested: Bool[Array, "B m"]
) -> tuple[Float[Array, "B m"], Float[Array, " m"]]:
    """Each band's term of the Wald statistic, and the common value.

    Bands are independent, so the paper's form with Dunnett's contrasts equals the residual sum of squares
    of a weighted mean, which needs no matrix inverse.
    """
    first, variance = values[..., 0], covariances[..., 0, 0]
    extra = jnp.zeros_like(first)
    if values.shape[-1] == 2:
        second, slope = values[..., 1], covariances[..., 0, 1] / covariances[..., 1, 1]
        first, variance = first - slope * second, variance - slope * covariances[..., 0, 1]
        extra = second**2 / covariances[..., 1, 1]
    weights = jnp.where(tested, 1 / variance, 0)
    common = jnp.where(tested, weights * first, 0).sum(0) / weights.sum(0)
    return jnp.where(tested, weights * (first - common[None]) ** 2 + extra, 0), common


@kernel("family", "statistic", quick_compile=True)
def family_test(
    covariance: Covariance, tested: Bool[Array, "B m"], family: str, statistic: str | None = None
) -> FamilyTest:
    """Test, for each parameter of a family, that it is the same in all bands. It assumes Gaussian data.

    Parameters
    ----------
    covariance
        That of a `PanelFit`.
    tested
        (B, m): whether hypothesis h covers band b. For the noise m is N, and for loadings it is Nk, row by
        row; see `PanelFit.free_loadings`.
    family
        ``"noise"``; ``"complete"`` for real and constant loadings; or ``"modulus"`` for loadings of constant
        size. Static.
    statistic
        For the noise, ``"deviance"``, ``"wald"`` or ``"log-wald"``. For the complete form, ``"score"`` or
        ``"wald"``. For the modulus, ``"wald"``. The first is the default, and Wald's is the paper's. Static.

    Returns
    -------
    FamilyTest
        Statistics that are asymptotically χ² under their hypotheses, with their ``df``.

    References
    ----------
    Dickhaus and Pauly, *Simultaneous Statistical Inference in Dynamic Factor Models*, Problems 1 and 2.

    Examples
    --------
    >>> import jax
    >>> import numpy as np
    >>> from jaxdfm.core import bands
    >>> from jaxdfm.simulation.designs.demo import demo_panel
    >>> x, edges = demo_panel(0).to_numpy(), bands.equal_bands(600, 5)
    >>> with jax.enable_x64(True):
    ...     test = bands.family_test(bands.fit_panel(x, 2, edges).covariance, np.ones((5, 30), bool), "noise")
    >>> np.flatnonzero(np.asarray(test.statistic) > 30).tolist()
    [3, 10, 22]
    """
    chosen = FAMILIES[choice("family", family, FAMILIES)]
    statistic = statistic or default_statistic(covariance, family)
    if statistic not in chosen.statistics:
        raise InputError(f"The {family} family has the statistics {chosen.statistics}, not {statistic!r}.")
    if statistic == "wald":
        terms, common = equality(chosen.coordinates(covariance.model), chosen.covariances(covariance), tested)
    else:
        terms, common = {"deviance": _deviance, "log-wald": _log_wald, "score": _score}[statistic](
            covariance, tested
        )
    df = chosen.width * tested.sum(0) - 1
    return FamilyTest(jnp.where(df > 0, terms.sum(0), jnp.nan), df, common)


def default_statistic(covariance: Covariance, family: str) -> str:
    first = FAMILIES[family].statistics[0]
    return "wald" if first == "score" and not isinstance(covariance, AnchoredCovariance) else first


def noise_law(covariance: Covariance) -> tuple[Float[Array, "B N"], Float[Array, "B N"]]:
    """(ψ̃, ν) of the approximation ψ̃ ~ ψ Gamma(ν) / ν, which matches two moments as Satterthwaite's does.

    With known factors, ψ̂ would be a residual variance with ν = n − k degrees of freedom, and
    ψ̃ = ψ̂ n / (n − k) unbiased. Estimating them lowers ν by the share of the information that it costs.
    At the bound ν is near zero, so that band says little about that series.
    """
    size = covariance.size[:, None]
    kept = 1 - covariance.model.loadings.shape[-1] / size
    return covariance.model.noise / kept, kept / _log_noise_variance(covariance)


def _deviance(covariance: Covariance, tested: Array) -> tuple[Array, Array]:
    """The likelihood-ratio statistic under `noise_law`: Bartlett's test of equal variances."""
    noise, freedom = noise_law(covariance)
    freedom *= tested
    common = (freedom * noise).sum(0) / freedom.sum(0)
    ratio = noise / common[None]
    return jnp.where(tested, 2 * freedom * (ratio - 1 - jnp.log(ratio)), 0), common


def _log_wald(covariance: Covariance, tested: Array) -> tuple[Array, Array]:
    variance = _log_noise_variance(covariance)[..., None, None]
    terms, common = equality(jnp.log(covariance.model.noise)[..., None], variance, tested)
    return terms, jnp.exp(common)


def _score(covariance: Covariance, tested: Array) -> tuple[Array, Array]:
    """Wald's form with the covariance taken under the hypothesis, as in Fieller's test of a ratio.

    An anchored loading is a ratio whose denominator is noisy where the factors are weak. Each band's term
    goes through the logarithm that makes a regression's F statistic exactly χ². The common value is the one
    that minimises the sum. Weak anchors can put it anywhere, so the search runs over its arctangent.
    """
    if not isinstance(covariance, AnchoredCovariance):
        raise InputError("The score statistic needs an anchored fit.")
    covariance = jax.vmap(allow_for_weak_factors)(covariance)
    real, imaginary = jnp.unstack(_parts(covariance.model), axis=-1)
    size, factors = covariance.size[:, None], covariance.model.loadings.shape[-1]
    polynomial = jax.vmap(lambda band: band.loading_polynomial(band.model.loadings.real + 0j, 1))(covariance)
    # Entries first and hypotheses last, so that the search is element-wise over long rows.
    constant, linear, square = polynomial.reshape(len(real), 3, -1, 4).transpose(1, 3, 0, 2)

    def terms(angle: Array) -> Array:
        gap = jnp.tan(angle)[None] - real
        xx, xy, yy = (constant[i] + gap * (linear[i] + gap * square[i]) for i in (0, 1, 3))
        form = (yy * gap**2 + 2 * xy * gap * imaginary + xx * imaginary**2) / (xx * yy - xy**2)
        return jnp.where(tested, 2 * (size - factors) * jnp.log1p(form / (2 * size)), 0)

    def narrow(turn: Array, best: Array) -> Array:
        offsets = (jnp.arange(_TRIALS, dtype=real.dtype) - _TRIALS // 2) * (jnp.pi / _TRIALS)
        angles = best[None] + (offsets * (2 / _TRIALS) ** turn.astype(real.dtype))[:, None]
        winners = jnp.nan_to_num(jax.vmap(terms)(angles).sum(1), nan=jnp.inf).argmin(0)
        return jnp.take_along_axis(angles, winners[None], 0)[0]

    best = lax.fori_loop(0, _TURNS, narrow, jnp.zeros_like(real[0]))
    return terms(best), jnp.tan(best)


def _log_noise_variance(covariance: Covariance) -> Array:
    return jax.vmap(lambda band: band.log_noise_variance())(covariance)


def _parts(model: BandModel) -> Float[Array, "*B m 2"]:
    flat = model.loadings.reshape(*model.noise.shape[:-1], -1)
    return jnp.stack([flat.real, flat.imag], -1)


def _part_covariances(covariance: Covariance) -> Float[Array, "B m 2 2"]:
    return jax.vmap(lambda band: band.loading_covariance().reshape(-1, 2, 2))(covariance)


def _modulus_variances(covariance: Covariance) -> Float[Array, "B m 1 1"]:
    parts = _parts(covariance.model)
    return 4 * jnp.einsum("bmp,bmpq,bmq->bm", parts, _part_covariances(covariance), parts)[..., None, None]


def _with_loadings(model: BandModel, tested: Array, values: Array, phases: Array | float) -> BandModel:
    target = values.reshape(1, *model.loadings.shape[1:]) * jnp.exp(1j * phases)
    return model._replace(loadings=jnp.where(tested.reshape(model.loadings.shape), target, model.loadings))


FAMILIES = {
    # ψ_i is constant.
    "noise": Family(
        lambda model: model.noise[..., None],
        1,
        lambda covariance: (_log_noise_variance(covariance) * covariance.model.noise**2)[..., None, None],
        lambda model, tested, common: model._replace(noise=jnp.where(tested, common[None], model.noise)),
        ("deviance", "wald", "log-wald"),
        of_loadings=False,
        robust=True,
        finding="series have coloured noise",
    ),
    # Λ_ij is real and constant.
    "complete": Family(
        _parts,
        2,
        _part_covariances,
        lambda model, tested, common: _with_loadings(model, tested, common, 0.0),
        ("score", "wald"),
        of_loadings=True,
        robust=True,
        finding="loadings are not instantaneous",
    ),
    # |Λ_ij|² is constant.
    "modulus": Family(
        lambda model: (_parts(model) ** 2).sum(-1, keepdims=True),
        1,
        _modulus_variances,
        lambda model, tested, common: _with_loadings(
            model, tested, jnp.sqrt(common), jnp.angle(model.loadings)
        ),
        ("wald",),
        of_loadings=True,
        robust=False,
        finding="loadings change in size between bands",
    ),
}
