"""The sizes past which input is refused. Each is well above real use."""

from optim.errors import Fault, InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_MODEL_BYTES = 50_000_000
MAX_UPLOADED_BYTES = 4_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000
# The header is looked for in this many rows from the top.
HEAD_ROWS = 100


def check_size(source: str, rows: int, columns: int, cells: int = 0) -> None:
    for count, most, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (max(rows * columns, cells), MAX_CELLS, "cells"),
    ):
        if count > most:
            message = f"has more than the limit of {most:,} {what}; keep only what the model needs"
            raise InputError(Fault(message, source))
