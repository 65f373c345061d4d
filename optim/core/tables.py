"""Tables: the one interface between the stochastic models and the optimisers.

A *family* is a set of slots that must be decided together, most often a single part. Its *options*
each give a stock, and any other decisions, to all of them. A plan takes one option from every
family, and each measure is a function of the sums of the chosen options' *contributions*.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges, run_of
from optim.core.goal import Goal, Term
from optim.core.run_context import RunContext
from optim.errors import InputError

MAX_OPTIONS = 60_000_000
# What a factor of 0 contributes to a product. exp(-1000) is 0 in floating point, so the table stays
# exact, and no solver is handed an infinite coefficient.
ZERO_FACTOR = 1000.0
# With more families than this, a pass over the tables costs less than a second search.
MANY_FAMILIES = 200
# Each depth doubles the units that a table has past its usual end, up to so many times.
MOST_DOUBLINGS = 40


class Form(Enum):
    """How the sums of a measure's rows of contributions make the measure."""

    SUM = auto()  # one row: the sum
    COMPLEMENT = auto()  # one row: 1 - sum, which keeps the digits of a fill rate near 1
    PRODUCT = auto()  # one row of -log(factor): exp(-sum)
    PEAK = auto()  # a row per time point: the largest sum
    RATIO = auto()  # two rows, neither negative: first sum / second sum, and 1 if that is 0

    def measure(self, sums: Floats) -> Floats:
        """The measure from `sums`, which has the rows along its first axis."""
        match self:
            case Form.COMPLEMENT:
                return np.where(sums[0] < 1 - 1e-15, 1 - sums[0], 0)  # weights add up to about 1
            case Form.PRODUCT:
                return np.exp(-sums[0])
            case Form.RATIO:
                return np.divide(sums[0], sums[1], out=np.ones_like(sums[0]), where=sums[1] > 0)
        return sums.max(axis=0)

    def at(self, values: Floats, choice: Ints) -> float:
        """The measure of a choice of options, whose contributions are `values[row, option]`."""
        return float(self.measure(values.take(choice, axis=1).sum(axis=1, keepdims=True))[0])

    @property
    def falls(self) -> bool:
        """Whether the measure falls as its sum rises."""
        return self in (Form.COMPLEMENT, Form.PRODUCT)

    def sum_at(self, value: float) -> float:
        """The sum at which the measure equals `value`; not for a ratio."""
        if self is Form.PRODUCT:
            return -float(np.log(value)) if value > 0 else np.inf
        return 1 - value if self is Form.COMPLEMENT else value


class Fidelity(Enum):
    """What the optimum of the tables says about the optimum of the model."""

    # The contributions give the model's measures, and any option left out is either no better than
    # a listed one for the request's goal, or lies past the end of an open family.
    EXACT = auto()
    # The same, but a plan may look better than it is (a peak checked at some times only).
    # Bounds hold; the plan is evaluated, and the tables are asked for again with it `seen`.
    RELAXATION = auto()
    # An approximation, or a selection of options. It gives plans and proves nothing.
    SURROGATE = auto()


def log_loss(factor: Floats, shortfall: Floats | None = None) -> Floats:
    """What a factor contributes. `shortfall`, 1 - factor, keeps digits near 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        loss = -np.log(np.maximum(factor, 0))
        if shortfall is not None:
            loss = np.where(shortfall < 0.5, -np.log1p(-shortfall), loss)
    return np.minimum(loss, ZERO_FACTOR)


@dataclass(frozen=True)
class Contributions:
    """One term's contributions: `values[row, option]`, all finite.

    `least[row, family]` and `most[row, family]` enclose those of every option past the end
    of an open family; `most` may be infinite. Both may be None if no family is open.
    """

    form: Form
    values: Floats
    least: Floats | None = None
    most: Floats | None = None

    def each_alone(self, other: "Contributions") -> Floats:
        """Where the options are a plan's: its measure with each in turn swapped for the other's."""
        return self.form.measure(
            self.values.sum(axis=1, keepdims=True) + (other.values - self.values)
        )


@dataclass(frozen=True, eq=False)
class Span:
    """One drawing of a curve. `goal` is the best service for any amount of `money`, which it limits
    to infinity, and `terms` are the kind's own measures in it."""

    goal: Goal
    money: Term
    terms: tuple[Term, ...]
    run: RunContext


