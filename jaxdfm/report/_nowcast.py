"""The steps of ``jaxdfm nowcast``: fit or apply a model, and follow its nowcast through the vintages."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdfm._arguments import fraction
from jaxdfm._errors import InputError, collected, listed
from jaxdfm.analysis.dfm import DfmFit, News, Nowcast, NowcastPath, column_of, fit_dfm
from jaxdfm.analysis.forecasting import Vintage
from jaxdfm.data import span, window

_MOST_FACTORS, _SERIES_PER_FACTOR = 4, 10
_LARGE_PANEL, _NOISE_FLOOR = 40, 0.2
_MONTHS_BACK = 5
_LARGEST_REVISION = 1.0  # standard deviations, in the median over a series


@dataclass(frozen=True)
class NowcastRequest:
    """What to estimate, and with which model. None stands for the default."""

    target: str
    period: str | None = None
    level: float = 0.68
    factors: int | None = None
    order: int | None = None
    noise_order: int | None = None
    noise_floor: float | None = None
    intercepts: bool = False
    aggregation: dict[str, str] | None = None
    leave_out: tuple[str, ...] = ()
    seed: int = 0


class NowcastRun(NamedTuple):
    """A nowcast with all that is reported about it.

    Attributes:
        fit: The model, on the latest data.
        path: Through the vintages or, without earlier ones, through the latest data cut back month by month.
        news: Since the vintage before the latest, if there is one.
    """

    request: NowcastRequest
    vintage: Vintage
    fit: DfmFit
    refitted: bool
    nowcast: Nowcast
    path: NowcastPath
    news: News | None
    warnings: list[str]

    @property
    def cautions(self) -> list[str]:
        """The warnings about the latest data, and then those about the model."""
        return [change["text"] for change in self.vintage.changes if change["warning"]] + self.warnings


def run_nowcast(
    vintages: dict[str, Vintage], request: NowcastRequest, saved: DfmFit | None = None
) -> NowcastRun:
    """The nowcast from the last vintage. All vintages share the parameters of ``saved``, or of a fit to it.

    The data of ``saved`` are the earlier vintage if no other is given.
    """
    fraction("--level", request.level)
    *earlier, (name, latest) = vintages.items()
    known = latest.units.index if saved is None else saved.mean.index
    target = known[column_of(known.astype(str), request.target)]
    with collected() as found:
        model = _fitted(latest, request) if saved is None else saved
        sequence = {name: _applied(model, name, vintage) for name, vintage in vintages.items()}
        fit = model if saved is None else sequence[name]
        if saved is not None and not earlier and not saved.data.equals(fit.data):
            sequence = {"the saved model": saved} | sequence
        nowcast = fit.nowcast(target, request.period)
        real = len(sequence) > 1
        path = model.nowcast_path(sequence if real else _cut_back(latest), target, nowcast.period)
    texts = list(dict.fromkeys(text for text, _ in found))
    news = path.news[name] if real else None
    return NowcastRun(request, latest, fit, saved is None, nowcast, path, news, texts)


def _fitted(vintage: Vintage, request: NowcastRequest) -> DfmFit:
    """With blocks, the default is the New York Fed's model: one AR(1) factor for each, and AR(1) noise.

    A large panel holds near copies of series, so a floor keeps the factors from locking on to them.
    """
    size, blocked = len(vintage.units), vintage.blocks is not None
    count = 1 if blocked else int(np.clip(size // _SERIES_PER_FACTOR, 1, _MOST_FACTORS))
    floor = _NOISE_FLOOR if size >= _LARGE_PANEL else None
    options: dict[str, Any] = {}
    if request.aggregation:
        names = [] if vintage.quarterly is None else vintage.quarterly.columns
        general = dict.fromkeys(names, request.aggregation.get("*", "growth"))
        options["aggregation"] = general | {
            name: kind for name, kind in request.aggregation.items() if name != "*"
        }
    if request.leave_out:
        options["exclude"] = _periods(vintage.monthly.index, request.leave_out)
    return fit_dfm(
        vintage.monthly,
        count if request.factors is None else request.factors,
        1 if request.order is None else request.order,
        noise_order=int(blocked) if request.noise_order is None else request.noise_order,
        quarterly=vintage.quarterly,
        blocks=vintage.blocks,
        noise_floor=floor if request.noise_floor is None else request.noise_floor or None,
        intercepts=request.intercepts,
        seed=request.seed,
        **options,
    )


def _periods(months: pd.Index, spans: tuple[str, ...]) -> list[pd.Period]:
    chosen = np.zeros(len(months), bool)
    for text in spans:
        first, _, last = text.partition(":")
        try:
            inside = window(months, first, last or first)
        except InputError:
            raise InputError(
                f"--leave-out takes a period or FIRST:LAST, such as 2020-03:2020-09, within {span(months)}; "
                f"got {text!r}."
            ) from None
        chosen |= inside
    return list(months[chosen])


def _applied(model: DfmFit, name: str, vintage: Vintage) -> DfmFit:
    """The model on a vintage. Revisions are small beside what another transformation does to a series."""
    monthly, quarterly = _only(vintage, model.mean.index)
    # Reading leaves out, with a warning, a column that has no values. The model takes it as unknown.
    empty = {one for entry in vintage.changes if entry["kind"] == "empty-series" for one in entry["series"]}
    unknown = [one for one in model.mean.index if str(one) in empty and one not in vintage.units.index]
    try:
        fit = model.apply(monthly.reindex(columns=[*monthly, *unknown]), quarterly)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    ours, theirs = fit.data, model.data
    if len(ours.index.intersection(theirs.index)) == 0:
        raise InputError(
            f"The calendars do not meet: {name} covers {span(ours.index)}, and the model "
            f"{span(theirs.index)}."
        )
    if len(odd := theirs.columns[(ours - theirs).abs().median() > _LARGEST_REVISION]):
        raise InputError(
            f"In {name}, {listed(odd)} differ from the model's data by more than a revision would. Give the "
            "--spec or --transform that the model was fitted with, or fit it anew."
        )
    return fit


def _only(vintage: Vintage, names: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    monthly, quarterly = (
        None if part is None else part.loc[:, part.columns.isin(names)]
        for part in (vintage.monthly, vintage.quarterly)
    )
    return monthly, quarterly if quarterly is not None and quarterly.size else None


def _cut_back(vintage: Vintage) -> dict[str, tuple[pd.DataFrame, pd.DataFrame | None]]:
    """The vintage as it would have been in earlier months, had each series kept its delay."""

    def cut(table: pd.DataFrame, periods: int) -> pd.DataFrame:
        last = len(table) - 1 - table.notna().to_numpy()[::-1].argmax(axis=0)
        return table.mask(np.arange(len(table))[:, None] > last - periods)

    monthly, quarterly = vintage.monthly, vintage.quarterly
    return {
        str(monthly.index[-1] - back): (
            cut(monthly, back),
            None if quarterly is None else cut(quarterly, -(-back // 3)),
        )
        for back in range(min(_MONTHS_BACK, len(monthly) - 1), -1, -1)
    }
