"""The choices that a block offers: every option, whatever it costs, until more cannot matter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, run_min, run_of
from optim.core.goal import Goal, Term
from optim.core.model import Model, TwoEchelon
from optim.core.slots import Slots
from optim.core.tables import (
    Contributions,
    Fidelity,
    Form,
    Request,
    Tables,
    Tails,
    TwoEchelonChoices,
)
from optim.errors import InputError, counted
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.table_cache import TableCache

# How near to its final value a contribution is where a table stops. Tables over several stocks grow
# as a power of their length, so they stop sooner.
RESOLUTION = 1e-12
COARSE_RESOLUTION = 1e-8
MAX_CHOICES = 5_000_000
MAX_DEPTH = 8
# A table whose last step is below this share of the resolution has levelled off, whatever is left.
LAST_STEP = 1e-4


@dataclass(frozen=True)
class TermValues:
    """A term's `values[row, choice]`, and what a unit past the end adds, `onward[row, slot]`."""

    form: Form
    values: Floats
    onward: Floats


@dataclass(frozen=True)
class ChoiceSet:
    """A plan takes exactly one choice from each run of `offsets`.

    A choice with a `parent` can be taken only together with that one. Entry i says that choice
    `choice[i]` gives `slot[i]` the `policies[:, i]`, and may hold up to `room[i]` more.
    `unsettled` are the slots whose tables reached a size limit before they levelled off.
    """

    offsets: Ints
    parent: Ints
    choice: Ints
    slot: Ints
    policies: Ints
    room: Ints
    unsettled: Bools
    columns: Mapping[Term, TermValues]
    fidelity: Fidelity
    every_plan: bool
    resolution: float
    request: Request
    kept: Ints

    @property
    def stock(self) -> Ints:
        return self.policies[0]

    @property
    def top(self) -> Bools:
        return self.room > 0

    def column(self, model: Model, term: Term) -> TermValues:
        """Any term's contributions, over the same choices."""
        if term in self.columns:
            return self.columns[term]
        request = replace(self.request, terms=(*self.request.terms, term))
        source = _two_echelon(model, request) or model.tables(request)
        if isinstance(source, Tables):
            same = source.offsets[-1] > self.kept[-1]
            same = same and np.array_equal(source.entries(self.kept)[1], self.policies)
            if not same:
                raise InputError(f"this model's block cannot express {term}; limit the whole")
        return _column(model, source, term, self.kept)

    def locate(self, plan: Ints) -> Ints:
        """The choices that make up a plan."""
        more = plan.reshape(len(self.policies), -1)[:, self.slot] - self.policies
        wrong = (more[1:] != 0).any(axis=0) | (more[0] < 0) | (more[0] > self.room)
        fits = np.bincount(self.choice, wrong, minlength=len(self.parent)) == 0
        fits &= (self.parent < 0) | fits[self.parent]
        found = np.flatnonzero(fits)
        found = found[np.diff(run_of(self.offsets)[found], prepend=-1) > 0]
        if len(found) < len(self.offsets) - 1:
            raise InputError("the plan is not among the block's options; check its stock bounds")
        return found

    def caveats(self, model: Model) -> list[str]:
        """How the block differs from the model."""
        notes = []
        if model.pricing is not None:
            notes.append(
                "the block offers a ladder of reorder points and quantities, with those that are "
                "best for the problem's own goal; give order_quantity to have every stock"
            )
        elif not self.every_plan:
            notes.append(
                "the block offers only the best splits of each part's stock over its sites"
            )
        elif self.fidelity is Fidelity.SURROGATE:
            notes.append(
                "the block's availability, and any measure of coupled parts, is a stand-in for the "
                "model's; read_block gives the model's own values"
            )
        elif self.fidelity is Fidelity.RELAXATION:
            notes.append("the block sees peaks on a time grid; read_block also looks between")
        short = model.slots.part[self.unsettled].tolist()
        if short:
            who = counted(short, "table reaches", "tables reach")
            notes.append(f"{who} a size limit before levelling off; more stock counts for nothing")
        return notes


def choice_set(
    model: Model, goal: Goal, resolution: float | None, finest: float, seen: tuple[Ints, ...] = ()
) -> ChoiceSet:
    """`finest` is a resolution that is known to be needed, for when none is given.

    A selection of options has those of the plans `seen`.
    """
    terms = tuple(Term(name) for name in model.measures if name not in model.unavailable)
    depth = np.zeros(len(model.slots), dtype=np.int64)
    every_stock = model.needs_every_stock(goal) or bool(model.slots.carried)
    request = Request(terms, goal, depth, seen, whole=True, every_stock=every_stock)
    cache = TableCache(model)
    tree = _two_echelon(model, request)
    if tree is None and cache.get(request).tables.single:
        return _from_single(cache, request, resolution or min(RESOLUTION, finest))
    resolution = resolution or min(COARSE_RESOLUTION, finest)
    needed = math.ceil(math.log2(max(-math.log(resolution) / 10, 1)))
    request = replace(request, depth=depth + needed)
    if (tree := _two_echelon(model, request)) is not None:
        return _from_two_echelon(model, request, tree, resolution)
    tables = model.tables(request)
    kept = np.arange(tables.offsets[-1])
    unsettled = np.zeros(len(depth), dtype=bool)
    return _from_tables(model, request, tables, resolution, kept, unsettled)


