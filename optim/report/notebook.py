"""Results as a notebook shows them."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from optim.report.displays import tables
from optim.report.sentences import answer
from optim.report.style import Style
from optim.result import Document

templates = Environment(
    loader=PackageLoader("optim.report", "assets"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters["kind"] = lambda block: type(block).__name__


def as_html(document: Document) -> str:
    """The answer and short tables, with no script and no style that could leak into the page."""
    style = Style()
    return templates.get_template("notebook.html").render(
        sentences=answer(document, style),
        tables=tables(document, style, most=15),
        warnings=document.warnings,
    )
