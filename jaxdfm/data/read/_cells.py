"""Reading a small table of text, such as a list of series, in any format that a panel can have."""

import os
from pathlib import Path

from jaxdfm._errors import InputError
from jaxdfm.data.read._formats import contents, parts
from jaxdfm.data.read._options import Options, checked


def read_cells(path: str | os.PathLike[str]) -> list[list[str]]:
    """The rows of a file's first sheet that are not empty, as text."""
    file = Path(os.path.expanduser(path))
    options = checked(**dict.fromkeys(Options._fields))
    try:
        grids = [load() for load in list(parts(contents(file), options).values())[:1]]
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error.__cause__
    return [cells for grid in grids for row in range(len(grid.codes)) if any(cells := grid.texts(row))]
