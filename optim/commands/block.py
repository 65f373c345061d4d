"""A problem as a block of the user's own Pyomo model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from pyomo.core import Block, Constraint
from pyomo.core import value as value_of
from pyomo.core.base.block import ScalarBlock

from optim.commands.evaluate import describe
from optim.core.goal import Goal, Limit, Sense, Term, parse_goal, parse_where
from optim.core.goal_checks import check_goal
from optim.core.run_context import DEFAULT_GAP, RunContext
from optim.errors import Diagnostics, InputError, suggest
from optim.io.plans import read_plan
from optim.problem import Problem, goal_of, model_of, with_defaults
from optim.result import Evaluation
from optim.solvers.block.choice_set import ChoiceSet, choice_set
from optim.solvers.block.components import MARGIN, Components
from optim.solvers.driver import Search

FORMS = ("general", "compact")
# A compact block's measure may differ by this much from the model's, unremarked.
CLOSE = 1e-6
# Tables resolve a goal's limits this many times more finely than they must, and never past FINEST.
SAFETY = 100
FINEST = 1e-200
# A plan may break a constraint by this share through a solver's tolerances.
TOLERANCE = 1e-4


class CompactBlock(ScalarBlock):
    """A measure that would add binaries does so when it is first read."""

    def __getattr__(self, name: str) -> Any:
        components = getattr(vars(self).get(_HANDLE), "components", None)
        if components is not None and name in getattr(components, "waiting", ()):
            components.column(components.waiting[name])
            return getattr(self, name)
        return super().__getattr__(name)


def block(
    problem: Problem,
    availability: float | None = None,
    *,
    resolution: float | None = None,
    form: Literal["general", "compact"] = "general",
) -> Any:
    """A Pyomo block with the problem's stocks and measures, and no objective or limits.

    It has `stock[part]` or `stock[part, site]`; `cost` and each measure as an expression; and
    the functions `at_least`, `at_most`, `expression` and `warm_start`.

    Args:
        problem: The model.
        availability: Near which a fleet's tables hold; by default the one in its goal.
        resolution: Tables end where further stock would change a measure by less than this.
        form: `"general"` is right in any model. `"compact"` has far fewer binaries, and is for a
            model that only ever wants service to be better.
    """
    if form not in FORMS:
        raise InputError(f"unknown form {form!r}; {suggest(str(form), FORMS)}")
    model = model_of(problem)
    choices = choices_of(problem, availability, resolution)
    spares = (CompactBlock if form == "compact" else Block)(concrete=True)
    for name in FUNCTIONS:  # so that no measure takes these names
        setattr(spares, name, None)
    handle = Handle(problem, Components(model, choices, spares, form == "compact"))
    for term in goal_of(problem).terms:
        if term.measure in handle.components.waiting.keys() & model.measures:
            handle.components.column(Term(term.measure))
    setattr(spares, _HANDLE, handle)
    for name in FUNCTIONS:
        setattr(spares, name, getattr(handle, name))
    return spares


def choices_of(
    problem: Problem, availability: float | None = None, resolution: float | None = None
) -> ChoiceSet:
    """What a problem's block offers."""
    model = model_of(problem)
    if resolution is not None and not (isinstance(resolution, Real) and FINEST <= resolution < 1):
        raise InputError(f"the resolution is {resolution!r}; give a small number, such as 1e-12")
    own = [limit for limit in goal_of(problem).limits if limit.term.measure in model.measures]
    levels = tuple(limit for limit in own if not limit.term.where)
    if availability is not None:
        levels = _checked(problem, {"at_least": {"availability": availability}}).limits
    # The limits of the problem's goal are those that the user is likeliest to ask for.
    rooms = [min(abs(limit.value), abs(1 - limit.value)) or 1.0 for limit in own]
    finest = max(min(rooms, default=1.0) / (SAFETY * MARGIN * len(model.slots)), FINEST)
    goal = with_defaults(goal_of(problem), model)
    seen = []
    if model.pricing is not None and goal.objective is not None:
        search = Search(model, goal, DEFAULT_GAP, RunContext())
        with suppress(InputError):  # the user's own model may supply what the goal lacks
            search.greedy()
            search.exact()
        seen = [] if search.outcome.plan is None else [search.outcome.plan]
    return choice_set(model, Goal(limits=levels), resolution, finest, tuple(seen))


def handle_of(spares: Any) -> "Handle":
    handle = getattr(spares, _HANDLE, None)
    if not isinstance(handle, Handle):
        raise InputError("this is not a block made by optim.block")
    return handle


