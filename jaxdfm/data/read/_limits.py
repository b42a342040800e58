"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from jaxdfm._errors import InputError

MAX_BYTES = 2_000_000_000
MAX_CELLS = 200_000_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_SHEET_CELLS = 25_000_000
# Tables of numbers shrink about 3 to 50 times. Beyond this, a large archive holds no panel.
MAX_RATIO = 200
RATIO_APPLIES_FROM = 100_000_000

_Cell = tuple[int, int]  # row and column, from 1
_REMEDY = "Save the part that you need as a smaller file, or load it yourself and pass the DataFrame."


class LimitError(InputError):
    """A refusal that ends the reading, where other errors only rule out one sheet of several."""


def check_bytes(size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_BYTES:
        raise LimitError(f"The file is too large: the limit is {MAX_BYTES / 1e6:,.0f} MB. {_REMEDY}")


def check_unpacked(size: int, packed: int, *, workbook: bool = False) -> None:
    """Refuse compressed content that has at least ``size`` bytes when unpacked."""
    limit = MAX_WORKBOOK_BYTES if workbook else MAX_BYTES
    if size > limit or size > max(RATIO_APPLIES_FROM, MAX_RATIO * packed):
        raise LimitError(
            f"The file is too large: it unpacks to {size / 1e6:,.0f} MB or more, and the limit is "
            f"{limit / 1e6:,.0f} MB and {MAX_RATIO} times the packed size. {_REMEDY}"
        )


def check_cells(rows: int, columns: int) -> None:
    """Refuse a rectangle with too many cells, empty ones included."""
    if rows * columns > MAX_CELLS or rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise LimitError(
            f"The table is too large: it spans {rows:,} rows and {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells, {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. {_REMEDY}"
        )


def check_sheet(name: str, cells: int, lowest: _Cell = (0, 0), rightmost: _Cell = (0, 0)) -> None:
    """Refuse a sheet with too many cells, or whose outermost values span too many."""
    problem = f"Sheet {name!r} is too large: the limit is {MAX_SHEET_CELLS:,} cells, empty ones included, and"
    if lowest[0] * rightmost[1] > MAX_SHEET_CELLS:
        ends = " and ".join(dict.fromkeys(_letters(column) + str(row) for row, column in (lowest, rightmost)))
        raise LimitError(f"{problem} its values reach to {ends}. Delete any stray cell there. {_REMEDY}")
    if cells > MAX_SHEET_CELLS:
        raise LimitError(f"{problem} the workbook has {cells:,} or more. {_REMEDY}")


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column > 0 else ""
