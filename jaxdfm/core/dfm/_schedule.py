"""How each cell of a panel enters the likelihood. This depends only on where the values are missing.

A *regular* cell is an observation whose q predecessors are observed too: its series' noise filter turns it
into an independent error. Every other cell that matters gets a *row* of its own, so gaps cost in proportion
to their number:

- After a short gap, and at a series' start, the row's filter predicts the noise from the values that there
  are. That needs no state, only a memory of ``reach`` periods.
- The cells of a longer gap join the factors as latent variables, each in one of its period's *slots*.
- A quarterly series has a slot for its monthly value. An observation fixes the month that no other quarter
  shares, its *pivot*, in terms of the others. The three rows of that quarter wait for its last month.

Cells before a series starts and after it ends, and all gaps in white noise, just drop out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdfm._runtime import is_traced, kernel, shared_size

_LONGEST_REACH = 26
_NEVER = 2**29


class Layout(NamedTuple):
    """The sizes that a pattern of gaps needs, from `layout_for`. Pass it on as it is.

    Panels that share it, and their shape, share a program.

    Attributes
    ----------
    reach
        How many periods back the noise of one observation can depend on.
    slots
        How many series' noise is carried as a state in one period.
    groups
        How many groups there are of the observations that a gap or a quarterly sum makes irregular.
    group_size
        The observations in a group.
    """

    reach: int
    slots: int
    groups: int
    group_size: int


class Cells(NamedTuple):
    """Cells of the monthly panel, each of which is a stored number, a slot, or not represented.

    Attributes:
        stored: True for an observation of a monthly series, and for a pivot, which stores its quarter's.
        slot: The number of the cell's slot, or −1.
    """

    stored: Bool[Array, "..."]
    slot: Int[Array, "..."]


class Rows(NamedTuple):
    """Groups of B rows that enter at the same step. The last axes run over the lags 0 … reach from there.

    Attributes:
        own: The cell whose prediction error the row is. An unused row has none.
        past: The cells that predict it.
        cells: The series' cells.
        basis: With quarterly series, each monthly value as a combination of ``cells``.
    """

    step: Int[Array, " G"]
    series: Int[Array, "G B"]
    own: Bool[Array, "G B M"]
    past: Bool[Array, "G B M"]
    cells: Cells
    basis: Float[Array, "G B M M"] | None


class Schedule(NamedTuple):
    """With quarterly series the S steps begin ``reach`` periods before the sample, otherwise with it.

    Attributes:
        regular: The regular cells.
        rows: The others, if there can be any.
        filler: A standard normal density stands on each unused slot, and integrates to one. A slot whose row
            waits has one in the meantime, which is then taken back. This is its precision, by lag.
        constants: Each step's share of the log density that depends on no parameter. NaN if the layout is
            too small, or a quarterly series has two values within three months.
        weights: Those of the quarterly series.
    """

    regular: Bool[Array, "S N"]
    rows: Rows | None
    filler: Float[Array, "S lags K"]
    constants: Float[Array, " S"]
    weights: Float[Array, "Q 5"] | None


def layout_for(missing: Any, params: Any, weights: Any = None) -> Layout:
    """Find the cheapest way to handle a pattern of gaps, for kernels that will see a traced panel.

    Parameters
    ----------
    missing
        (T, N), true where a value is missing; or a stack of such masks, for all of which the layout must do.
    params
        `Parameters` or `Restrictions`. Only their shapes matter.
    weights
        (Q, 5), those of any quarterly series.

    Returns
    -------
    Layout
        For the ``layout`` of the other kernels. With white noise and no quarterly series it is all zeros.

    Notes
    -----
    With autoregressive noise, a short gap needs a longer memory and a long gap an extra state. This chooses
    the split between the two.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdfm.core import dfm
    >>> missing = np.zeros((100, 3), bool)
    >>> missing[40:60, 0] = True
    >>> dfm.layout_for(missing, dfm.restrictions(3, 1, noise_order=1)).slots
    1
    """
    (lags, _, factors), order = params.loadings.shape[-3:], params.noise_dynamics.shape[-1]
    quarterly = 0 if weights is None else np.shape(weights)[-2]
    if not order and not quarterly:
        return Layout(0, 0, 0, 0)
    seen = ~np.asarray(missing).reshape(-1, *np.shape(missing)[-2:])
    monthly = seen[..., : seen.shape[2] - quarterly]
    spans = np.stack([_spans(np, one, order) for one in monthly])
    memory, least = params.dynamics.shape[-3], _least_reach(order, quarterly)
    gappy = spans[spans.any(axis=2)]

    def slots(reach: int) -> int:
        count = int((gappy > reach).sum(axis=1).max(initial=0))
        return quarterly + min(count if count < 4 else shared_size(count, 2), monthly.shape[2])

    def cost(reach: int) -> int:
        """Passes over the window: one for each variable that is eliminated, and some more."""
        block = factors + slots(reach)
        return (max(memory, lags - 1 + reach) + 1) ** 2 * block**2 * (block + 8)

    # The memory that the factors' VAR needs anyway is free.
    least = max(least, memory - lags + 1) if order else least
    reach = min(range(least, max(least, min(spans.max(initial=0), _LONGEST_REACH)) + 1), key=cost)
    irregular = np.stack([one & ~_regular(np, one, order) for one in monthly]) | (spans > reach)
    ends = seen[..., monthly.shape[2] :]
    waiting = np.stack([_shifted(np, one, -1) | _shifted(np, one, -2) for one in ends])
    counts = irregular.sum(axis=2) + np.where(ends, 3, ~waiting).sum(axis=2)
    mean = counts.sum(axis=1).max() / counts.shape[1]
    size = 4 if mean <= 6 and quarterly < 2 else 8 if mean <= 12 else 16 if mean <= 48 else 64
    groups = (-(-counts // size)).sum(axis=1).max() + reach * -(-quarterly // size)
    return Layout(reach, slots(reach), shared_size(groups), size)


def bounded_layout(shape: tuple[int, ...], order: int, max_gaps: int, weights: Any = None) -> Layout:
    """A layout for any panel (…, T, N) in which at most ``max_gaps`` series have an inner gap at a time."""
    (periods, series), quarterly = shape[-2:], 0 if weights is None else np.shape(weights)[-2]
    if not order and not quarterly:
        return Layout(0, 0, 0, 0)
    reach, slots = _least_reach(order, quarterly), min(max_gaps, series - quarterly) if order else 0
    steps, steady = periods + reach * bool(quarterly), min((reach + 1) * slots, series) + 3 * quarterly
    size = max(steady, 4)
    starts = min(steps, series * order) + series * order // size
    groups = min(steps * bool(steady) + starts, steps * -(-(series + 2 * quarterly) // size))
    return Layout(reach, slots + quarterly, groups, size)


def inner_gaps(missing: Any) -> Any:
    """Where values are missing between the first and the last observation of their series."""
    xp = jnp if is_traced(missing) else np
    count = xp.cumsum(~missing, axis=-2)
    return missing & (count > 0) & (count < count[..., -1:, :])


def schedule(x: Any, order: int, weights: Any, layout: Layout) -> Schedule:
    """The schedule of a panel with noise of this order. A concrete panel's is made in NumPy."""
    if is_traced(x, weights):
        return _traced_schedule(jax.lax.stop_gradient(x), weights, order=order, layout=layout)
    x = np.asarray(x)
    return _schedule(np, x, None if weights is None else np.asarray(weights), order, layout)