def read_block(spares: Any) -> Evaluation:
    """The plan in a solved block, evaluated again by the stochastic model.

    `limits` has those made by `at_least` and `at_most`, and a warning names any that is missed.
    For a compact block, `details["block"]` sets its values beside the model's, with a warning for
    any gap.

    Args:
        spares: A block from `block`, with the solver's solution loaded.
    """
    handle = handle_of(spares)
    stock = handle.components.plan()
    problem = handle.problem
    limits = handle.limits_in_force(spares.model())
    warnings = (*problem.warnings, *handle.components.choices.caveats(model_of(problem)))
    found = describe(model_of(problem), Goal(limits=limits), stock, warnings)
    missed = tuple(
        f"the plan misses {limit}: the model gives {entry['value']:.9g}; tighten it a little"
        for limit, entry in zip(limits, found.limits, strict=True)
        if not entry["met"]
    )
    if not handle.components.compact:
        return replace(found, warnings=missed + found.warnings)
    gaps: list[dict[str, Any]] = [
        {"measure": str(term), "block": value, "model": model_of(problem).value(term, stock)}
        for term, value in handle.components.claimed().items()
    ]
    apart = tuple(
        f"the block has {each['measure']} at {each['block']:.9g}, and the model gives "
        f"{each['model']:.9g}; that is harmless unless your model gains by worse service, and "
        'then it needs form="general"'
        for each in gaps
        if not np.isclose(each["block"], each["model"], rtol=CLOSE, atol=CLOSE)
    )
    details = {**found.details, "block": gaps}
    return replace(found, details=details, warnings=missed + apart + found.warnings)


FUNCTIONS = ("at_least", "at_most", "expression", "warm_start")
_HANDLE = "_spares"


class Handle:
    """The block's functions. They are attributes, since an indexed block copies only those."""

    def __init__(self, problem: Problem, components: Components) -> None:
        self.problem = problem
        self.components = components
        self.made: list[tuple[Limit, Any]] = []

    def at_least(self, measure: str, value: float, where: Mapping[str, Any] | None = None) -> Any:
        """An inequality for a `Constraint`, on all rows or those that match `where`."""
        return self._limit("at_least", measure, value, where)

    def at_most(self, measure: str, value: float, where: Mapping[str, Any] | None = None) -> Any:
        """An inequality for a `Constraint`, on all rows or those that match `where`."""
        return self._limit("at_most", measure, value, where)

    def expression(
        self, measure: str, where: Mapping[str, Any] | None = None, level: float | None = None
    ) -> Any:
        """A linear expression to optimise: the measure, or its logarithm if it is a product.

        A ratio needs `level`, and gives numerator - level x denominator.
        """
        term = Term(measure, parse_where(where))
        if where and not term.where:
            raise InputError('where takes columns and values, as in {"class": "critical"}')
        diagnostics = Diagnostics()
        check_goal(Goal(term), model_of(self.problem), diagnostics)
        diagnostics.raise_faults()
        return self.components.linear(term, level)

    def warm_start(self, plan: Any) -> None:
        """Set every variable of the block from a plan, given as for `optim.evaluate`."""
        diagnostics = Diagnostics()
        stock = read_plan(plan, model_of(self.problem).slots, diagnostics)
        diagnostics.raise_faults()
        self.components.warm_start(model_of(self.problem).completed(stock))

    def _limit(self, sense: Sense, measure: str, value: float, where: Any) -> Any:
        if not isinstance(value, Real):
            raise InputError(f"the limit on {measure} must be a plain number, such as pyo.value(x)")
        keys: dict[str, Any] = {sense: {measure: value}}
        goal = _checked(self.problem, {"subsets": [{"where": where, **keys}]} if where else keys)
        inequality = self.components.inequality(goal.limits[0])
        self.made.append((goal.limits[0], inequality))
        return inequality

    def limits_in_force(self, model: Any) -> tuple[Limit, ...]:
        """Those in active constraints, and those in none that the solution keeps all the same.

        A transformation may have rewritten a constraint, so not finding one proves nothing.
        """
        every = {id(each.expr) for each in model.component_data_objects(Constraint, active=None)}
        active = {id(each.expr) for each in model.component_data_objects(Constraint, active=True)}

        def kept(made: Any) -> bool:
            left, right = (value_of(side, exception=False) for side in made.args)
            return left is None or right is None or left - right <= TOLERANCE * max(abs(right), 1)

        found = (
            x for x, made in self.made if id(made) in active or id(made) not in every and kept(made)
        )
        return tuple(dict.fromkeys(found))


def _checked(problem: Problem, keys: Mapping[str, Any]) -> Goal:
    diagnostics = Diagnostics()
    goal = parse_goal(keys, diagnostics)
    check_goal(goal, model_of(problem), diagnostics)
    for name in {term.measure for term in goal.terms} & model_of(problem).row_measures.keys():
        diagnostics.fault(f"{name} is a measure of one row; limit it in the problem's goal")
    if not diagnostics.faults:
        model_of(problem).check_goal(replace(goal, objective=Term("cost")), diagnostics)
    diagnostics.raise_faults()
    return goal
