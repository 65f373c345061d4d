"""A log's movement types: which column has them, and which rows they make returns."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Ints
from optim.core.schema import Column
from optim.errors import Diagnostics, some
from optim.io.cells import RawTable
from optim.io.keep import code_of, listed, matching
from optim.io.log.labels import Labels
from optim.io.log.words import Movement, is_receipt, movement_of
from optim.io.parsing.aliases import IN_A_LOG
from optim.io.parsing.headers import fit, locate
from optim.io.settings import TableSettings, quoted

MOST_TYPES = 300
TYPE = Column("type", "text", aliases=IN_A_LOG["type"])
PLACE_WORDS = (
    r"plant|plnt|werks?|site|stores?|storeroom|storage|sloc|lgort|location|warehouse|depot|branch"
    r"|base|station|company"
)
# Under such a header, 101 and 201 are no movement types.
_NUMBERED_WORDS = rf"{PLACE_WORDS}|cost ?(?:cent(?:re|er)|ctr)|dept|department|bin|room|price|cost"
# Under a header that does not say so, this share of the rows must have a known word, or code.
_KNOWN_WORDS = 0.5
_KNOWN_CODES = 0.8
_FILLED = 0.8


@dataclass(frozen=True)
class Typed:
    """The rows that are `returns` to stock and `to_vendor`, and the `columns` that say so."""

    returns: Bools
    to_vendor: Bools
    columns: list[Labels]


def holds_types(labels: Labels) -> bool:
    """By its cells alone. A remark may have such a word too, so most cells must be filled."""
    meaning = {value: movement_of(value) for value in labels.values}
    known = labels.where(lambda value: meaning[value] is not Movement.UNKNOWN)
    if all(value.isdigit() for value in labels.among(known)):
        return bool(known.mean() >= _KNOWN_CODES and not labels.says(_NUMBERED_WORDS))
    if labels.where(bool).mean() < _FILLED:
        return False
    issues = Movement.ISSUE in meaning.values() and known.mean() >= _KNOWN_WORDS
    return bool(issues or any(map(is_receipt, labels.values)))


def keep_setting(settings: TableSettings, name: str, values: list[str]) -> str:
    """The setting `keep` with these values for one column, and any others as they are."""
    tests = {**settings.keep, name: values}
    lists = (", ".join(quoted(str(each)) for each in listed(v)) for v in tests.values())
    pairs = (f"{quoted(header)} = [{text}]" for header, text in zip(tests, lists, strict=True))
    return f"keep = {{ {', '.join(pairs)} }}"


def read_types(
    whole: RawTable,
    raw: RawTable,
    free: list[int],
    part: Ints,
    settings: TableSettings,
    out: Diagnostics,
) -> Typed:
    """`raw` has the rows of `whole` that are read, and `free` are its columns that have no use.

    Types that may be neither issues nor returns must be chosen by `keep` on their own column.
    """
    kept = {at for header in settings.keep for at in locate(header, raw.headers)}
    ranks = {at: found.rank for at in free if (found := fit(raw.headers[at], TYPE))}
    columns = []
    for at in sorted(free, key=lambda at: (at not in kept, ranks.get(at, np.inf))):
        everywhere = None if at in ranks else Labels.of(whole, at, MOST_TYPES)
        if at in ranks or (everywhere and holds_types(everywhere)):
            columns.append(Labels.of(raw, at))
    named = {*ranks, *kept}
    columns = [e for e in columns if e and (e.at in named or not _describes_parts(e, part))]
    stated = np.zeros(len(raw.rows), dtype=bool)
    if settings.return_types:
        stated = matching(raw, settings.return_types, "return_types", out)
    returns = stated.copy()
    to_vendor = np.zeros_like(stated)
    settling: list[Labels] = []
    for labels in filter(None, columns):
        counted = [code_of(value) for value in labels.values] if labels.at in kept else []
        meaning = {value: movement_of(value, counted) for value in labels.among(~stated)}
        leads = not settling and settings.return_types is None and labels.at in ranks
        if labels.at in kept:
            _warn_of_kept(labels, meaning, raw.source, out)
        elif _is_mixed(meaning, doubts_unknown=leads):
            _refuse(labels, meaning, raw.source, settings, out)
            return Typed(returns, to_vendor, [labels])
        if not settling or labels.at in kept:
            given = {value: each for value, each in meaning.items() if value}
            to_vendor |= _rows(labels, given, Movement.TO_VENDOR) & ~stated
            if settings.return_types is None:
                returns |= _returns(labels, given, raw.source, out)
        if labels.at in kept or Movement.UNKNOWN not in meaning.values():
            settling.append(labels)
    if to_vendor.any():
        out.warn(f"{raw.source}: {to_vendor.sum():,} returns to a vendor are left out")
    return Typed(returns, to_vendor, settling)


def _describes_parts(labels: Labels, part: Ints) -> bool:
    """A "transfer pump" is no transfer, and 201 may be a part's group."""
    plain = any(map(is_receipt, labels.values))
    return not (plain or labels.mixes(part, np.ones(len(part), dtype=bool)))


def _is_mixed(meaning: dict[str, Movement], doubts_unknown: bool) -> bool:
    found = [each for value, each in meaning.items() if value]
    doubtful = (Movement.OTHER, Movement.UNKNOWN) if doubts_unknown else (Movement.OTHER,)
    return len(found) > 1 and any(each in doubtful for each in found)


def _refuse(
    labels: Labels,
    meaning: dict[str, Movement],
    source: str,
    settings: TableSettings,
    out: Diagnostics,
) -> None:
    stated = [value for value in labels.values if value not in meaning]
    unknown = [value for value, each in meaning.items() if value and each is Movement.UNKNOWN]
    issues = [value for value, each in meaning.items() if each is Movement.ISSUE]
    returns = [value for value, each in meaning.items() if each is Movement.RETURN]
    wanted = (issues or (unknown if len(unknown) == 1 else ["TYPE"])) + returns + stated
    setting = keep_setting(settings, labels.name, wanted)
    aside = "" if fit(labels.header, TYPE) else "if these are no types, list it in ignore"
    remedy = settings.remedy("leave only issues and their returns", setting, aside)
    types = some([value for value in labels.values if value], 8)
    out.fault(f"has several types of movement ({types}); {remedy}", source, column=labels.header)


def _warn_of_kept(
    labels: Labels, meaning: dict[str, Movement], source: str, out: Diagnostics
) -> None:
    others = [value for value, each in meaning.items() if each is Movement.OTHER]
    if others and Movement.ISSUE in meaning.values():
        out.warn(f"{source}: rows of type {some(others)} are no issues, and keep counts them")


def _rows(labels: Labels, meaning: dict[str, Movement], movement: Movement) -> Bools:
    """None, if all the rows are of this one movement: it is then the demand that is meant."""
    if set(meaning.values()) <= {movement}:
        return np.zeros(len(labels.code), dtype=bool)
    return labels.where(lambda value: meaning.get(value) is movement)


def _returns(labels: Labels, meaning: dict[str, Movement], source: str, out: Diagnostics) -> Bools:
    rows = _rows(labels, meaning, Movement.RETURN)
    if rows.any():
        types = some(labels.among(rows))
        out.warn(f"{source}: rows of type {types} are returns; return_types can say otherwise")
    return rows
