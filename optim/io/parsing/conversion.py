"""Times and rates, from the units that their columns name into the model's."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Objects
from optim.errors import Diagnostics
from optim.io.context import ReadContext
from optim.io.parsing.columns import Cells
from optim.io.parsing.headers import plain, says_nothing
from optim.io.parsing.units import NAMES, Unit, parse_unit
from optim.io.settings import TableSettings


@dataclass
class Timed:
    """A column of times or rates. `unit` is None if it names none; `label` is its header."""

    label: str
    setting: str
    dimension: str
    values: Floats
    unit: Unit | None

    @property
    def ours(self) -> bool:
        """Whether the header is our own name, whose writer knows that there is one unit."""
        return plain(self.label) == plain(self.setting)


def model_unit(context: ReadContext, diagnostics: Diagnostics) -> Unit | None:
    given = context.time_unit
    unit = parse_unit(given, "time") if isinstance(given, str) else None
    if given is not None and (unit is None or unit.count != 1):
        diagnostics.fault(f"'time_unit' is {given!r}; use one of {', '.join(NAMES)}", context.file)
        return Unit("day")
    return unit


def column_unit(cells: Cells, dimension: str, notes: list[str]) -> Unit | None:
    """The unit that `units` gives a column, or else its header or the row of units."""
    name = cells.name
    settings = cells.settings
    diagnostics = cells.diagnostics
    source = cells.sheet.source
    header = cells.sheet.headers[name]
    notes = [note for note in notes if not says_nothing(note) and note != "%"]
    named = [parse_unit(note, dimension) for note in notes]
    if name in settings.units:
        unit = parse_unit(settings.units[name], dimension)
        if unit is not None and any(each not in (None, unit) for each in named):
            cells.warn(f"the file says '{notes[0]}', and units overrides it")
        return unit
    aside = 'with its length as UNIT, such as "1.4 days" for a working day'
    remedy = settings.remedy("name one in the header", f'units = {{ {name} = "UNIT" }}', aside)
    if None in named:
        known = f"the units are {', '.join(NAMES)}"
        message = f"'{notes[named.index(None)]}' is not a known unit of {dimension} ({known})"
        diagnostics.fault(f"{message}; {remedy}", source, column=header)
        return Unit("day")  # or it would also be reported as naming none
    if len(set(named)) > 1:
        diagnostics.fault(f"is both '{notes[0]}' and '{notes[1]}'; {remedy}", source, column=header)
    return next(filter(None, named), None)


def merge_cell_units(cells: Cells, timed: Timed, tags: Objects, default: Unit | None) -> None:
    """Put cells such as "2 weeks" into the unit of their column."""
    units = {tag: parse_unit(tag, timed.dimension) for tag in dict.fromkeys(tags.tolist())}
    named = {tag: unit for tag, unit in units.items() if unit is not None}
    if not named:
        return
    if timed.unit is None and default is None:
        message = "'{value}' names no unit, as other cells of its column do; add one"
        cells.refuse((tags == "") & ~np.isnan(timed.values), message)
    timed.unit = timed.unit or default or next(iter(named.values()))
    for tag, unit in named.items():
        timed.values[tags == tag] *= unit.factor(timed.unit, timed.dimension)
    cells.warn("cells that name their own unit were read in that unit")


def convert(
    columns: list[Timed],
    source: str,
    settings: TableSettings,
    context: ReadContext,
    diagnostics: Diagnostics,
) -> None:
    """Change each column's values into the model's unit, and say how they were read.

    Without a `time_unit`, either no column names a unit, or all do and the first is the model's.
    """
    columns = [each for each in columns if not np.isnan(each.values).all()]
    named = [each for each in columns if each.unit is not None]
    target = model_unit(context, diagnostics)
    others = {name: unit for name, unit in context.found_units.items() if name != settings.table}
    if target is None and columns:
        times_first = sorted(named, key=lambda each: each.dimension != "time")
        own = [each.unit.name for each in times_first if each.unit]
        chosen = next(filter(None, [*others.values(), *own]), None)
        target = Unit(chosen) if chosen else None
        if chosen:
            for each in (each for each in columns if each.unit is None):
                diagnostics.fault(_no_unit(each, settings), source)
            for table in (name for name, unit in others.items() if unit is None):
                message = f"{settings.table} names its units and {table} does not; add a time_unit"
                diagnostics.fault(message, context.file)
        others[str(settings.table)] = chosen if named else None
    context.found_units = others if context.time_unit is None else {}
    if target is None and len(columns) > 1 and not all(each.ours for each in columns):
        labels = " and ".join(each.label for each in columns)
        diagnostics.warn(f"{source}: {labels} name no unit, and are taken to share one")
    if target is None or not (named or any(each.setting == "history" for each in columns)):
        return
    said = []
    for each in columns:
        if each.unit is not None and each.unit != target:
            with np.errstate(over="ignore"):
                each.values *= each.unit.factor(target, each.dimension)
        said.append(f"{each.label} {(each.unit or target).phrase(each.dimension)}")
    diagnostics.warn(
        f"{source}: read {', '.join(said)}; the model's times and the results are "
        f"{target.phrase('time')}"
    )


def _no_unit(timed: Timed, settings: TableSettings) -> str:
    """Beside "Demand per year", a bare "TAT" is far more likely in days than in years."""
    edit = "add its unit to the header"
    if timed.setting in settings.defaults and timed.label == f"'{timed.setting}'":
        edit = 'give its default a unit, as in "2 months"'
    elif timed.setting == "history":
        edit = "head the periods with their dates"
    # An example unit would be copied, and most likely be wrong.
    setting = f'units = {{ {timed.setting} = "UNIT" }}'
    aside = f"UNIT is one of {', '.join(NAMES[2:])}"
    remedy = settings.remedy(edit, setting, aside)
    return f"{timed.label} names no unit, though other columns do; {remedy}"
