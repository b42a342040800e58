"""The New York Fed's public nowcasting example: its vintages, and its estimate as one of our fits."""

import tarfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from jaxdfm.analysis.dfm import at_parameters, pose
from jaxdfm.core.dfm import Parameters


def unpacked(folder, into):
    """Each vintage's file by its date, oldest first."""
    files = {}
    with tarfile.open(folder / "vintages.tar.gz") as archive:
        for member in archive:
            if member.isfile():
                name = Path(member.name)
                files[name.stem] = Path(into) / name.name
                files[name.stem].write_bytes(archive.extractfile(member).read())
    return dict(sorted(files.items()))


def their_fit(folder, vintage):
    """Their states: five lags of each of 4 factors, 23 monthly noises, five lags of 2 quarterly ones."""
    theirs = loadmat(folder / "ResDFM.mat", squeeze_me=True, struct_as_record=False)["Res"]
    factors, noises = np.arange(0, 20, 5), np.r_[20:43, 43, 48]
    slopes, variances = np.diag(theirs.A), np.diag(theirs.Q)
    loadings = theirs.C[:, factors] * np.sqrt(variances[factors])
    params = Parameters(
        loadings[None], np.diag(slopes[factors])[None], variances[noises], slopes[noises, None]
    )
    problem = pose(
        vintage.monthly, 1, quarterly=vintage.quarterly, blocks=vintage.blocks, noise_order=1, quiet=True
    )
    return at_parameters(problem, params, theirs.Mx, theirs.Wx)
