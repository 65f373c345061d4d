"""Which of the user's headers is which column."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from optim.core.schema import Column, Layout
from optim.errors import Diagnostics
from optim.io.cells import RawTable, blanks
from optim.io.parsing.aliases import INSTEAD
from optim.io.parsing.headers import Fit, find, fit, readings, says_nothing
from optim.io.parsing.numerals import read_numbers
from optim.io.parsing.units import WORDS, parse_unit, running_share
from optim.io.parsing.unmatched import near_miss
from optim.io.settings import TableSettings, quoted

_USUAL_PRICE_UNITS = (0, 1, 10, 100, 1000, 10_000)


@dataclass(frozen=True)
class Match:
    """The position of a column among the headers, and what its header says beside its name.

    A `shared` column stays one of the user's own as well.
    """

    index: int
    note: str = ""
    shared: bool = False


def match_headers(
    raw: RawTable,
    layout: Layout,
    settings: TableSettings,
    taken: Collection[int],
    diagnostics: Diagnostics,
    supplied: Collection[str] = (),
) -> dict[str, Match | None]:
    """Each column that is present, and each other column that `columns` gives a name.

    Positions in `taken` are left alone, and the `supplied` columns come from elsewhere. A column
    that is in doubt is a fault, and its match is None.
    """
    declared = {column.name: column for column in layout.columns if column.name not in supplied}
    matches = _named(raw, declared, settings, diagnostics)
    used = {*taken, *(match.index for match in matches.values() if match)}
    fits = {
        (name, at): found
        for name, column in declared.items()
        for at, header in enumerate(raw.headers)
        if name not in matches and at not in used and (found := fit(header, column))
        if not found.added or column.type == "text" or holds_numbers(raw, at)
    }
    _tell_price_unit(raw, fits, "price" in matches)
    if "scrap_share" in {*matches, *settings.defaults, *(name for name, _ in fits)}:
        _prefer_turnaround(raw, fits)

    renamed: dict[str, str] = {}
    for (name, _), best in sorted(fits.items(), key=_precedence):
        rivals = [at for (n, at), f in fits.items() if (n, f.rank) == (name, best.rank)]
        rivals = [at for at in rivals if at not in used]
        # A name that was always ours is never put in doubt by an added one.
        rivals = [at for at in rivals if not fits[name, at].added] or rivals
        if (
            name in matches
            or not rivals
            or (best.rank > 1 and INSTEAD.get(name, set()) & {*matches})
        ):
            continue
        headers = [raw.headers[at] for at in rivals]
        if len(rivals) > 1 and headers.count(name) != 1:
            if fits[name, rivals[0]].added:  # they stay the user's own, and are warned of
                continue
            edit = "rename all but one"
            setting = f"columns = {{ {name} = {quoted(headers[0])} }}"
            remedy = settings.remedy(edit, setting) if len(set(headers)) > 1 else edit
            listed = " and ".join(f"'{header}'" for header in headers[:5])
            diagnostics.fault(f"could be any of {listed}; {remedy}", raw.source, column=name)
            matches[name] = None
        else:
            at = rivals[headers.index(name) if name in headers else 0]
            matches[name] = Match(at, fits[name, at].note, fits[name, at].added)
            renamed |= {name: f"'{raw.headers[at]}' as {name}"} if best.rank else {}
        used.update(rivals)

    present = {*matches, *supplied, *settings.defaults}
    for name in [name for name in matches if name in declared and name not in settings.columns]:
        column = declared[name]
        alone = column.needs and present.isdisjoint(column.needs)
        if alone and not _stands_in(column, raw, matches, settings):
            del matches[name]
    if said := [text for name, text in renamed.items() if name in matches]:
        diagnostics.warn(f"{raw.source}: read {', '.join(said)}")
    return matches


def _stands_in(
    column: Column, raw: RawTable, matches: dict[str, Match | None], settings: TableSettings
) -> bool:
    """Whether some row has none of the columns that this one can stand in for."""
    if not column.stands_in or not settings.defaults.keys().isdisjoint(column.stands_in):
        return False
    given = (match for name in column.stands_in if (match := matches.get(name)))
    return bool(np.all([blanks(raw.columns[match.index]) for match in given], axis=0).any())


def _precedence(entry: tuple[tuple[str, int], Fit]) -> tuple[int, bool]:
    return entry[1].rank, entry[1].added


def _named(
    raw: RawTable, declared: dict[str, Column], settings: TableSettings, diagnostics: Diagnostics
) -> dict[str, Match | None]:
    """The columns that the setting `columns` names."""
    matches: dict[str, Match | None] = {}
    for name, wanted in settings.columns.items():
        at = find(wanted, raw, f"columns.{name}", diagnostics)
        column = declared.get(name)
        older = [each.name for each in declared.values() if not each.added]
        if column is None and (near := near_miss(name, older)):
            message = f"unknown column '{name}' in columns; did you mean '{near}'?"
            diagnostics.fault(message, raw.source)
            matches.setdefault(near, None)
        elif at is None:
            matches[name] = None
        else:
            header = raw.headers[at]
            timed = bool(column and column.dimension)
            note = (
                header if name == "usage" and running_share(header) else _note_within(header, timed)
            )
            matches[name] = Match(at, note, column is None or column.added)
    return matches


def holds_numbers(raw: RawTable, at: int) -> bool:
    numbers = read_numbers(raw.columns[at][~blanks(raw.columns[at])][:1000])
    return 2 * int(
        ((numbers.point == numbers.point) | (numbers.comma == numbers.comma)).sum()
    ) >= max(len(numbers.point), 1)


def _tell_price_unit(raw: RawTable, fits: dict[tuple[str, int], Fit], priced: bool) -> None:
    """A "Price unit" counts units beside a price. Otherwise it is a price, as "Price/unit" is."""
    for at in [at for name, at in fits if name == "price_unit"]:
        ranks = [f.rank for (name, other), f in fits.items() if name == "price" and other != at]
        numbers = read_numbers(raw.columns[at])
        units = np.nan_to_num(np.fmax(numbers.point, numbers.comma), posinf=0.5)
        usual = np.isin(units, _USUAL_PRICE_UNITS).mean() >= 0.5
        beside = priced or 0 in ranks or (bool(ranks) and usual)
        counts_units = beside and not (units % 1).any() and "/" not in raw.headers[at]
        fits.pop(("price" if counts_units else "price_unit", at), None)


def _prefer_turnaround(raw: RawTable, fits: dict[tuple[str, int], Fit]) -> None:
    """Beside a scrap rate and a turnaround time, a "Lead time" is the time to buy."""
    repair = Column("repair_time", dimension="time")
    repairs = {at: f for at, h in enumerate(raw.headers) if (f := fit(h, repair)) and f.rank < 2}
    buying = [(f.rank, at) for (name, at), f in fits.items() if name == "purchase_time"]
    if len(repairs) == 1 and buying and any(name == "lead_time" for name, _ in fits):
        [(at, found)] = repairs.items()
        fits.pop(("lead_time", min(buying)[1]), None)
        fits["lead_time", at] = Fit(1, found.note, False)


def _note_within(header: str, timed: bool) -> str:
    """What a header of the user's own says about its unit: "Days to deliver" is in days."""
    notes = [note for _, note in readings(header) if not says_nothing(note)]
    if not timed:
        return next((note for note in notes if not parse_unit(note)), "")
    if working := re.search(r"(?:work|business)\w*\W*days?", header, re.IGNORECASE):
        return working[0]
    words = re.findall(r"[^\W_]+", header.casefold())
    units = [word for word in words if word in WORDS and (len(word) > 3 or word == "day")]
    if notes or not units:
        return max(notes, key=len, default="")
    # A number or a second unit could change the meaning, so the header as a whole is not known.
    return units[0] if len(units) == 1 and not re.search(r"\d", header) else header
