"""Monte Carlo sweeps: a trial function over a grid of designs times repetitions."""

from jaxdfm.simulation.sweep._dask import connected
from jaxdfm.simulation.sweep._engine import sweep
from jaxdfm.simulation.sweep._grid import Grid
from jaxdfm.simulation.sweep._load import load_sweep
from jaxdfm.simulation.sweep._result import SweepResult
from jaxdfm.simulation.sweep._trace import Trial

__all__ = ["SweepResult", "load_sweep", "sweep"]
