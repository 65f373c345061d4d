"""The number formats of an .ods file, as the format codes that .xlsx and .xls files hold."""

import re
from dataclasses import dataclass, field

from optim.io.parsing.numerals import CURRENCY

# The most placeholders on either side of the point, since a style can ask for any number.
MAX_PLACES = 100

_KINDS = ("number-style", "currency-style", "percentage-style", "text-style")
_PARTS = {"scientific-number": "0E+0", "fraction": "?/?", "text-content": "@"}
# An empty currency symbol stands for that of the writer's country.
_OWN_CURRENCY = "[$]"
_PLAIN = re.compile(r"(?!0\d)[-−(]?[\d.,]*(?:E[-+]?\d+)?\)?|#+")
_FRACTION = re.compile(r"(\d+ +)?\d+/\d+")
_NUMBER = re.compile(r"\d+(?:[.,'’]\d+|\s\d{3}\b)*(?:E[-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,'’\s]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}")


@dataclass
class _Format:
    """A data style. `cases` has the condition and the name of each style that it defers to."""

    percent: bool
    code: str = ""
    cases: list[tuple[str, str]] = field(default_factory=list)


class Styles:
    """Gathers styles from the XML's elements, whose names come without their namespaces."""

    def __init__(self) -> None:
        self.hidden: set[str] = set()
        self._formats: dict[str, _Format] = {}
        self._cells: dict[str, dict[str, str]] = {}
        self._codes: dict[str, str | None] = {}
        self._style = self._text = ""
        self._format: _Format | None = None
        self._number: dict[str, str] = {}
        self._embedded: dict[int, str] = {}
        self._position = 0

    def start(self, name: str, given: dict[str, str]) -> None:
        self._text = ""
        if name in _KINDS:
            self._format = self._formats[given.get("name", "")] = _Format(name[0] == "p")
        elif name == "style":
            self._style = given.get("name", "")
            if given.get("family") == "table-cell":
                self._cells[self._style] = given
        elif name == "table-properties" and given.get("display") == "false":
            self.hidden.add(self._style)
        elif name == "number":
            self._number = given
            self._embedded = {}
        elif name == "embedded-text":
            self._position = int(given.get("position", 0))
        elif name == "map" and self._format:
            condition = re.sub(r"value\(\)|\s", "", given.get("condition", ""))
            case = condition.replace("!=", "<>"), given.get("apply-style-name", "")
            self._format.cases.append(case)

    def text(self, text: str) -> None:
        self._text += text

    def end(self, name: str) -> None:
        if self._format is None:
            return
        if name in _KINDS:
            self._format = None
        elif name == "currency-symbol":
            self._format.code += _escaped(self._text) or _OWN_CURRENCY
        elif name == "text":
            text = _escaped(self._text)
            self._format.code += text.replace("\\%", "%") if self._format.percent else text
        elif name == "embedded-text":
            before = self._embedded.get(self._position, "")
            self._embedded[self._position] = before + _escaped(self._text)
        elif name == "number":
            self._format.code += _digits(self._number, self._embedded)
        else:
            self._format.code += _PARTS.get(name, "")

    def code(self, style: str, value: float, shown: str) -> str:
        """The format of a number in this cell style, which the file shows as `shown`."""
        if style not in self._codes:
            self._codes[style] = self._look_up(style)
        if (code := self._codes[style]) is None:
            return _guess(value, shown)
        if _OWN_CURRENCY in code and (symbol := CURRENCY.search(shown)):
            return code.replace(_OWN_CURRENCY, _escaped(symbol[0]))
        return code

    def _look_up(self, style: str) -> str | None:
        # Styles could be each other's parents, so the walk is bounded.
        for _ in self._cells:
            given = self._cells.get(style, {})
            if "data-style-name" in given or not given:
                break
            style = given.get("parent-style-name", "")
        own = self._formats.get(self._cells.get(style, {}).get("data-style-name", ""))
        if own is None:
            return None
        cases = [f"[{test}]{self._formats.get(name, own).code}" for test, name in own.cases]
        return ";".join([*cases, own.code])


def _escaped(text: str) -> str:
    return "".join(f"\\{letter}" for letter in text)


def _digits(number: dict[str, str], embedded: dict[int, str]) -> str:
    """The placeholders of a number. `embedded` has text by how many whole digits follow it.

    The position -1 is just after the decimal point.
    """
    least = min(int(number.get("min-integer-digits", 0)), MAX_PLACES)
    zeros = least - int(number.get("max-blank-integer-digits", 0))
    grouped = number.get("grouping") == "true"
    if "decimal-places" not in number and least < 2 and not (grouped or embedded):
        return "General"
    code = ""
    width = max(least, 2 if grouped else 1, max(embedded, default=0) + 1)
    for at in range(min(width, MAX_PLACES)):
        if at < zeros:
            place = "0"
        elif at < least:
            place = "?"
        else:
            place = "#"
        separator = "," if grouped and at == 1 else ""
        code = place + separator + embedded.get(at, "") + code
    if places := min(int(number.get("decimal-places", 0)), MAX_PLACES):
        optional = "decimal-replacement" in number
        fixed = min(int(number.get("min-decimal-places", 0 if optional else places)), places)
        code += "."
        for at in range(places):
            code += embedded.get(-1 - at, "") + ("0" if at < fixed else "#")
    return code + "," * number.get("display-factor", "").count("000")


def _guess(value: float, shown: str) -> str:
    """The format of a number that has none, going by the text that the file holds beside it."""
    runs = list(_NUMBER.finditer(shown))
    if not runs or (_PLAIN.fullmatch(shown) and shown.count(".") < 2):
        return ""
    holding = [run for run in runs if _spells(run[0], value)]
    if _spells(shown, value) and not any(_THOUSANDS.fullmatch(run[0]) for run in holding):
        return "".join("0" if letter.isdecimal() else _escaped(letter) for letter in shown)
    run = (holding or runs)[0]
    # In "2/100 days" the 2 is the number, and in "1/4 days" the whole fraction is.
    fraction = _FRACTION.match(shown, run.start())
    if fraction and not holding and (fraction[1] or abs(value) < 1):
        run = fraction
    code = "General"
    if holding and not _THOUSANDS.fullmatch(run[0]):
        code = re.sub(r"\d", "0", re.sub(r"(\D)", r"\\\1", run[0]))
    elif re.fullmatch(r"0\d+\.\d+", run[0]):
        code = re.sub(r"\d", "0", run[0])
    return _escaped(shown[: run.start()]) + code + _escaped(shown[run.end() :])


def _spells(text: str, value: float) -> bool:
    return float(re.sub(r"\D", "", text)) == value
