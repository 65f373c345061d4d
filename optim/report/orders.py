"""What a plan with offers orders from each supplier."""

import numpy as np

from optim.report import columns as flat
from optim.report.breakdowns import texts
from optim.report.columns import Flat
from optim.result import Evaluation, Result


def order_lists(plan: Result | Evaluation) -> dict[str, Flat]:
    """By supplier: the part, one description if there is any, the units, their price and cost."""
    if plan.plan is None or "suppliers" not in plan.details:
        return {}
    own = flat.own(plan.plan)
    lines = {"part": own["part"], **dict(list(texts(plan.plan).items())[:1])}
    lines |= {"buy": own.get("buy", own["stock"]), "price": own["price"], "cost": own["cost"]}
    names = (row["supplier"] for row in plan.details["suppliers"])
    return {
        name: flat.take(lines, np.flatnonzero((own["supplier"] == name) & (lines["buy"] > 0)))
        for name in names
    }
