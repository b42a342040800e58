"""Made-up data, and one sample of each stored format written from them.

To record a release, run this file with that release installed, from outside the checkout:

    python tests/compatibility/samples.py tests/compatibility/releases/VERSION

What is in ``releases`` is never written again.
"""

import contextlib
import io
import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxdfm
from jaxdfm.cli import main

GRID = {"size": [3], "shift": [0, 1.5]}
REPETITIONS, SEED = 12, 7
COMMANDS = {
    "analyze": ["analyze", "panel.csv", "--factors", "1", "--draws", "99", "--dfm"],
    "inspect": ["inspect", "panel.csv"],
    "devices": ["devices"],
    "studies": ["reproduce", "--list"],
    "reproduce": ["reproduce", "dickhaus-pauly", "--quick", "--repetitions", "2"],
}


def trial(key, size, shift):
    x = shift + jax.random.normal(key, (size,))
    return {"x": x, "positive": x.mean() > 0, "count": jnp.sum(x > 1)}


def write_panel(path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(96, 1)) * np.linspace(1, 2, 8)[None] + rng.normal(size=(96, 8))
    frame = pd.DataFrame(
        values, pd.date_range("2001-01", periods=96, freq="MS", name="date"), list("abcdefgh")
    )
    frame.iloc[0, 1] = np.nan
    frame.to_csv(path, float_format="%.2f")


def record(path):
    """The records of a panel as it is read, and as it is prepared."""
    frame = jaxdfm.read_panel(path)
    return {"read": frame.attrs, "prepared": jaxdfm.prepare(frame, "diff", start="2001-04").attrs}


def fit_figures(fit):
    """What a fit says, to hold a loaded one against."""
    arrays = {"factors": fit.factors, "common": fit.common, "loadings": fit.params.loadings}
    return {name: np.asarray(array)[-3:].tolist() for name, array in arrays.items()} | {
        "loglik": fit.loglik,
        "bic": fit.bic,
        "converged": bool(fit.converged),
        "series": list(fit.common.columns),
        "last": str(fit.common.index[-1]),
    }


def output(name, folder):
    """The JSON document of one of `COMMANDS`, run in the folder."""
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        main([*COMMANDS[name], "--json"])
    return json.loads(printed.getvalue())


def _shortened(value):
    """Of every list, the first two items."""
    if isinstance(value, dict):
        return {name: _shortened(item) for name, item in value.items()}
    return [_shortened(item) for item in value[:2]] if isinstance(value, list) else value


def _write(folder):
    from interface import describe

    def dump(name, content):
        (folder / name).write_text(json.dumps(content, indent=1) + "\n")

    folder.mkdir(parents=True)
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in describe().items()
    ]
    (folder / "interface.json").write_text("{" + "\n},\n".join(parts) + "\n}}\n")
    write_panel(folder / "panel.csv")
    with contextlib.chdir(folder):
        dump("record.json", record("panel.csv"))
    fit = jaxdfm.fit_dfm(jaxdfm.read_panel(folder / "panel.csv").iloc[:60, :4], 1, noise_order=1)
    fit.save(folder / "fit.npz")
    dump("fit.json", fit_figures(fit))
    for keep in ("draws", "summaries"):
        jaxdfm.sweep(trial, GRID, REPETITIONS, SEED, folder / f"sweep-{keep}", keep=keep, chunk=8)
    dump("output.json", {name: _shortened(output(name, folder)) for name in COMMANDS})


if __name__ == "__main__":
    _write(Path(sys.argv[1]).resolve())
