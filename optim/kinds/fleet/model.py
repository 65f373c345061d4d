"""A finite fleet whose demand for spares depends on how many of its K systems still run.

This is a machine-repair model with spares. Availability is E[systems running] / K. It does not
separate over parts, so plans are evaluated whole, by `chain` or by `decomposition`, and the
tables are a surrogate.
"""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges, run_of
from optim.core.goal import COST, Goal, Limit, Measure, Term
from optim.core.model import Assessment, GreedyPath, Model
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.slots import Slots
from optim.core.tables import Contributions, Fidelity, Form, Request, Tables, check_size
from optim.errors import Diagnostics, InputError
from optim.kinds.fleet.chain import count_states, solve_chain
from optim.kinds.fleet.decomposition import decompose
from optim.kinds.fleet.inputs import PARTS, FleetInputs, FleetSettings, read_inputs
from optim.kinds.fleet.search.greedy import Greedy
from optim.kinds.fleet.search.surrogate import MeanField
from optim.kinds.fleet.service import Service
from optim.probability.counts import tail_end
from optim.simulation.fleet import FleetSimulator

AVAILABILITY = Term("availability")
BACKORDERS = Term("backorders")
# `auto` takes the chain if no plan within the stock bounds has more states than this.
AUTO_STATES = 250_000
# Limits nearer than this to no shortage at all are beyond the evaluators' accuracy.
FINEST = 1e-10
# The level of the first tables for a goal that suggests none.
USUAL_LEVEL = 0.9
# A pipeline is long from this many units in repair for each system.
LONG_PIPELINE = 0.5
# How many numbers for single parts are kept from earlier evaluations.
KEPT = 2_000_000
# Past this many parts, the effect of removing a unit is predicted, to within this factor.
PREDICTED_PARTS = 30
ERROR_FACTOR = 1.5
# 1 - limit loses digits, so a margin within this share of `FINEST` is accepted.
FINEST_TOLERANCE = 1e-5
# What each kept evaluation counts for in `KEPT`, beside its parts.
ENTRY_SIZE = 50
# The kept greedy paths are forgotten once there are more than this.
KEPT_PATHS = 8
# The decomposition is warned of only with this share of the systems down, or more.
WARN_FROM_DOWN = 0.01
# It is less accurate with fewer systems than this, or with more than this share of them down.
FEW_SYSTEMS = 8
MANY_DOWN = 0.2
# A plan at just that share is not warned of, whatever its rounding.
DOWN_ROUNDING = 1e-9
# The lowest availability that tables are made for, which keeps their demand above 0.
LEAST_LEVEL = 1e-9
# Tables end where -log P(shortage) reaches the first of these, plus the second at each depth.
FIRST_TAIL = 8.0
TAIL_PER_DEPTH = 4.0
# They also go at least this many units past the plan that they are made around.
PAST_PLAN = 2
# Past this depth they go on to the ample stock.
AMPLE_DEPTH = 6
# A table's least length doubles with each depth, this many times at most, so as not to overflow.
MAX_DOUBLINGS = 40
# About half a minute's work for each evaluator, in states, and what each plan adds to its own.
DECOMPOSITION_WORK = 10_000_000
DECOMPOSITION_OVERHEAD = 5_000
CHAIN_WORK = 3_000_000
CHAIN_OVERHEAD = 1_000


