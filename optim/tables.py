"""Tables: the one interface between the stochastic models and the optimisers.

A *family* is a set of slots whose stocks must be chosen together, most often a single part. Its
*options* each give a stock to all of them. A plan takes one option from every family, and each
measure is a function of the sums of the chosen options' *shares*.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from optim.arrays import Bools, Floats, Ints, offsets_of, ranges, run_of
from optim.errors import InputError
from optim.goal import Goal, Term
from optim.watch import Watch

MAX_OPTIONS = 60_000_000
# The share of a factor of 0 in a product. exp(-1000) is 0 in floating point, so the table stays
# exact, and no solver is handed an infinite coefficient.
ZERO_FACTOR = 1000.0


class Form(Enum):
    """How the sums of a measure's rows of shares make the measure."""

    SUM = auto()  # one row: the sum
    COMPLEMENT = auto()  # one row: 1 - sum, which keeps the digits of a fill rate near 1
    PRODUCT = auto()  # one row of -log(factor): exp(-sum)
    PEAK = auto()  # a row per time point: the largest sum
    RATIO = auto()  # two rows, neither negative: first sum / second sum, and 1 if that is 0

    def measure(self, sums: Floats) -> Floats:
        """The measure from `sums`, which has the rows along its first axis."""
        match self:
            case Form.COMPLEMENT:
                return np.maximum(1 - sums[0], 0)
            case Form.PRODUCT:
                return np.exp(-sums[0])
            case Form.RATIO:
                return np.divide(sums[0], sums[1], out=np.ones_like(sums[0]), where=sums[1] > 0)
        return sums.max(axis=0)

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

    # The shares give the model's measures, and any option left out is either no better than a
    # listed one for the request's goal, or lies past the end of an open family.
    EXACT = auto()
    # The same, but a plan may look better than it is (a peak checked at some times only).
    # Bounds hold; the plan is evaluated, and the tables are asked for again with it `seen`.
    OPTIMISTIC = auto()
    # An approximation, or a selection of options. It gives plans and proves nothing.
    STAND_IN = auto()


def log_loss(factor: Floats, shortfall: Floats | None = None) -> Floats:
    """A factor as its share of a product. `shortfall`, 1 - factor, keeps digits near 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        loss = -np.log(np.maximum(factor, 0))
        if shortfall is not None:
            loss = np.where(shortfall < 0.5, -np.log1p(-shortfall), loss)
    return np.minimum(loss, ZERO_FACTOR)


@dataclass(frozen=True)
class Shares:
    """One term's shares: `values[row, option]`, all finite.

    `least[row, family]` and `most[row, family]` enclose the share of every option past the end
    of an open family; `most` may be infinite. Both may be None if no family is open.
    """

    form: Form
    values: Floats
    least: Floats | None = None
    most: Floats | None = None

    def measure(self, choice: Ints) -> float:
        return float(self.form.measure(self.values[:, choice].sum(axis=1, keepdims=True))[0])


@dataclass(frozen=True)
class Request:
    """What an optimiser asks a model to tabulate.

    `terms` are the kind's own measures in `goal`; cost and numeric columns need no model.
    `depth[slot]` starts at 0 and is raised for all slots of a family whose table proved too
    short. `seen` holds the plans that earlier inexact tables gave, latest last: the new tables
    should be right at them. `whole` asks for tables that serve any goal at any prices: every
    option, every time point. `goal` then holds only the level that a stand-in is to be right at.
    """

    terms: tuple[Term, ...]
    goal: Goal
    depth: Ints
    seen: tuple[Ints, ...] = ()
    whole: bool = False
    watch: Watch = field(default_factory=Watch)


@dataclass(frozen=True)
class Tables:
    """The options of every family, in flat arrays.

    Family f has the options `offsets[f]:offsets[f + 1]`, by rising cost, and the slots
    `members[member_offsets[f]:member_offsets[f + 1]]`. `stock` holds, option after option, one
    stock for each slot of the option's family. A family is `open` if it has options past its
    last. For an open family of several slots, `cost_beyond` is the least that those can cost.
    """

    offsets: Ints
    members: Ints
    member_offsets: Ints
    stock: Ints
    open: Bools
    shares: Mapping[Term, Shares]
    fidelity: Fidelity = Fidelity.EXACT
    cost_beyond: Floats | None = None

    @classmethod
    def per_slot(
        cls,
        offsets: Ints,
        stock: Ints,
        open: Bools,
        shares: Mapping[Term, Shares],
        fidelity: Fidelity = Fidelity.EXACT,
    ) -> "Tables":
        """Tables in which each slot is a family by itself, its stocks rising."""
        count = len(offsets) - 1
        return cls(offsets, np.arange(count), np.arange(count + 1), stock, open, shares, fidelity)

    @property
    def single(self) -> bool:
        """Whether every family has one slot, so that `stock` has one entry per option."""
        return len(self.members) == len(self.offsets) - 1

    @cached_property
    def family(self) -> Ints:
        """Each option's family."""
        return run_of(self.offsets)

    @cached_property
    def stock_offsets(self) -> Ints:
        """Where each option's entries start in `stock`."""
        return offsets_of(np.diff(self.member_offsets)[self.family])

    def entries(self, options: Ints) -> tuple[Ints, Ints]:
        """The slots that these options set, and the stocks that they give them, end to end."""
        family = self.family[options]
        if self.single:
            return self.members[family], self.stock[options]
        width = np.diff(self.member_offsets)[family]
        slots = self.members[ranges(self.member_offsets[family], width)]
        return slots, self.stock[ranges(self.stock_offsets[options], width)]

    def plan(self, choice: Ints) -> Ints:
        """The stock of every slot, given the option chosen for each family."""
        slots, stock = self.entries(choice)
        plan = np.zeros(len(self.members), dtype=np.int64)
        plan[slots] = stock
        return plan


def check_size(options: float) -> None:
    """Refuse tables past the size limit, before they are built."""
    if options > MAX_OPTIONS:
        raise InputError(
            f"the tables would have {options:,.0f} options and the limit is {MAX_OPTIONS:,}; "
            "give the fastest-moving parts a min_stock and max_stock, or split the model"
        )
