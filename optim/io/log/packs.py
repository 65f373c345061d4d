"""A log's units of measure, and the setting `unit_sizes` that counts packs out."""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, some
from optim.io.cells import RawTable
from optim.io.keep import code_of
from optim.io.log.columns import UNIT, places
from optim.io.log.labels import Labels, has_words
from optim.io.log.words import is_pack, is_unit, unit_of
from optim.io.parsing.headers import fit
from optim.io.settings import TableSettings, quoted

MOST_UNITS = 200
# The share of the rows that must have a known unit, where the header leaves a doubt.
_KNOWN = 0.5
_OF_ENTRY = r"entry|une|eun|erfme|erfmg|erfass\w*"


def unit_column(
    raw: RawTable, free: list[int], part: Ints, quantity: str, settings: TableSettings
) -> Labels | None:
    """The units that the column headed `quantity` counts. A bare "Unit" may be a plant's."""
    if UNIT.name in settings.columns:
        return next((Labels.of(raw, at) for at in places(raw, UNIT, settings)), None)
    found = []
    sized = set(map(code_of, settings.unit_sizes))
    for labels in filter(None, (Labels.of(raw, at, MOST_UNITS) for at in free)):
        named = fit(labels.header, UNIT)
        known = labels.where(lambda value: is_unit(value) or code_of(value) in sized)
        # Alone among other values, an "M" or an "IN" is no unit.
        plain = [each for each in labels.among(known) if len(each) > 2 or unit_of(each) == "each"]
        plain += [each for each in labels.among(known) if known.all() and len(each) > 1]
        if (named and named.rank == 1) or (known.mean() >= _KNOWN and (named or plain)):
            found.append(labels)
    # Where a log has base units and units of entry, a plain quantity is in the base unit.
    entered = has_words(quantity, _OF_ENTRY)
    every = np.ones(len(part), dtype=bool)

    def doubt(labels: Labels) -> tuple[bool, bool]:
        mixed = labels.mixes(part, every)
        return labels.says(_OF_ENTRY) != entered, mixed != bool(entered or settings.unit_sizes)

    return min(found, key=doubt, default=None)


def pack_sizes(
    units: Labels | None,
    part: Ints,
    rows: Bools,
    source: str,
    settings: TableSettings,
    out: Diagnostics,
) -> Floats:
    """How many of its part each row's unit is. Among these `rows`, no part may mix unknown ones."""
    sizes = {unit_of(name): float(size) for name, size in settings.unit_sizes.items()}
    if units is None:
        if sizes:
            remedy = 'name its column, as in columns = { unit = "UoM" }'
            out.fault(f"has no units of measure for unit_sizes; {remedy}", source)
        return np.ones(len(part))
    spellings = [unit_of(value) for value in units.values]
    unit = np.array([spellings.index(each) for each in spellings])[units.code]
    unsized = rows & units.where(lambda value: unit_of(value) not in sizes)
    doubtful = _in_mixed_parts(unit, part, unsized)
    doubtful |= _in_mixed_parts(unit, part, rows) & unsized & units.where(is_pack)
    if doubtful.any():
        found = units.among(doubtful)
        wanted = [value for value in found if unit_of(value) != "each"]
        pairs = [f"{quoted(name)} = {size:g}" for name, size in settings.unit_sizes.items()]
        pairs += [f"{quoted(value)} = SIZE" for value in wanted[:8]]
        aside = "SIZE is how many it holds of the unit that the part is priced in"
        setting = f"unit_sizes = {{ {', '.join(pairs)} }}"
        remedy = settings.remedy("give each part's quantities in one unit", setting, aside)
        message = f"counts a part in several units of measure ({some(found, 8)}); {remedy}"
        out.fault(message, source, column=units.header)
    if absent := [name for name in settings.unit_sizes if unit_of(name) not in spellings]:
        out.warn(f"{source}: no row under '{units.header}' has the unit {some(absent)}")
    return np.array([sizes.get(each, 1.0) for each in spellings])[units.code]


def _in_mixed_parts(unit: Ints, part: Ints, rows: Bools) -> Bools:
    one = np.zeros(part.max() + 1, dtype=np.int64)
    one[part[rows]] = unit[rows]
    return rows & np.isin(part, part[rows & (one[part] != unit)])
