"""The report: one HTML file that needs no network, for a reader who has not seen the model."""

from dataclasses import dataclass, field, replace
from datetime import date
from itertools import chain
from pathlib import Path

import numpy as np
from markupsafe import Markup

from optim import __version__
from optim.background import Background, Today
from optim.core.goal import Term
from optim.io.writers.atomic import atomic_path
from optim.problem import Problem, files_of, goal_of, model_of
from optim.report import breakdowns, current, displays, glossary, plots, sentences
from optim.report import columns as flat
from optim.report.breakdowns import Bars
from optim.report.displays import Table
from optim.report.notebook import templates
from optim.report.orders import order_lists
from optim.report.plots import Mark
from optim.report.sites import sites_svg
from optim.report.style import Style, count, money, number
from optim.result import Comparison, Curve, Document, Evaluation, Result, Rows

# A browser is slow to open more rows than this; `--out` has them all.
MAX_ROWS = 20_000
Plan = Result | Evaluation


@dataclass(frozen=True)
class Chart:
    svg: Markup
    description: str
    title: str = ""


@dataclass(frozen=True)
class Listing:
    """A table that can be sorted and searched, and that shows `shown` rows at first."""

    table: Table
    shown: int = 15


Block = str | Chart | Bars | Table | Listing | list[str]


@dataclass
class Section:
    title: str
    blocks: list[Block | None] = field(default_factory=list)


def save_page(problem: Problem, document: Document, background: Background, path: Path) -> None:
    text = _Page(problem, document, background).render()
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