@kernel("order", "layout", quick_compile=True)
def _traced_schedule(x: Array, weights: Array | None, *, order: int, layout: Layout) -> Schedule:
    return _schedule(jnp, x, weights, order, layout)


def _schedule(xp: Any, x: Any, weights: Any, order: int, layout: Layout) -> Schedule:
    dtype = jnp.result_type(x, float)
    seen = with_lead(xp, ~xp.isnan(x), weights, layout.reach)
    constants = -0.5 * np.log(2 * np.pi).astype(dtype) * seen.sum(axis=1).astype(dtype)
    if not layout.groups:
        return Schedule(seen, None, xp.zeros((len(seen), 1, 0), dtype), constants, None)
    weights = None if weights is None else weights.astype(dtype)
    found = cells(xp, seen, order, weights, layout.reach)
    count = seen.shape[1] - (0 if weights is None else len(weights))
    regular = _regular(xp, seen, order) & (xp.arange(seen.shape[1]) < count)[None]
    active = ((seen & ~regular) | (found.slot >= 0))[:, :count]
    failed = found.slot.max() >= layout.slots
    numbers = xp.arange(layout.slots)[None] - (seen.shape[1] - count)
    filler = (numbers >= (found.slot[:, :count] >= 0).sum(axis=1, keepdims=True))[:, None].astype(dtype)
    if weights is not None:
        ends, pivots = seen[:, count:], found.stored[:, count:]
        waiting = _shifted(xp, ends, -1) | _shifted(xp, ends, -2)
        active = xp.concatenate([active, ~waiting, ends, ends], axis=1)
        failed |= (ends & waiting).any()
        released = [-(ends & ~_shifted(xp, pivots, lag)).astype(dtype) for lag in (1, 2)]
        own = xp.stack([(pivots | waiting).astype(dtype), *released], axis=1)
        filler = xp.pad(filler, ((0, 0), (0, 2), (0, 0)))[..., len(weights) :]
        filler = xp.concatenate([own, filler], axis=2)
        constants += ends.astype(dtype) @ xp.log(abs(_pivot_rule(xp, weights)[:, 2]))

    step, entry, used, overflow = _grouped(xp, active, layout)
    lags, quarterly = xp.arange(layout.reach + 1)[None, None], max(seen.shape[1] - count, 1)
    wait, column = xp.divmod(xp.maximum(entry - count, 0), quarterly)
    series = xp.minimum(entry, count) + column
    local, basis = window_cells(xp, found, step[:, None], series, weights, layout.reach)
    distance = lags - wait[..., None]
    past = used[..., None] & (distance > 0) & (local.stored | (local.slot >= 0))
    # The nearest q cells are enough where they are adjacent, and for an AR(1) in any case.
    past &= (xp.cumsum(past, axis=2) <= order) | ((series < count)[..., None] & (order > 1))
    rows = Rows(step, series, used[..., None] & (distance == 0), past, local, basis)
    return Schedule(regular, rows, filler, xp.where(failed | overflow, np.nan, constants), weights)


