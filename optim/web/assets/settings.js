// The lists and fields for how a file is read, and for the keys of a one-store model.

import { h, options, typed } from "./dom.js";

const UNITS = ["hour", "day", "week", "month", "quarter", "year"];
const WORKING_DAY = "1.4 days";
const KEY_PAUSE = 800; // milliseconds
const same = (...values) => Object.fromEntries(values.map((value) => [value, value]));

// Each is a key, its label, and its choices or the type of its field.
const ENCODINGS = same("utf-8", "cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5");
const OF_TEXT = [
  ["delimiter", "Between cells", { ",": "comma", ";": "semicolon", "\t": "tab", "|": "bar" }],
  ["encoding", "Encoding", ENCODINGS],
];
const OF_ANY = [
  ["header_row", "Row of the headers", "number"],
  ["decimal", "Decimal mark", { ".": "point, as in 1.5", ",": "comma, as in 1,5" }],
];
const OF_DEMAND = [
  ["date_order", "Dates", { dmy: "day first", mdy: "month first", ymd: "year first" }],
  ["issues", "Sign of an issue", same("positive", "negative")],
  ["returns", "A return", { net: "cancels an earlier issue", ignore: "is ignored" }],
];
const OF_PERIODS = [["blanks", "A blank period", { zero: "had no demand", unknown: "is unknown" }]];
const OF_A_LOG = [
  ["period", "Count demand by", same(...UNITS.slice(1))],
  ["start", "First day, as 2024-01-31", "text"],
  ["end", "Last day", "text"],
];
const OF_THE_MODEL = [
  ["time_unit", "Unit of times that name none", same(...UNITS)],
  ["forecast", "Forecast", { pooled: "from the whole catalogue", mean: "each part's mean" }],
  ["systems", "Size of the fleet", "number"],
  ["ordering", "Ordering", { ...same("one-for-one", "min-max"), fixed: "fixed lots" }],
  ["min_is", "Today's min", { "reorder-point": "is the reorder point", "one-above": "is 1 above" }],
  ["holding_rate", "Yearly holding cost / price", "number"],
];

// Arrow keys change a closed list at each press, and the choices passed on the way are not meant.
export function select(id, label, pairs, value, changed) {
  let pause = 0;
  let timer;
  const onchange = ({ target }) => {
    clearTimeout(timer);
    timer = setTimeout(() => changed(target.value), pause);
  };
  const pausing = {
    onkeydown: () => void (pause = KEY_PAUSE),
    onpointerdown: () => void (pause = 0),
  };
  return h(
    "select",
    { id, "aria-label": label, onchange, ...pausing, value: String(value) },
    options(pairs),
  );
}

export function units(id, label, { unit, dimension }, { timeUnit }, changed) {
  if (dimension === "usage") {
    const hours = Object.entries(same(...UNITS.slice(1).map((name) => `hours per ${name}`)));
    return select(id, label, [["", "as the header says"], ...hours], unit ?? "", changed);
  }
  const phrase = (name) => {
    const said = name === WORKING_DAY ? "working day" : name;
    return dimension === "time" ? `in ${said.replace(/s?$/, "s")}` : `per ${said}`;
  };
  const further = dimension === "time" ? [] : ["1,000 hours", "1,000,000 hours"];
  const names = new Set([...UNITS, WORKING_DAY, ...further, unit ?? UNITS[0]]);
  const assumed = timeUnit ? `${phrase(timeUnit)} (assumed)` : "no unit named";
  const pairs = [
    ["", unit ? "as the file says" : assumed],
    ...[...names].map((name) => [name, phrase(name)]),
  ];
  return select(id, label, pairs, unit ?? "", changed);
}

function field(id, [key, label, choices], value, changed) {
  let control;
  if (typeof choices === "object") {
    const pairs = Object.entries(
      value && !(value in choices) ? { ...choices, ...same(value) } : choices,
    );
    const chosen = (each) => changed(each || null);
    control = select(id, null, [["", "automatic"], ...pairs], value ?? "", chosen);
  } else {
    const send = () => {
      if (!control.isConnected || control.value === control.defaultValue) return;
      const given = choices === "number" && control.value ? typed(control) : control.value || null;
      if (given === null && control.value) return;
      control.defaultValue = control.value;
      changed(given);
    };
    // A field that is redrawn while it is typed in loses the focus too, and must not send then.
    const onblur = () => setTimeout(send);
    const onkeydown = ({ key }) => void (key === "Enter" && send());
    control = h("input", { id, defaultValue: value ?? "", onblur, onkeydown });
    if (key === "defaults.lead_time") control.placeholder = "such as 2 months";
  }
  return h("label", {}, `${label} `, h("code", {}, key), control);
}

