"""Marginal analysis for the highest utilization under a floor on the mission fill rate.

As published, each step buys the unit with the largest gain in fill rate for each loss in
utilization. With utilization U and n units held, a unit that is used with chance p loses
(U - p) / (n + 1). Units that lose nothing come first, by their gain, since the ratio alone never
ends on very slow movers.
"""

import numpy as np

from optim.core.arrays import Ints, offsets_of, ranges, run_of
from optim.core.model import GreedyPath
from optim.core.run_context import RunContext
from optim.core.separable import Separable
from optim.kinds.mission import FILL_RATE, UTILIZATION

# An exponential overflows a little past this.
MAX_EXPONENT = 700
# The steps between reports of progress.
REPORT_EVERY = 200


def marginal_analysis(
    model: Separable, start: Ints, end: Ints, allowed: float, run: RunContext
) -> GreedyPath:
    """Buy from the stocks `start`, at most to `end`, until -log(fill rate) is down to `allowed`."""
    offsets = offsets_of(end - start + 1)
    part = run_of(offsets)
    stock = ranges(start, end - start + 1)
    loss = model.contributions(FILL_RATE, part, stock, run)[0]
    used = model.contributions(UTILIZATION, part, stock, run)[0]
    # One more unit's gain in fill rate, relative to the fill rate, and its chance of use.
    gains = np.expm1(np.minimum(-np.diff(loss, append=0), MAX_EXPONENT))
    uses = np.diff(used, append=0)
    gains[offsets[1:] - 1] = 0

    at = offsets[:-1].copy()
    gain = gains[at]
    use = uses[at]
    losses = loss[at]
    total_used = used[at].sum()
    held = int(start.sum())
    steps: list[tuple[float, ...]] = []
    while (total_loss := losses.sum()) > allowed and gain.max() > 0:
        if len(steps) % REPORT_EVERY == 0:
            run.report("marginal analysis")
        utilization = total_used / held if held else 1.0
        lost = (utilization - use) / (held + 1)
        free = (lost <= 0) & (gain > 0)
        ratio = np.divide(gain, lost, out=np.zeros_like(gain), where=lost > 0)
        best = int(np.argmax(np.where(free, gain, 0) if free.any() else ratio))
        total_used = total_used + use[best]
        held = held + 1
        at[best] = at[best] + 1
        gain[best] = gains[at[best]]
        use[best] = uses[at[best]]
        losses[best] = loss[at[best]]
        merit = np.nan if free.any() else ratio[best] * np.exp(-total_loss)
        steps.append((best, stock[at[best]], merit, np.exp(-losses.sum()), total_used / held))
    slot, bought, ratios, fill_rates, utilizations = np.array(steps).reshape(-1, 5).T
    measures = {FILL_RATE: fill_rates, UTILIZATION: utilizations}
    return GreedyPath(start, slot.astype(np.int64), bought.astype(np.int64), ratios, measures)
