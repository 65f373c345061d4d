// The data screen: how each file was read, and the lists that change it.

import { $, fill, h, list, prose, sentence } from "./dom.js";
import { act } from "./server.js";
import { fileSettings, modelSettings, select, units } from "./settings.js";

const TITLES = { parts: "Parts list", demand: "Movement log" };
const ROLES = {
  history: "past demand",
  owned: "owned: kept, and free",
  min_stock: "least stock allowed",
  max_stock: "most stock allowed",
};
const roleName = (role) => ROLES[role] ?? prose(role.replace("today:", "today's "));
const change = (message) => act("reading", message);

export function showData(data, onward) {
  if (!data) return fill($("data"));
  if (data.failed)
    return fill($("data"), h("div", { className: "card" }, list(data.failed, "fault")));
  fill(
    $("data"),
    summary(data, onward),
    data.tables.map((table) => tableCard(table, data)),
    notes(data),
  );
}

function summary(data, onward) {
  const faults = `${data.faultCount.toLocaleString("en")} fault${data.faultCount === 1 ? "" : "s"}`;
  const logged = data.tables.some((table) => table.name === "demand");
  const add = (purpose, text) => h("button", { id: `add-${purpose}`, "data-add": purpose }, text);
  return h(
    "div",
    { className: "card" },
    h(
      "div",
      { className: "row" },
      h(
        "h2",
        { "aria-live": "polite" },
        data.ready
          ? `${data.size} read. Check what each column was taken for.`
          : `${faults} to mend first`,
      ),
      add("", "Add or replace files"),
      data.takesLog && !logged && add("demand", "Add a movement log"),
      data.todayFile
        ? h(
            "button",
            { onclick: () => change({ change: "without today" }) },
            `Remove ${data.todayFile}`,
          )
        : add("today", "Add today's stocks"),
      data.ready &&
        h("button", { id: "onward", className: "main", onclick: onward }, "Go to the plan"),
    ),
    list(data.faults, "fault"),
    !data.ready &&
      h(
        "p",
        { className: "soft" },
        "Use the lists below, or mend the file and drop it here again.",
      ),
    data.keys && modelSettings(data, change),
  );
}

function notes({ warnings }) {
  const title = h("h2", {}, "What was assumed in reading");
  return warnings.length > 0 && h("div", { className: "card" }, title, list(warnings));
}

function tableCard(table, data) {
  const send = (message) => change({ table: table.name, ...message });
  const faults = table.faults ?? [];
  const placed = (fault) =>
    table.columns.some((column) => column.at === fault.at) &&
    (fault.row === null || table.rows.includes(fault.row));
  const where = ({ row, column, text }) =>
    [row && `Row ${row}`, column && `'${column}'`, text].filter(Boolean).join(" ");
  const loose = faults.filter((fault) => !placed(fault));
  const about = [table.source ?? table.settings.file, table.size].filter(Boolean).join(", ");
  return h(
    "div",
    { className: "card" },
    h(
      "div",
      { className: "row" },
      h("h2", {}, TITLES[table.name] ?? sentence(table.name)),
      h("span", { className: "soft" }, about),
      table.name === "demand" &&
        h("button", { onclick: () => change({ change: "without log" }) }, "Remove the log"),
    ),
    list(loose.map(where), "fault"),
    table.columns && cells(table, data, send),
    table.headers && periods(table, data, send),
    fileSettings(table, send),
  );
}

function cells(table, data, send) {
  const at = (column, row) =>
    table.faults.filter((each) => each.at === column.at && each.row === row);
  const remedies = (faults) => faults.map((fault) => h("small", {}, fault.text));
  const gap = (tag, index) =>
    index > 0 && table.columns[index].at > table.columns[index - 1].at + 1 && h(tag, {}, "…");

  function head(column) {
    const name = column.header || `column ${column.letter}`;
    const roles = [...new Set(["", ...table.roles, column.role])].map((role) => [
      role,
      role ? roleName(role) : column.otherwise,
    ]);
    const faults = at(column, null);
    return h(
      "th",
      { scope: "col", className: faults.length ? "fault" : column.role ? "used" : "" },
      h("span", {}, `${column.letter} `),
      column.header,
      select(`${table.name}-role-${column.at}`, `${name} is`, roles, column.role, (role) =>
        send({ change: "role", column: column.at, role }),
      ),
      column.dimension &&
        units(`${table.name}-unit-${column.at}`, `Unit of ${name}`, column, data, (value) =>
          send({ change: "units", name: column.role, value }),
        ),
      remedies(faults),
    );
  }

  function row(number, index) {
    const skip = () =>
      send({
        change: "setting",
        name: "skip_rows",
        value: [...(table.settings.skip_rows ?? []), number],
      });
    const cell = (column) => {
      const faults = at(column, number);
      return h(
        "td",
        { className: faults.length ? "fault" : column.role ? "" : "unused" },
        h(faults.length ? "strong" : "span", {}, column.cells[index]),
        remedies(faults),
        faults.length > 0 &&
          h("button", { className: "link", onclick: skip }, `Leave out row ${number}`),
      );
    };
    const own = table.columns.map((column, place) => [gap("td", place), cell(column)]);
    return h("tr", {}, h("th", { scope: "row" }, number), own);
  }

  const heads = table.columns.map((column, index) => [gap("th", index), head(column)]);
  return h(
    "div",
    { className: "scroll", id: `${table.name}-cells` },
    h(
      "table",
      { className: "cells" },
      h("thead", {}, h("tr", {}, h("th", {}, h("span", {}, "row")), heads)),
      h("tbody", {}, table.rows.map(row)),
    ),
  );
}

// The run of columns that holds a period's demand each.
function periods(table, data, send) {
  const columns = table.headers.map((header, at) => [at, header || `column ${at + 1}`]);
  const [first, last] = table.periods?.ends ?? ["", columns.length - 1];
  const run = (from, to) =>
    send({ change: "periods", ends: from === "" ? null : [Number(from), Number(to)] });
  const none = ["", table.periods ? "(as the headers show)" : "(no such columns)"];
  return h(
    "div",
    { className: "row" },
    "Past demand, a column for each period: from",
    select(`${table.name}-first`, "First period", [none, ...columns], first, (to) => run(to, last)),
    table.periods && [
      "to",
      select(`${table.name}-last`, "Last period", columns, last, (to) => run(first, to)),
      units(`${table.name}-period`, "Length of a period", table.periods, data, (value) =>
        send({ change: "units", name: "history", value }),
      ),
      h("span", { className: "soft" }, `${table.periods.count} periods`),
    ],
  );
}