@dataclass(frozen=True)
class Request:
    """What an optimiser asks a model to tabulate.

    `terms` are the kind's own measures in `goal`; cost and numeric columns need no model.
    `depth[slot]` starts at 0 and is raised for all slots of a family whose table proved too
    short. `seen` holds the plans that earlier inexact tables gave, latest last: the new tables
    should be right at them. `whole` asks for tables that serve any goal at any prices: every
    option, every time point. `goal` then holds only the level that a surrogate is to be right at,
    and a family of several slots is listed until shortages have a chance of exp(-10 x 2^depth).
    With a `curve`, the goal is one of many along it, and a search for options may serve them all.
    A `thorough` request waits for exact tables, where another would get `provisional` ones.
    With `every_stock`, tables may not leave out the stocks that add no service.
    """

    terms: tuple[Term, ...]
    goal: Goal
    depth: Ints
    seen: tuple[Ints, ...] = ()
    whole: bool = False
    run: RunContext = field(default_factory=RunContext)
    curve: Span | None = None
    thorough: bool = False
    every_stock: bool = False

    @property
    def further_units(self) -> Ints:
        """For each slot, how far its depth takes a table where the tail does not."""
        return 2 ** np.minimum(self.depth, MOST_DOUBLINGS) - 1


@dataclass(frozen=True)
class Tables:
    """The options of every family, in flat arrays.

    Family f has the options `offsets[f]:offsets[f + 1]`, by rising cost, and the slots
    `members[member_offsets[f]:member_offsets[f + 1]]`. `stock` holds, option after option, one
    stock for each slot of the option's family, and each row of `decided` another decision. A family
    is `open` if it has options past its last. `cost_beyond` is the least that those can cost, for
    a family of several slots or one with a cost of its own. `reusable` tables would be the same for
    any values of the goal's limits. With offers, `tails` say which of a family's tiers go further.
    In `rising` tables the decisions merely follow from the stock. A `provisional` surrogate stands
    in for exact tables that may be possible, but would keep a first plan waiting.
    """

    offsets: Ints
    members: Ints
    member_offsets: Ints
    stock: Ints
    open: Bools
    contributions: Mapping[Term, Contributions]
    fidelity: Fidelity = Fidelity.EXACT
    cost_beyond: Floats | None = None
    reusable: bool = False
    decided: Ints | None = None
    tails: "Tails | None" = None
    rising: bool = False
    provisional: bool = False

    @classmethod
    def per_slot(
        cls,
        offsets: Ints,
        stock: Ints,
        open: Bools,
        contributions: Mapping[Term, Contributions],
        fidelity: Fidelity = Fidelity.EXACT,
        reusable: bool = False,
    ) -> "Tables":
        """Tables in which each slot is a family by itself, its stocks rising."""
        each = np.arange(len(offsets))
        members = each[:-1]
        return cls(offsets, members, each, stock, open, contributions, fidelity, None, reusable)

    @property
    def single(self) -> bool:
        """Whether every family has one slot, so that `stock` has one entry per option."""
        return len(self.members) == len(self.offsets) - 1

    @property
    def by_stock(self) -> bool:
        """Whether every family's options are one slot's stocks, rising."""
        return self.single and (self.decided is None or self.rising)

    @property
    def many(self) -> bool:
        return len(self.open) > MANY_FAMILIES and self.reusable

    def serve(self, request: Request) -> bool:
        """Stocks that add no service may have been left out, which one kind of goal would miss."""
        has_terms = set(request.terms) <= set(self.contributions)
        return self.reusable and has_terms and not request.every_stock

    @cached_property
    def policies(self) -> Ints:
        """`[stock or decision, entry]`."""
        return self.stock[None] if self.decided is None else np.vstack((self.stock, self.decided))

    @cached_property
    def family(self) -> Ints:
        """Each option's family."""
        return run_of(self.offsets)

    @cached_property
    def stock_offsets(self) -> Ints:
        """Where each option's entries start in `stock`."""
        return offsets_of(np.diff(self.member_offsets)[self.family])

    def entries(self, options: Ints) -> tuple[Ints, Ints]:
        """The slots that these options set, and the policies that they give them, end to end."""
        family = self.family[options]
        if self.single:
            return self.members[family], self.policies.take(options, axis=1)
        width = np.diff(self.member_offsets)[family]
        slots = self.members[ranges(self.member_offsets[family], width)]
        return slots, self.policies.take(ranges(self.stock_offsets[options], width), axis=1)

    def plan(self, choice: Ints) -> Ints:
        """The plan that takes these options, one of each family. Rows of choices give rows."""
        shape = len(self.policies), -1, len(self.members)
        policies = self.entries(choice.ravel())[1].reshape(shape)
        plans = np.empty_like(policies)
        plans[..., self.members] = policies
        return plans.swapaxes(0, 1).reshape(*choice.shape[:-1], -1)

    def only(self, kept: Bools) -> "Tables":
        """Some options of tables whose families are single slots. One with none keeps all."""
        kept = kept | ~np.logical_or.reduceat(kept, self.offsets[:-1])[self.family]
        return replace(
            self,
            offsets=offsets_of(np.bincount(self.family[kept], minlength=len(self.open))),
            stock=self.stock[kept],
            decided=None if self.decided is None else self.decided[:, kept],
            contributions={
                term: replace(each, values=each.values[:, kept])
                for term, each in self.contributions.items()
            },
        )

    def less(self, plan: Ints) -> Ints:
        """A plan's policies less those of each entry."""
        return plan.reshape(len(self.policies), -1).take(self.slot, axis=1) - self.policies

    def all_slots(self, chosen: Bools) -> Bools:
        """The families whose slots are all chosen."""
        return np.logical_and.reduceat(chosen[self.members], self.member_offsets[:-1])

    def slots_of(self, families: Bools) -> Ints:
        return self.members[np.repeat(families, np.diff(self.member_offsets))]

    @cached_property
    def slot(self) -> Ints:
        """The slot of each entry of `stock`."""
        if self.single:
            in_turn = np.array_equal(self.members, np.arange(len(self.members)))
            return self.family if in_turn else self.members[self.family]
        return self.entries(np.arange(self.offsets[-1]))[0]

    def locate(self, plan: Ints) -> Ints | None:
        """The options that make up a plan, if all of them are listed."""
        same = np.logical_and.reduce(self.less(plan) == 0)
        if not self.single:
            same = np.logical_and.reduceat(same, self.stock_offsets[:-1])
        options = np.flatnonzero(same)
        options = options[np.diff(self.family[options], prepend=-1) > 0]
        return options if len(options) == len(self.open) else None


