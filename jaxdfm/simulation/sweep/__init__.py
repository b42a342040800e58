"""Monte Carlo sweeps: a trial function over a grid of designs times repetitions."""

from jaxdfm.simulation.sweep._engine import sweep
from jaxdfm.simulation.sweep._result import SweepResult

__all__ = ["SweepResult", "sweep"]
