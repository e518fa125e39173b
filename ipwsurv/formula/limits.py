"""How large a formula may be. Each limit is checked before the work that it guards."""

from ipwsurv.data.expansion import fits_in_memory
from ipwsurv.errors import IpwsurvError

MAX_CHARACTERS = 200_000
MAX_TERMS = 2_000
MAX_COLUMNS = 2_000
MAX_ORDER = 20
MAX_NESTING = 50
MAX_OPERATIONS = 200
MAX_DEGREE = 30
MAX_KNOTS = 200
MAX_BREAKS = 10_000
MAX_CELLS = 10_000_000_000

SMALLER_DESIGN = (
    "Use fewer terms, levels or knots, or longer periods, or pass the data as a Dask DataFrame."
)


def check_limit(size: float, limit: int, what: str, remedy: str) -> None:
    """Raise if `size` is past the limit. `what` reads as in "The degree of poly()"."""
    if size > limit:
        raise IpwsurvError(f"{what} is {size:,}, and the limit is {limit:,}. {remedy}")


def check_cells(rows: int, columns: int, bytes_per_row: int) -> None:
    """Raise unless a matrix is within the limit, and there is memory to build it."""
    shape = f"{rows:,} rows by {columns:,} columns"
    check_limit(rows * columns, MAX_CELLS, f"The number of cells in {shape}", SMALLER_DESIGN)
    if not fits_in_memory(rows * bytes_per_row):
        raise IpwsurvError(
            f"A design of {shape} needs about {rows * bytes_per_row / 1e9:.1f} GB of memory, "
            f"which is more than is available. {SMALLER_DESIGN}"
        )