class Tails(Tables):
    """A family for each open tier of some offers, with its last listed option and no other.

    Those past it have the same supplier and price, and more stock. The search relies on that last
    option being in the tables too.
    """

    def of_families(self, kept: Bools) -> "Tails":
        assert self.decided is not None and self.cost_beyond is not None
        each = np.arange(kept.sum() + 1)
        contributions = {}
        for term, old in self.contributions.items():
            assert old.least is not None and old.most is not None
            rows = (values[:, kept] for values in (old.values, old.least, old.most))
            contributions[term] = Contributions(old.form, *rows)
        arrays = each, self.members[kept], each, self.stock[kept], self.open[kept]
        costs = self.cost_beyond[kept]
        decided = self.decided[:, kept]
        return Tails(*arrays, contributions, cost_beyond=costs, decided=decided)


@dataclass(frozen=True)
class TwoEchelonChoices:
    """Every plan of a two-level family, without listing their product. For the Pyomo block.

    Choice i gives slot `slot[i]` the stock `stock[i]`. A plan takes one choice for each slot.
    A root slot's choices have `parent` -1. Any other choice may be taken only together with
    choice `parent[i]` of its root, and each choice of a root has such choices for all its leaves.
    For one slot and parent the choices are adjacent, and their stocks rise by 1 from the slot's
    least. `open[slot]` says that it may hold more than its last listed stock, to no further
    effect. Each of `contributions` has one column per choice, and needs no `least` or `most`.
    """

    slot: Ints
    stock: Ints
    parent: Ints
    open: Bools
    contributions: Mapping[Term, Contributions]
    fidelity: Fidelity = Fidelity.EXACT


def check_size(options: float) -> None:
    """Refuse tables past the size limit, before they are built."""
    if options > MAX_OPTIONS:
        raise InputError(
            f"the tables would have {options:,.0f} options and the limit is {MAX_OPTIONS:,}; "
            "give the fastest-moving parts a min_stock and max_stock, or split the model"
        )
