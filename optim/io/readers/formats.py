"""Spreadsheet number formats, as far as they change what a cell means."""

import operator
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import lru_cache, partial
from typing import Any

from optim.io.cells import SPACE, Date, Formatted
from optim.io.parsing.numerals import currency, is_amount
from optim.io.parsing.units import parse_unit

# The formats that a file may use by number without spelling them out.
BUILT_IN = {
    2: "0.00",
    **dict.fromkeys((5, 6, 7, 8, 42, 44), "$#,##0"),
    9: "0%",
    10: "0.00%",
    **dict.fromkeys((*range(14, 18), 22, *range(27, 32), 36, *range(50, 55), 57, 58), "yyyy-mm-dd"),
    **dict.fromkeys((*range(18, 22), *range(32, 36), 45, 46, 47, 55, 56), "hh:mm:ss"),
}
# A spreadsheet keeps 15 digits, so a number from this size on is not laid out.
MOST_EXACT = 1e15
# A duration of this many days or more is shown as out of range.
MOST_DAYS = 1e9
# The serial number of 29 February 1900, which spreadsheets count though there was no such day.
FALSE_LEAP_DAY = 60
SECONDS_PER_DAY = 86_400
_TOKEN = re.compile(
    r'"[^"]*"|\[[^\]]*\]|[\\_*].|(?P<whole>general|standard|G/\w+)'
    r"|(?P<inexact>(?<=[0#?.])e[-+][0#]+|(?<=[?#])/(?:[?#0]+|\d+))|.",
    re.IGNORECASE | re.DOTALL,
)
_CONDITION = re.compile(r"\[(<[=>]?|>=?|=) *(-?[\d.]*\d(?:e[-+]?\d+)?)\]", re.IGNORECASE)
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_MAGNITUDE = re.compile(
    r"(?<![^\W\d])(?:[kmb]|mm|mn|bn|mio|mln|mrd|tsd|thousands?|millions?|billions?)(?![^\W\d])\.?",
    re.IGNORECASE,
)
Show = Callable[[float], Any]
# What a piece of a format does, and its text. The roles are the placeholders 0 # ? . , % @ and
# G (General), E (an exponent or a denominator), L (text), and [ (a colour, a condition or [h]).
Token = tuple[str, str]


@lru_cache(maxsize=1024)
def reader(code: str, from_1904: bool = False) -> Show | None:
    """What turns a number with this format into a cell; None if the number says it all."""
    sections: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(code):
        if token[0] == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    tests = [next(filter(None, (_CONDITION.match(t[0]) for t in each)), None) for each in sections]
    shows = [_section(each, from_1904) for each in sections]
    # The sections for negative numbers and zero change their look, and not their unit.
    if tests[0] is None or (tests[0][1][0] == ">" and float(tests[0][2]) == 0):
        return shows[0]

    def choose(value: float) -> Any:
        for test, show in zip(tests, shows, strict=True):
            if test is None or _TESTS[test[1]](value, float(test[2])):
                return show(value) if show else value
        return value

    return choose


def _section(found: list[re.Match[str]], from_1904: bool) -> Show | None:
    tokens = [_token(each) for each in found]
    # Only the first full stop that a placeholder follows is a decimal point. Others are text.
    found_point = re.search(r"\.(?=[0#?E,])", "".join(role for role, _ in tokens))
    point = found_point.start() if found_point else -1
    tokens = [("L", ".") if t[0] == "." and at != point else t for at, t in enumerate(tokens)]
    shape = "".join(role for role, _ in tokens)
    letters = {each[0].lower() for each in found}
    # Scripts write 0.00 USD without the quotation marks that would hide its S and D.
    dated = not re.search(r"[#?G]|(?<![.,0])0", shape)
    elapsed = any(re.fullmatch(r"\[(h+|m+|s+)\]", each) for each in letters)
    if elapsed or (dated and letters & {"h", "s"} and not letters & {"y", "d"}):
        return clock
    if dated and letters & {"y", "m", "d"}:
        return lambda value: _date(value, from_1904)
    digits = re.search(r"\.?[0#?G](?:.*[0#?GE])?\.?(,*)", shape)
    if digits is None:
        return None

    texts = [text for _, text in tokens]
    before, after = "".join(texts[: digits.start()]), "".join(texts[digits.end() :])
    tag = f"{before.strip(SPACE)} {after.strip(SPACE)}".strip(SPACE + "()-+/.,")
    if "%" in tag:
        rest = tag.replace("%", "").strip(SPACE)
        # A per cent sign in quotation marks shows 25 as 25%, where a bare one shows 0.25 so.
        per = 1 if "%" in shape else 100
        return partial(_cell, f"% {rest}" if parse_unit(rest) else "%", None, False, per)
    if scale := len(digits[1]):
        # The cell holds the whole number, so the k of 12k says nothing. Any other unit is off.
        rest, named = _MAGNITUDE.subn("", tag, 1)
        rest = rest.strip(SPACE)
        tag = rest if named or not rest or currency(rest) else f"÷ {1000**scale:,} {rest}"
        return partial(_cell, tag, None, False, 1) if tag else None
    if "E" in shape:
        return partial(_cell, tag, None, False, 1) if tag else None

    whole, _, decimals = digits[0].partition(".")
    inner = "".join(texts[digits.start() : digits.end()])
    padded = whole.count("0") > 1
    decorated = bool(padded or inner or (before + after).strip(SPACE))
    if not decorated and ("0" not in decimals or "," in whole):
        return None
    # In #\ ###\ ##0 the text between the digits only groups thousands.
    masked = inner.strip(SPACE + "'’,") or (inner and not re.search(r"L[0#?]{3}$", whole))
    code = bool(masked) or _is_label(before.strip(SPACE + "(+"), after, padded)
    return partial(_cell, tag, partial(_lay_out, tokens, shape, decorated), code, 1)


