"""What a header says: the column that it may name, and the unit beside that name."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from optim.core.schema import Column, Layout
from optim.errors import Diagnostics, suggest
from optim.io.cells import RawTable
from optim.io.parsing.aliases import ADDED, ALIASES
from optim.io.parsing.numerals import CURRENCY
from optim.io.parsing.units import WORDS, parse_unit, running_share, without_filler
from optim.io.settings import TableSettings

_BRACKETS = re.compile(r"(.+?)\s*[(\[{](.*)[)\]}][\s:*]*", re.DOTALL)
_REQUIRED = 1000
_AVERAGE = ("avg", "average", "mean")
_PERIODS = ("hourly", "daily", "weekly", "monthly", "quarterly", "yearly", "annual")
_NO_UNIT = re.compile(r"(?:[-–#]|no|number|count|text|id|code|name|ratio|per)?")


def plain(header: str) -> str:
    """A name without its case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("#", "no")
    return "".join(filter(str.isalnum, text))


def says_nothing(note: str) -> bool:
    """Whether a note beside a header, such as "each", leaves the numbers as they are."""
    return bool(_NO_UNIT.fullmatch(without_filler(note)))


def is_money(note: str) -> bool:
    return bool(CURRENCY.search(note)) and says_nothing(CURRENCY.sub("", note).replace("/", " "))


def without_money(note: str) -> str:
    """The unit of time in "$/unit/year"."""
    return re.sub(
        r"(?i)(?:/|per) ?(?:unit|piece|item|backorder)", "", CURRENCY.sub("", note)
    ).strip()


@lru_cache(maxsize=4096)
def readings(header: str) -> tuple[tuple[str, str], ...]:
    """Each way to split a header into a plain name and a note: "Annual demand", "TAT (days)"."""
    found = _splits(header) if len(header) <= 100 else [(plain(header), "")]
    # The plain name loses these signs, and "Max stock ($)" is not a stock.
    signed = re.search(r"[%$€£¥]", header)
    return tuple((name, note) for name, note in found if note or not signed)


def _splits(header: str) -> list[tuple[str, str]]:
    found = [(plain(header), "")]
    text = unicodedata.normalize("NFKC", header)
    if bracketed := _BRACKETS.fullmatch(text):
        name, note = bracketed.groups()
        found = [(_without_average(name.split()), note.strip()), *found]
        if not says_nothing(note):
            return [(plain(name), note.strip()), *found]
        text = name
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_-]|,(?!000)|(?=[/%$€£¥])", " ", text)
    words = re.sub(r"^([年月周日])均?", r"\1 ", text).casefold().split()
    for cut in range(1, len(words)):
        note = " ".join(words[cut:])
        if note == "%" or is_money(note) or (note not in ("min", "s") and parse_unit(note)):
            found.insert(0, (_without_average(words[:cut]), note))
    for at, word in enumerate(words[:2]):
        if word in _PERIODS or (word in WORDS and not word.isascii()):
            found.insert(0, (_without_average(words[:at] + words[at + 1 :]), f"per {word}"))
    return [*found, (_without_average(words), "")]


def _without_average(words: list[str]) -> str:
    return plain("".join(words[1:] if words and words[0].casefold() in _AVERAGE else words))


@lru_cache
def _ranks(name: str, others: str) -> dict[str, int]:
    """How good each name for a column is. Its own is best, at 0."""
    groups = [name, *others.split("|")]
    ranks = {plain(each): rank for rank, group in enumerate(groups) for each in group.split(",")}
    return {each: rank for each, rank in ranks.items() if each}


class Fit(NamedTuple):
    """A header's rank as a name for a column, its note, and whether it is an `ADDED` name."""

    rank: int
    note: str
    added: bool


def fit(header: str, column: Column) -> Fit | None:
    if column.name == "usage" and running_share(header):
        return Fit(1, header, True)
    for name, note in readings(header):
        rank = _ranks(column.name, column.aliases or ALIASES.get(column.name, "")).get(name)
        added = column.added or rank is None
        rank = _ranks(column.name, ADDED.get(column.name, "")).get(name) if rank is None else rank
        if rank is None or (column.dimension and running_share(header)):
            continue
        if column.dimension and column.money:
            fits = "%" not in note
        elif not column.money and (column.dimension or column.type in ("date", "signed")):
            fits = not is_money(note)
        elif column.money:
            fits = parse_unit(note) is None and note != "%"
        else:
            fits = says_nothing(note) or (note == "%" and column.type == "number")
        if fits:
            return Fit(rank, note, added)
    return None


def score(row: Sequence[str], layout: Layout, settings: TableSettings) -> int:
    """How much a row looks like the header: the columns that it names, required ones first."""
    names = {plain(cell) for cell in row} if settings.columns else set()
    cells = [cell for cell in row if cell and not cell[-1].isdigit()]
    total = 0
    for column in layout.columns:
        if column.name in settings.columns:
            wanted = settings.columns[column.name]
            named = plain(wanted) in names or letter_place(wanted) is not None
        elif column.name in settings.defaults:
            named = any(row)
        else:
            named = any(fit(cell, column) for cell in cells)
        total += named * (_REQUIRED if column.required else 1)
    return total


def text_columns(headers: Sequence[str], layout: Layout, settings: TableSettings) -> set[int]:
    """The positions of the headers that may be those of names."""
    found: set[int] = set()
    for column in (each for each in layout.columns if each.type == "text"):
        if column.name in settings.columns:
            found.update(locate(settings.columns[column.name], headers))
        else:
            found.update(at for at, header in enumerate(headers) if fit(header, column))
    return found


def full_score(layout: Layout) -> int:
    """The least score of a header with every required column."""
    return max(_REQUIRED * sum(column.required for column in layout.columns), 1)


def letter_place(wanted: str) -> int | None:
    """The position of a column that is named by its letter: 2 for "@C"."""
    if not re.fullmatch(r"@[A-Za-z]{1,3}", wanted.strip()):
        return None
    return reduce(lambda place, c: 26 * place + ord(c) - 64, wanted.strip()[1:].upper(), 0) - 1


def letters(place: int) -> str:
    return (letters(place // 26 - 1) if place >= 26 else "@") + chr(65 + place % 26)


def locate(wanted: str, headers: Sequence[str]) -> list[int]:
    """The positions of a header that a setting names: as written, by letter, or in any case."""
    exact = [at for at, header in enumerate(headers) if header == wanted.strip()]
    if not exact and (place := letter_place(wanted)) is not None:
        return [place] if place < len(headers) else []
    name = plain(wanted)
    return exact or [at for at, header in enumerate(headers) if name and plain(header) == name]


def find(wanted: str, raw: RawTable, setting: str, diagnostics: Diagnostics) -> int | None:
    """The position of the one header that a setting names."""
    found = locate(wanted, raw.headers)
    if len(found) == 1:
        return found[0]
    if found:
        remedy = f'rename all but one, or name it by its letter, as in "{letters(found[0])}"'
        message = f"{len(found)} columns are headed '{wanted}'; {remedy}"
    elif letter_place(wanted) is not None:
        last = letters(len(raw.headers) - 1)
        message = f"{setting} names '{wanted}', and the last column is {last}; correct it"
    else:
        lower = {header.lower(): header for header in raw.headers if header}
        near = difflib.get_close_matches(wanted.lower(), lower, n=1)
        remedy = f"did you mean '{lower[near[0]]}'?" if near else suggest("", lower.values())
        message = f"{setting} names '{wanted}', which is not a header; {remedy}"
    diagnostics.fault(message, raw.source)
    return None
