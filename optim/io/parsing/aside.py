"""Columns that are read and set aside, so that a later goal can have them without the file."""

from collections.abc import Collection
from dataclasses import replace

from optim.core.schema import Layout
from optim.io.cells import RawTable
from optim.io.context import ReadContext
from optim.io.parsing.headers import locate
from optim.io.settings import TableSettings

# In messages, the table's other columns, whose unit of time those set aside must be put in.
_THE_REST = "the rest of it"


def without_dormant(settings: TableSettings, layout: Layout, raw: RawTable) -> TableSettings:
    """Less the defaults and units of dormant columns. One of the user's own keeps its default."""
    names = {column.name for each in layout.dormant for column in each.columns}
    own = {name for name in names if name in settings.columns or locate(name, raw.headers)}
    return replace(
        settings,
        defaults={k: v for k, v in settings.defaults.items() if k not in names - own},
        units={k: v for k, v in settings.units.items() if k not in names},
    )


def only_for(settings: TableSettings, names: Collection[str]) -> TableSettings:
    return replace(
        settings,
        columns={k: v for k, v in settings.columns.items() if k in names},
        defaults={k: v for k, v in settings.defaults.items() if k in names},
        units={k: v for k, v in settings.units.items() if k in names},
    )


def after_the_rest(context: ReadContext, settings: TableSettings) -> ReadContext:
    """A context of their own, in which the table's unit of time has been settled."""
    found = {_THE_REST if k == settings.table else k: v for k, v in context.found_units.items()}
    return replace(context, found_units=found)
