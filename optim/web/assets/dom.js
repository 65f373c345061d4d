// Building the page. Every string becomes a text node, so users' text is never read as markup.

export const $ = (id) => document.getElementById(id);
export const prose = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const present = (children) => children.flat(Infinity).filter((each) => each || each === 0);

// An element. Properties with a hyphen, and `role`, are attributes.
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  element.append(...present(children));
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  return element;
}

// Replace an element's content, keeping by id the focus, its text, the scroll and what is open.
export function fill(element, ...children) {
  const active = element.contains(document.activeElement) ? document.activeElement : null;
  const kept = [...element.querySelectorAll("details[id], .scroll[id]")].map(
    ({ id, open, scrollLeft }) => ({ id, open, scrollLeft }),
  );
  element.replaceChildren(...present(children));
  for (const { id, open, scrollLeft } of kept) {
    if ($(id)) Object.assign($(id), open ? { open } : { scrollLeft });
  }
  const successor = active?.id ? $(active.id) : null;
  if (successor?.type === "text") successor.value = active.value;
  successor?.focus({ preventScroll: true });
}

export const options = (pairs) => pairs.map(([value, text]) => h("option", { value }, text));

export const list = (texts, className) =>
  texts.length > 0 &&
  h(
    "ul",
    { className },
    texts.map((text) => h("li", {}, text)),
  );

export function table(columns) {
  const cell = (tag, column, text) => h(tag, { className: column.numeric ? "n" : "" }, text);
  const row = (_, at) =>
    h(
      "tr",
      {},
      columns.map((each) => cell("td", each, each.cells[at])),
    );
  const head = h(
    "tr",
    {},
    columns.map((each) => cell("th", each, each.header)),
  );
  const body = h("tbody", {}, columns[0].cells.map(row));
  return h("div", { className: "scroll" }, h("table", {}, h("thead", {}, head), body));
}

// A number as it was typed. Where the decimal mark is a comma, 1,500 and 1.500 are asked again.
export function typed(input, { fraction: percent, higher } = {}) {
  let text = input.value.replace(/[\s%'$£€¥]/g, "");
  const own = (1.5).toLocaleString()[1];
  const grouped = (mark, point) =>
    new RegExp(`^[1-9]\\d{0,2}(\\${mark}\\d{3})+(\\${point}\\d*)?$`).test(text);
  const doubtful = /^[1-9]\d{0,2}[.,]\d{3}$/.test(text) && !percent && own === ",";
  if (!percent && grouped(",", ".")) text = text.replaceAll(",", "");
  else if (grouped(".", ",") && /[.,].*[.,]/.test(text)) text = text.replaceAll(".", "");
  // Moving the exponent, unlike dividing, makes 99.9% the same number as 0.999.
  const value = Number(text.replace(",", ".") + (percent ? "e-2" : ""));
  const wrong = !text || !Number.isFinite(value) || value < 0 || doubtful;
  let remedy = wrong ? "Write a plain number, such as 50000 or 97.5." : "";
  if (percent && value > 1) remedy = "Give a percentage, from 0 to 100.";
  if (percent && higher && value > 0 && value < 0.01) remedy = "Give a percentage: 95, not 0.95.";
  input.setCustomValidity(remedy);
  input.oninput = () => input.setCustomValidity("");
  return input.reportValidity() ? value : null;
}

// The other way: a number for an input, which `typed` reads back as it is.
export function shown(value, percent = false) {
  const text = String(percent ? Number((value * 100).toPrecision(15)) : value);
  return text.replace(/^[1-9]\d{0,2}\.\d{3}$/, "$&0");
}
