"""The evaluation of whole plans, one after another."""

from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.evaluator import Evaluator


class LastPlan:
    """Only the families that differ from the last plan's are evaluated again."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._last: tuple[Ints, Any, Floats] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None}

    def evaluate(self, stock: Ints, run: RunContext) -> tuple[Any, Floats]:
        """What a plan leaves short, and its quantities."""
        evaluator = self.evaluator
        flows = evaluator.flows
        last = self._last
        grid = np.array(stock, dtype=np.int64).reshape(flows.rate.shape)
        if last is None:
            short = evaluator.plan(grid, run)
            last = self._last = grid, short, evaluator.of_plan(short)
        elif (differs := (grid != last[0]).any(axis=1)).any():
            changed = np.unique(flows.inputs.structure.family[differs])
            part = np.concatenate([flows.families[each] for each in changed])
            found = np.array(last[1])
            values = last[2].copy()
            found[:, part] = short = evaluator.rows(part, grid[part], run)
            values[:, part] = evaluator.quantities(part, short)
            last = self._last = grid, short._make(found), values
        return last[1:]
