"""Which kind of model takes which feature.

Refusals, the warnings of columns that are not used, and the matrix in the manual all come from
`FEATURES`. So do the columns that a table of stock points has beyond those that its kind declares.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from optim.core.goal import SPENT
from optim.core.schema import USAGE, Column, Dormant, Layout
from optim.stocking.columns import (
    DEMAND_SD,
    EMERGENCY,
    FAILURES,
    LOTS,
    OBSERVED,
    REVIEW,
    RUNNING,
    SCRAP,
)

STOCK_POINTS = ("pipeline", "network")
_WITH_A_FLEET = (*STOCK_POINTS, "fleet", "workshop")
_WITH_FAILURES = (*_WITH_A_FLEET, "mission", "reserve")
# The keys that give a store a policy, and those that give a network emergency supply.
_POLICY = ("ordering", "shortage", "holding_rate")
_LOSSES = ("shortage=emergency", "lending")
_NO_RESUPPLY = dict.fromkeys(("mission", "reserve"), "its spares must last out a mission")


@dataclass(frozen=True)
class Switch:
    """For columns that change the policy or the question, and so are read only if asked for.

    Any of a kind's `keys` asks, as a name or as `name=value`. Otherwise the columns get the
    `notice`, and if they are `on_request`, wait for a goal that names what is spent.
    """

    keys: Mapping[str, tuple[str, ...]]
    notice: str
    on_request: bool = False

    def is_on(self, kind: str, given: Mapping[str, Any]) -> bool:
        named = {*given, *(f"{k}={v}" for k, v in given.items() if isinstance(v, str))}
        return not named.isdisjoint(self.keys[kind])


class Hint(NamedTuple):
    """What a column means, and a pattern of the words in a header that may be it."""

    meaning: str
    words: str


@dataclass(frozen=True)
class Feature:
    """`name` is plural or a mass noun, and `page` is where the manual has it.

    A kind's tables of stock points get those of its `columns` that are `for_points`. If they are
    also `by_site`, so does a table of sites. `why_not` has the reason of some other kinds.
    """

    name: str
    page: str
    kinds: tuple[str, ...]
    keys: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    measures: tuple[str, ...] = ()
    why_not: Mapping[str, str] = field(default_factory=dict)
    hints: Mapping[str, Hint] = field(default_factory=dict)
    for_points: bool = False
    by_site: bool = False
    switch: Switch | None = None

    def refusal(self, kind: str) -> str:
        """Why a kind that does not take it does not; and if only a few do, which."""
        reason = self.why_not.get(kind, "its curves are taken as given" * (kind == "table"))
        since = f", since {reason}" if reason else ""
        refusal = f"a {kind} model takes no {self.name}{since}"
        if len(self.kinds) > len(STOCK_POINTS):
            return refusal
        return f"{refusal} (a {' or '.join(self.kinds)} model does)"


def _times(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, dimension="time") for name in names)


def _rates(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, dimension="rate") for name in names)


def _numbers(*names: str) -> tuple[Column, ...]:
    return tuple(map(Column, names))


UNCERTAIN_RATES = Feature(
    "allowance for the uncertainty of an estimated rate", "demand.md", ("pipeline", "mission")
)
HISTORIES = Feature("logs or backtests", "demand.md", STOCK_POINTS, keys=("demand",))
RUNNING_COSTS = Feature(
    "running costs",
    "ordering.md",
    STOCK_POINTS,
    keys=("holding_rate",),
    columns=RUNNING,
    measures=tuple(SPENT),
    why_not=_NO_RESUPPLY,
    for_points=True,
    by_site=True,
    switch=Switch(
        {"pipeline": _POLICY, "network": _LOSSES},
        "the plan counts no running costs, with no regard to {columns}; "
        "add holding_rate, or name running_cost in the goal",
        on_request=True,
    ),
)
OFFERS = Feature(
    "offers",
    "sourcing.md",
    ("pipeline", "mission", "reserve", "redundancy", "table"),
    keys=("offers", "suppliers"),
    why_not={
        "network": "its sites are not independent",
        "fleet": "its parts are not independent: a shortage of one lowers the demand for all",
        "workshop": "its parts are not independent: they queue at the same shops",
    },
)
SIMULATION = Feature(
    "simulation",
    "simulation.md",
    (*_WITH_FAILURES, "redundancy"),
    why_not={"table": "it has no physical rules to simulate"},
)
FEATURES = (
    Feature("demand rates", "pipeline.md", STOCK_POINTS, columns=_rates("demand_rate")),
    Feature("failure rates", "pipeline.md", _WITH_FAILURES, columns=FAILURES),
    Feature("records of failures", "demand.md", _WITH_FAILURES, columns=OBSERVED),
    UNCERTAIN_RATES,
    HISTORIES,
    Feature(
        "lumpy demand",
        "pipeline.md",
        (*STOCK_POINTS, "mission"),
        columns=(*_numbers("variance_to_mean"), DEMAND_SD),
        hints={
            "demand_sd": Hint(
                "standard deviation of one period's demand",
                r"\bstd ?dev|\bst ?dev|deviation|\bsigma\b|\bsd\b|\bvariance\b|\bcv\b",
            )
        },
    ),
    Feature(
        "usage",
        "pipeline.md",
        (*STOCK_POINTS, "workshop"),
        keys=("usage",),
        columns=(USAGE,),
        hints={
            "usage": Hint(
                "time that each system runs",
                r"\b(?:flying|flight|operating|running|run|engine) (?:hours|hrs)|utili[sz]ation"
                r"|\busage\b|duty cycle|\bcycles\b|\blandings\b|mileage|^fh\b",
            )
        },
    ),
    Feature(
        "fleet sizes",
        "pipeline.md",
        _WITH_A_FLEET,
        keys=("systems",),
        columns=_numbers("systems", "per_system"),
        hints={
            "systems": Hint(
                "number of systems that have the part",
                r"^fleet$|fleet size|installed base|population",
            )
        },
    ),
    Feature(
        "lead times", "pipeline.md", STOCK_POINTS, columns=_times("lead_time"), why_not=_NO_RESUPPLY
    ),
    Feature("pipelines given outright", "pipeline.md", ("pipeline",), columns=_numbers("pipeline")),
    Feature(
        "repair times",
        "network.md",
        ("network", "fleet", "workshop", "reserve"),
        columns=(*_times("repair_time"), *_rates("repair_rate")),
        why_not={"pipeline": "its lead_time is the time to repair"},
    ),
    Feature("shipping times", "network.md", ("network", "workshop"), columns=_times("ship_time")),
    Feature(
        "scrap",
        "pipeline.md",
        STOCK_POINTS,
        columns=SCRAP,
        why_not=_NO_RESUPPLY,
        hints={
            "scrap_share": Hint(
                "share of removed units that is scrapped", r"\bscrap|\bcondemn|\bber\b|attrition"
            )
        },
    ),
    Feature(
        "order quantities",
        "ordering.md",
        STOCK_POINTS,
        keys=("ordering", "min_is"),
        columns=LOTS,
        why_not=_NO_RESUPPLY,
        for_points=True,
        switch=Switch(
            {"pipeline": _POLICY, "network": ("ordering", *_LOSSES)},
            "the plan orders one for one, with no regard to {columns}; "
            'set ordering = "fixed" or "min-max"',
        ),
    ),
    Feature(
        "review periods",
        "ordering.md",
        ("pipeline",),
        columns=(REVIEW,),
        why_not={**_NO_RESUPPLY, "network": "every site is taken to order as soon as it can"},
        for_points=True,
        switch=Switch(
            {"pipeline": _POLICY},
            "the plan orders as soon as stock falls, with no regard to {columns}; "
            'set ordering = "one-for-one", "fixed" or "min-max"',
            on_request=True,
        ),
    ),
    RUNNING_COSTS,
    Feature(
        "emergency supply",
        "ordering.md",
        STOCK_POINTS,
        keys=("shortage",),
        columns=EMERGENCY,
        why_not=_NO_RESUPPLY,
        for_points=True,
        by_site=True,
        switch=Switch(
            {"pipeline": _POLICY, "network": _LOSSES},
            'unmet demand waits, with no regard to {columns}; set shortage = "emergency"',
        ),
    ),
    Feature("protection levels", "pipeline.md", STOCK_POINTS, measures=("protection_level",)),
    OFFERS,
    Feature(
        "sites that supply one another",
        "network.md",
        ("network",),
        keys=("sites", "flows"),
        columns=_numbers("repair_share"),
    ),
    Feature("sub-parts", "network.md", ("network",), keys=("structure",)),
    Feature("moves of owned stock", "network.md", ("network",), keys=("transfer_cost",)),
    Feature(
        "lending",
        "lending.md",
        ("network",),
        keys=("lending",),
        measures=("lent_share", "emergency_share"),
    ),
    Feature("cannibalisation", "fleet.md", ("fleet",), keys=("cannibalize",)),
    Feature("repair queues", "workshop.md", ("workshop",), keys=("shops",)),
    Feature(
        "ageing in store",
        "reserve.md",
        ("reserve",),
        columns=(
            *_rates("shelf_failure_rate"),
            *_numbers("readiness", "ready_share", "ready_probability"),
        ),
    ),
    Feature(
        "standby groups",
        "redundancy.md",
        ("redundancy",),
        columns=(*_times("life", "standby_life", "vacation"), *_numbers("needed", "max_vacations")),
    ),
    SIMULATION,
)
# The columns that would change the answer of some kind.
COLUMNS = tuple(column for feature in FEATURES for column in feature.columns)
HINTS = {name: hint for feature in FEATURES for name, hint in feature.hints.items()}


def with_features(layout: Layout, kind: str, keys: Mapping[str, Any]) -> Layout:
    """A table with the columns that its kind's features add, or leave dormant, under these keys."""
    columns = list(layout.columns)
    dormant = []
    for feature in FEATURES:
        belongs = layout.rows_are == "points" or (layout.rows_are == "sites" and feature.by_site)
        if not (feature.for_points and belongs and kind in feature.kinds):
            continue
        if (switch := feature.switch) is None or switch.is_on(kind, keys):
            columns += feature.columns
        else:
            dormant.append(Dormant(feature.columns, switch.notice, switch.on_request))
    return replace(layout, columns=tuple(columns), dormant=tuple(dormant))


def why_no_key(kind: str, key: str) -> str | None:
    """The reason, if the key is one of a feature that the kind does not take."""
    return _first_refusal(kind, (each for each in FEATURES if key in each.keys))


def why_no_measure(kind: str, name: str) -> str | None:
    return _first_refusal(kind, (each for each in FEATURES if name in each.measures))


def why_no_column(kind: str, name: str) -> str | None:
    having = (each for each in FEATURES if any(column.name == name for column in each.columns))
    return _first_refusal(kind, having)


def _first_refusal(kind: str, features: Iterable[Feature]) -> str | None:
    return next((each.refusal(kind) for each in features if kind not in each.kinds), None)


def matrix(kinds: Iterable[str]) -> str:
    """The table for the manual, in Markdown."""
    kinds = list(kinds)
    rows = [["", *(f"`{kind}`" for kind in kinds)], ["---"] * (1 + len(kinds))]
    for feature in FEATURES:
        taken = ("yes" * (kind in feature.kinds) for kind in kinds)
        rows.append([f"[{feature.name}]({feature.page})", *taken])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
