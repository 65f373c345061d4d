// The plan's table. It is searched and sorted here, and drawn a page at a time.

import { $, fill, h } from "./dom.js";
import { openPart } from "./part.js";

const PAGE = 50;
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
let plan, pinned, words, matching;
let sort = null;
let start = 0;

export function showRows(view, pins, changed) {
  plan = view?.columns ? view : null;
  pinned = new Set(pins.map((pin) => pin.slot));
  $("rows").hidden = !plan;
  if (!plan) return;
  if (changed) words = null;
  $("rows-title").textContent = plan.title;
  $("rows-unit").textContent = plan.timeUnit
    ? `Times are in ${plan.timeUnit}s, and rates per ${plan.timeUnit}.`
    : "";
  $("changed-label").hidden = plan.changeColumn === null;
  select(start);
}

export function forgetRows() {
  [sort, start, $("search").value, $("changed").checked] = [null, 0, "", false];
}

function select(from = 0) {
  const { columns, slots, changedSlots } = plan;
  const sought = $("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const names = columns.filter((column) => !column.numeric);
  if (sought.length > 0) {
    words ??= slots.map((_, row) =>
      names
        .map((column) => column.cells[row])
        .join(" ")
        .toLowerCase(),
    );
  }
  const changed = $("changed").checked && changedSlots && new Set(changedSlots);
  matching = [...slots.keys()].filter(
    (row) =>
      (!changed || changed.has(slots[row])) && sought.every((word) => words[row].includes(word)),
  );
  const by = columns.find((column) => column.header === sort?.header);
  if (by) matching.sort((a, b) => compare(by, a, b));
  turn(from < matching.length ? from : 0);
}

// Blanks go last either way.
function compare({ numeric, values, cells }, a, b) {
  if (!numeric) return sort.way * collator.compare(cells[a], cells[b]);
  if (values[a] === null || values[b] === null) return (values[a] === null) - (values[b] === null);
  return sort.way * (values[a] - values[b]);
}

function turn(to) {
  start = to;
  const [end, total] = [Math.min(start + PAGE, matching.length), matching.length];
  const count = (number) => number.toLocaleString("en");
  $("rows-count").textContent = total
    ? `${count(start + 1)} to ${count(end)} of ${count(total)}`
    : "No row matches";
  $("earlier").disabled = start === 0;
  $("later").disabled = end === total;
  const body = h("tbody", {}, matching.slice(start, end).map(line));
  fill($("rows-table"), h("table", {}, h("thead", {}, h("tr", {}, plan.columns.map(head))), body));
}

function head({ header, numeric }, at) {
  const way = sort?.header === header ? sort.way : 0;
  const onclick = () => {
    sort = { header, way: -way || (numeric ? -1 : 1) };
    select();
  };
  return h(
    "th",
    {
      scope: "col",
      className: numeric ? "n" : "",
      "aria-sort": way ? (way > 0 ? "ascending" : "descending") : null,
    },
    h("button", { id: `sort-${at}`, className: "link", onclick }, header),
  );
}

function line(row) {
  const slot = plan.slots[row];
  const cell = ({ cells, numeric, values }, at) => {
    const className = `${numeric ? "n" : ""} ${at === plan.stockColumn && pinned.has(slot) ? "pinned" : ""}`;
    const text = at === plan.changeColumn && !values[row] ? "" : cells[row];
    return h(
      "td",
      { className },
      at === 0 ? h("button", { id: `row-${slot}`, className: "link" }, text) : text,
    );
  };
  return h("tr", { onclick: () => openPart(slot, pinned.has(slot)) }, plan.columns.map(cell));
}

$("search").oninput = $("changed").onchange = () => select();
$("earlier").onclick = () => turn(start - PAGE);
$("later").onclick = () => turn(start + PAGE);
