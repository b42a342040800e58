"""The report, as a real browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxdfm
from jaxdfm.report._analysis import TITLES, Request, analyze
from jaxdfm.report._html import as_html

HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x>',
    r"$\frac{$",
    "_国内总产值",
    "a\x1b[2J" + "x" * 300,
]
# The page allows no script, so a page around it takes the measurements.
PROBE = """<iframe src="report.html" width="%d" height="900" onload="
  const page = this.contentDocument, all = what => [...page.querySelectorAll(what)];
  document.body.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    height: page.documentElement.scrollHeight,
    pictures: all('img').map(image => image.naturalWidth),
    findings: all('.findings li').length,
    scripts: all('script').length,
    addresses: all('[src], [href]').map(one => (one.src || one.getAttribute('href')).slice(0, 5)),
    sections: all('section').map(section => section.id),
    text: page.body.textContent});
"></iframe>"""


@pytest.fixture
def browse(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on PATH")

    def measure(frame, width=1100, **request):
        (tmp_path / "report.html").write_text(
            as_html(analyze(frame, Request(**request)), "<i>a file", "jaxdfm"), "utf-8"
        )
        (tmp_path / "probe.html").write_text(PROBE % width)
        flags = (
            "headless disable-gpu disable-quic no-first-run "
            "disable-background-networking disable-component-update"
        )
        flags += " disable-sync allow-file-access-from-files dump-dom"
        flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [
            browser,
            *(f"--{flag}" for flag in flags.split()),
            f"--user-data-dir={tmp_path / 'profile'}",
        ]
        dom = subprocess.run(
            [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, encoding="utf-8", check=True
        ).stdout
        page = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
        assert page["overflow"] == 0 and page["height"] < 14000 and page["scripts"] == 0
        assert len(page["pictures"]) >= 5 and all(page["pictures"])
        assert all(address.startswith(("#", "data:")) for address in page["addresses"])
        assert page["sections"][:2] == ["findings", "components"] and page["sections"][-2:] == [
            "data",
            "reproduce",
        ]
        assert page["findings"] <= 8
        return page

    return measure


def one_factor(periods, series):
    random = np.random.default_rng(0)
    return random.normal(size=(periods, 1)) + random.normal(size=(periods, series))


@pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently does not support")
def test_five_series_with_awkward_names_on_a_phone(browse):
    page = browse(pd.DataFrame(one_factor(200, 5), columns=HOSTILE), width=400, factors=1, dfm=True)
    assert (
        set(TITLES) - set(page["sections"]) <= {"shared_noise", "placebo"} and "Not run" not in page["text"]
    )
    assert all(name in page["text"] for name in HOSTILE[:4]) and "\x1b" not in page["text"]


def test_a_thousand_series(browse):
    page = browse(pd.DataFrame(one_factor(120, 1000)), draws=99, skip=("dominant_units",))
    assert "The first 200 of 1000 rows" in page["text"] and "Goodness of fit needs a band" in page["text"]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("gvar2016_y.csv", {"transform": "diff"}, "Found only at some limits: FR"),
        (
            "as-downloaded/fredmd_2019-10.csv",
            {"start": "1960-01", "end": "2019-06"},
            "An exact factor model is in doubt",
        ),
    ],
)
def test_real_panels(browse, reference, name, options, expected):
    with warnings.catch_warnings(action="ignore", category=jaxdfm.DataWarning):
        frame = jaxdfm.prepare(jaxdfm.read_panel(reference / "data" / name), **options)
    assert expected in browse(frame)["text"]
