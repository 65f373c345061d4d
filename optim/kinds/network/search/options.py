"""Candidate stocks of families, evaluated and laid out as tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Floats, Ints, offsets_of
from optim.core.goal import COST, Term
from optim.core.run_context import RunContext
from optim.core.tables import Contributions, Fidelity, Form, Tables, check_size
from optim.kinds.network.search.enumeration import undominated
from optim.kinds.network.search.scope import Scope
from optim.kinds.network.search.splits import Splits

_CHUNK_CELLS = 150_000


@dataclass(frozen=True)
class FamilyOptions:
    """`stock[option, part, site]` for some parts.

    Options that are not listed, and could matter, cost at least `beyond` more than the least
    stocks; it is None if there are none. `sums[term]` is `[option]`, or `[option, site]` for a
    mixed criterion.
    """

    parts: Ints
    stock: Ints
    beyond: float | None
    sums: Mapping[Term, Floats]

    @classmethod
    def selected(
        cls, scope: Scope, parts: Ints, stock: Ints, sums: Mapping[Term, Floats]
    ) -> "FamilyOptions":
        """Some options, which are taken to leave out only dearer ones."""
        free = (scope.high[parts] > scope.low[parts]).any()
        beyond = float(scope.cost(stock, parts).max() + scope.price[parts].max())
        return cls(parts, stock, beyond if free else None, sums)

    @classmethod
    def of_splits(cls, scope: Scope, part: int, splits: Splits) -> "FamilyOptions":
        beyond = splits.beyond and splits.beyond * float(scope.price[part, 0])
        return cls(np.array([part]), splits.stock[:, None], beyond, {})


@dataclass(frozen=True)
class TermColumn:
    """One term in the tables: its values by option, and what encloses the unlisted, by family.

    `idle` is what the parts in no family add.
    """

    form: Form
    values: Floats
    least: Floats
    most: Floats
    idle: float = 0.0


def sums_of(scope: Scope, part: Ints, stock: Ints, run: RunContext) -> dict[Term, Floats]:
    """What each row adds to each service term, by site where that is mixed."""
    values = scope.evaluator.quantities(part, scope.evaluator.rows(part, stock, run))
    sums = {}
    for term, criterion in scope.criteria.items():
        weighed = values[criterion.quantity] * criterion.weight[part]
        sums[term] = weighed if criterion.mixed else weighed.sum(axis=1)
    return sums


def evaluate(
    scope: Scope, families: Sequence[FamilyOptions], run: RunContext
) -> list[FamilyOptions]:
    """The same options, with their sums filled in."""
    pieces: dict[Term, list[Floats]] = {term: [] for term in scope.criteria}
    cells = sum(each.stock.size for each in families)
    done = 0
    check_size(cells)
    for part, stock, starts in _chunks(families):
        run.report("tables", done, cells)
        done += stock.size
        for term, by_row in sums_of(scope, part, stock, run).items():
            pieces[term].append(np.add.reduceat(by_row, starts))
    sums = {term: np.concatenate(each) for term, each in pieces.items() if each}
    offsets = offsets_of(np.array([len(each.stock) for each in families], dtype=np.int64))
    return [
        replace(each, sums={term: values[start:stop] for term, values in sums.items()})
        for each, start, stop in zip(families, offsets, offsets[1:], strict=False)
    ]


def _chunks(families: Sequence[FamilyOptions]) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Rows of parts and their stocks, and the row at which each option starts."""
    pieces = [
        (each.parts, each.stock[start : start + step])
        for each in families
        for step in [1 + _CHUNK_CELLS // each.stock[0].size]
        for start in range(0, len(each.stock), step)
    ]
    chunk = np.cumsum([stock.size for _, stock in pieces]) // _CHUNK_CELLS
    for number in np.unique(chunk):
        ours = [pieces[i] for i in np.flatnonzero(chunk == number)]
        part = np.concatenate([np.tile(parts, len(stock)) for parts, stock in ours])
        rows = np.concatenate([stock.reshape(-1, stock.shape[2]) for _, stock in ours])
        sizes = np.repeat([len(parts) for parts, _ in ours], [len(stock) for _, stock in ours])
        yield part, rows, offsets_of(sizes)[:-1]


def united(scope: Scope, *selections: Sequence[FamilyOptions]) -> list[FamilyOptions]:
    """Several selections of the same families' evaluated options as one, sifted."""
    found = []
    for some in zip(*selections, strict=True):
        sums = {term: np.concatenate([each.sums[term] for each in some]) for term in some[0].sums}
        stock = np.concatenate([each.stock for each in some])
        found.append(sift(scope, FamilyOptions.selected(scope, some[0].parts, stock, sums)))
    return found


def sift(scope: Scope, options: FamilyOptions) -> FamilyOptions:
    """The options by rising cost, less those that another beats in every term of the goal."""
    units = (options.stock - scope.low[options.parts]).reshape(len(options.stock), -1)
    cost = scope.cost(options.stock, options.parts)
    if scope.whole or not scope.dominance:
        kept = np.lexsort((units.sum(axis=1), cost))
    else:
        linear = (v for term, v in scope.amounts.items() if term != COST)
        amounts = [units @ each[options.parts].ravel() for each in linear]
        service = [sums.T for sums in options.sums.values()]
        # The cost is there already, and free parts are to be listed by their totals.
        others = [each for each in amounts if not np.array_equal(each, cost)]
        first = cost if cost.any() else units.sum(axis=1)
        kept = undominated(np.vstack([first, *service, *others]))
    sums = {term: values[kept] for term, values in options.sums.items()}
    return replace(options, stock=options.stock[kept], sums=sums)


def by_family(families: Sequence[FamilyOptions], by_part: Floats) -> Floats:
    return np.array([by_part[each.parts].sum() for each in families])


def lay_out(
    scope: Scope,
    families: Sequence[FamilyOptions],
    columns: Mapping[Term, TermColumn],
    fidelity: Fidelity,
    reusable: bool = False,
) -> Tables:
    """Each family's active slots. All other slots make one last family, with a single option."""
    slot = np.arange(scope.low.size).reshape(scope.low.shape)
    slots = scope.slots
    members = [slot[each.parts][scope.active[each.parts]] for each in families]
    stock = [each.stock[:, scope.active[each.parts]] for each in families]
    beyond = [np.nan if each.beyond is None else each.beyond for each in families]
    idle = np.setdiff1d(slot, np.concatenate(members)) if members else slot.ravel()
    if len(idle):
        members = [*members, idle]
        beyond = [*beyond, np.nan]
        stock.append(scope.low.ravel()[idle][None])
    contributions = {}
    for term, column in columns.items():
        pad = np.full(int(len(idle) > 0), column.idle)
        padded = (np.append(row, pad)[None] for row in (column.values, column.least, column.most))
        contributions[term] = Contributions(column.form, *padded)
    start = slots.price * (scope.low.ravel() - slots.owned)
    return Tables(
        offsets_of(np.array([len(each) for each in stock])),
        np.concatenate(members),
        offsets_of(np.array([len(each) for each in members])),
        np.concatenate([each.ravel() for each in stock]).astype(np.int64, copy=False),
        ~np.isnan(beyond),
        contributions,
        fidelity,
        np.array([start[each].sum() for each in members]) + np.nan_to_num(beyond),
        reusable,
    )


def columns_of(
    scope: Scope, families: Sequence[FamilyOptions], around: Floats | None
) -> dict[Term, TermColumn]:
    """The terms of evaluated families.

    A mixed criterion is exact for a single family. Over several it is the plane that touches it
    at the plan whose quantities are `around`.
    """
    columns = {}
    for term, criterion in scope.criteria.items():
        sums = [each.sums[term] for each in families]
        edges = [
            np.where(criterion.weight > 0, each[criterion.quantity], 0) * criterion.weight
            for each in (scope.floor, scope.ceiling)
        ]
        if not families:
            values, least, most = np.zeros((3, 0))
        elif not criterion.mixed:
            values = np.concatenate(sums)
            least, most = (by_family(families, edge.sum(axis=1)) for edge in edges)
            if criterion.spent:
                least = least + held_beyond(scope, scope.holding(criterion), families)
        elif len(families) == 1:
            values = criterion.total(sums[0])
            least, most = (criterion.total(edge.sum(axis=0)[None]) for edge in edges)
        else:
            assert around is not None
            slope, constant = criterion.tangent(criterion.by_site(around))
            values = np.concatenate(sums) @ slope
            least, most = (by_family(families, edge @ slope) for edge in edges)
            for row in (values[: len(sums[0])], least[:1], most[:1]):
                row += constant
        idle = spent_by_idle(scope, scope.weights_of(criterion), families) if criterion.spent else 0
        columns[term] = TermColumn(criterion.form, values, least, most, idle)
    return columns


def spent_by_idle(scope: Scope, weights: Floats, families: Sequence[FamilyOptions]) -> float:
    """The weighted quantities of the parts in none of these families, at their least stocks."""
    idle = np.ones(len(scope.low), dtype=bool)
    for each in families:
        idle[each.parts] = False
    if not weights[:, idle].any():
        return 0.0
    return float((weights * scope.at_least_stocks)[:, idle].sum())


def held_beyond(scope: Scope, holding: Floats, families: Sequence[FamilyOptions]) -> Floats:
    """The least that unlisted options are charged for `holding`: what is not away is on hand."""
    price = scope.price[:, 0]
    rate = np.where(scope.active, holding, np.inf).min(axis=1)
    for_its_price = np.divide(rate, price, out=np.full(len(price), np.inf), where=price > 0)
    spare = price * ((scope.low * scope.active).sum(axis=1) - scope.evaluator.most_away)
    least = np.zeros(len(families))
    for at, each in enumerate(families):
        if each.beyond and (lowest := for_its_price[each.parts].min()) < np.inf:
            least[at] = lowest * max(spare[each.parts].sum() + each.beyond, 0)
    return least
