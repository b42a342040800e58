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


def check_cells(rows: int, columns: int, *, sheet: bool = False) -> None:
    """Refuse a rectangle with too many cells, empty ones included."""
    limit = MAX_SHEET_CELLS if sheet else MAX_CELLS
    if rows * columns > limit or rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise LimitError(
            f"The {'sheet' if sheet else 'table'} is too large: it spans {rows:,} rows and {columns:,} "
            f"columns, and the limit is {limit:,} cells, {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. "
            f"{_REMEDY}"
        )
