"""Nowcasts of US GDP growth, 2000 to 2019: ``python -m benchmarks.gdp_backtest FRED-MD.csv FRED-QD.csv``.

The window expands from 1985. Each month's vintage is imitated by cutting the given one with its own ragged
edge, so the values are the latest and not those of the time. GDP is known from the month after its quarter.
All models are refitted every five years to the same windows, without values beyond ten interquartile ranges.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdfm

_TARGET, _FIRST, _LAST, _REFIT = "GDPC1", "2000-01", "2019-09", 60
_FILTERED_MONTHS = 48  # enough for the filter to forget its start
_MODELS: dict[str, dict[str, Any]] = {
    "jaxdfm": {},
    "jaxdfm, noise_floor=0.2": {"noise_floor": 0.2},
    "jaxdfm, noise_floor=0.5": {"noise_floor": 0.5},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("monthly")
    parser.add_argument("quarterly")
    parser.add_argument("--factors", type=int, default=4)
    parser.add_argument("--order", type=int, default=1)
    parser.add_argument("--noise-order", type=int, default=0, choices=(0, 1))
    parser.add_argument("--no-peer", action="store_true", help="leave out DynamicFactorMQ, which is slow")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxdfm.DataWarning)
    monthly, gdp, delays = panel(given.monthly, given.quarterly)
    shared = {
        "quarterly": gdp,
        "start": _FIRST,
        "end": _LAST,
        "delays": delays,
        "refit": _REFIT,
        "outliers": True,
        "warm_start": False,
    }

    forecasts, seconds = {}, {}
    for name, options in _MODELS.items():
        begun = time.process_time()
        test = jaxdfm.backtest(
            monthly, given.factors, given.order, noise_order=given.noise_order, **shared, **options
        )
        table = test.forecasts.droplevel(["series", "horizon"])
        forecasts[name], seconds[name] = table["dfm"], time.process_time() - begun
        print(f"{name}\n{test.fits}\n", flush=True)
    if not given.no_peer:
        begun = time.process_time()
        forecasts["DynamicFactorMQ"] = dynamic_factor_mq(monthly, gdp, delays, table.index, given)
        seconds["DynamicFactorMQ"] = time.process_time() - begun
    errors = pd.DataFrame(forecasts | {"AR": table["ar"], "mean": table["mean"]}).rsub(
        table["actual"], axis=0
    )

    rmse = (errors**2).groupby(table["month"]).mean().T.rename(columns="month {}".format) ** 0.5
    last = jaxdfm.compare_forecasts(errors[table["month"] == 3], "AR")
    print("RMSE in percentage points at an annual rate; the tests are of the quarter's third month")
    more = {"all": (errors**2).mean() ** 0.5, "DM p against AR": last.pvalue, "set p": last.set_pvalue}
    print(rmse.assign(**more, **{"CPU seconds": pd.Series(seconds)}).round(3).to_string())


def panel(monthly: str, quarterly: str) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, int]]:
    """FRED-MD, annualised GDP growth, and each series' delay in months."""
    x = jaxdfm.read_vintage(monthly, start=1985).monthly
    levels = jaxdfm.read_panel(quarterly)[[_TARGET]]
    gdp = (400 * np.log(levels).diff()).loc["1985Q1" : x.index[-1].asfreq("Q")]
    delays = {name: (x.index[-1] - values.last_valid_index()).n for name, values in x.items()}
    return x, gdp, delays | {_TARGET: 1}


def dynamic_factor_mq(
    monthly: pd.DataFrame, gdp: pd.DataFrame, delays: dict[str, int], origins: pd.Index, given: Any
) -> pd.Series:
    """The same model by statsmodels' EM, with its default start and stopping rule."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    ends = gdp.set_axis(gdp.index.asfreq("M", "end"))
    whole, found = monthly.join(ends), []
    released = np.arange(len(whole))[:, None] + [delays[name] for name in whole]
    for number, origin in enumerate(origins):
        known = whole.where(released <= whole.index.get_loc(origin)).loc[:origin]
        low, middle, high = np.nanquantile(known, [0.25, 0.5, 0.75], axis=0)
        known = known.mask((abs(known - middle) > 10 * (high - low)) & (high > low))
        if number % _REFIT == 0:
            mean, scale = known.mean(), known.std()
            options = {
                "k_endog_monthly": monthly.shape[1],
                "factor_multiplicities": given.factors,
                "factor_orders": given.order,
                "idiosyncratic_ar1": bool(given.noise_order),
                "standardize": False,
            }
            model = DynamicFactorMQ((known - mean) / scale, **options)
            fitted = model.fit(disp=False)
            loglik, root = model.loglike(fitted.params), abs(np.linalg.eigvals(model["transition"])).max()
            print(f"DynamicFactorMQ at {origin}: loglik {loglik:.2f}, largest root {root:.4f}", flush=True)
        months = pd.period_range(end=origin.asfreq("Q").asfreq("M", "end"), periods=_FILTERED_MONTHS)
        recent = model.ssm.clone(np.ascontiguousarray((known.reindex(months) - mean) / scale))
        # EM does not keep the factors stationary, so the filter starts from a wide prior of its own.
        recent.initialize_known(np.zeros(model.k_states), 100 * np.eye(model.k_states))
        state = recent.filter().filtered_state[:, -1]
        found.append(mean[_TARGET] + scale[_TARGET] * model["design"][-1] @ state)
    return pd.Series(found, origins)


if __name__ == "__main__":
    main()
