// One part: why it has its stock, and the pin.

import { draw, drawHistory, drawService } from "./charts.js";
import { $, fill, h, list, table } from "./dom.js";
import { act, ask, attempt } from "./server.js";

let slot;

function refuse(faults) {
  $("part-fault").hidden = faults.length === 0;
  $("part-fault").textContent = faults.join(" ");
}

export async function openPart(wanted, pinned) {
  slot = wanted;
  refuse([]);
  for (const canvas of $("part-body").querySelectorAll("canvas")) draw(canvas, null);
  fill($("part-body"), h("p", { className: "soft" }, "Working it out…"));
  $("part-name").textContent = $(`row-${slot}`).textContent;
  $("pin-stock").value = "";
  $("unpin").hidden = !pinned;
  $("part").showModal();
  await attempt(async () => {
    const part = await ask(`parts/${wanted}`);
    if (part.slot === slot) show(part);
  }, refuse);
}

function show({ name, stock, facts, history, curve, steps, said }) {
  const canvas = (id, label) =>
    h("div", { className: "chart" }, h("canvas", { id, role: "img", "aria-label": label }));
  const fact = ([label, text]) => h("div", {}, h("dt", {}, label), h("dd", {}, text));
  $("part-name").textContent = name;
  $("pin-stock").value ||= stock;
  fill(
    $("part-body"),
    h("dl", { className: "facts" }, facts.map(fact)),
    h(
      "div",
      { className: "columns" },
      history && h("div", {}, h("h3", {}, "History and forecast"), canvas("history", history.said)),
      h(
        "div",
        {},
        h("h3", {}, "Service against stock"),
        canvas("service", `${curve.name}, by stock`),
      ),
    ),
    history && h("p", {}, history.said),
    table(steps),
    list(said),
  );
  if (history) drawHistory($("history"), history);
  drawService($("service"), curve, stock);
}

async function pin(stock) {
  if (await act("choice", { choice: "pin", slot, stock }, refuse)) $("part").close();
}

$("pin").onsubmit = (event) => {
  event.preventDefault();
  pin($("pin-stock").valueAsNumber);
};
$("unpin").onclick = () => pin(null);
$("close-part").onclick = () => $("part").close();
$("part").onclose = () => $(`row-${slot}`)?.focus();
