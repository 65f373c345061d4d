"""All the tables of one model, each read anew or kept from an earlier reading."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from optim.core.schema import Layout, Sheet
from optim.errors import Diagnostics
from optim.io.context import ReadContext
from optim.io.settings import LOG
from optim.io.sources import read_sheet

Edit = Callable[[Sheet], Sheet]


@dataclass(frozen=True)
class ModelTables:
    """What was read from `keys` by `layouts`. They are `complete` if all could be read."""

    keys: Mapping[str, Any]
    layouts: Mapping[str, Layout]
    sheets: Mapping[str, Sheet]
    warnings: Mapping[str, tuple[str, ...]]
    complete: bool

    def serves(self, name: str, keys: Mapping[str, Any], layout: Layout) -> bool:
        """Whether reading a table by other keys would give the same."""
        inputs = name, "kind", "time_unit", LOG, *(("sites",) if layout.logged else ())
        same = all(keys.get(key) is self.keys.get(key) for key in inputs)
        return same and layout == self.layouts.get(name)

    def edited(self, edit: Edit) -> "ModelTables":
        sheets = {name: edit(replace(sheet, faulty={})) for name, sheet in self.sheets.items()}
        return replace(self, sheets=sheets)


def read_tables(
    keys: Mapping[str, Any],
    layouts: Mapping[str, Layout],
    context: ReadContext,
    diagnostics: Diagnostics,
    earlier: ModelTables | None = None,
) -> ModelTables:
    sheets: dict[str, Sheet] = {}
    warnings = {}
    complete = True
    # A log is read with the parts, and names the sites.
    for name in sorted(layouts, key=lambda name: not (LOG in keys and name == "sites")):
        layout = layouts[name]
        if name not in keys:
            if layout.required:
                message = f"'{name}' is missing; give a path or a list of rows"
                diagnostics.fault(message, context.file)
                complete = False
            continue
        found = Diagnostics()
        sheet: Sheet | None
        if earlier is not None and earlier.serves(name, keys, layout):
            sheet = replace(earlier.sheets[name], faulty={})
            found.warnings += earlier.warnings[name]
        else:
            log = keys.get(LOG) if layout.logged else None
            sheet = read_sheet(name, keys[name], layout, context, found, log, sheets.get("sites"))
            _share_fits(sheet, earlier.sheets.get(name) if earlier else None)
        diagnostics.faults += found.faults
        diagnostics.warnings += found.warnings
        if sheet is None:
            complete = False
        else:
            sheets[name] = sheet
            warnings[name] = tuple(found.warnings)
    return ModelTables(keys, layouts, sheets, warnings, complete)


def _share_fits(sheet: Sheet | None, earlier: Sheet | None) -> None:
    if sheet and sheet.history and earlier and earlier.history:
        sheet.history.fits.update(earlier.history.fits)
