"""Draw the README's figure: the two families of band tests on a panel with planted departures."""

import matplotlib
from matplotlib.figure import Figure

import jaxdfm
from jaxdfm.simulation.designs.demo import COLOURED, LATE, demo_panel

fit = jaxdfm.fit_bands(demo_panel(seed=0), factors=2)
figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
for ax, tests, title in (
    (left, fit.white_noise_test(0.01), f"Coloured noise, planted in {', '.join(COLOURED)}"),
    (right, fit.instantaneous_test(0.01), f"Lagged loadings, planted in {', '.join(LATE)}"),
):
    tests.plot(ax).set_title(title)
    print(tests)
with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "demo"}):
    figure.savefig("demo.svg", metadata={"Date": None})
