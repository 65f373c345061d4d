"""Two other ways to plan a network, written plainly: the classic one, and a long random search."""

import heapq

import numpy as np
from scipy.special import betainc

from optim.core.run_context import RunContext
from optim.kinds.network.criteria import Criterion


def _backorders(mean, variance, stock):
    """The mean and variance of (X - stock)+ for a negative binomial X."""
    mean = np.maximum(mean, 1e-12)
    extra = np.maximum(variance / mean - 1, 1e-6)
    shape, chance = mean / extra, extra / (1 + extra)

    def at_least(count, more):
        return np.where(count > 0, betainc(np.maximum(count, 1), shape + more, chance), 1)

    first, beyond = mean * at_least(stock, 1), at_least(stock + 1, 0)
    backorders = first - stock * beyond
    pairs = mean * (mean + extra) * at_least(stock - 1, 2) - 2 * stock * first
    return backorders, pairs + stock * (stock + 1) * beyond + backorders - backorders**2


def _vari_metric(flows, parts, stock):
    """The backorders of some plans for one family, `stock[plan, part, site]` (Sherbrooke 1986)."""
    structure, supplier = flows.inputs.structure, flows.inputs.sites.supplier
    short, at = np.zeros((2, *stock.shape)), {part: i for i, part in enumerate(parts)}

    def share_of(share, waiting):
        return np.array(
            [share * waiting[0], share * (1 - share) * waiting[0] + share**2 * waiting[1]]
        )

    for part in sorted(parts, key=lambda part: -structure.level[part]):
        own = np.zeros((2, len(stock), 1)) + flows.pipeline[part]
        for link in np.flatnonzero(structure.parent == part):
            own += share_of(flows.link_share[link], short[:, :, at[structure.child[link]]])
        for sites in flows.echelons:
            above = share_of(
                flows.supplier_share[part, sites], short[:, :, at[part], supplier[sites]]
            )
            short[:, :, at[part], sites] = _backorders(
                *own[..., sites] + above, stock[:, at[part], sites]
            )
    return (short[0] * flows.counted[parts]).sum(axis=(1, 2))


def marginal_analysis(flows, slots, budget):
    """Buy the one unit, of any part at any site, that saves most backorders for its price."""
    stock, price = np.zeros(flows.rate.shape, dtype=np.int64), slots.price.reshape(flows.rate.shape)
    backorders, heap = np.zeros(len(flows.families)), []

    def offer(family):
        parts = flows.families[family]
        more = np.eye(stock[parts].size + 1, stock[parts].size, -1, np.int64)
        found = _vari_metric(flows, parts, stock[parts] + more.reshape(-1, *stock[parts].shape))
        worth = (found[0] - found[1:]) / price[parts].ravel() * (price[parts].ravel() <= budget)
        backorders[family], (part, site) = found[0], divmod(worth.argmax(), stock.shape[1])
        if worth.max() > 0:
            heapq.heappush(heap, (-worth.max(), family, parts[part], site))

    for family in range(len(flows.families)):
        offer(family)
    while heap:
        _, family, part, site = heapq.heappop(heap)
        if price[part, site] <= budget:
            stock[part, site] += 1
            budget -= price[part, site]
        offer(family)
    return stock.ravel(), backorders.sum()


def anneal(problem, start, steps, tries=12):
    """The least cost within the goal's limits that simulated annealing meets.

    It shares only the evaluator with the product. A step draws among a few changes to one family.
    """
    model, rng = problem._model, np.random.default_rng(0)
    flows, slots, shape = model.flows, model.slots, model.flows.rate.shape
    price, low, high = (each.reshape(shape) for each in (slots.price, slots.low, slots.high))
    limits = [
        (Criterion.of(flows, each.term.measure, slots.matching(each.term.where)), each.value)
        for each in problem._goal.limits
    ]
    stock = np.clip(start.reshape(shape), low, high)

    def sums(parts, options):
        part = np.tile(parts, len(options))
        short = model.evaluator.rows(part, options.reshape(len(part), -1), RunContext())
        values = model.evaluator.quantities(part, short)
        weighed = [values[each.quantity] * each.weight[part] for each, _ in limits]
        return np.reshape(weighed, (len(limits), *options.shape)).sum(axis=2)

    held = np.array([sums(parts, stock[None, parts])[:, 0] for parts in flows.families])
    cost, best, penalty = slots.price @ (stock.ravel() - slots.owned), np.inf, 0.3
    sizes = np.array([len(parts) for parts in flows.families])
    for step in range(steps):
        family = rng.choice(len(sizes), p=sizes / sizes.sum())
        parts = flows.families[family]
        moves = np.zeros((tries, len(parts), shape[1]), dtype=np.int64)
        for move in moves[1:]:
            part = rng.integers(len(parts))
            for change in ([1], [-1], [1, -1], [1, -1], [1, -1, -1], [1, 1, -1])[rng.integers(6)]:
                part = part if rng.random() < 0.7 else rng.integers(len(parts))
                weight = ((stock - low) if change < 0 else flows.rate)[parts[part]].astype(
                    bool
                ) + 1e-9
                move[part, rng.choice(shape[1], p=weight / weight.sum())] += change
        options = np.clip(stock[parts] + moves, low[parts], high[parts])
        theirs = sums(parts, options)
        by_site = (held.sum(axis=0) - held[family])[:, None] + theirs
        over = sum(
            np.maximum(each.total(by_site[i]) / each.form.sum_at(value) - 1, 0)
            for i, (each, value) in enumerate(limits)
        )
        costs = cost + ((options - stock[parts]) * price[parts]).sum(axis=(1, 2))
        best = min(best, costs[over == 0].min(initial=np.inf))
        heat = 0.15 * price[parts].mean() * 0.02 ** (step / steps)
        chosen = ((costs + penalty * cost * over) / heat - rng.gumbel(size=tries)).argmin()
        stock[parts], held[family], cost = options[chosen], theirs[:, chosen], costs[chosen]
        penalty *= 1.003 if over[chosen] else 0.997
    return best
