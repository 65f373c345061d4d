"""Rows of totals, told from parts that merely have such a name."""

import re
from collections.abc import Collection

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.core.schema import Column
from optim.errors import Diagnostics, some
from optim.io.cells import RawTable, as_text, blanks, texts
from optim.io.parsing.numerals import read_numbers, shown_mark
from optim.io.settings import TableSettings

# A total's numbers may be rounded, so a sum and a mean need agree only within these shares.
SUM_TOLERANCE = 2e-3
MEAN_TOLERANCE = 2e-2
# Larger numbers than this are left out of the sums, which they could overflow.
LARGEST = 1e290
# Few rows can add up by chance. These must lie above a row whose numbers add up only in part, for
# it to be refused, and above one with a loose label, for it to be a total.
ROWS_FOR_DOUBT = 3
ROWS_FOR_LOOSE_LABEL = 2

_WORDS = (
    r"(?:grand|sub|overall)?[ -]?(?:totals?|sum|average)|summe|gesamt(?:summe|ergebnis)?"
    r"|totale|totaal|total général|итого|合计|总计|小计|合計|總計"
)
_LABEL = re.compile(rf"\W*(?:{_WORDS})\W*", re.IGNORECASE)
# "Pumps total" and "Total for pumps" could also be names.
_LOOSE_LABEL = re.compile(rf"(?:^|\W)(?:{_WORDS})(?:\W|$)", re.IGNORECASE)
_STEMS = ("tota", "sum", "average", "gesamt", "итого", "计", "計")


def without_totals(
    raw: RawTable,
    found: list[tuple[Column, int]],
    key: tuple[str, ...],
    settings: TableSettings,
    diagnostics: Diagnostics,
    known: Collection[str] | None,
) -> RawTable:
    """The table less its totals, with a warning that names them.

    A total has a label such as "Total", or is the last row and has no name, and its numbers are
    the sums or means of the rows above. A plainly labelled row with no numbers is one too. In a
    plan, `known` names are never totals and other plain labels always are.
    """
    keys = [at for column, at in found if column.type == "text" and column.required]
    labels = _labels(raw, keys[0] if keys else 0)
    if len(key) > 1:
        # Such a table refers to names given elsewhere, and a total would leave part of its key out.
        filled = [~blanks(raw.columns[at]) for column, at in found if column.name in key]
        labels = {at: label for at, label in labels.items() if not all(f[at] for f in filled)}
    if not labels:
        return raw
    numbers = [read_numbers(raw.columns[at]) for column, at in found if column.type != "text"]
    mark = settings.decimal or shown_mark(numbers) or "."
    table = np.array([each.under(mark) for each in numbers]).reshape(len(numbers), len(raw.rows))
    table[~(np.abs(table) < LARGEST)] = np.nan
    required = np.array([c.required for c, _ in found if c.type != "text"], dtype=bool)
    keep = np.ones(len(raw.rows), dtype=bool)
    # The sums and counts of the rows that are kept, from the top and from the last total.
    whole = np.zeros((2, len(table)))
    group = np.zeros((2, len(table)))
    done = 0
    seen: set[str] = set()
    for at, label in labels.items():
        block = table[:, done:at]
        added = np.array([np.nansum(block, axis=1), (~np.isnan(block)).sum(axis=1)])
        whole = whole + added
        group = group + added
        done = at
        row = table[:, at]
        plainly = bool(_LABEL.fullmatch(label))
        blank = np.isnan(row)
        rows_above = whole[1].max(initial=0)
        summed, averaged = _agrees(row, whole, group)
        adds_up = bool(summed.any() and (summed | averaged | blank).all())
        if known is not None and label in known:
            total = adds_up and label in seen and at == len(keep) - 1
        elif known is not None:
            total = plainly or adds_up
        elif plainly:
            # A row without its required numbers could not be a part.
            lacking = blank.any() and (blank.all() or (required & blank).any())
            means = "average" in label.lower() and averaged.any() and (averaged | blank).all()
            total = bool(adds_up or lacking or means)
            number = int(raw.rows[at])
            if not total and summed.any() and rows_above >= ROWS_FOR_DOUBT:
                diagnostics.fault(_maybe_total(label, number, settings), raw.source, number)
            elif not total:
                diagnostics.warn(
                    f"{raw.source}: '{label}' in row {number} is read as data, as its numbers are "
                    "not the sums of those above; delete the row if it is a total"
                )
        else:
            total = adds_up and (rows_above >= ROWS_FOR_LOOSE_LABEL or not label)
        seen.add(label)
        if total:
            keep[at] = False
            group = np.zeros_like(group)
            done = at + 1
    if not keep.all():
        rows = raw.rows[~keep].tolist()
        which = f"row {rows[0]}, a total" if len(rows) == 1 else f"the totals in rows {some(rows)}"
        diagnostics.warn(f"{raw.source}: left out {which}")
    return raw.take(keep)


def _maybe_total(label: str, row: int, settings: TableSettings) -> str:
    remedy = settings.remedy("delete the row", f"skip_rows = [{row}]")
    message = f"'{label}' may be a total, but only some of its numbers add up"
    return f"{message}; rename it if it is not, else {remedy}"


def _labels(raw: RawTable, key: int) -> dict[int, str]:
    """The rows that may be totals, in order, each with its label."""
    if not len(raw.rows):
        return {}
    names = texts(raw.columns[key])
    labels = {}
    joined = "\n".join(names).lower()
    if any(stem in joined for stem in _STEMS):
        labels = {at: name for at, name in enumerate(names) if _LOOSE_LABEL.search(name)}
    nameless = blanks(raw.columns[key])
    if nameless[-1]:
        labels[len(names) - 1] = ""
    rows = np.flatnonzero(nameless)
    for column in raw.columns:
        for at, cell in zip(rows.tolist(), column[rows].tolist(), strict=True):
            if isinstance(cell, str) and _LOOSE_LABEL.search(cell):
                labels[at] = as_text(cell)
    return dict(sorted(labels.items()))


def _agrees(row: Floats, *spans: Floats) -> tuple[Bools, Bools]:
    """Which numbers are the sum, and which the mean, over one of the spans, to their rounding."""
    summed = np.zeros(len(row), dtype=bool)
    averaged = np.zeros(len(row), dtype=bool)
    for sums, counts in spans:
        summed |= (counts > 0) & np.isclose(row, sums, rtol=SUM_TOLERANCE, atol=0)
        means = sums / np.maximum(counts, 1)
        averaged |= (counts > 0) & np.isclose(row, means, rtol=MEAN_TOLERANCE, atol=0)
    return summed & (row != 0), averaged
