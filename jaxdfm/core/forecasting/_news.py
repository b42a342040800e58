"""What moved a nowcast between two vintages (Bańbura and Modugno 2014), for many vintages at once.

A nowcast is linear in the data, Σ w·x, with weights that depend only on which values are known. Let x̂ be the
new vintage's values where both vintages have one, and their conditional expectation everywhere else. Then

    new − old = Σ w_old (x̂ − x_old) + Σ w_new (x_new − x̂).

The first sum is the effect of revisions and the second that of releases, each a term for each value. It takes
two passes over the panel, however many values changed.
"""

from jax import lax
from jaxtyping import Array, Float, Int

from jaxdfm._runtime import kernel
from jaxdfm.core.dfm import Cell, Layout, Parameters, cell, cell_means


@kernel("layout")
def nowcast_each(
    panels: Float[Array, "B T N"],
    params: Parameters,
    period: Int[Array, ""],
    series: Int[Array, ""],
    aggregation: Float[Array, "Q 5"] | None,
    *,
    layout: Layout,
) -> Cell:
    """One value's mean, variance and weights in each panel."""
    return lax.map(lambda x: cell(params, x, period, series, aggregation, layout=layout), panels)


@kernel("layout")
def expectations_each(
    items: tuple[Parameters, Float[Array, "B T N"]],
    aggregation: Float[Array, "Q 5"] | None,
    *,
    layout: Layout,
) -> Float[Array, "B T N"]:
    """The conditional mean of every value of each panel, at that panel's parameters."""
    return lax.map(lambda item: cell_means(*item, aggregation, layout=layout), items)
