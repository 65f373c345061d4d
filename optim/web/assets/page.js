// The frame of the page: screens, dropped files, progress and downloads.

import { showData } from "./data.js";
import { $, h } from "./dom.js";
import { showPlan } from "./plan.js";
import { Refused, act, ask, attempt, listen, warn } from "./server.js";

const STEPS = {
  data: "Reading",
  plan: "Finding the plan",
  file: "Writing the file",
  price: "Pricing the pins and floors",
  curve: "Drawing the curve",
  backtest: "Testing the promise on past demand",
};
const views = {};
let screen = sessionStorage.screen ?? "data";
let downloading = false;

function showScreen(name = screen) {
  const ready = Boolean(views.choices);
  sessionStorage.screen = screen = name;
  const current = !views.data ? "start" : ready ? name : "data";
  for (const each of ["start", "data", "plan"]) $(each).hidden = each !== current;
  for (const each of ["data", "plan"])
    $(`to-${each}`).ariaCurrent = each === current ? "page" : null;
  $("to-plan").disabled = !ready;
  document.querySelector("nav").hidden = $("clear").hidden = !views.data;
  $("downloads").hidden = current !== "plan";
  $("name").textContent = views.data?.name ?? "";
}

function showWork({ busy, held, due }) {
  const focused = $("work").contains(document.activeElement);
  $("work").hidden = !busy && held.length === 0;
  $("progress").hidden = $("stop").hidden = !busy;
  $("resume").hidden = Boolean(busy);
  if (focused) $(busy ? "stop" : "resume").focus();
  const step = !busy ? "Stopped." : busy.stopping ? "Stopping" : STEPS[busy.step];
  if ($("step").textContent !== step) $("step").textContent = step;
  const detail = busy
    ? [busy.seconds && `${busy.seconds} s`, busy.stage !== busy.step && busy.stage, busy.kept]
    : [`Still to do: ${held.map((name) => STEPS[name].toLowerCase()).join(", ")}`];
  $("stage").textContent = detail.filter(Boolean).join("; ");
  if (busy?.share) $("progress").value = busy.share;
  else $("progress").removeAttribute("value");
  document.body.dataset.work = busy ? busy.step : "none";
  for (const each of document.querySelectorAll("[data-step]")) {
    const { step } = each.dataset;
    each.classList.toggle("stale", [...due, ...held].includes(step) && !views[step]?.interim);
  }
  const planned = Boolean(views.plan?.columns) && ![...due, ...held].includes("plan");
  for (const button of $("downloads").querySelectorAll("button")) button.disabled = !planned;
}

function update(state) {
  Object.assign(views, state.views);
  showScreen();
  if ("data" in state.views) showData(views.data, () => goTo("plan"));
  showPlan(views, state.views);
  showWork(state);
  const file = state.views.file;
  if (file && downloading) {
    downloading = false;
    if (file.failed) warn(file.failed);
    else h("a", { href: "download", download: file.name }).click();
  }
}

function goTo(name) {
  showScreen(name);
  scrollTo(0, 0);
  if (name === "plan") $("target-value").focus();
}

async function add(files, purpose = null) {
  if (files.length === 0) return;
  const keys = [];
  const sent = await attempt(async () => {
    for (const file of files) {
      const { mostBytes, mostModelBytes } = document.body.dataset;
      const most = /\.toml$/i.test(file.name) ? mostModelBytes : mostBytes;
      if (file.size > most) {
        const limit = `the limit of ${(most / 1e6).toLocaleString("en")} MB`;
        throw new Refused([
          `${file.name}: is larger than ${limit}; keep only what the model needs`,
        ]);
      }
      showWork({ busy: { step: "data", stage: file.name }, held: [], due: [] });
      const path = `uploads?name=${encodeURIComponent(file.name)}`;
      keys.push((await ask(path, { method: "PUT", body: file })).file);
    }
  });
  if (!sent) $("work").hidden = true;
  else if (await act("files", { files: keys, purpose })) goTo("data");
}

document.addEventListener("click", ({ target }) => {
  const { add: purpose, example, what } = target.dataset ?? {};
  if (purpose !== undefined) {
    const onchange = () => add([...$("chooser").files], purpose || null);
    Object.assign($("chooser"), { value: "", multiple: !purpose, onchange }).click();
  } else if (example) {
    showScreen("data");
    act("example", example);
  } else if (what) {
    downloading = true;
    act("download", { what });
  }
});

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") add([...event.dataTransfer.files]);
  });
}

$("chooser").multiple = true;
$("chooser").onchange = () => add([...$("chooser").files]);
$("to-data").onclick = () => goTo("data");
$("to-plan").onclick = () => goTo("plan");
$("dismiss").onclick = () => warn([]);
$("clear").onclick = () => confirm("Let go of these files, pins and floors?") && act("clear");
for (const action of ["stop", "resume"]) $(action).onclick = () => act(action);
listen(update);