export function modelSettings({ keys, faults, tables }, send) {
  const said = [
    ...faults,
    ...tables.flatMap((table) => table.faults ?? []).map((each) => each.text),
  ];
  const open = OF_THE_MODEL.some(([key]) => said.some((text) => text.includes(key)));
  const fields = OF_THE_MODEL.map((each) =>
    field(`key-${each[0]}`, each, keys[each[0]], (value) =>
      send({ change: "key", name: each[0], value }),
    ),
  );
  const summary = h("summary", {}, "Settings of the model");
  return h("details", { id: "keys", open }, summary, h("div", { className: "settings" }, fields));
}

export function fileSettings(table, send) {
  const { name, settings, sheets } = table;
  if (!settings.file) return null;
  const wanted = [
    ...(sheets.length ? [["sheet", "Sheet", same(...sheets)]] : OF_TEXT),
    ...OF_ANY,
    ...(name === "demand" || table.headers ? OF_DEMAND : []),
    ...(table.periods ? OF_PERIODS : []),
    ...(name === "demand" || table.columns?.some((each) => each.role === "date") ? OF_A_LOG : []),
  ];
  const fields = wanted.map((each) =>
    field(`${name}-${each[0]}`, each, settings[each[0]], (value) =>
      send({ change: "setting", name: each[0], value }),
    ),
  );
  const blanks = [
    ["price", "Missing price"],
    ["lead_time", "Missing lead time"],
  ];
  const defaults = blanks
    .filter(([key]) => table.roles?.includes(key))
    .map(([key, label]) =>
      field(
        `${name}-default-${key}`,
        [`defaults.${key}`, label, "text"],
        settings.defaults?.[key],
        (value) => send({ change: "defaults", name: key, value: value ?? "" }),
      ),
    );
  const sizes = (table.units ?? []).map((unit, index) =>
    field(
      `${name}-size-${index}`,
      ["unit_sizes", `Parts in one '${unit}'`, "number"],
      settings.unit_sizes?.[unit],
      (size) => send({ change: "unit size", unit, size }),
    ),
  );
  const skipped =
    settings.skip_rows?.length > 0 &&
    h(
      "p",
      {},
      `Rows left out: ${settings.skip_rows.join(", ")}. `,
      h(
        "button",
        { onclick: () => send({ change: "setting", name: "skip_rows", value: null }) },
        "Read them",
      ),
    );
  const pointed = table.faults?.some((each) =>
    /settings of this file|default|not a header/.test(each.text),
  );
  return [
    skipped,
    h(
      "details",
      { id: `${name}-settings`, open: !table.columns || pointed },
      h("summary", {}, "Settings of this file"),
      (table.filters ?? []).map((each) => filter(name, each, send)),
      h("div", { className: "settings" }, sizes, fields, defaults),
      Object.keys(settings).length > 1 &&
        h(
          "p",
          {},
          h(
            "button",
            { onclick: () => send({ change: "forget" }) },
            "Forget every setting of this file",
          ),
        ),
    ),
  ];
}

function filter(table, { at, header, values, ticked, blanks, set }, send) {
  const boxes = values.map((_, index) =>
    h("input", { type: "checkbox", id: `${table}-keep-${at}-${index}`, checked: ticked[index] }),
  );
  const onchange = () => {
    const chosen = values.filter((_, index) => boxes[index].checked);
    if (chosen.length > 0) send({ change: "keep", column: at, values: chosen });
  };
  const labels = values.map((value, index) => h("label", {}, boxes[index], ` ${value}`));
  const onclick = () => send({ change: "keep", column: at, values: null });
  const any = set && h("button", { className: "link", onclick }, "Read every row");
  const aside = blanks ? " (a choice leaves out the rows where it is blank)" : "";
  const legend = h("legend", {}, `Rows to read, by '${header}'${aside}`);
  return h("fieldset", { className: "row", onchange }, legend, labels, any);
}
