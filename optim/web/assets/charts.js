// The charts, drawn by Chart.js in the report's colours.

import { $, prose } from "./dom.js";

const [BLUE, ORANGE, GREEN, INK, GRID] = ["#1f5fa8", "#d9730d", "#00805f", "#1c2430", "#e2e6eb"];
const MARKS = {
  exact: { label: "chosen plan", pointStyle: "circle", pointRadius: 8, colour: INK, order: 1 },
  greedy: {
    label: "greedy plan",
    pointStyle: "rectRot",
    pointRadius: 13,
    colour: ORANGE,
    open: true,
    order: 2,
  },
  today: { label: "today's stock", pointStyle: "rect", pointRadius: 8, colour: GREEN, order: 0 },
};
Object.assign(Chart.defaults, {
  animation: false,
  maintainAspectRatio: false,
  color: INK,
  locale: "en",
});
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Object.assign(Chart.defaults.plugins.legend.labels, { usePointStyle: true, boxHeight: 9 });

const figure = (value, fraction) =>
  value.toLocaleString("en", {
    maximumSignificantDigits: 7,
    style: fraction ? "percent" : "decimal",
  });

function axis({ name, fraction }, more = {}) {
  return {
    type: "linear",
    title: { display: true, text: prose(name) },
    grid: { color: GRID },
    ticks: {
      callback: (value) => figure(value, fraction),
      maxRotation: 0,
      autoSkipPadding: 14,
      ...more,
    },
  };
}

function line(label, data, colour, more = {}) {
  const look = { borderColor: colour, backgroundColor: colour, borderWidth: 2 };
  return { label, data, showLine: true, clip: false, order: 3, ...look, ...more };
}

function mark({ colour, open, ...look }, point) {
  const backgroundColor = open ? "transparent" : colour;
  return line(look.label, [point], colour, {
    ...look,
    backgroundColor,
    pointHoverRadius: look.pointRadius,
  });
}

// A shortfall that shrinks a hundredfold would lie flat along a linear axis.
function serviceAxis(measure, values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  if (measure.fraction || !(least > 0 && most > 100 * least)) return axis(measure);
  const round = (value) => /^[125]\.0+e/.test(value.toExponential(6));
  const callback = (value) => (round(value) ? figure(value) : null);
  return { ...axis({ name: `${measure.name} (logarithmic)` }, { callback }), type: "logarithmic" };
}

export function draw(canvas, config) {
  Chart.getChart(canvas)?.destroy();
  return config && new Chart(canvas, config);
}

// `marks` has the measures of some plans by name. `choose` is given the target of a point.
export function drawCurve(curve, marks, choose) {
  const canvas = $("curve");
  if (!curve?.exact) return draw(canvas, null);
  const { x, y } = curve;
  const at = (measures) => {
    const point = { x: measures[x.name], y: measures[y.name] };
    const said = (each, value) => `${prose(each.name)} ${figure(value, each.fraction)}`;
    return { ...point, said: `${said(x, point.x)}, ${said(y, point.y)}` };
  };
  const marked = Object.entries(marks).filter(([, each]) => x.name in each && y.name in each);
  const datasets = [
    line("exact", curve.exact, BLUE, { pointRadius: 3.5, pointHoverRadius: 7 }),
    line("greedy", curve.greedy, ORANGE, {
      borderDash: [5, 4],
      pointStyle: "crossRot",
      pointRadius: 8,
      borderWidth: 1.5,
      order: 4,
    }),
    ...marked.map(([name, measures]) => mark(MARKS[name], at(measures))),
    ...(curve.today ? [mark(MARKS.today, curve.today)] : []),
  ];
  const first = curve.exact.length ? 0 : 1;
  const points = datasets[first].data;
  const chart = draw(canvas, {
    type: "scatter",
    data: { datasets },
    options: {
      scales: {
        x: axis(x),
        y: serviceAxis(
          y,
          datasets.flatMap(({ data }) => data.map((each) => each.y)),
        ),
      },
      layout: { padding: { right: 12 } },
      interaction: { mode: "nearest", intersect: false },
      plugins: {
        legend: { onClick: null, labels: { sort: (a, b) => a.datasetIndex - b.datasetIndex } },
        tooltip: { callbacks: { label: (item) => `${item.dataset.label}: ${item.raw.said}` } },
      },
      onHover: (_, items) => (canvas.style.cursor = targetOf(items) ? "pointer" : ""),
      onClick: (_, items) => targetOf(items) && choose(targetOf(items)),
    },
  });
  const targetOf = (items) =>
    items.map(({ datasetIndex, index }) => datasets[datasetIndex].data[index].target).find(Boolean);

  // The keys start from the chosen plan.
  const from = marks.exact?.[x.name] ?? -Infinity;
  let index = null;
  canvas.onkeydown = (event) => {
    const before = index === null ? points.findLastIndex((each) => each.x < from) : index - 1;
    const after = index === null ? points.findLastIndex((each) => each.x <= from) + 1 : index + 1;
    const moves = { ArrowLeft: before, ArrowDown: before, ArrowRight: after, ArrowUp: after };
    const to = { ...moves, Home: 0, End: points.length }[event.key];
    if (to !== undefined && points.length > 0) {
      index = Math.max(0, Math.min(to, points.length - 1));
      const active = [{ datasetIndex: first, index }];
      chart.setActiveElements(active);
      chart.tooltip.setActiveElements(active, { x: 0, y: 0 });
      chart.update();
      $("curve-point").textContent = points[index].said;
    } else if (["Enter", " "].includes(event.key) && index !== null) choose(points[index].target);
    else return;
    event.preventDefault();
  };
}

export function drawHistory(canvas, { labels, demand, forecast }) {
  const level = line(
    "forecast",
    labels.map(() => forecast),
    ORANGE,
    { type: "line", pointRadius: 0, order: 0 },
  );
  draw(canvas, {
    type: "bar",
    data: {
      labels,
      datasets: [{ label: "demand", data: demand, backgroundColor: BLUE, order: 1 }, level],
    },
    options: {
      interaction: { mode: "index", intersect: false },
      scales: {
        x: { grid: { display: false }, ticks: { maxTicksLimit: 6, maxRotation: 0 } },
        y: axis({ name: "units in a period" }, { precision: 0 }),
      },
    },
  });
}

export function drawService(canvas, { name, fraction, points }, stock) {
  const chosen = mark(
    { ...MARKS.exact, label: "chosen", pointRadius: 7 },
    points.find((each) => each.x === stock),
  );
  const label = ({ raw }) => `stock ${figure(raw.x)}: ${figure(raw.y, fraction)}`;
  draw(canvas, {
    type: "scatter",
    data: { datasets: [line(name, points, BLUE), chosen] },
    options: {
      interaction: { mode: "nearest", intersect: false },
      scales: { x: axis({ name: "stock" }, { precision: 0 }), y: axis({ name, fraction }) },
      plugins: { tooltip: { callbacks: { label } } },
    },
  });
}