def _two_echelon(model: Model, request: Request) -> TwoEchelonChoices | None:
    return model.two_echelon(request) if isinstance(model, TwoEchelon) else None


def _goes_on(model: Model) -> bool:
    """Whether more stock than a table lists can be had, at the price and with no new decision."""
    slots = model.slots
    return model.CONTIGUOUS and slots.costs.linear and not slots.decisions and _levels_off(model)


def _levels_off(model: Model) -> bool:
    """Whether each unit past a table's end adds a known amount to every measure."""
    spent = (Term(name) for name, measure in model.measures.items() if measure.spent)
    return not model.slots.carried and all(model.onward(term) is not None for term in spent)


def _less_onward(model: Model, term: Term, values: Floats, slot: Ints, stock: Ints) -> Floats:
    """A term's values, so that they level off even if it is spent on every unit."""
    onward = model.onward(term)
    return values if onward is None else values - onward[slot] * stock


def _from_single(cache: TableCache, request: Request, resolution: float) -> ChoiceSet:
    """Lengthen each table until it has levelled off, then cut it back to where it did."""

    def too_short(latest: Coefficients, can_grow: bool) -> Bools:
        return _unsettled(cache.model, latest.tables, resolution) & (
            latest.tables.offsets[-1] <= MAX_CHOICES
        )

    cache.lengthen(request, too_short, MAX_DEPTH)
    tables = cache.get(request).tables
    request = replace(request, depth=cache.depth)
    kept = np.arange(tables.offsets[-1])
    if _goes_on(cache.model):
        rows = [each.values[_bounded(each)] for each in _levelling(cache.model, tables)]
        kept = _until_level(np.vstack(rows), tables.offsets, resolution)
    unsettled = _unsettled(cache.model, tables, resolution)[np.argsort(tables.members)]
    return _from_tables(cache.model, request, tables, resolution, kept, unsettled)


def _levelling(model: Model, tables: Tables) -> list[Contributions]:
    """Those of the measures that a block has and that level off, as money spent does not."""
    listed = ((term, each) for term, each in tables.contributions.items() if not term.each)
    return [each for term, each in listed if not model.all_measures[term.measure].spent]


def _bounded(contributions: Contributions) -> slice:
    """The rows that level off. A ratio's denominator grows in step with the stock."""
    return slice(1 if contributions.form is Form.RATIO else None)


def _unsettled(model: Model, tables: Tables, resolution: float) -> Bools:
    if tables.tails is not None:
        families = tables.tails.members[_unsettled(model, tables.tails, resolution)]
        return np.isin(np.arange(len(tables.open)), families)
    last = tables.offsets[1:] - 1
    before = np.maximum(last - 1, tables.offsets[:-1])
    short = np.zeros(len(last), dtype=bool)
    for contributions in _levelling(model, tables):
        if contributions.least is not None and contributions.most is not None:
            values = contributions.values[_bounded(contributions)]
            left = (contributions.most - contributions.least)[_bounded(contributions)]
            step = np.abs(values[:, last] - values[:, before])
            step[:, (before == last) | (not tables.by_stock)] = np.inf
            short |= ((left > resolution / 2) & (step > LAST_STEP * resolution)).any(axis=0)
    for name in model.slots.carried:
        least, most = model.slots.amounts_beyond(Term(name), tables.members, tables.stock[last])
        short |= np.isfinite(most) & (least < most)
    return short & tables.open


def _until_level(values: Floats, offsets: Ints, resolution: float) -> Ints:
    """Each run, up to the first element from which on all are as good as equal to its last."""
    owner = run_of(offsets)
    index = np.arange(offsets[-1])
    moving = (np.abs(values - values[:, offsets[1:] - 1][:, owner]) > resolution / 2).any(axis=0)
    end = np.maximum.reduceat(np.where(moving, index + 1, offsets[owner]), offsets[:-1])
    return np.flatnonzero(index <= end[owner])


