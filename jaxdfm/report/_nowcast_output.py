"""A nowcast in plain words, and as text, plain data and a page."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxdfm._errors import listed
from jaxdfm.analysis.dfm import News
from jaxdfm.data import counted, map_text, printable, span
from jaxdfm.report._findings import Finding
from jaxdfm.report._nowcast import NowcastRun
from jaxdfm.report._page import Picture, render, section
from jaxdfm.report._text import heading, paragraph

_ROWS = 10
_CUT_BACK = (
    "With no earlier vintage, these are today's data cut back month by month, each series keeping its delay. "
    "The parameters are today's."
)


def nowcast_text(run: NowcastRun) -> str:
    """The answer, the news, the path, and then the model and the data."""
    parts = [paragraph(finding.text) for finding in _findings(run)]
    if run.news is not None:
        news = run.news
        tables = [_largest(news._shown(), "releases"), _largest(_by_size(news.revised()), "revisions")]
        if run.fit._problem.blocks is not None and any(tables):
            tables.insert(0, _text(news.by_block()))
        parts += [heading("News"), *filter(None, tables)] if any(tables) else []
    if len(run.path.nowcasts) > 2:
        parts += [heading("Path"), _text(run.path.to_frame().tail(_ROWS))]
        parts += [paragraph(_CUT_BACK)] * (run.news is None)
    record = [paragraph(change["text"], "- ") for change in run.vintage.changes if not change["warning"]]
    return "\n\n".join([*parts, heading("Model and data"), "\n".join([paragraph(_model(run)), *record])])


def nowcast_data(run: NowcastRun) -> dict[str, Any]:
    """Everything that the text and the page say, for ``--json``."""
    nowcast, news, fit = run.nowcast, run.news, run.fit
    low, high = nowcast.interval(run.request.level)
    answer = {
        name: getattr(nowcast, name) for name in ("series", "period", "value", "standard_error", "observed")
    }
    answer |= {
        "level": run.request.level,
        "low": low,
        "high": high,
        "units": run.vintage.units[nowcast.series],
    }
    moved = None
    if news is not None:
        moved = {name: getattr(news, name) for name in ("previous", "updated", "revisions", "releases")}
        moved |= {
            "since": list(run.path.nowcasts)[-2],
            "by_series": news.by_series(),
            "by_block": news.by_block(),
        }
        moved |= {"released": news.to_frame(), "revised": news.revised()}
    return {
        "nowcast": answer,
        "findings": [finding.text for finding in _findings(run)],
        "warnings": run.cautions,
        "news": moved,
        "path": {"real_vintages": news is not None, "table": run.path.to_frame()},
        "model": {
            "description": _model(run),
            "fitted_now": run.refitted,
            "loglik": fit.loglik,
            "converged": fit.converged,
        },
        "data": {"series": run.vintage.to_frame().rename_axis("series"), "changes": run.vintage.changes},
    }


def nowcast_html(run: NowcastRun, command: str) -> str:
    """The page: the nowcast beside its series' past, its path, and its news."""
    nowcast, path, news, level = run.nowcast, run.path, run.news, run.request.level
    pictures = [Picture(partial(nowcast.plot, level=level), "The latest values, and the nowcast.", 3.6)]
    sections = [section("nowcast", "The nowcast", _model(run), nowcast, pictures)]
    pictures = [Picture(partial(path.plot, level=level), "The nowcast in each vintage.", 3.8)]
    if len(path.news) > 1:
        pictures.append(
            Picture(partial(path.plot, kind="news"), "The change in each vintage, by block.", 3.8)
        )
    question = "How did the nowcast change as the data came in?" + f" {_CUT_BACK}" * (news is None)
    sections.append(section("path", "Its path", question, path, pictures))

    question = (
        "A release moves the nowcast by its weight times its surprise, the actual less the expected value."
    )
    if news is None:
        reason = "Give --earlier FILE, or a --model that was saved with earlier data."
        sections.append(section("news", "The news", question, None, reason=reason))
    else:
        bars = min(int(news.by_series().any(axis=1).sum()), 15)
        pictures = [Picture(news.plot, "The impact of each series.", 1.8 + 0.2 * bars)] * (bars > 0)
        sections.append(section("news", "The news", question, news, pictures))
    data = run.fit.data
    data.attrs["changes"] = run.vintage.changes
    title = f"Nowcast of {run.vintage.titles[nowcast.series]} in {nowcast.period}"
    return render(title, _findings(run), sections, data, command, f"Seed {run.request.seed}")


def _findings(run: NowcastRun) -> list[Finding]:
    nowcast, level = run.nowcast, run.request.level
    units, title = run.vintage.units[nowcast.series], run.vintage.titles[nowcast.series]
    name = title if title == str(nowcast.series) else f"{title} ({nowcast.series})"
    text = f"{name} in {nowcast.period}: {nowcast.value:.4g}" + f" ({units})" * (units != "levels")
    low, high = nowcast.interval(level)
    if nowcast.observed:
        text += ". This is the published value, so there is nothing to estimate."
    else:
        text += f". Standard error {nowcast.standard_error:.3g}; "
        text += f"{100 * level:g}% interval {low:.3g} to {high:.3g}."
    if units == "log differences":
        year = 12 if nowcast.series in run.vintage.monthly else 4
        rates = 100 * np.expm1(year * np.array([nowcast.value, low, high]))
        text += f" At an annual rate that is {rates[0]:.2f}%"
        text += "." if nowcast.observed else f" ({rates[1]:.2f}% to {rates[2]:.2f}%)."
    found = [Finding("nowcast", text, run.warnings)]
    if run.news is not None:
        found.append(Finding("news", _moved(run.news, list(run.path.nowcasts)[-2])))
    return found


def _moved(news: News, since: Any) -> str:
    releases, revisions = len(news.to_frame()), len(news.revised())
    if not releases + revisions:
        return f"Nothing was released or revised since {since}."
    impacts = _by_size(news.by_series())["impact"]
    largest = listed(f"{name} ({impact:+.3g})" for name, impact in impacts[impacts != 0].head(3).items())
    return (
        f"Since {since} it moved by {news.updated - news.previous:+.3g}, from {news.previous:.4g}: "
        f"{news.releases:+.3g} from {counted(releases, 'release')} and {news.revisions:+.3g} from "
        f"{counted(revisions, 'revision')}." + f" Most came from {largest}." * bool(largest)
    )


def _model(run: NowcastRun) -> str:
    origin = "fitted to" if run.refitted else "from a saved model, applied to"
    problem = run.fit._problem
    floor = f" of at least {problem.noise_floor:.0%} of each variance" if problem.noise_floor else ""
    model = problem.describe().replace(" noise", f" noise{floor}")
    return f"{model}, {origin} {len(problem.series)} series, {span(problem.periods)}."


def _by_size(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("impact", key=abs, ascending=False, kind="stable")


def _largest(table: pd.DataFrame, what: str) -> str:
    if table.empty:
        return ""
    title = (
        what.capitalize()
        if len(table) <= _ROWS
        else f"The {_ROWS} of {len(table):,} {what} that mattered most"
    )
    return f"{title}:\n{_text(table.head(_ROWS).drop(columns='withdrawn', errors='ignore'))}"


def _text(table: pd.DataFrame) -> str:
    return map_text(table, printable).to_string(float_format="{:.4g}".format, na_rep="", sparsify=False)
