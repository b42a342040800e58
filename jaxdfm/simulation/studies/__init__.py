"""The published and our own Monte Carlo studies, by name. Listing them loads neither JAX nor pandas."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdfm._arguments import choice, integer

if TYPE_CHECKING:
    from jaxdfm.analysis._runtime import Seed
    from jaxdfm.simulation.studies._study import StudyResult

__all__ = ["available", "reproduce"]

# name: ("module.function" in this package, what it runs). `_study` explains how to write one.
_STUDIES: dict[str, tuple[str, str]] = {
    "dickhaus-pauly": (
        "_dickhaus_pauly.run",
        "Dickhaus and Pauly's Tables 1-4: error rates of Hommel and BH",
    ),
}


def available() -> dict[str, str]:
    """The name of every study, with a line on what it runs."""
    return {name: description for name, (_, description) in _STUDIES.items()}


def reproduce(
    study: str,
    *,
    repetitions: int | None = None,
    quick: bool = False,
    seed: "Seed" = 0,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    dtype: Any = "float64",
) -> "StudyResult":
    """Run a study, and set its figures beside the published ones.

    Args:
        study: One of the names in `available`.
        repetitions: Repetitions in each cell. By default the study's own number, which is lower if ``quick``.
        quick: Run a few cells only, for a first look.
        seed, out, client, dtype: As in `jaxdfm.sweep`. Each sweep gets a folder of its own inside ``out``.
    """
    module, function = _STUDIES[choice("study", study, _STUDIES)][0].split(".")
    repetitions = None if repetitions is None else integer("repetitions", repetitions, 2)

    from jaxdfm.simulation.studies._study import Options
    from jaxdfm.simulation.sweep._dask import connected

    run = getattr(import_module(f"{__name__}.{module}"), function)
    with connected(client) as cluster:
        return run(Options(study, repetitions, quick, seed, out, cluster, dtype))
