"""What every kind of stochastic model offers to the commands and the optimisers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Protocol,
    Self,
    runtime_checkable,
)

import numpy as np

from optim.core import pins
from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Goal, Limit, Measure, Term
from optim.core.row_limits import RowLimits
from optim.core.run_context import RunContext
from optim.core.schema import History, Layout, Settings, Sheet
from optim.core.slots import Slots
from optim.core.tables import Contributions, Request, Span, Tables, TwoEchelonChoices
from optim.errors import Diagnostics

if TYPE_CHECKING:
    from optim.demand.replay import Achieved
    from optim.simulation.simulator import Simulator

Accuracy = Literal["exact", "approximate", "simulated"]
# What rounding can do, relative to its size: to a sum of prices, to one of a model's measures, and
# to a fraction that is 1 less such a measure.
SUM_ROUNDING = 4e-15
MEASURE_ROUNDING = 1e-12
COMPLEMENT_ROUNDING = 4e-16


@dataclass(frozen=True)
class Assessment:
    """A plan as the stochastic model sees it.

    `measures` has the kind's own measures, and `rows` the columns that it adds to the plan, one
    value per slot (NaN where there is none). `details` is plain JSON data. Reports draw two of
    its keys: `over_time`, `{"time": [...], name: [...]}`, and `sites`, a list of rows that
    each have `site` and some measures. Any other list of rows is shown as a table.
    """

    measures: Mapping[str, float]
    rows: Mapping[str, Floats]
    evaluator: str
    accuracy: Accuracy
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class GreedyPath:
    """A shopping list. From `start`, step i sets slot `slot[i]` to `stock[i]`.

    `ratio[i]` is what chose the step, and `measures[name][i]` the value after it. Each row of
    `decided` is another decision that the steps set.
    """

    start: Ints
    slot: Ints
    stock: Ints
    ratio: Floats
    measures: Mapping[str, Floats]
    decided: Ints | None = None

    @property
    def policies(self) -> Ints:
        return self.stock[None] if self.decided is None else np.vstack((self.stock, self.decided))

    @property
    def end(self) -> Ints:
        plan = self.start.reshape(len(self.policies), -1).copy()
        plan[:, self.slot] = self.policies  # NumPy keeps the last value given to a repeated index
        return plan.ravel()


class Charge(NamedTuple):
    """A `price` for each unit of a term's contributions, and the most that each slot's may be."""

    term: Term
    price: float
    cap: Floats


class PricedPolicies(NamedTuple):
    """Some options, and for each slot a `floor` under what any other of its options is charged."""

    slot: Ints
    policies: Ints
    floor: Floats


class Pricing(Protocol):
    """Where each slot is a family with too many options to list, and lower is always better."""

    def listing(self, slot: Ints, policies: Ints, request: Request) -> Tables:
        """Tables of those of these options that may be chosen."""

    def around(self, slot: Ints, policies: Ints) -> tuple[Ints, Ints]:
        """These options, and some that are like them."""

    def cheapest(
        self, charges: Sequence[Charge], known: Floats, slack: float, run: RunContext
    ) -> PricedPolicies:
        """Each slot's cheapest option, if that is below `known`. The floors hold for these too,
        and may fall short of them by `slack` in all."""

    def within(
        self, charges: Sequence[Charge], ceiling: Floats, most: int, run: RunContext
    ) -> PricedPolicies | None:
        """Every option that is charged less than `ceiling`, unless there are over `most`."""


class Model(ABC):
    """A kind of model, built from checked inputs. It must pickle, and may cache its work.

    Its methods take a plan as `Slots` lays it out: for most kinds, just the stocks.
    """

    SETTINGS: ClassVar[type[Settings]] = Settings
    TABLES: ClassVar[Mapping[str, Layout]]
    PINS: ClassVar[Layout] = pins.OF_PARTS
    # The simulation of its physical rules, if it has any.
    SIMULATOR: ClassVar["type[Simulator] | None"] = None
    # The measures that only some of its models have.
    FURTHER_MEASURES: ClassVar[Mapping[str, Measure]] = {}
    # Whether one search gives the options for all points of a curve, which then share a process.
    SWEEPS: ClassVar[bool] = False
    # Why parts cannot be decided one by one, if they cannot.
    COUPLING = ""
    # Short sentences for the report.
    ASSUMPTIONS: tuple[str, ...] = ()
    # Whether every stock within a slot's bounds may be chosen.
    CONTIGUOUS: bool = True

    # The kind's own measures, the main one first. Cost and numeric columns are not among them.
    measures: Mapping[str, Measure] = {}
    # Measures that these inputs cannot give, each with the remedy.
    unavailable: Mapping[str, str] = {}
    # Measures that only a single row has, so that any limit on them is one on each row.
    row_measures: Mapping[str, Measure] = {}
    row_limits: RowLimits | None = None
    # If given, the only stocks at which a contribution changes. Tables list no others.
    steps: Ints | None = None
    slots: Slots
    # The physical inputs with defaults filled in, as plain data for the kind's simulation.
    inputs: Any = None

    @abstractmethod
    def __init__(
        self, settings: Any, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        """Check what single cells cannot show, call `diagnostics.raise_faults()`, then set up.

        Faulty cells arrive blank. An optional table that was not given is not in `sheets`.
        """

    @classmethod
    def pinned(cls, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> Sheet:
        """The parts, with the table `pins` among their stock bounds."""
        return pins.as_bounds(sheets["parts"], sheets["pins"], diagnostics)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        return self  # nothing that can be seen from outside ever changes

    @abstractmethod
    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        """Evaluate any plan, within the stock bounds or not."""

    @abstractmethod
    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        """One of the kind's measures over the chosen slots, equal to what `assess` gives."""

    @abstractmethod
    def tabulate(self, request: Request) -> Tables:
        """Tables within the stock bounds. More depth gives a longer table, while one can be had."""

    def tables(self, request: Request) -> Tables:
        """Those of `tabulate`, without the options that break a limit on each row."""
        return self.row_limits.tables(self, request) if self.row_limits else self.tabulate(request)

    @property
    def pricing(self) -> Pricing | None:
        """Where `tables` give a selection of options: the means to find any others that matter."""
        return None

    @property
    def each(self) -> tuple[Limit, ...]:
        return self.row_limits.limits if self.row_limits else ()

    def limited(self, limits: tuple[Limit, ...]) -> Self:
        """The same model under these limits on each row, and no others."""
        other = copy.copy(self)
        other.row_limits = RowLimits(limits, len(self.slots)) if limits else None
        return other

    def serving(self) -> Bools:
        """The slots that have a service of their own, as a depot's stock has not."""
        return np.ones(len(self.slots), dtype=bool)

    def permits(self, plan: Ints) -> Bools:
        """For each slot, whether its policy is one that may be chosen, bounds apart."""
        if self.row_limits is None:
            return np.ones(len(self.slots), dtype=bool)
        return self.row_limits.met(self, plan)

    def assess_all(self, plans: Ints, run: RunContext) -> Mapping[str, Floats]:
        """The measures of many plans, one in each row of `plans`."""
        seen = [self.assess(stock, run).measures for stock in plans]
        return {name: np.array([each.get(name, np.nan) for each in seen]) for name in seen[0]}

    def completed(self, plan: Ints) -> Ints:
        """The same plan, with any decision that it leaves to the model filled in."""
        return plan

    def spending(self, diagnostics: Diagnostics) -> Self:
        """The same model with the measures of what is spent, if its kind has them."""
        return self

    def simulator(self, plan: Ints) -> "Simulator | None":
        return None if self.SIMULATOR is None else self.SIMULATOR(self.inputs, plan)

    def replay(self, history: History, start: int, plan: Ints) -> "Achieved":
        """What a plan achieves in a history's periods from `start` on, in kinds that have one."""
        raise NotImplementedError

    def onward(self, term: Term) -> Floats | None:
        """For a measure that is spent: what a unit adds at each slot once service has levelled
        off. None if a block is not to go past its tables' ends."""
        return None

    def check_bounds(self, pins: Sheet | None, diagnostics: Diagnostics) -> None:  # noqa: B027
        """Record a fault for each row whose bounds or pin leave it no policy.

        It is apart from the other checks, since one offer may leave none where another does.
        """

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:  # noqa: B027
        """Record a fault for each part of a goal that the kind cannot answer."""

    @property
    def all_measures(self) -> Mapping[str, Measure]:
        """The kind's own, with those of one row."""
        return {**self.measures, **self.row_measures}

    @property
    def main(self) -> str:
        return next(name for name in self.measures if name not in self.unavailable)

    def own_terms(self, goal: Goal) -> tuple[Term, ...]:
        """The terms of a goal that are the kind's measures, and not cost, weight or the like."""
        return tuple(term for term in goal.terms if term.measure in self.all_measures)

    def request(self, goal: Goal, run: RunContext) -> Request:
        """A first request for a goal's tables."""
        depth = np.zeros(len(self.slots), dtype=np.int64)
        every_stock = self.needs_every_stock(goal)
        return Request(self.own_terms(goal), goal, depth, run=run, every_stock=every_stock)

    def needs_every_stock(self, goal: Goal) -> bool:
        """Whether a unit that adds no service may still be wanted, as to make up a least weight."""
        goal = replace(goal, limits=(*goal.limits, *self.each))
        raised = any(term.measure not in self.all_measures for term in goal.raised)
        return raised or any(map(self.slots.carries, goal.terms))

    def span(self, goal: Goal, money: Term, run: RunContext) -> Span | None:
        """For a curve of `goal`'s objective against `money`, where the kind makes use of it."""
        goal = replace(goal, limits=(*goal.limits, Limit(money, "at_most", np.inf)))
        return Span(goal, money, self.own_terms(goal), run) if self.SWEEPS else None

    def is_linear(self, term: Term) -> bool:
        """Whether a term is a fixed amount for each unit, as a weight is, and a cost mostly."""
        return term.measure not in self.all_measures and self.slots.amount(term).linear

    def value(self, term: Term, stock: Ints) -> float:
        """Any term of a goal, for a plan."""
        if term.measure not in self.all_measures:
            return self.slots.total(term, stock)
        return self.measure(term.measure, stock, self.slots.matching(term.where))

    def trend(self, term: Term) -> int:
        """1 if added stock never lowers one of the kind's measures, -1 if it never raises it,
        and else 0. Searches skip the changes that this shows to be useless."""
        measure = self.all_measures[term.measure]
        # Listed stocks come with any curves, and a price break may come with other inputs.
        if not (measure.buyable and self.CONTIGUOUS) or self.slots.costs.tiered:
            return 0
        return 1 if measure.better == "higher" else -1

    def slack(self, limit: Limit) -> float:
        """How far a value may pass a limit through rounding alone."""
        size = abs(limit.value)
        measure = self.all_measures.get(limit.term.measure)
        if measure is None:
            return SUM_ROUNDING * size
        if measure.fraction:
            nearer_end = min(size, abs(1 - size))
            return MEASURE_ROUNDING * nearer_end + COMPLEMENT_ROUNDING * size * (size < 1)
        return MEASURE_ROUNDING * size

    def meets(self, limit: Limit, value: float) -> bool:
        # Twice the slack that the optimisers use, so that summing in another order cannot
        # turn down a plan that they accepted.
        return limit.excess(value) <= 2 * self.slack(limit)

    def allows(self, goal: Goal, stock: Ints) -> bool:
        """Whether a plan meets every limit of the goal."""
        values = ((limit, self.value(limit.term, stock)) for limit in goal.limits)
        return all(self.meets(*each) for each in values) and bool(self.permits(stock).all())


