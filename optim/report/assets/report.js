"use strict";
// Every row is in the page, so it reads without scripts. Here only the rows on show are attached.
for (const listing of document.querySelectorAll(".listing")) {
  const body = listing.querySelector("tbody");
  const headers = [...listing.querySelectorAll("th")];
  const first = Number(listing.dataset.shown);
  const rows = [...body.rows].map((element) => ({
    element,
    text: [...element.cells].map((cell) => cell.textContent).join("\n").toLowerCase(),
  }));
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const search = make("input", { type: "search", placeholder: "Search", ariaLabel: "Search rows" });
  const toggle = make("button", { type: "button" });
  const status = make("output");
  const tools = make("div", { className: "tools" });
  tools.append(search, toggle, status);
  listing.prepend(tools);
  let ordered = rows;
  let all = false;

  const draw = () => {
    const query = search.value.trim();
    const words = query.toLowerCase().split(/\s+/);
    const found = ordered.filter((row) => words.every((word) => row.text.includes(word)));
    const shown = all ? found : found.slice(0, first);
    const fragment = document.createDocumentFragment();
    body.replaceChildren();
    for (const row of shown) {
      row.element.hidden = false;
      fragment.append(row.element);
    }
    body.append(fragment);
    const count = (list) => list.length.toLocaleString("en");
    const matching = query ? ` matching "${query}"` : "";
    const noun = found.length === 1 ? "row" : "rows";
    status.value = `${count(shown)} of ${count(found)} ${noun}${matching}`;
    toggle.hidden = found.length <= first;
    toggle.textContent = all ? `Show the first ${first}` : "Show all";
  };

  const collator = new Intl.Collator(undefined, { numeric: true });
  const sort = (header, at) => {
    const numeric = header.classList.contains("n");
    const before = header.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    const key = (cell) => (numeric ? parseFloat(cell.dataset.v) : cell.textContent);
    const blank = (value) => value === "" || Number.isNaN(value);
    const compare = numeric ? (a, b) => a - b : collator.compare;
    // Blanks come last in either direction.
    ordered = rows
      .map((row) => [key(row.element.cells[at]), row])
      .sort(([a], [b]) =>
        blank(a) || blank(b) ? blank(a) - blank(b) : (descending ? -1 : 1) * compare(a, b))
      .map(([, row]) => row);
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    draw();
  };

  headers.forEach((header, at) => {
    // A button would be left out of the header that is repeated on each printed page.
    Object.assign(header, { tabIndex: 0, title: "Sort by this column" });
    header.addEventListener("click", () => sort(header, at));
    header.addEventListener("keydown", (event) => event.key === "Enter" && sort(header, at));
  });
  search.addEventListener("input", draw);
  toggle.addEventListener("click", () => {
    all = !all;
    draw();
  });
  // A table too long to show whole opens on the rows that cost the most.
  const cost = headers.findIndex((header) => header.textContent === "cost");
  const isPlan = headers[0].textContent === "part";
  if (rows.length > first && isPlan && cost >= 0) sort(headers[cost], cost);
  else draw();
}
