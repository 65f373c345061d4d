"""A spreadsheet file, and which of its sheets holds the table."""

from dataclasses import replace

from optim.core.schema import Layout
from optim.errors import Diagnostics, Fault, InputError, some
from optim.io.cells import CellGrid
from optim.io.limits import HEAD_ROWS, MAX_UNPACKED_BYTES
from optim.io.parsing.headers import full_score, locate, plain, score
from optim.io.readers.archive import Archive
from optim.io.readers.worksheets import Tab
from optim.io.settings import TableSettings, quoted

# The most letters of a library's error, and the most sheets, that a message shows.
MAX_REASON = 100
MAX_NAMED = 12

_MANIFEST = "META-INF/manifest.xml"
_LOCKED = "is protected by a password; save a copy without one"


def read_workbook(
    data: bytes, source: str, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> CellGrid:
    """The sheet that holds a table of this layout."""
    try:
        tabs = tabs_of(data, source)
        tab = _choose(tabs, source, layout, settings, diagnostics)
        place = f"{source}, sheet '{tab.name}'" if len(tabs) > 1 else source
        return replace(tab.read(place, None).grid(), from_1904=tab.from_1904)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        # A damaged file can fail in the archive, the XML or xlrd, each in many ways.
        reason = str(error)[:MAX_REASON] or type(error).__name__
        if "EncryptedPackage".encode("utf-16-le") in data or "encrypt" in reason:
            raise InputError(Fault(_LOCKED, source)) from None
        message = f"is damaged or is not a spreadsheet ({reason}); save it again as .xlsx or CSV"
        raise InputError(Fault(message, source)) from None


def tabs_of(data: bytes, source: str) -> list[Tab]:
    if not data.startswith(b"PK"):
        from optim.io.readers.xls import xls_tabs

        return xls_tabs(data)
    from optim.io.readers.ods import ods_tabs
    from optim.io.readers.xlsx import main_part, xlsx_tabs

    archive = Archive(data)
    if archive.size > MAX_UNPACKED_BYTES:
        size = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,.0f} MB"
        raise InputError(Fault(f"{size}; save the sheet as CSV", source))
    if _MANIFEST in archive and b"encryption-data" in archive.read(_MANIFEST):
        raise InputError(Fault(_LOCKED, source))
    if main := main_part(archive):
        return xlsx_tabs(archive, main)
    if "content.xml" in archive:
        return ods_tabs(archive, source)
    raise InputError(Fault("is an archive, not a spreadsheet; unpack it first", source))


def _choose(
    tabs: list[Tab], source: str, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> Tab:
    """The sheet that is asked for, or is named as the table is, or alone has its columns."""
    names = [tab.name for tab in tabs]
    listed = some([f"'{name}'" for name in names], MAX_NAMED)
    if not tabs:
        raise InputError(Fault("has no sheet of cells; give a spreadsheet or a CSV file", source))
    if settings.sheet is not None:
        found = locate(str(settings.sheet), names)
        if not found and isinstance(settings.sheet, int) and settings.sheet <= len(tabs):
            found = [settings.sheet - 1]
        if not found:
            raise InputError(Fault(f"has no sheet {settings.sheet!r}; use one of {listed}", source))
        return tabs[found[0]]
    tabs = [tab for tab in tabs if tab.visible] or tabs
    if len(tabs) == 1:
        return tabs[0]

    scores = {}
    for tab in tabs:
        grid = tab.read(source, HEAD_ROWS).grid()
        rows = (grid.row(at) for at in range(min(len(grid), HEAD_ROWS)))
        scores[tab.name] = max((score(row, layout, settings) for row in rows), default=-1)
    fitting = [tab for tab in tabs if scores[tab.name] >= full_score(layout)]
    named = [tab for tab in fitting or tabs if plain(tab.name) == plain(settings.table or "plan")]
    if len(fitting) > 1 and not named:
        edit = f"name the right one '{settings.table or 'Plan'}'"
        remedy = settings.remedy(edit, f"sheet = {quoted(fitting[0].name)}")
        which = some([f"'{tab.name}'" for tab in fitting], MAX_NAMED)
        message = f"has several sheets that could be meant ({which}); {remedy}"
        raise InputError(Fault(message, source))
    chosen = (named or fitting or [max(tabs, key=lambda tab: scores[tab.name])])[0]
    if not named and sum(each >= 0 for each in scores.values()) > 1:
        diagnostics.warn(f"{source}: read the sheet '{chosen.name}', of {listed}")
    return chosen
