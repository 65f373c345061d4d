"""Spreadsheet number formats, as far as they change what a cell means."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from optim.io.cells import SPACE, Date, Formatted

# The formats that a file may use by number without spelling them out.
BUILT_IN = {
    9: "0%",
    10: "0.00%",
    **dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 55), 57, 58), "yyyy-mm-dd"),
    **dict.fromkeys((*range(18, 22), *range(32, 36), 45, 46, 47, 55, 56), "hh:mm:ss"),
}
_TOKEN = re.compile(
    r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|standard|G/\w+|e[-+]|.', re.IGNORECASE | re.DOTALL
)
Show = Callable[[float], Any]


def formatted(value: float, tag: str, text: str | None = None) -> Formatted:
    cell = Formatted(value)
    cell.tag, cell.text = tag, text
    return cell


@lru_cache(maxsize=1024)
def reader(code: str, from_1904: bool = False) -> Show | None:
    """What turns a number with this format into a cell; None if the number says it all."""
    tokens = _TOKEN.findall(code)
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    letters = {token.lower() for token in tokens}
    elapsed = any(re.fullmatch(r"\[(h+|m+|s+)\]", token) for token in letters)
    # Scripts write 0.00 USD without the quotation marks that would hide its S and D.
    dated = "#" not in letters and tokens[:1] != ["0"]
    if elapsed or (dated and letters & {"h", "s"} and not letters & {"y", "d"}):
        return _clock
    if dated and letters & {"y", "m", "d"}:
        return lambda value: _date(value, from_1904)
    if "%" in tokens:
        return lambda value: formatted(value, "%")
    pieces = [_literal(token) for token in tokens]
    tag = "".join(pieces).strip(SPACE + "()-+/.,")
    zeros = tokens.count("0")
    # 00000 and "P-"0000-00 lay out the digits of a code.
    coded = zeros > (0 if tag else 1) and not letters & {".", ",", "#", "?", "e+", "e-"}
    if coded:
        return lambda value: formatted(value, tag, _lay_out(value, tokens, pieces, zeros))
    return (lambda value: formatted(value, tag)) if tag else None


def _literal(token: str) -> str:
    """The text that a token shows beside the digits."""
    if token.startswith('"'):
        return token.strip('"')
    if token.startswith("[$"):
        return token[2:-1].split("-")[0]
    if len(token) > 1:
        return token[1] if token[0] == "\\" else ""
    return "" if token in "0#?.,@" else token


def _lay_out(value: float, tokens: list[str], pieces: list[str], zeros: int) -> str | None:
    if value < 0 or not value.is_integer():
        return None
    digits = str(int(value)).zfill(zeros)
    spare = len(digits) - zeros + 1
    places = iter([digits[:spare], *digits[spare:]])
    shown = (next(places) if t == "0" else piece for t, piece in zip(tokens, pieces, strict=True))
    return "".join(shown).strip(SPACE)


def _clock(days: float) -> Date:
    if not abs(days) < 1e9:
        return Date("(out of range)")
    minutes, seconds = divmod(round(days * 86_400), 60)
    return Date(f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")


def _date(days: float, from_1904: bool) -> Date:
    start = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30 if days > 60 else 31)
    try:
        moment = start + timedelta(seconds=round(days * 86_400))
    except (OverflowError, ValueError):
        return Date("(out of range)")
    return iso_date(moment.isoformat())


def iso_date(text: str) -> Date:
    return Date(re.sub(r"T00:00:00(\.0+)?Z?$", "", text))
