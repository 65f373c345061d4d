"""What the tests of reading share: one small table, and ways to read a table or its faults."""

import csv
import io

import pytest

import optim
from optim.demand.estimates import with_estimates
from optim.errors import Diagnostics
from optim.io.context import ReadContext
from optim.io.sources import read_sheet
from optim.kinds.pipeline.model import Pipeline

HEADER = ["part", "price", "demand_rate", "lead_time"]
ROWS = [["007", 1250.5, 0.25, 12], ["A-2", 12.75, 1.5, 30], ["Müller 3", 18400, 0.02, 90]]
CLEAN = {name: [row[at] for row in ROWS] for at, name in enumerate(HEADER)}


def as_csv(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return stream.getvalue()


def save(folder, content, name="parts.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def attempt(given, layout=Pipeline.TABLES["parts"], time_unit=None):
    diagnostics = Diagnostics()
    return read_sheet(
        "parts", given, layout, ReadContext(time_unit=time_unit), diagnostics
    ), diagnostics


def read(given, **keys):
    """The declared columns as lists, with None for a blank number, and the warnings as one text."""
    sheet, diagnostics = attempt(given, **keys)
    if sheet is not None:
        sheet = with_estimates(
            sheet, keys.get("layout", Pipeline.TABLES["parts"]), None, diagnostics
        )
    diagnostics.raise_faults()
    values = {
        name: [None if cell != cell else cell for cell in column.tolist()]
        for name, column in sheet.values.items()
    }
    return values, "\n".join(diagnostics.warnings)


def faults(given, **keys):
    with pytest.raises(optim.InputError) as caught:
        read(given, **keys)
    return str(caught.value)