def with_lead(xp: Any, array: Any, weights: Any, reach: int) -> Any:
    """An array by period as one by step. A quarter's value can depend on months before the sample."""
    return array if weights is None else xp.pad(array, ((reach, 0), (0, 0)))


def cells(xp: Any, seen: Any, order: int, weights: Any, reach: int) -> Cells:
    """All cells, by step and series."""
    quarterly = 0 if weights is None else len(weights)
    count = seen.shape[1] - quarterly
    latent = _spans(xp, seen[:, :count], order) > reach
    slot = xp.where(latent, quarterly - 1 + xp.cumsum(latent, axis=1), -1)
    stored = at_pivots(xp, seen, weights)
    own = xp.where(stored[:, count:], -1, xp.arange(quarterly)[None])
    return Cells(stored, xp.concatenate([slot, own], axis=1).astype(np.int32))


def at_pivots(xp: Any, array: Any, weights: Any) -> Any:
    """An array by step and series, with each quarterly entry moved to its pivot."""
    if weights is None:
        return array
    count = array.shape[1] - len(weights)
    moved = xp.where(weights[None, :, 2] == 0, array[:, count:], _shifted(xp, array[:, count:], -2))
    return xp.concatenate([array[:, :count], moved], axis=1)


def lagged_entries(xp: Any, array: Any, step: Any, series: Any, reach: int, fill: Any) -> Any:
    """``array[step − lag, series]`` for the lags 0 … reach, on a last axis."""
    earlier = step[..., None] - xp.arange(reach + 1).reshape(*[1] * step.ndim, -1)
    return xp.where(earlier >= 0, array[xp.maximum(earlier, 0), series[..., None]], fill)


