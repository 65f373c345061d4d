"""Every plan of a two-level network, as each base's choices given its depot's."""

import numpy as np

from optim.core.arrays import Floats, Ints, ranges
from optim.core.tables import Contributions, Fidelity, Request, TwoEchelonChoices, check_size
from optim.kinds.network.search.scope import Scope

_CHUNK_CELLS = 200_000
# A slot's stocks run until it is short with chance exp(-_FIRST_TAIL). Each depth doubles that.
_FIRST_TAIL = 10.0
_MOST_DOUBLINGS = 7


def two_echelon_choices(scope: Scope, request: Request) -> TwoEchelonChoices:
    flows = scope.flows
    evaluator = scope.evaluator
    sites = len(scope.low[0])
    supplier = flows.inputs.sites.supplier
    high = scope.slots.high.reshape(scope.low.shape)
    depth = np.minimum(request.depth, _MOST_DOUBLINGS).reshape(scope.low.shape)
    end = flows.ends(np.arange(len(depth)), _FIRST_TAIL * 2.0**depth)
    end = np.maximum(end, scope.low + scope.loose)
    end = np.minimum(np.maximum(end, scope.low + 2**depth - 1), high)
    count = end - scope.low + 1
    above = np.where(supplier >= 0, count[:, supplier], 1)
    check_size(float((count * above).sum(dtype=float)))

    first = np.cumsum(count * above).reshape(count.shape) - count * above
    slot = np.repeat(np.arange(count.size), (count * above).ravel())
    part, site = np.divmod(slot, sites)
    at_depot, own = np.divmod(np.arange(len(slot)) - first[part, site], count[part, site])
    parent = np.where(supplier[site] >= 0, first[part, supplier[site]] + at_depot, -1)

    values = _choices(scope, count, (part, site, at_depot, own), request)
    around = evaluator.no_weights()
    if scope.mixed and request.seen:
        around = evaluator.of_plan(evaluator.plan(request.seen[-1].reshape(scope.low.shape)))
    contributions = {}
    for term, criterion in scope.criteria.items():
        row = values[criterion.quantity] * criterion.weight[part, site]
        if criterion.mixed:
            slope, constant = criterion.tangent(criterion.by_site(around))
            row = row * slope[site] + constant * (slot == 0)
        contributions[term] = Contributions(criterion.form, row[None])
    fidelity = Fidelity.SURROGATE if scope.mixed else Fidelity.EXACT
    return TwoEchelonChoices(
        slot, scope.low[part, site] + own, parent, (end < high).ravel(), contributions, fidelity
    )


def _choices(scope: Scope, count: Ints, choices: tuple[Ints, ...], request: Request) -> Floats:
    """`[quantity, choice]`. One row of stocks serves the same choice at every base of a part."""
    flows = scope.flows
    part, site, at_depot, own = choices
    top = flows.inputs.sites.supplier < 0
    depots = count[:, top].max(axis=1)
    bases = count[:, ~top].max(axis=1, initial=1)
    rows = depots * bases
    row_part = np.repeat(np.arange(len(rows)), rows)
    held = np.divmod(ranges(np.zeros_like(rows), rows), bases[row_part])
    row = (np.cumsum(rows) - rows)[part] + np.where(
        top[site], own * bases[part], at_depot * bases[part] + own
    )

    values = np.empty((scope.evaluator.followed, len(part)))
    order = np.argsort(row, kind="stable")
    sorted_rows = row[order]
    step = 1 + _CHUNK_CELLS // len(top)
    for start in range(0, len(row_part), step):
        request.run.report("tables", start, len(row_part))
        here = slice(start, start + step)
        extra = np.where(top, held[0][here, None], held[1][here, None])
        stock = scope.low[row_part[here]] + np.minimum(extra, count[row_part[here]] - 1)
        short = scope.evaluator.rows(row_part[here], stock, request.run)
        found = scope.evaluator.quantities(row_part[here], short)
        ours = order[slice(*np.searchsorted(sorted_rows, (start, start + step)))]
        values[:, ours] = found[:, row[ours] - start, site[ours]]
    return values