class Fleet(Model):
    """Identical systems that stop for want of a part, and cause no failures while stopped."""

    SETTINGS = FleetSettings
    SIMULATOR = FleetSimulator
    TABLES = {"parts": PARTS}
    COUPLING = "a shortage of one part lowers the demand for all"
    ASSUMPTIONS = (
        "Every unit is needed: a system stops until a spare is there to replace a failed one.",
        "Units fail at a constant rate, and only in running systems.",
        "Repair times are exponential, repairs do not queue, and fitting a spare takes no time.",
    )
    measures = {"availability": Measure("higher", fraction=True), "backorders": Measure("lower")}
    inputs: FleetInputs

    def __init__(
        self, settings: FleetSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.slots = Slots.per_part(sheets["parts"], diagnostics)
        self.inputs = read_inputs(settings, sheets["parts"], diagnostics)
        self._asked = settings.evaluator
        self._services: dict[tuple[bool, bytes], Service] = {}
        self._paths: dict[tuple[bool, float, float], GreedyPath] = {}

    @cached_property
    def _most_states(self) -> int | None:
        """The largest chain of any plan within the stock bounds, if `auto` would take it."""
        largest = np.minimum(self.slots.high, self.inputs.ample - 1)
        largest = np.maximum(largest, self.slots.low)
        return count_states(self.inputs, largest, AUTO_STATES)

    def exact(self) -> bool:
        """Whether plans are evaluated by the chain. One choice serves all, so that they compare."""
        return self._most_states is not None if self._asked == "auto" else self._asked == "chain"

    def _service(self, stock: Ints, run: RunContext) -> Service:
        on_chain = self.exact()
        if on_chain and self._asked == "auto":
            # Only a plan that no search would try can have a larger chain.
            outside = (stock < self.slots.low) | (stock > self.slots.high)
            on_chain = not outside.any() or count_states(self.inputs, stock) is not None
        return self._evaluate(on_chain, stock, run)

    def _evaluate(self, on_chain: bool, stock: Ints, run: RunContext) -> Service:
        stock = np.minimum(stock, self.inputs.ample).astype(np.int64)
        key = on_chain, stock.tobytes()
        if key not in self._services:
            if len(self._services) * (len(stock) + ENTRY_SIZE) > KEPT:
                del self._services[next(iter(self._services))]
            evaluator = solve_chain if on_chain else decompose
            self._services[key] = evaluator(self.inputs, stock, run)
        return self._services[key]

    def _read(self, name: str, service: Service, chosen: Bools | slice = slice(None)) -> float:
        if name == "availability":
            return max(1 - service.down / self.inputs.systems, 0.0)
        return float(service.backorders[chosen].sum())

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        return self._read(name, self._service(stock, RunContext()), chosen)

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        service = self._service(stock, run)
        measures = {name: self._read(name, service) for name in self.measures}
        rows = {
            "backorders": service.backorders,
            "in_repair": self.inputs.load * self.inputs.systems * measures["availability"],
            "shortage_probability": service.shortage,
        }
        details: dict[str, float] = {"systems_down": service.down}
        if service.states is not None:
            details["states"] = service.states
            return Assessment(measures, rows, "chain", "exact", details)
        warnings = self._warnings(stock, service)
        return Assessment(measures, rows, "decomposition", "approximate", details, warnings)

    def _warnings(self, stock: Ints, service: Service) -> tuple[str, ...]:
        """A warning where the decomposition may be off by more than it usually is."""
        inputs = self.inputs
        if service.down < WARN_FROM_DOWN * inputs.systems or len(inputs.live(stock)) < 2:
            return ()
        load = float(np.average(inputs.load, weights=service.backorders))
        many_down = service.down > MANY_DOWN * inputs.systems + DOWN_ROUNDING
        conditions = {
            f"long pipelines ({load:.2g} units in repair for each system)": load >= LONG_PIPELINE,
            f"fewer than {FEW_SYSTEMS} systems": inputs.systems < FEW_SYSTEMS,
            f"an availability below {1 - MANY_DOWN:g}": many_down,
        }
        reasons = [reason for reason, applies in conditions.items() if applies]
        if not reasons:
            return ()
        remedy = "simulate it"
        if count_states(inputs, stock, AUTO_STATES) is not None:
            remedy = 'evaluate it with evaluator = "chain"'
        return (
            f"the decomposition is less accurate with {' and '.join(reasons)}, and may overstate "
            f"availability; to check the plan, {remedy}",
        )

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:
        if any(term.measure == "availability" and term.where for term in goal.terms):
            diagnostics.fault(
                "a fleet's availability depends on all of its parts together, so it has no "
                "subsets; limit the backorders of these rows instead"
            )
        for limit in goal.limits:
            if (limit.term.measure, limit.sense) == ("availability", "at_least"):
                allowed = 1 - limit.value
            elif (limit.term.measure, limit.sense) == ("backorders", "at_most"):
                allowed = limit.value
            else:
                continue
            at_risk = self.inputs.load[self.slots.matching(limit.term.where)].any()
            if at_risk and allowed == 0:
                diagnostics.fault(
                    f"no finite stock gives {limit}, since a shortage is always possible; "
                    "ask for a little less"
                )
            elif at_risk and 0 < allowed < FINEST * (1 - FINEST_TOLERANCE):
                diagnostics.fault(
                    f"{limit} is finer than a fleet is calculated; leave a margin of {FINEST:g} "
                    "or more"
                )

    def greedy_path(self, goal: Goal, run: RunContext) -> GreedyPath | None:
        if len(goal.limits) != 1:
            return None
        (limit,) = goal.limits
        form = goal.objective, goal.maximize, limit.term, limit.sense
        least_cost = COST, False, AVAILABILITY, "at_least"
        within_budget = AVAILABILITY, True, COST, "at_most"
        if form not in (least_cost, within_budget):
            return None
        return self._greedy_path(self.exact(), limit, run)

    def _greedy_path(self, on_chain: bool, limit: Limit, run: RunContext) -> GreedyPath:
        """The greedy path to a limit on availability or on cost."""
        if limit.term == COST:
            target = np.inf
            budget = limit.value + self.slack(limit)
        else:
            target = limit.value - self.slack(limit)
            budget = np.inf
        key = on_chain, target, budget
        if key not in self._paths:
            if len(self._paths) > KEPT_PATHS:
                self._paths.clear()
            evaluate = self._service if on_chain else partial(self._evaluate, False)
            greedy = Greedy(self.inputs, self.slots, evaluate, run, target, budget)
            self._paths[key] = greedy.greedy_path()
        return self._paths[key]

    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        if len(stock) <= PREDICTED_PARTS:
            return {}
        return {term: self._predict(term, stock, run) for term in self.own_terms(goal)}

    def _predict(self, term: Term, stock: Ints, run: RunContext) -> Floats:
        service = self._service(stock, run)
        chosen = self.slots.matching(term.where)
        down, rise, fall = MeanField(self.inputs, stock, service).removal_effects(chosen, run)
        now = self._read(term.measure, service, chosen)
        factor = np.array([[1 / ERROR_FACTOR], [ERROR_FACTOR]])
        if term.measure == "availability":
            return now - down / self.inputs.systems / factor
        if self.trend(term):
            return now + down * factor
        return now + (rise * factor - fall / factor)

    def tabulate(self, request: Request) -> Tables:
        """A surrogate that is right near the target level, or else near the latest plan."""
        inputs = self.inputs
        run = request.run
        level = self._level(request)
        if request.seen:
            plan = request.seen[-1]
            field = MeanField(inputs, plan, self._service(plan, run))
        else:
            budgets = [e for e in request.goal.limits if (e.term, e.sense) == (COST, "at_most")]
            target = Limit(AVAILABILITY, "at_least", USUAL_LEVEL if level is None else level)
            limit = budgets[0] if budgets and level is None else target
            plan = self._greedy_path(False, limit, run).end
            field = MeanField(inputs, plan, self._evaluate(False, plan, run))
        running = field.running if level is None else max(level, LEAST_LEVEL) * inputs.systems

        low, high = self.slots.low, self.slots.high
        tail = FIRST_TAIL + TAIL_PER_DEPTH * request.depth
        end = tail_end(inputs.systems * inputs.load, np.ones(len(low)), tail)
        end = np.minimum(np.maximum(end, plan + PAST_PLAN), inputs.ample - 1)
        end = np.where(request.depth > AMPLE_DEPTH, inputs.ample, end)
        least_length = 2 ** np.minimum(request.depth, MAX_DOUBLINGS)
        end = np.minimum(np.maximum(end, low + least_length - 1), high)
        check_size(float((end - low + 1).sum(dtype=float)))
        offsets = offsets_of(end - low + 1)
        part = run_of(offsets)
        stock = ranges(low, end - low + 1)
        down, backorders, constant = field.calibrated(part, stock, running, run)

        contributions = {}
        for term in request.terms:
            values: Floats = backorders * self.slots.matching(term.where)[part]
            form = Form.SUM
            least = 0.0
            if term.measure == "availability":
                form = Form.COMPLEMENT
                values = down / inputs.systems
                least = constant / inputs.systems
            last = values[None, offsets[1:] - 1]
            contributions[term] = Contributions(form, values[None], np.full_like(last, least), last)
        fidelity = Fidelity.SURROGATE if contributions else Fidelity.EXACT
        return Tables.per_slot(offsets, stock, end < high, contributions, fidelity)

    def _level(self, request: Request) -> float | None:
        """The availability at which the best plan will lie, if the goal's limits tell it."""
        goal = request.goal
        levels = [e.value for e in goal.limits if (e.term, e.sense) == (AVAILABILITY, "at_least")]
        if request.whole:
            if not levels:
                raise InputError(
                    "a fleet's tables hold near one availability only; name the one aimed at, "
                    "as a limit such as at_least = { availability = 0.95 } in the goal"
                )
            return max(levels)
        if goal.objective is not None and goal.objective.measure in self.measures:
            return None
        if not self.inputs.cannibalize:
            most = [e.value for e in goal.limits if (e.term, e.sense) == (BACKORDERS, "at_most")]
            levels += [min(1 - value / self.inputs.systems, 1) for value in most]
        if request.seen and sum(e.term.measure in self.measures for e in goal.limits) > 1:
            return None
        return max(levels, default=None)

    # What the search for coupled models needs to know, beside `exact`.

    def ample(self) -> Ints:
        """The stocks beyond which more changes no measure."""
        return self.inputs.ample

    def trend(self, term: Term) -> int:
        """1 if added stock never lowers a measure on the chain, -1 if it never raises it, else 0.

        Run the failures on a clock of cumulative running time: with more stock that clock is
        never behind, so availability is no lower. Without cannibalisation the backorders are the
        systems down. With it, or for some rows only, more running systems can mean more of them.
        """
        if term.measure == "availability":
            return 1
        whole = self.slots.matching(term.where).all()
        return -1 if whole and not self.inputs.cannibalize else 0

    def estimate(self, term: Term, stock: Ints) -> float:
        """A quick approximation of a measure, to choose the plans worth evaluating."""
        service = decompose(self.inputs, np.minimum(stock, self.ample()), RunContext(), passes=0)
        return self._read(term.measure, service, self.slots.matching(term.where))

    def affordable(self) -> int:
        """How many plans can be evaluated in about half a minute."""
        if not self.exact():
            return DECOMPOSITION_WORK // (int(self.inputs.ample.sum()) + DECOMPOSITION_OVERHEAD)
        return CHAIN_WORK // ((self._most_states or AUTO_STATES) + CHAIN_OVERHEAD)