def _from_tables(
    model: Model, request: Request, tables: Tables, resolution: float, kept: Ints, unsettled: Bools
) -> ChoiceSet:
    _check_size(len(kept))
    family = tables.family[kept]
    count = len(model.slots)
    offsets = offsets_of(np.bincount(family))
    slot, policies = tables.entries(kept)
    stock = policies[0]
    choice = np.repeat(np.arange(len(kept)), np.diff(tables.member_offsets)[family])
    most = np.zeros(count, dtype=np.int64)
    np.maximum.at(most, slot, stock)
    # A family that lists every combination can go past its end in any slot. One that lists a
    # selection can do so from its last option only.
    spans = (most - model.slots.low + 1)[tables.members].astype(float)
    with np.errstate(over="ignore"):
        full = np.multiply.reduceat(spans, tables.member_offsets[:-1]) == np.diff(offsets)
    top = np.where(full[family[choice]], stock == most[slot], np.isin(choice, offsets[1:] - 1))
    high = model.slots.high
    if model.row_limits is not None:  # which may have ended a table sooner
        if model.row_limits.unmet:
            raise InputError(model.row_limits.unmet)
        high = np.where(tables.open, high, np.maximum.reduceat(tables.stock, tables.offsets[:-1]))
    room = (high[slot] - stock) * (top & _goes_on(model))
    if tables.tails is not None and _levels_off(model):
        room = _room_in_tiers(model.slots, slot, policies, tables.tails)
    return ChoiceSet(
        offsets,
        np.full(len(kept), -1),
        choice,
        slot,
        policies,
        room,
        unsettled,
        {term: _column(model, tables, term, kept) for term in request.terms},
        tables.fidelity,
        tables.single or bool(full.all()),
        resolution,
        request,
        kept,
    )


def _room_in_tiers(slots: Slots, slot: Ints, policies: Ints, tails: Tails) -> Ints:
    """How many more units each entry may hold: none, unless it is the last of an open tier."""
    tier = slots.costs.tier(slot, policies)
    open_tiers = slots.costs.tier(tails.members, tails.policies)
    ends = np.full(max(tier.max(), open_tiers.max(initial=0)) + 1, -1)
    ends[open_tiers] = tails.stock
    most = np.minimum(slots.costs.most_in_tier(slot, policies), slots.high[slot])
    return (most - policies[0]) * (policies[0] == ends[tier])


def _from_two_echelon(
    model: Model, request: Request, tree: TwoEchelonChoices, resolution: float
) -> ChoiceSet:
    order = np.lexsort((tree.stock, tree.parent, tree.slot))
    runs = group_offsets(tree.slot[order], tree.parent[order])
    rows = [
        _less_onward(model, term, each.values, tree.slot, tree.stock)
        for term, each in tree.contributions.items()
    ]
    values = np.vstack(rows)[:, order]
    keep = np.isin(order, tree.parent)
    keep[_until_level(values, runs, resolution)] = True
    kept = order[keep]
    _check_size(len(kept))
    slot = tree.slot[kept]
    stock = tree.stock[kept]
    number = np.full(len(order) + 1, -1)
    number[kept] = np.arange(len(kept))
    parent = number[tree.parent[kept]]
    top = np.zeros(len(kept), dtype=bool)
    top[group_offsets(slot, parent)[1:] - 1] = True
    return ChoiceSet(
        offsets_of(np.bincount(slot)),
        parent,
        np.arange(len(kept)),
        slot,
        stock[None],
        (model.slots.high[slot] - stock) * top,
        np.zeros(len(model.slots), dtype=bool),
        {term: _column(model, tree, term, kept) for term in request.terms},
        tree.fidelity,
        True,
        resolution,
        request,
        kept,
    )


def group_offsets(first: Ints, second: Ints) -> Ints:
    """The runs over which both arrays stay the same."""
    changes = np.flatnonzero((np.diff(first) != 0) | (np.diff(second) != 0)) + 1
    return np.concatenate(([0], changes, [len(first)]))


def _column(model: Model, source: Tables | TwoEchelonChoices, term: Term, kept: Ints) -> TermValues:
    contributions = source.contributions[term]
    onward = np.zeros((len(contributions.values), len(model.slots)))
    if (spent := model.onward(term)) is not None:
        onward[0] = spent
    elif contributions.form is Form.RATIO and model.slots.costs.tiered:
        assert contributions.most is not None  # a denominator is the stock, or else stays as it is
        onward[1] = contributions.most[1] == np.inf
    elif contributions.form is Form.RATIO:
        assert isinstance(source, Tables) and source.single
        units = contributions.values[1]
        rise = -run_min(-units, source.offsets) - run_min(units, source.offsets)
        onward[1, source.members] = rise / np.maximum(np.diff(source.offsets) - 1, 1)
        if contributions.least is not None:
            step = contributions.least[1] - units[source.offsets[1:] - 1]
            onward[1, source.members[source.open]] = step[source.open]
    if not np.isfinite(contributions.values).all():
        raise InputError("a measure is too large to calculate; check the inputs' units")
    return TermValues(contributions.form, contributions.values[:, kept], onward)


def _check_size(choices: int) -> None:
    if choices > MAX_CHOICES:
        raise InputError(
            f"the block would have {choices:,} binary variables and the limit is {MAX_CHOICES:,}; "
            "give max_stock, pass a coarser resolution, or split the model"
        )
