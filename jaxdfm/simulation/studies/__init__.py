"""The published and our own Monte Carlo studies, by name. Listing them loads neither JAX nor pandas."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdfm._arguments import choice, integer

if TYPE_CHECKING:
    from jaxdfm._runtime import Seed
    from jaxdfm.simulation.studies._study import StudyResult as StudyResult
else:

    def __getattr__(name: str) -> Any:
        if name != "StudyResult":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}._study").StudyResult


__all__ = ["available", "reproduce"]

# name: ("module.function" in this package, what it runs). `_study` explains how to write one.
_STUDIES: dict[str, tuple[str, str]] = {
    "band-bootstraps": ("_bands.bootstraps", "Family-wise error of the band tests under the two bootstraps"),
    "band-calibration": ("_bands.calibration", "Family-wise error and power of the band tests under χ²"),
    "band-fit-test": ("_robust.fit_test", "Size and power of the robust goodness of fit"),
    "band-placebos": ("_robust.placebos", "False alarms of the robust band tests on placebos of real panels"),
    "band-robustness": ("_robust.designs", "Family-wise error and power of the robust band tests"),
    "bootstrap-coverage": (
        "_bootstrap.run",
        "Coverage of bootstrap intervals in iid, heteroskedastic and AR(1) data",
    ),
    "dfm-coverage": ("_dfm.coverage", "Coverage of the parametric factor model's intervals"),
    "dfm-dynamics": ("_dfm.dynamics", "Size and power of the test of diagonal factor dynamics"),
    "dickhaus-pauly": (
        "_dickhaus_pauly.run",
        "Dickhaus and Pauly's Tables 1-4: error rates of Hommel and BH",
    ),
    "factor-number": ("_factor_number.run", "How often each criterion finds the number of factors"),
    "hsu-sim-tsay-1": ("_symmetry.experiment_1", "Hsu, Sim and Tsay: size and power, 3 to 20 series"),
    "hsu-sim-tsay-2": ("_symmetry.experiment_2", "Hsu, Sim and Tsay: power against coupled factors"),
    "hsu-sim-tsay-3": ("_symmetry.experiment_3", "Hsu, Sim and Tsay: power against lagged loadings"),
    "hsu-sim-tsay-4": ("_symmetry.experiment_4", "Hsu, Sim and Tsay: size and power, 50 to 1,000 series"),
    "hsu-sim-tsay-5": ("_symmetry.experiment_5", "Hsu, Sim and Tsay: size under heavy tails"),
    "hsu-sim-tsay-6": ("_symmetry.experiment_6", "Hsu, Sim and Tsay: size and power under MA(1) noise"),
    "hsu-sim-tsay-appendix": ("_symmetry.appendix", "Hsu, Sim and Tsay: the adjustment for dependence"),
    "kapetanios-pesaran-reese": ("_dominant.run", "Detection of dominant units: every method"),
    "kapetanios-pesaran-reese-smt": ("_dominant.run_smt", "The same, for SMT and the one-step methods only"),
    "symmetry-calibration": ("_symmetry.calibration", "Size and power of symmetry_test's calibrations"),
}


def available() -> dict[str, str]:
    """List the studies that `reproduce` runs.

    Returns
    -------
    dict
        The name of every study, with a line on what it runs.

    Notes
    -----
    Studies that are named after authors repeat their published simulations. The others are our own.

    Examples
    --------
    >>> from jaxdfm.simulation import studies
    >>> studies.available()["dfm-dynamics"]
    'Size and power of the test of diagonal factor dynamics'
    """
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
    """Run a Monte Carlo study, and set its figures beside any published ones.

    Parameters
    ----------
    study
        One of the names in `available`.
    repetitions
        Repetitions in each cell. By default the study's own number, which is lower if ``quick``.
    quick
        Run a few cells only, for a first look.
    seed
        An integer or a JAX key.
    out
        A folder that stores the draws, so that a study that was stopped resumes. Each of its sweeps gets a
        folder of its own inside.
    client
        A ``dask.distributed.Client``, or the address of a scheduler, to compute on.
    dtype
        ``"float64"`` or ``"float32"``.

    Returns
    -------
    StudyResult
        The ``table`` of figures with their Monte Carlo errors, and the ``findings`` that sum it up.

    Notes
    -----
    Each study is one or more calls of `jaxdfm.sweep`, but for that of placebos. The result's ``notes`` name
    its design, its source and any departure from it.

    Examples
    --------
    >>> from jaxdfm.simulation import studies
    >>> study = studies.reproduce("dickhaus-pauly", quick=True)
    >>> study.findings["figures"], study.findings["within_3_standard_errors"]
    (72, 72)
    """
    module, function = _STUDIES[choice("study", study, _STUDIES)][0].split(".")
    repetitions = None if repetitions is None else integer("repetitions", repetitions, 2)

    from jaxdfm.simulation.studies._study import Options
    from jaxdfm.simulation.sweep import connected

    run = getattr(import_module(f"{__name__}.{module}"), function)
    with connected(client) as cluster:
        return run(Options(study, repetitions, quick, seed, out, cluster, dtype))
