"""A log's columns that have no use, and show that different things would be added up."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import PRICE
from optim.errors import Diagnostics, some
from optim.io.cells import RawTable
from optim.io.keep import code_of
from optim.io.log.columns import AMOUNT, holds_dates, in_proportion, numbers_in
from optim.io.log.labels import Labels, has_words, name_of
from optim.io.log.types import PLACE_WORDS, keep_setting
from optim.io.log.words import MARKS, is_vendor
from optim.io.parsing.headers import fit, locate
from optim.io.parsing.unmatched import OUT_OF_STOCK
from optim.io.settings import TableSettings, quoted

# A column with no more values than this sorts the rows into kinds. One of places may have more.
FEW_VALUES = 20
MOST_PLACES = 1000
_FROM = r"from|source|src|origin|sending|issuing|von|quelle|origen|desde|origine"
_TO = r"to|dest|destination|target|receiving|nach|ziel|destino|hacia"
_TIME = r"year|yr|fy|quarter|qtr|month|week|wk|period|day|weekday|date|time"


@dataclass(frozen=True)
class Issues:
    """The `rows` of a log that count as issues, with the `units` and `part` of every row.

    A `group` is a part at a site under types that are settled, so its rows are added up.
    """

    raw: RawTable
    rows: Bools
    units: Floats
    part: Ints
    group: Ints


def check_mixtures(
    issues: Issues, free: list[int], settings: TableSettings, out: Diagnostics
) -> None:
    """Refuse what plainly has goods coming in, and warn of any other column with a few values."""
    raw = issues.raw
    kept = {at for header in settings.keep for at in locate(header, raw.headers)}
    for at in (at for at in free if has_words(raw.headers[at], OUT_OF_STOCK)):
        _warn_of_stockouts(raw, at, settings, out)
    found = (Labels.of(raw, at, MOST_PLACES) for at in free)
    columns = [each for each in found if each and not each.says(OUT_OF_STOCK)]
    for source, target in permutations(columns, 2):
        if target.at not in kept:
            _check_route(issues, source, target, source.at in kept, settings, out)
    for labels in (each for each in columns if each.at not in kept):
        if not out.faults and labels.mixes(issues.group, issues.rows):
            _check_marks(issues, labels, settings, out)
            if not out.faults and _sorts_rows(issues, labels, settings):
                _warn_of_sum(issues, labels, settings, out)


def _warn_of_stockouts(raw: RawTable, at: int, settings: TableSettings, out: Diagnostics) -> None:
    if rows := np.count_nonzero(numbers_in(raw, at, settings) > 0):
        setting = f"columns = {{ stockout_days = {quoted(name_of(raw, at))} }}"
        out.warn(
            f"{raw.source}: column '{raw.headers[at]}' shows an empty shelf in {rows:,} rows, when "
            f"issues fall short of demand, so stocks come out too low; set {setting} to take those "
            "periods as not observed, or list it in ignore"
        )


def _check_route(
    issues: Issues,
    source: Labels,
    target: Labels,
    source_kept: bool,
    settings: TableSettings,
    out: Diagnostics,
) -> None:
    """A place that is on both sides has goods coming in as well as going out."""
    headed = source.says(_FROM) and target.says(_TO)
    if not (headed or any(map(is_vendor, source.values))):
        return
    origins = source.among(issues.rows)
    ends = target.among(issues.rows)
    stores = [place for place in origins if place and place in ends and not is_vendor(place)]
    if not stores or (not headed and any(map(is_vendor, ends))):
        return
    at_fault = source
    wanted = stores
    if source_kept:
        at_fault = target
        wanted = [place for place in ends if place not in stores and not is_vendor(place)]
    setting = keep_setting(settings, at_fault.name, wanted)
    aside = "if every row is demand, list the column in ignore"
    remedy = settings.remedy("leave only what goes out to be used", setting, aside)
    both = f"'{source.header}' and '{target.header}'"
    message = f"{both} show goods moving into {some(stores)} as well as out; {remedy}"
    out.fault(message, issues.raw.source, column=at_fault.header)


def _check_marks(issues: Issues, labels: Labels, settings: TableSettings, out: Diagnostics) -> None:
    spelt = {code_of(value): value for value in labels.among(issues.rows) if value}
    for goes_out, comes_in in (pair for pair in MARKS if set(pair) == set(spelt)):
        setting = keep_setting(settings, labels.name, [spelt[goes_out]])
        returns = f"return_types = {{ {quoted(labels.name)} = {quoted(spelt[comes_in])} }}"
        aside = f"or {returns}, if those are all returns"
        remedy = settings.remedy("leave only the issues", setting, aside)
        marks = f"{spelt[goes_out]} for goods out and {spelt[comes_in]} for goods in"
        out.fault(f"has {marks}; {remedy}", issues.raw.source, column=labels.header)


def _sorts_rows(issues: Issues, labels: Labels, settings: TableSettings) -> bool:
    """Whether its values are kinds of row, and no dates, sums of money or documents' numbers."""
    raw = issues.raw
    count = len(labels.among(issues.rows))
    if labels.says(PLACE_WORDS):
        return True
    if count > min(FEW_VALUES, max(issues.rows.sum() / 2, 2)) or labels.says(_TIME):
        return False
    if fit(labels.header, PRICE) or fit(labels.header, AMOUNT):
        return False
    numbers = numbers_in(raw, labels.at, settings)
    follows_quantity = count > 2 and in_proportion(numbers, issues.units, issues.part)
    return not (np.nansum(numbers % 1) or follows_quantity or holds_dates(raw, labels.at, settings))


def _warn_of_sum(issues: Issues, labels: Labels, settings: TableSettings, out: Diagnostics) -> None:
    totals = some(labels.totals(issues.units, issues.rows), FEW_VALUES)
    keep = keep_setting(settings, labels.name, labels.among(issues.rows)[:1])
    out.warn(
        f"{issues.raw.source}: column '{labels.header}' is not used, so a part's demand is the sum "
        f"over all its values (units: {totals}); choose among them, as in {keep}, or if all of it "
        f"is demand, set ignore = [{quoted(labels.name)}]"
    )