class _Page:
    def __init__(self, problem: Problem, document: Document, background: Background) -> None:
        self.problem = problem
        self.document = document
        self.background = background
        self.model = model_of(problem)
        self.chosen = background.chosen
        self.style = Style.for_readers(self.model.all_measures)

    def render(self) -> str:
        headline, *notes = sentences.answer(self.document, self.style)
        if isinstance(self.document, Curve) and self.chosen:
            notes = list(dict.fromkeys(notes + sentences.answer(self.chosen, self.style)))
        about = (each.warnings for each in (self.document, self.chosen) if each is not None)
        warnings = list(dict.fromkeys(chain(*about)))
        sections = [self.curve(), self.current(), self.backtest(), self.today()]
        curve = self.background.curve
        if curve and curve is not self.document and curve.stopped_by == "time_limit":
            sections[0].blocks.append("The command 'spares curve --report' draws the whole curve.")
        if self.chosen is not None and (rows := self.chosen.plan) is not None:
            sections += [
                self.limits(self.chosen),
                self.moves(self.chosen),
                self.orders(self.chosen) or self.purchases(rows),
                self.money(rows),
            ]
            sections += [self.sites(self.chosen), self.shortages(self.chosen, rows)]
            sections += [self.differences(self.chosen)]
            sections += [self.plan(rows)]
        sections += [self.points(), self.assumptions()]
        sections += [Section("Warnings", [warnings]), self.terms()]
        files = files_of(self.problem)
        return templates.get_template("report.html").render(
            source=files[0].name if files else f"{self.problem.kind} model",
            headline=headline,
            notes=notes,
            figures=self.figures(),
            warning_count=len(warnings),
            sections=[section for section in sections if any(section.blocks)],
            version=__version__,
            date=date.today().isoformat(),
        )

    def figures(self) -> dict[str, str]:
        if self.chosen is None or self.chosen.measures is None or self.chosen.plan is None:
            return {}
        own = flat.own(self.chosen.plan)
        style = self.style
        shown = {style.name(k): style.value(k, v) for k, v in self.chosen.measures.items()}
        if "buy" in own:
            return shown | {"units to buy": f"{own['buy'].sum():,}"}
        return shown | {"units stocked": f"{own['stock'].sum():,}"}

    def curve(self) -> Section:
        curve = self.background.curve
        today = self.background.today
        section = Section("Cost against service")
        if curve is None or not (curve.exact or curve.greedy):
            section.blocks = [" ".join(sentences.answer(curve, self.style)) if curve else ""]
            return section
        if curve.x != "cost":
            section.title = self.style.name(f"{curve.y} against {curve.x}").capitalize()
        plans = [("chosen", self.chosen), ("other", self.background.other)]
        plans.append(("today", today.plan if today else None))
        if isinstance(self.document, Comparison):
            plans += [("rule", self.document.item_by_item), ("current", self.document.current)]
        marks = [
            Mark(role, self._label(role, plan), plan.measures[curve.x], plan.measures[curve.y])
            for role, plan in plans
            if plan and plan.measures and {curve.x, curve.y} <= set(plan.measures)
        ]
        headline, *notes = sentences.answer(curve, self.style)
        said = "Each point is a whole plan: the best that its method found there."
        drawn = (Term(curve.x), Term(curve.y))
        if any(limit.term not in drawn for limit in goal_of(self.problem).limits):
            said += " The goal's other limits hold at every point."
        svg = Markup(plots.curve_svg(curve, marks, self.style))
        section.blocks = [said, Chart(svg, headline)]
        if self.background.staged:
            section.blocks[0] = (
                "The curve was not finished in time, so the greedy line shows stages of the greedy "
                "shopping list instead. Only the last is sure to meet the goal's limits."
            )
        elif curve is not self.document:
            section.blocks.append(" ".join([headline, *notes]))
        return section

    @staticmethod
    def _label(role: str, plan: Plan) -> str:
        if role == "today":
            return "today, buying nothing"
        if role == "current":
            return "current settings"
        name = displays.label(plan)
        return f"chosen plan ({name})" if role == "chosen" and name != "given" else f"{name} plan"

    def current(self) -> Section:
        section = Section("Against the current settings")
        if isinstance(self.document, Comparison) and self.document.current is not None:
            sums, *changes = current.tables(self.document, self.style, MAX_ROWS)
            section.blocks = [replace(sums, title=""), *map(self._listing, changes)]
        return section

    def backtest(self) -> Section:
        backtest = self.background.backtest
        section = Section("Does the promise hold?")
        if backtest is None or backtest.plan is None:
            return section
        said = sentences.answer(backtest, self.style)
        if backtest is not self.document:
            check = "As a check, the same goal was planned for without the last periods."
            section.blocks.append(" ".join([check, *said]))
        chart = Chart(Markup(plots.backtest_svg(backtest)), said[0])
        section.blocks += [chart, *displays.tables(backtest, self.style, 200)]
        return section

    def today(self) -> Section:
        today = self.background.today
        style = self.style
        section = Section("Today's position")
        if today is None:
            return section
        name = sentences.objective(today.best) if today.best else self.model.main
        best = today.best.objective if today.best else None
        now, possible = style.apart(name, today.plan.measures[name], best)
        said = (
            f"The stock owned today, {displays.holding(flat.own(today.plan.plan))}, is worth "
            f"{money(today.worth)} and gives {style.name(name)} of {now}."
        )
        if best is not None:
            said += f" Spent afresh, the same money could give {possible}."
        plans: dict[str, Plan] = {"today": today.plan}
        plans |= {"with the plan": self.chosen} if self.chosen else {}
        section.blocks = [said, self._afresh(today), displays.measures(plans, style)]
        if any(each is not None and each.stopped_by for each in (today.best, today.curve)):
            section.blocks.append("The comparison with starting afresh was cut short.")
        return section

    def _afresh(self, today: Today) -> Chart | None:
        curve = today.curve
        if curve is None or not (curve.exact or curve.greedy):
            return None
        marks = [Mark("today", "today", today.worth, today.plan.measures[curve.y])]
        if self.chosen and (then := self.chosen.measures):
            marks.append(Mark("chosen", "with the plan", today.worth + then["cost"], then[curve.y]))
        label = "worth of all stock held; the lines start from owning nothing"
        svg = Markup(plots.curve_svg(curve, marks, self.style, label))
        return Chart(svg, "Today's stock against the best plans of the same worth.")

    def limits(self, chosen: Plan) -> Section:
        return Section("Limits", [displays.limits(chosen, self.style, 200)])

    def orders(self, chosen: Plan) -> Section | None:
        lists = order_lists(chosen)
        blocks = []
        for row, lines in zip(chosen.details.get("suppliers", ()), lists.values(), strict=True):
            fixed = f", and a fixed cost of {money(row['fixed_cost'])}" if row["fixed_cost"] else ""
            title = (
                f"{row['supplier']}: {count(row['units'], 'unit')} for {money(row['spend'])}{fixed}"
            )
            blocks.append(
                Listing(displays.table(title, flat.take(lines, slice(MAX_ROWS)), self.style), 10)
            )
        return Section("What to order", [*blocks]) if blocks else None

    def moves(self, chosen: Plan) -> Section:
        section = Section("What to move")
        moves = flat.detail_tables(chosen.details).get("transfers")
        if moves is not None:
            title = f"Move {count(int(moves['units'].sum()), 'unit')} of the stock owned"
            table = displays.table(title, flat.take(moves, slice(MAX_ROWS)), self.style)
            section.blocks = [self._listing(table)]
        return section

    def purchases(self, rows: Rows) -> Section:
        section = Section("What to buy")
        own = flat.own(rows)
        if self.model.slots.costs.movable:  # a move has a table of its own
            own |= {"cost": own["buy"] * self.model.slots.price}
        if "buy" not in own:
            return section
        index = flat.largest(np.where(own["buy"] > 0, own["cost"], -1), int((own["buy"] > 0).sum()))
        if not len(index):
            section.blocks = ["Nothing: the stock owned covers the plan."]
            return section
        names = [name for name in flat.RESERVED if name in own]
        columns = {name: own[name][index] for name in names}
        extra = {k: v[index] for k, v in breakdowns.texts(rows).items()}
        bought = Rows({**columns, "extra": extra} if extra else columns)
        table = displays.by_row(bought, self.style, MAX_ROWS, self.model.slots.price[index])
        what = displays.holding({**columns, "stock": columns["buy"]})
        title = f"Buy {what}, for {money(float(own['cost'].sum()))}"
        cut = f"; the {MAX_ROWS:,} costliest rows" if len(index) > MAX_ROWS else ""
        section.blocks = [Listing(replace(table, title=title + cut), 50)]
        return section

    def money(self, rows: Rows) -> Section:
        said, charts = breakdowns.spending(rows, self.style)
        return Section("Where the money goes", [said, *charts])

    def sites(self, chosen: Plan) -> Section:
        section = Section("The sites")
        inputs = self.model.inputs
        if self.problem.kind == "network":
            lists = inputs.shipments.neighbour if inputs.shipments else None
            style = replace(self.style, digits=3)
            drawn = sites_svg(chosen.details["sites"], inputs.sites, lists, style)
            said = "Who supplies whom, the stock at each site, and how its own demand is met."
            section.blocks = [said, Chart(Markup(drawn), said)] if drawn else []
        return section

    def shortages(self, chosen: Plan, rows: Rows) -> Section:
        section = Section("What drives shortages")
        style = self.style
        section.blocks = [breakdowns.unstocked(rows, self.model.measures)]
        section.blocks.append(breakdowns.shortages(rows, self.model.measures, style))
        series = flat.over_time(chosen.details)
        time = series.pop("time", np.empty(0))
        for name, values in series.items():
            svg = Markup(plots.over_time_svg(time, values, name, self.problem.time_unit, style))
            title = f"{style.name(name).capitalize()} over time"
            section.blocks.append(Chart(svg, title, title))
        sites = flat.detail_tables(chosen.details).get("sites", {})
        if self.model.main in sites:
            section.blocks.append(breakdowns.by_site(sites, self.model.main, style))
        others = replace(
            chosen, details={k: v for k, v in chosen.details.items() if k != "transfers"}
        )
        section.blocks += map(self._listing, displays.details(others, style, MAX_ROWS))
        return section

    @staticmethod
    def _listing(table: Table | None) -> Table | Listing | None:
        return Listing(table) if table and len(table) > Listing.shown else table

    def differences(self, chosen: Plan) -> Section:
        other = self.background.other
        style = self.style
        section = Section("Where the plans differ")
        if other is None:
            return section
        plans = {displays.label(plan): plan for plan in (chosen, other)}
        if isinstance(self.document, Comparison) and self.document.item_by_item:
            plans["item-by-item"] = self.document.item_by_item
        if isinstance(self.document, Comparison) and self.document.sequential:
            plans["sequential"] = self.document.sequential
        if isinstance(self.document, Comparison) and self.document.without_lending:
            plans["without lending"] = self.document.without_lending
        if isinstance(chosen, Result):
            exact, greedy = (chosen, other) if chosen.method == "exact" else (other, chosen)
            said = sentences.gain(exact, greedy, style)
        else:
            said = " ".join(sentences.answer(other, style))
        table = displays.differences(chosen, other, style, MAX_ROWS)
        same = f"The {' and '.join(list(plans)[:2])} plans hold the same stock of every part."
        section.blocks = [said if table else same, displays.measures(plans, style)]
        section.blocks.append(self._listing(table))
        return section

    def plan(self, rows: Rows) -> Section:
        grid = displays.by_site(rows, self.style, MAX_ROWS)
        table = displays.by_row(rows, self.style, MAX_ROWS, self.model.slots.price)
        if grid is None:
            return Section("The plan", [Listing(table, 50)])
        title = "Row by row" + (f": the {len(table):,} costliest" if len(table) < len(rows) else "")
        return Section("The plan", [Listing(grid, 50), Listing(replace(table, title=title))])

    def points(self) -> Section:
        section = Section("Plans on the curve")
        curve = self.document
        if isinstance(curve, Curve):
            tables = (displays.points(curve, m, self.style, MAX_ROWS) for m in ("exact", "greedy"))
            section.blocks = [Listing(table, 25) for table in tables if table]
        return section

    def assumptions(self) -> Section:
        slots = self.model.slots
        problem = self.problem
        sites = "" if slots.site is None else f" at {count(len(set(slots.site.tolist())), 'site')}"
        facts = [f"This is a {problem.kind} model of {count(len(slots.parts), 'part')}{sites}."]
        if problem.time_unit:
            facts.append(f"Times are in {problem.time_unit}s, and costs in the unit of the prices.")
        if slots.owned.any():
            moved = " unless it is moved" * slots.costs.movable
            facts.append(f"Stock that is owned is kept, and costs nothing{moved}.")
        if (chosen := self.chosen) is not None:
            facts.append(f"Service figures are {chosen.accuracy} (evaluator: {chosen.evaluator}).")
            facts += [
                f"{self.style.name(name).capitalize()}: {number(v) if isinstance(v, float) else v}."
                for name, v in chosen.details.items()
                if isinstance(v, str | int | float)
            ]
        names = list(dict.fromkeys(file.name for file in files_of(problem)))
        facts += [f"Read from {', '.join(names)}."] if names else []
        return Section("Assumptions", [[*self.model.ASSUMPTIONS, *facts], *self.background.notes])

    def terms(self) -> Section:
        used = {*self.model.measures, "exact", "greedy"} - set(self.model.unavailable)
        if isinstance(self.document, Comparison) and self.document.item_by_item:
            used.add("item_by_item")
        lines = [
            f"{self.style.name(name).capitalize()}: {meaning}."
            for name, meaning in (glossary.MEASURES | glossary.METHODS).items()
            if name in used
        ]
        return Section("Terms", [lines])
