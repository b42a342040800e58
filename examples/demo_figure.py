"""Draw the README's figure: the tests of noise and of timing on a panel with planted departures."""

import matplotlib
from matplotlib.figure import Figure

import jaxdfm
from jaxdfm.simulation.designs.demo import COLOURED, LATE, demo_panel

fit = jaxdfm.fit_bands(demo_panel(seed=0), factors=2)
figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
for ax, tests, title in (
    (left, fit.white_noise_test(), f"Coloured noise, planted in {', '.join(COLOURED)}"),
    (right, fit.lead_lag_test(), f"A month's delay, planted in {', '.join(LATE)}"),
):
    tests.plot(ax).set_title(title)
    print(tests)
with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "demo"}):
    figure.savefig("demo.svg", metadata={"Date": None})
