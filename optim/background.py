"""What a report sets beside its answer. `commands.background` works it out."""

from dataclasses import dataclass, field

from optim.result import Backtest, Curve, Evaluation, Result


@dataclass
class Today:
    """The stock owned, and what its `worth` would buy if nothing were owned."""

    plan: Evaluation
    worth: float
    curve: Curve | None = None
    best: Result | None = None


@dataclass
class Background:
    """`chosen` is the plan that the report is about. `notes` say what is missing, and why.

    With `staged`, the curve's greedy points are stages of one shopping list.
    """

    chosen: Result | Evaluation | None = None
    other: Result | None = None
    curve: Curve | None = None
    staged: bool = False
    today: Today | None = None
    backtest: Backtest | None = None
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
