"""The tables of a workshop, by row generation: a family for each part, and a row for each time.

The peak is a maximum over all times, so its value on a few is a relaxation. Each plan that has
been seen adds the times of its own highest local maxima.
"""

from collections.abc import Callable

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of
from optim.core.goal import Goal, Term
from optim.core.slots import NO_CAP, Slots
from optim.core.tables import (
    MAX_OPTIONS,
    Contributions,
    Fidelity,
    Form,
    Request,
    Tables,
    check_size,
)
from optim.errors import InputError
from optim.kinds.workshop.inputs import WorkshopInputs
from optim.kinds.workshop.search.options import Shape, StockPairs, list_options, list_to_edge
from optim.kinds.workshop.timeline import MEAN, PEAK, Timeline

# The trial plans leave about this many backorders in all.
TRIAL_BACKORDERS = (10.0, 0.5)
# One row is above another only by more than this share, and this amount.
ROUNDING = 1e-13
NEGLIGIBLE = 1e-25


def wants_more(goal: Goal) -> list[Term]:
    """The terms that a goal would rather have large."""
    terms = [limit.term for limit in goal.limits if limit.sense == "at_least"]
    return [*terms, goal.objective] if goal.maximize and goal.objective else terms


class Tabulation:
    """Builds tables, and keeps the means, which are the costly rows and never change."""

    def __init__(self, timeline: Timeline, inputs: WorkshopInputs, slots: Slots) -> None:
        self.timeline = timeline
        self.inputs = inputs
        self.slots = slots
        self._means: dict[int, tuple[bytes, Floats]] = {}

    def trial_plans(self) -> list[Ints]:
        """Plans from little stock to much. Their peaks show which times to start with."""
        inputs = self.inputs
        plans = [self.slots.low]
        for left in TRIAL_BACKORDERS:
            plan = np.zeros(len(self.slots), dtype=np.int64)
            parts = self.timeline.parts
            plan[inputs.site_slot] = [part.enough(left / len(parts))[0] for part in parts]
            plans.append(np.clip(plan, self.slots.low, self.slots.high))
        return plans

    def tables(self, request: Request, times: Callable[[Term], Floats]) -> Tables:
        """`times` gives those at which a peak is to be checked."""
        slots = self.slots
        inputs = self.inputs
        options = self._options(request)
        contributions = {}
        for term in request.terms:
            at = times(term) if term.measure == PEAK else None
            contributions[term] = self._contributions(term, at, options, request)
        stock = [
            np.column_stack((each.site, each.shop)).ravel() if paired else each.site
            for each, paired in zip(options, inputs.shop_slot >= 0, strict=True)
        ]
        units = np.array([np.nan if each.beyond is None else each.beyond for each in options])
        owned = np.add(*inputs.split(slots.owned))
        edged = any(min(each.edge) < NO_CAP for each in options)
        relaxed = edged or any(term.measure == PEAK for term in contributions)
        return Tables(
            offsets_of(np.array([len(each.site) for each in options])),
            np.arange(len(slots)),
            np.append(inputs.site_slot, len(slots)),
            np.concatenate(stock),
            ~np.isnan(units),
            contributions,
            Fidelity.RELAXATION if relaxed else Fidelity.EXACT,
            np.nan_to_num(slots.price[inputs.site_slot] * (units - owned), nan=np.inf),
        )

    def _options(self, request: Request) -> list[StockPairs]:
        inputs = self.inputs
        goal = request.goal
        parts = self.timeline.parts
        raised = wants_more(goal)
        placed = self._placed(goal)
        split = parts[0].as_poisson or MEAN in (term.measure for term in raised)
        open_ended = request.whole or bool(raised)
        low, high = (np.column_stack(inputs.split(b)) for b in (self.slots.low, self.slots.high))
        seen = np.column_stack(inputs.split(np.max([0 * self.slots.low, *request.seen], axis=0)))
        depths = np.maximum(*inputs.split(request.depth)).tolist()
        options = []
        count = 0
        for index, part in enumerate(parts):
            sizes = low[index].tolist(), high[index].tolist(), depths[index]
            if placed[index] and not open_ended:
                options.append(list_to_edge(part, *sizes, seen[index]))
            else:
                if request.whole:
                    shape = Shape.RECTANGLE
                elif split or placed[index]:
                    shape = Shape.TRIANGLE
                else:
                    shape = Shape.SITE_FIRST
                options.append(list_options(part, *sizes, shape, open_ended))
            count += len(options[-1].site)
            check_size(count)
        return options

    def _placed(self, goal: Goal) -> Bools:
        """The parts whose cost or weight, as the goal counts it, depends on where units are.

        Parts with a weight and no price are among them, since cost does not bound their weight.
        """
        inputs = self.inputs
        slots = self.slots
        placed = np.zeros(len(inputs.site_slot), dtype=bool)
        for term in goal.terms:
            if term.measure not in (PEAK, MEAN):
                amount = np.nan_to_num(slots.per_unit(term)[0])
                site = amount[inputs.site_slot]
                shop = amount[inputs.shop_slot]
                placed |= (site != shop) & (inputs.shop_slot >= 0)
                placed |= (site > 0) & (slots.price[inputs.site_slot] == 0)
        return placed

    def _contributions(
        self, term: Term, times: Floats | None, options: list[StockPairs], request: Request
    ) -> Contributions:
        offsets = offsets_of(np.array([len(each.site) for each in options]))
        rows = 1 if times is None else len(times)
        if rows * offsets[-1] > MAX_OPTIONS:
            raise InputError(
                f"the table of {term} would have {rows * offsets[-1]:,} entries and the limit is "
                f"{MAX_OPTIONS:,}; give the parts a max_stock, or split the model"
            )
        values = np.zeros((rows, offsets[-1]))
        least, most = np.zeros((2, rows, len(options)))
        top_site, top_shop = self.inputs.split(self.slots.high)
        chosen = self.slots.matching(term.where)[self.inputs.site_slot]
        for index in np.flatnonzero(chosen).tolist():
            request.run.report("tables", index, len(options))
            # Backorders fall with either stock, so the two bounds enclose every option.
            site = np.append(options[index].site, top_site[index])
            shop = np.append(options[index].shop, top_shop[index])
            site = np.where(site == options[index].edge[0], top_site[index], site)
            shop = np.where(shop == options[index].edge[1], top_shop[index], shop)
            if times is None:
                table = self._mean(index, site, shop)[None]
            else:
                table = self.timeline.parts[index].backorders(site, shop, times)
            values[:, offsets[index] : offsets[index + 1]] = table[:, :-1]
            least[:, index] = table.min(axis=1)
            most[:, index] = table[:, 0]
        if times is None:
            return Contributions(Form.SUM, values, least, most)
        kept = _undominated(values) if request.whole else slice(None)
        return Contributions(Form.PEAK, values[kept], least[kept], most[kept])

    def _mean(self, index: int, site: Ints, shop: Ints) -> Floats:
        key = site.tobytes() + shop.tobytes()
        known = self._means.get(index)
        if known is None or known[0] != key:
            known = self._means[index] = key, self.timeline.parts[index].mean(site, shop)
        return known[1]


def _undominated(values: Floats) -> Ints:
    """The rows left when each that is nowhere above a neighbouring row is dropped."""
    kept = [0]
    for row in range(1, len(values)):
        if (values[row] <= values[kept[-1]] * (1 + ROUNDING)).all():
            continue
        while kept and (values[kept[-1]] <= values[row] * (1 + ROUNDING) + NEGLIGIBLE).all():
            kept.pop()
        kept.append(row)
    return np.array(kept)
