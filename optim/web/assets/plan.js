// The plan screen: the target, the answer, and the pins and floors.

import { drawCurve } from "./charts.js";
import { $, fill, h, list, options, prose, sentence, shown, table, typed } from "./dom.js";
import { forgetRows, showRows } from "./rows.js";
import { act } from "./server.js";

let choices, classes, measures, source;
const choose = (message) => act("choice", message);
const measureIn = (id) => choices.measures.find((each) => each.name === $(id).value);

// `fresh` has the views that have just changed.
export function showPlan(views, fresh) {
  const { plan, curve, price, backtest } = views;
  if ("plan" in fresh) measures = plan?.marks?.exact ?? plan?.marks?.greedy;
  if (source !== views.data?.name) forget();
  source = views.data?.name;
  classes = views.data?.classes;
  if (fresh.choices) showChoices(views.choices);
  for (const id of ["less", "more"]) $(id).disabled = !measures?.[views.choices?.money];
  if ("plan" in fresh || "choices" in fresh)
    showRows(plan, views.choices?.pins ?? [], "plan" in fresh);
  if ("plan" in fresh) fill($("answer"), answer(plan));
  if ("plan" in fresh || "curve" in fresh) {
    drawCurve(curve, plan?.marks ?? {}, choose);
    $("no-curve").hidden = Boolean(curve);
    $("curve-said").textContent = (curve?.failed ?? curve?.said ?? []).join(" ");
  }
  if ("price" in fresh) $("price").textContent = price?.said ?? price?.failed.join(" ") ?? "";
  if ("backtest" in fresh)
    fill($("backtest"), h("h2", {}, "Does the promise hold?"), promise(backtest));
}

// What was typed for one model says nothing of the next.
function forget() {
  $("floor").reset();
  for (const list of ["floor-column", "floor-test", "floor-measure"]) fill($(list));
  forgetRows();
}

function answer(plan) {
  if (!plan)
    return h(
      "p",
      { className: "soft" },
      "Set a target or a budget, or click a point of the curve.",
    );
  if (plan.failed)
    return [h("h2", {}, "There is no plan for this target"), list(plan.failed, "fault")];
  const [headline, ...rest] = plan.said;
  const figure = ({ name, value, change }) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value), change && h("dd", {}, change));
  return [
    h("h2", { id: "headline" }, headline),
    plan.interim &&
      h("p", { id: "interim" }, h("strong", {}, "The search for a better one goes on.")),
    plan.figures && h("dl", { className: "figures" }, plan.figures.map(figure)),
    plan.changed && h("p", { id: "difference" }, plan.changed),
    list(rest),
    list(plan.warnings, "fault"),
    plan.limits && h("details", { id: "limits" }, h("summary", {}, "Limits"), table(plan.limits)),
    h(
      "details",
      { id: "assumed" },
      h("summary", {}, `Assumptions and warnings (${plan.assumed.length})`),
      list(plan.assumed),
    ),
  ];
}

function promise(backtest) {
  if (!backtest) return h("p", { className: "soft" }, "Not tested yet.");
  if (backtest.failed)
    return h("p", { className: "soft" }, backtest.failed.map(sentence).join(" "));
  const [headline, ...rest] = backtest.said;
  return [
    h("p", { id: "promise" }, h("strong", {}, headline)),
    h(
      "p",
      { className: "soft" },
      ["The same goal was planned for without the last periods.", ...rest].join(" "),
    ),
    backtest.table &&
      h("details", { id: "achieved" }, h("summary", {}, "Every measure"), table(backtest.table)),
  ];
}

function refill(id, pairs, wanted = $(id).value) {
  fill($(id), options(pairs));
  if (pairs.some(([value]) => value === wanted)) $(id).value = wanted;
}

function showChoices(fresh) {
  choices = fresh;
  const { target, pins, floors } = choices;
  const named = (some) => some.map(({ name }) => [name, prose(name)]);
  $("target-choice").value = target.choice;
  refill("target-measure", named(choices.measures.filter((each) => each.whole)), target.measure);
  showTarget(target.value);
  refill("floor-measure", named(choices.measures), $("floor-measure").value || target.measure);
  refill("floor-column", named(classes));
  showFloor();

  const held = (text, message) => {
    const onclick = async () => (await choose(message)) && $("floor-column").focus();
    return h("li", {}, text, h("button", { "aria-label": `Remove: ${text}`, onclick }, "Remove"));
  };
  const items = [
    ...pins.map(({ name, slot, stock }) =>
      held(`${name} is pinned at ${stock}`, { choice: "pin", slot, stock: null }),
    ),
    ...floors.map((text, floor) => held(sentence(text), { choice: "lift", floor })),
  ];
  const none = "Pin a part in the table below, or give a class a floor of service.";
  fill($("held"), items.length ? h("ul", {}, items) : h("p", { className: "soft" }, none));
}

// With no value, the field starts from what the present plan gives.
function showTarget(value) {
  const measure = measureIn("target-measure");
  const budget = $("target-choice").value === "budget";
  const percent = measure.fraction && !budget;
  const now = measures?.[budget ? choices.money : measure.name];
  value ??= now === undefined ? null : budget ? Math.ceil(now) : Number(now.toPrecision(4));
  $("target-sense").textContent = budget ? `${prose(choices.money)} up to` : senseOf(measure);
  $("target-unit").textContent = percent ? "%" : "";
  $("target-value").value = value === null ? "" : shown(value, percent);
  $("target-value").setCustomValidity("");
  $("target-measure").title = sentence(measure.meaning ?? "");
}

const senseOf = (measure) => (measure.higher ? "at least" : "at most");

function showFloor() {
  const column = classes.find((each) => each.name === $("floor-column").value);
  const measure = measureIn("floor-measure");
  const tests = [
    ["above", "is above"],
    ["below", "is below"],
  ];
  refill("floor-test", column.numeric ? [...tests, ["is", "is"]] : [["is", "is"]]);
  fill(
    $("floor-values"),
    column.values.map((value) => h("option", { value })),
  );
  $("floor-match").placeholder = column.numeric ? "" : (column.values[0] ?? "");
  $("floor-sense").textContent = senseOf(measure);
  $("floor-unit").textContent = measure.fraction ? "%" : "";
}

$("target-choice").onchange = $("target-measure").onchange = () => showTarget();
$("floor-measure").onchange = showFloor;
$("floor-column").onchange = () => {
  $("floor-test").value = $("floor-match").value = "";
  showFloor();
};

$("target").onsubmit = (event) => {
  event.preventDefault();
  const [choice, measure] = [$("target-choice").value, measureIn("target-measure")];
  const value = choice === "budget" ? typed($("target-value")) : typed($("target-value"), measure);
  if (value !== null) choose({ choice, measure: measure.name, value });
};

for (const [id, factor] of [
  ["less", 0.9],
  ["more", 1.1],
]) {
  $(id).onclick = () => {
    const value = Number((measures[choices.money] * factor).toPrecision(6));
    choose({ choice: "budget", measure: choices.target.measure, value });
  };
}

$("floor").onsubmit = (event) => {
  event.preventDefault();
  const [test, measure] = [$("floor-test").value, measureIn("floor-measure")];
  const match = test === "is" ? $("floor-match").value : typed($("floor-match"));
  const value = match === null ? null : typed($("floor-value"), measure);
  const rows = {
    column: $("floor-column").value,
    test,
    match,
    each: Boolean($("floor-each").value),
  };
  if (value !== null) choose({ choice: "floor", ...rows, measure: measure.name, value });
};
