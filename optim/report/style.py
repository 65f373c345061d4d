"""Numbers and names as people read them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optim.core.goal import Measure

BLANK = "-"
MONEY = ("cost", "on_hand_value", "running_cost")
# Numbers outside this range are shown with an exponent.
LEAST_PLAIN = 1e-5
MOST_PLAIN = 1e15
# A share above this gets the digits that keep it from rounding up to 1, as far as a double has any.
NEAR_ONE = 0.9
MOST_DIGITS = 16
# The digits of any decimal number that a double keeps.
ALL_DIGITS = 15
# Values that agree to this many digits differ only by rounding.
DISTINCT_DIGITS = 13
# The significant digits of the report and the page, of a small amount, and of a difference.
READERS_DIGITS = 4
SMALL_MONEY_DIGITS = 4
DIFFERENCE_DIGITS = 3
# Cents would hide an amount below the first. Other money than cost is to the cent from the second.
SMALL_MONEY = 10
LARGE_MONEY = 1000
# A column is lined up if its largest number reaches this, with so many digits and decimals at most.
LEAST_ALIGNED = 0.01
COLUMN_DIGITS = 6
COLUMN_DECIMALS = 4
# Control characters move the cursor, and direction overrides reorder the figures beside them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def number(value: float, digits: int = 6) -> str:
    """To `digits` significant digits, but never cutting a whole part or rounding up to 1."""
    size = abs(value)
    if size == 0:
        return "0"
    if not LEAST_PLAIN <= size < MOST_PLAIN:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(size))
    if NEAR_ONE < value < 1:
        decimals = min(max(decimals, 1 - math.floor(math.log10(1 - value))), MOST_DIGITS)
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float) -> str:
    """Whole amounts as they are, others to the cent unless that would hide a small amount."""
    if abs(value) >= MOST_PLAIN or (abs(value) < SMALL_MONEY and round(value, 2) != value):
        return number(value, SMALL_MONEY_DIGITS)
    return f"{value:,.2f}".removesuffix(".00")


def percent(share: float, digits: int = 2) -> str:
    if NEAR_ONE < share < 1:
        digits = min(max(digits, 1 - math.floor(math.log10(1 - share))), MOST_DIGITS)
    return f"{number(100 * share, digits)}%"


def so_far(objective: float, gap: float | None) -> str:
    """Where a search stands."""
    return f"{number(objective)}, " + ("no bound yet" if gap is None else f"gap {percent(gap)}")


def count(amount: int, noun: str) -> str:
    plural = "" if amount == 1 else "s"
    return f"{amount:,} {noun}{plural}"


def listed(phrases: Sequence[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def known(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and not math.isfinite(value))


def verbatim(value: Any) -> str:
    """A cell of the user's own, unrounded."""
    if not known(value):
        return ""
    return f"{value:.{ALL_DIGITS}g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Style:
    """The default shows measures as the flags and the JSON have them.

    The report and the page are for people who know neither, so they have `prose` names, fewer
    `digits`, and percentages for the measures in `fractions`.
    """

    prose: bool = False
    digits: int = 6
    fractions: frozenset[str] = frozenset()

    @classmethod
    def for_readers(cls, measures: Mapping[str, Measure]) -> "Style":
        return cls(
            True,
            READERS_DIGITS,
            frozenset(name for name, each in measures.items() if each.fraction),
        )

    def name(self, name: str) -> str:
        return name.replace("_", " ") if self.prose else name

    def value(self, name: str, value: float | None, more_digits: int = 0) -> str:
        if value is None or not math.isfinite(value):
            return BLANK
        if name == "cost" or (name in MONEY and not more_digits and abs(value) >= LARGE_MONEY):
            return number(value, ALL_DIGITS) if more_digits > 0 else money(value)
        if name in self.fractions:
            return percent(value, self.digits + more_digits)
        return number(value, self.digits + more_digits)

    def apart(self, name: str, *values: float | None) -> list[str]:
        """Values with as many digits as it takes for those that differ to look different."""
        distinct = len(
            {f"{value:.{DISTINCT_DIGITS}g}" if known(value) else BLANK for value in values}
        )
        for more_digits in range(DISTINCT_DIGITS + 1 - self.digits):
            texts = [self.value(name, value, more_digits) for value in values]
            if len(set(texts)) >= distinct:
                break
        return texts

    def difference(self, name: str, amount: float) -> str:
        if name in self.fractions:
            return f"{number(100 * amount, DIFFERENCE_DIGITS)} percentage points"
        return money(amount) if name in MONEY else number(amount, DIFFERENCE_DIGITS)

    def column(self, name: str, values: Sequence[float | None]) -> list[str]:
        """Numbers with one count of decimals, so that they line up."""
        finite = [value for value in values if value is not None and math.isfinite(value)]
        largest = max(map(abs, finite), default=0)
        if largest and not LEAST_ALIGNED <= largest < MOST_PLAIN:
            return [self.value(name, value, -1) for value in values]
        scale, unit = (100, "%") if name in self.fractions else (1, "")
        if all(value == int(value) for value in finite):
            decimals = 0
        elif unit or (name in (*MONEY, "price") and largest >= 1):
            decimals = 2
        else:
            whole_digits = math.floor(math.log10(largest)) + 1
            decimals = min(max(COLUMN_DIGITS - whole_digits, 0), COLUMN_DECIMALS)
        step = 10.0**-decimals

        def show(value: float | None) -> str:
            if value is None or not math.isfinite(value):
                return BLANK
            # Rounding must not promise "never short".
            if 0 < value * scale < step / 2:
                return f"<{step:.{decimals}f}{unit}"
            if largest <= 1 and 0 < (1 - value) * scale < step / 2:
                return f">{scale - step:.{decimals}f}{unit}"
            return f"{value * scale:,.{decimals}f}{unit}"

        return [show(value) for value in values]