def window_cells(
    xp: Any, found: Cells, step: Any, series: Any, weights: Any, reach: int
) -> tuple[Cells, Any]:
    """The ``cells`` and ``basis`` of `Rows`, for steps (G, 1) and series (G, B)."""
    local = Cells(
        lagged_entries(xp, found.stored, step, series, reach, False),
        lagged_entries(xp, found.slot, step, series, reach, -1),
    )
    if weights is None:
        return local, None
    count = found.slot.shape[1] - len(weights)
    bands = np.stack([np.eye(reach + 1, k=offset) for offset in range(-2, 3)]).astype(weights.dtype)
    solved = xp.einsum("qk,klm->qlm", _pivot_rule(xp, weights), bands)[xp.maximum(series - count, 0)]
    pivot = local.stored & (series >= count)[..., None]
    return local, xp.where(pivot[..., None], solved, bands[None, None, 2])


def _pivot_rule(xp: Any, weights: Any) -> Any:
    """A pivot's value as a combination of its quarter's observation (place 2) and of the months around it."""
    at_end = weights[:, 2:3] == 0
    own = xp.where(at_end, weights[:, :1], weights[:, 2:3])
    return xp.where(np.arange(5)[None] == 2, 1, xp.where(at_end, 0, -weights)) / own


def _least_reach(order: int, quarterly: int) -> int:
    return 4 + order // 3 * 3 if quarterly else order


def _regular(xp: Any, seen: Any, order: int) -> Any:
    regular = seen
    for lag in range(1, order + 1):
        regular = regular & _shifted(xp, seen, lag)
    return regular


def _spans(xp: Any, seen: Any, order: int) -> Any:
    """For each inner gap, the reach that doing without its slot would take. Zero elsewhere.

    Filters must reach back to q consecutive observations, until there are q consecutive ones again.
    """
    if order == 0:
        return xp.zeros(seen.shape, np.int32)
    period = xp.arange(len(seen), dtype=np.int32)[:, None]
    gaps = inner_gaps(~seen)
    if xp is np and not gaps.any():
        return np.zeros(seen.shape, np.int32)
    anchor = seen
    for lag in range(1, order):
        anchor = anchor & ~_shifted(xp, gaps, lag)
    running_max = np.maximum.accumulate if xp is np else jax.lax.cummax
    before = running_max(xp.where(anchor, period, -_NEVER))
    after = -running_max(xp.where(anchor, -period, -_NEVER)[::-1])[::-1]
    return xp.where(gaps, after - before + order - 1, 0)


def _grouped(xp: Any, active: Any, layout: Layout) -> tuple[Any, Any, Any, Any]:
    """The true entries of each step in groups: the step, the columns, which are used, and any overflow."""
    size, number = layout.group_size, xp.arange(layout.groups)
    counts = active.sum(axis=1)
    groups = -(-counts // size)
    ends = xp.cumsum(groups)
    step = xp.minimum(xp.searchsorted(ends, number, side="right"), len(active) - 1)
    rank = (number - (ends - groups)[step])[:, None] * size + xp.arange(size)[None]
    places = xp.searchsorted(xp.cumsum(active), (xp.cumsum(counts) - counts)[step, None] + rank + 1)
    entry = (places % active.shape[1]).astype(np.int32)
    return step.astype(np.int32), entry, rank < counts[step, None], ends[-1] > layout.groups


def _shifted(xp: Any, array: Any, lag: int) -> Any:
    """The array ``lag`` periods later, or earlier if that is negative, filled with zeros."""
    padded = xp.pad(array, ((max(lag, 0), max(-lag, 0)), (0, 0)))
    return padded[max(-lag, 0) :][: len(array)]