# What a kind may offer beyond tables. It has the methods, and the solvers look for them.


@runtime_checkable
class Itemised(Protocol):
    def shares(self, term: Term, plan: Ints) -> Contributions:
        """Where every slot is a family by itself: what each contributes under a plan."""


@runtime_checkable
class OwnGreedy(Protocol):
    def greedy_path(self, goal: Goal, run: RunContext) -> GreedyPath | None:
        """Marginal analysis by the kind's own start and ratio, for a goal that has them."""


@runtime_checkable
class ItemByItem(Protocol):
    # The measure that the target is for.
    ITEM_MEASURE: ClassVar[str]

    def item_by_item(self, target: float, goal: Goal | None = None) -> Ints:
        """The plan with the least stocks that give each part a service of `target`."""


@runtime_checkable
class Sources(Protocol):
    """For sizing first and sourcing afterwards, which `compare` sets beside deciding together."""

    def at_lowest_prices(self) -> Model: ...

    def holding(self, least: Ints) -> Model | None: ...


@runtime_checkable
class Lends(Protocol):
    def without_lending(self) -> Model | None:
        """For `compare`: the same network with no lending, if it has any."""


@runtime_checkable
class Relaxable(Protocol):
    def relax(self, request: Request) -> Tables | None:
        """Where `tabulate` gives a surrogate: a relaxation for a bound, if there is one."""

    def dual_bound(self, request: Request, closely: bool = False) -> float | None:
        """Any bound on the objective that needs no tables. `closely` may take longer."""


@runtime_checkable
class TwoEchelon(Protocol):
    def two_echelon(self, request: Request) -> TwoEchelonChoices | None:
        """For the block: every plan, where `tabulate` would give a selection of them."""


@runtime_checkable
class PredictsRemovals(Protocol):
    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        """`[2, slot]`: the least and the most that each measure can be with one unit fewer there.

        Where tables are a surrogate, this spares the search for surplus units an evaluation for
        each slot. Any of the goal's terms may be left out, and NaN has a slot passed over.
        """


@runtime_checkable
class Coupled(Protocol):
    """A kind whose measures are no sums over parts, and which is searched plan by plan."""

    def exact(self) -> bool:
        """Whether `Model.trend` holds for the evaluator in use, so that a proof can be had."""

    def ample(self) -> Ints:
        """For each slot, a stock beyond which more changes none of the model's measures."""

    def estimate(self, term: Term, stock: Ints) -> float:
        """A quick approximation of a measure. It steers the search, and proves nothing."""

    def affordable(self) -> int:
        """How many plans a user would wait to have evaluated."""
