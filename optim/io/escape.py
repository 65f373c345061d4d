"""Text in a CSV file that a spreadsheet program would otherwise run as a formula."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def escape_cell(text: str) -> str:
    """The text to write in a CSV cell: `=1+1` gets an apostrophe in front. Not for numbers.

    So does `'=1+1`, which is what lets `unescape_cell` undo this for every text.
    """
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def unescape_cell(text: str) -> str:
    """The exact inverse of `escape_cell`. Any other leading apostrophe is part of the text."""
    escaped = text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS)
    return text[1:] if escaped else text