def _is_label(before: str, after: str, padded: bool) -> bool:
    """Whether digits with this around them are like 007, Bin 7 and 7A, or like $7 and 07 kg."""
    if before.endswith("-") or re.match(r"[-_.]\w|[A-Z]$", after):
        return True
    unit = after.strip(SPACE)
    if (is_amount(before) and not re.fullmatch("[A-Za-z]", before)) or is_amount(unit):
        return False
    return bool(before or padded) and not parse_unit(unit)


def _token(found: re.Match[str]) -> Token:
    token = found[0]
    if found.lastgroup:
        return "G" if found["whole"] else "E", ""
    if token.startswith("[$"):
        return "L", token[2:-1].split("-")[0]
    if len(token) == 1:
        if token in "0#?.,@":
            return token, ""
        return "%" if token == "%" else "L", token
    # _ leaves a space as wide as the next letter, and * fills the cell with it.
    texts = {'"': token[1:-1], "\\": token[1], "_": " ", "*": ""}
    return ("L", texts[token[0]]) if token[0] in texts else ("[", "")


def _cell(tag: str, layout: Show | None, code: bool, per: int, value: float) -> Formatted:
    cell = Formatted(value / per)
    cell.tag = tag
    cell.layout = layout
    cell.code = code
    return cell


def _lay_out(tokens: list[Token], shape: str, decorated: bool, value: float) -> str | None:
    """The number as it shows, unless that drops some of it or only adds .00 to it."""
    if not 0 <= value < MOST_EXACT or (value.is_integer() and not decorated):
        return None
    whole, _, decimals = f"{value:.15g}".partition(".")
    texts = [text for _, text in tokens]
    if "G" in shape:
        texts[shape.index("G")] = f"{value:.15g}"
        return "".join(texts).strip(SPACE)
    point = shape.index(".") if "." in shape else len(shape)
    places = [at for at, role in enumerate(shape) if role in "0#?"]
    left, right = [at for at in places if at < point], [at for at in places if at > point]
    if len(decimals) > len(right) or "e" in whole + decimals:
        return None
    least_digits = shape[:point].count("0")
    if not decorated:
        least_digits = max(least_digits, 1)
    digits = list(whole.lstrip("0").zfill(least_digits))
    if "," in shape[:point]:
        digits[-4::-3] = [f"{digit}," for digit in digits[-4::-3]]
    for at in reversed(left[1:]):
        texts[at] = digits.pop() if digits else ""
    texts[left[0] if left else point] = "".join(digits)
    for at, digit in zip(right, decimals.ljust(shape[point:].count("0"), "0"), strict=False):
        texts[at] = digit
    if right and texts[right[0]]:
        texts[point] += "."
    return "".join(texts).strip(SPACE) or None


def clock(days: float) -> Date:
    if not abs(days) < MOST_DAYS:
        return Date("(out of range)")
    minutes, seconds = divmod(round(days * SECONDS_PER_DAY), 60)
    return Date(f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")


@lru_cache(maxsize=1 << 14)  # a log repeats its dates
def _date(days: float, from_1904: bool) -> Date:
    if from_1904:
        start = datetime(1904, 1, 1)
    elif days > FALSE_LEAP_DAY:
        start = datetime(1899, 12, 30)
    else:
        start = datetime(1899, 12, 31)
    try:
        moment = start + timedelta(seconds=round(days * SECONDS_PER_DAY))
    except (OverflowError, ValueError):
        return Date("(out of range)")
    return iso_date(moment.isoformat())


def iso_date(text: str) -> Date:
    return Date(re.sub(r"T00:00:00(\.0+)?Z?$", "", text))
