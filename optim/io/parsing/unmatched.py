"""What did not match: columns that a table lacks, and the user's that matter and are not used."""

import difflib
import re
from collections.abc import Collection

from optim.core.schema import Column, Dormant, Layout
from optim.errors import Diagnostics, some
from optim.io.cells import RawTable
from optim.io.parsing.headers import fit, plain, readings
from optim.io.settings import TableSettings, quoted
from optim.stocking import features

# These would change the answer and often mean something else, so they are only pointed out.
_HINTS = {"owned": "on hand, qty on hand, quantity on hand, stock on hand, soh, current stock"}
OUT_OF_STOCK = (
    r"(?:days?\W*)?(?:out.?of.?stock|stock.?outs?.?days?|oos.?days?)|days?\W*(?:of\W*)?(?:stock.?outs?"
    r"|stocked.?out|oos|without.?stock)|jours?\W*de\W*rupture"
)


def near_miss(header: str, names: list[str], cutoff: float = 0.82) -> str | None:
    known = {plain(name): name for name in names}
    for name, _ in readings(header):
        if near := difflib.get_close_matches(name, known, n=1, cutoff=cutoff):
            return known[near[0]]
    return None


def report_absent(
    raw: RawTable, absent: list[Column], free: list[str], settings: TableSettings, out: Diagnostics
) -> None:
    """A fault for each required column that is absent, and a warning for each near miss."""
    names = [column.name for column in absent if not column.added]
    hints = {plain(each): n for n in names for each in _HINTS.get(n, "").split(",") if each}
    near = {hints.get(plain(header)) or near_miss(header, names): header for header in free[::-1]}
    for column in absent:
        header = near.get(column.name)
        if column.required and header is None:
            header = next((each for each in free if near_miss(each, [column.name], 0.7)), None)
        setting = f"columns = {{ {column.name} = {quoted(header or 'your header')} }}"
        if header is not None:
            remedy = settings.remedy("rename it", setting) if settings.file else "rename it"
            doubt = f"if '{header}' means {column.name}, {remedy}"
            if column.required:
                out.fault(f"is missing; {doubt}", raw.source, column=column.name)
            else:
                out.warn(f"{raw.source}: column '{header}' is not used; {doubt}")
        elif column.required:
            found = some([f"'{header}'" for header in raw.headers if header], 8)
            aside = (
                ""
                if column.type in ("text", "date")
                else f"or one value for all, as defaults.{column.name}"
            )
            remedy = settings.remedy("add it", setting, aside) if settings.file else "add it"
            message = f"is missing (the columns are {found}); {remedy}"
            out.fault(message, raw.source, column=column.name)


def dormant_notice(
    source: str, dormant: Dormant, free: list[str], settings: TableSettings
) -> str | None:
    """What to say if the table has any of these columns, or its settings give them."""
    named = [f"'{header}'" for header in free if any(fit(header, c) for c in dormant.columns)]
    given = {*settings.defaults, *settings.columns}
    named = named or [column.name for column in dormant.columns if column.name in given]
    return f"{source}: {dormant.notice.format(columns=some(named))}" if named else None


def warn_of_unused(
    source: str,
    kind: str,
    layout: Layout,
    free: list[str],
    present: Collection[str],
    out: Diagnostics,
) -> None:
    """A warning for each header that describes demand or resupply, with the reason."""
    for header in (each for each in free if re.search(OUT_OF_STOCK, each.casefold())):
        out.warn(
            f"{source}: column '{header}' is not used, so stocks come out too low where issues "
            'fell short of demand; leave such periods blank, with blanks = "unknown"'
        )
    declared = {column.name: column for column in layout.columns}
    dormant = [column for each in layout.dormant for column in each.columns]
    for header in free:
        said = any(f"column '{header}' is not used" in warning for warning in out.warnings)
        said = said or any(fit(header, column) for column in dormant)
        if not said and (reason := _why_unused(header, kind, declared, present)):
            out.warn(f"{source}: column '{header}' is not used{reason}")


def _why_unused(
    header: str, kind: str, declared: dict[str, Column], present: Collection[str]
) -> str | None:
    names = [each.name for each in features.COLUMNS if fit(header, each)]
    if "repair_time" in names and "scrap_share" in declared and "lead_time" in present:
        setting = f"columns = {{ lead_time = {quoted(header)} }}"
        return f"; if units are repaired in that time, add scrap_share, or set {setting}"
    words = " ".join(re.findall(r"[^\W_]+", header.casefold()))
    hinted = [name for name, hint in features.HINTS.items() if re.search(hint.words, words)]
    if not (likely := names or hinted):
        return None
    for name in likely:
        if name in present:
            return f", since {name} is given otherwise"
        needs = declared[name].needs if names and name in declared else ()
        if needs and not any(each in present for each in needs):
            return f": {name} needs {' or '.join(needs)} beside it"
        if name in declared:
            meaning = features.HINTS[name].meaning if name in features.HINTS else name
            setting = f"columns = {{ {name} = {quoted(header)} }}"
            unit = ', and units = { usage = "hours per year" } or the like' * (name == "usage")
            return f"; if it is the {meaning}, set {setting}{unit}"
    name = header if header in likely else likely[0]
    reason = features.why_no_column(kind, name)
    return f": {reason}" if reason else f": in a {kind} model, this table has no {name}"
