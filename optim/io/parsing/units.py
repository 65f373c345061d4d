"""Units of time, as people write them. A year is 365 days and a month a twelfth of it."""

import re
from dataclasses import dataclass

_DAY = 86_400
_UNITS = {
    "second": (1, "s sec secs 秒"),
    "minute": (60, "mins 分钟"),
    "hour": (3600, "h hr hrs hourly fh stunden heures horas 小时 时"),
    "day": (_DAY, "d daily tag tage jour jours dias días 天 日"),
    "week": (7 * _DAY, "w wk wks weekly woche wochen semaines semanas 周 星期"),
    "month": (365 * _DAY / 12, "mo mos mon mth mths monthly monat monate mois mes meses 月 个月"),
    "quarter": (365 * _DAY / 4, "qtr qtrs quarterly 季度"),
    "year": (365 * _DAY, "y yr yrs yearly annual annually annum pa jahr jahre año años 年"),
}
NAMES = tuple(_UNITS)
WORDS = {
    word: name for name, (_, words) in _UNITS.items() for word in (name, f"{name}s", *words.split())
}
_COUNTS = {"thousand": 1e3, "million": 1e6, "billion": 1e9}
_RELIABILITY = {"fpmh": "million hours", "fit": "billion hours", "fits": "billion hours"}
# Words that may stand around a unit without changing it.
_FILLER = re.compile(
    r"\b(in|calendar|flight|flying|operating|running|avg|average|mean|units?|pcs|pieces|ea|each"
    r"|qty|items|parts|demands?|failures|removals|repairs)\b|[件次]"
)
_RUNNING = re.compile(
    r"usage|use|utili[sz]ation|flying|flight|operating|running|run|per|an?|in|of|avg|average|mean"
    r"|each|aircraft|system|machine|vehicle"
)
_UNIT = re.compile(
    r"(?P<per>1 ?/|/|per\b|pro\b|par\b|每)? ?"
    r"(?P<count>\d{1,3}(?:,000)+|\d+(?:\.\d+)?(?:e\d+)?|thousand|million|billion)? ?(?P<word>\D+)"
)


@dataclass(frozen=True)
class Unit:
    """`count` of the unit `name`. For a rate, the unit means "per"."""

    name: str
    count: float = 1

    def __str__(self) -> str:
        return self.name if self.count == 1 else f"{self.count:,.15g} {self.name}s"

    @property
    def seconds(self) -> float:
        return _UNITS[self.name][0] * self.count

    def phrase(self, dimension: str | None) -> str:
        if dimension in ("rate", "deviation"):
            return f"per {self}"
        return f"in {self.name}s" if self.count == 1 else f"in units of {self}"

    def factor(self, target: "Unit", dimension: str | None) -> float:
        """What turns a time or a rate in this unit into one in `target`."""
        if dimension == "rate":
            return target.seconds / self.seconds
        if dimension == "deviation":  # of one period's demand, whose variance is a rate
            return (target.seconds / self.seconds) ** 0.5
        return self.seconds / target.seconds


def without_filler(text: str) -> str:
    return " ".join(_FILLER.sub(" ", text.casefold().replace("(s)", "s")).split()).strip("()[] .,")


def parse_unit(text: str, dimension: str | None = None) -> Unit | None:
    """The unit in "days", "per 1000 h" or "units/yr". A time is never "per" anything."""
    text = without_filler(text)
    found = _UNIT.fullmatch(_RELIABILITY.get(text, text))
    if not found or (found["per"] and dimension == "time"):
        return None
    word = found["word"].replace(".", "").strip()
    count = found["count"] or "1"
    name = "minute" if word == "min" else WORDS.get(word)
    size = _COUNTS.get(count) or float(count.replace(",", ""))
    return Unit(name, size) if name and 1e-6 <= size <= 1e12 else None


def running_share(text: str) -> float | None:
    """The share of time that one "hour per year" is, or one of "Monthly flying hours"."""
    words = [
        word for word in re.findall(r"[^\W_]+", text.casefold()) if not _RUNNING.fullmatch(word)
    ]
    if len(words) != 2 or not all(word in WORDS for word in words):
        return None
    part, whole = sorted((Unit(WORDS[word]) for word in words), key=lambda unit: unit.seconds)
    return part.seconds / whole.seconds if part.name in ("hour", "day") and part != whole else None
