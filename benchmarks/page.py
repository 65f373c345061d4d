"""The page in Chromium, from a dropped file to a plan, and from each new target to the next.

python benchmarks/page.py raf-history.xls
python benchmarks/page.py --picture docs/page.png
"""

import shutil
import statistics
import subprocess
import sys
from contextlib import contextmanager

from harness import header, row, timed
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
TARGETS = [*range(70, 90, 4), *range(90, 100), 92.5, 97.5, 98.5, 99.2, 99.5, 99.7, 99.9]
BUDGETS = [2e5, 5e5, 1e6, 2e6, 4e6, 7e6, 1e7, 2e7]
# Seconds from sending the form until a plan is on the screen, and until the final one is.
ANSWERED = """(value) => new Promise((resolve) => {
  const $ = (id) => document.getElementById(id), start = performance.now(), seen = [];
  const watch = new MutationObserver(() => {
    const last = !$("interim");
    if (last) watch.disconnect();
    requestAnimationFrame(() => setTimeout(() => {
      seen.push((performance.now() - start) / 1000);
      if (last) resolve([seen[0], seen.at(-1)]);
    }));
  });
  watch.observe($("answer"), { childList: true });
  $("target-value").value = value;
  $("target").requestSubmit();
})"""
# Milliseconds to sort by each column, and to search, with the layout done.
HANDLED = """() => {
  const search = document.getElementById("search");
  const type = (value) => () => Object.assign(search, { value }).dispatchEvent(new Event("input"));
  const sort = (_, at) => () => document.getElementById(`sort-${at}`).click();
  const sorts = [...document.querySelectorAll("#rows th")].map(sort);
  return [...sorts, ...["s", "se", "seal", ""].map(type)].map((work) => {
    const start = performance.now();
    work();
    document.body.offsetHeight;
    return performance.now() - start;
  });
}"""


@contextmanager
def opened():
    command = [sys.executable, "-m", "optim", "serve", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as driver:
                browser = driver.chromium.launch(
                    executable_path=shutil.which("chromium"), args=QUIET
                )
                page = browser.new_page(viewport={"width": 1366, "height": 768})
                page.goto(server.stdout.readline().strip())
                yield page
        finally:
            server.terminate()


def until(page, selector):
    page.wait_for_function("s => document.querySelector(s)", arg=selector, timeout=0)


def times(file):
    with opened() as page:
        until(page, "[data-work=none]")

        def first_plan():
            page.set_input_files("#chooser", file)
            until(page, "#onward")
            page.click("#onward")
            until(page, "#headline")

        first, rest = timed(first_plan)[1], timed(lambda: until(page, "[data-work=none]"))[1]
        print(f"Drop to plan: {first:.1f} s. Its curve and backtest: {rest:.1f} s more.\n")
        header(
            "A new target",
            "kind",
            "count",
            "first plan: median",
            "worst",
            "proven: median",
            "worst",
        )
        # Each follows the last at once, so the work on that one has to give way first.
        for choice, values in (("service", TARGETS), ("budget", BUDGETS)):
            page.select_option("#target-choice", choice)
            seen = [page.evaluate(ANSWERED, str(value)) for value in values]
            figures = (
                f(each) for each in zip(*seen, strict=True) for f in (statistics.median, max)
            )
            row(choice, len(seen), *(f"{each:.1f}" for each in figures))
            slow = {
                v: round(last, 1) for v, (_, last) in zip(values, seen, strict=True) if last > 3
            }
            print(f"Proven after more than 3 s: {slow}", file=sys.stderr)
        until(page, "[data-work=none]")
        print(f"\nThe slowest sort or search: {max(page.evaluate(HANDLED)):.0f} ms.")


def picture(file):
    with opened() as page:
        page.click("[data-example=store]")
        page.click("#onward")
        until(page, "#promise")
        page.set_viewport_size({"width": 1280, "height": 800})
        page.evaluate(ANSWERED, "96")
        until(page, "[data-work=none]")
        page.evaluate("document.activeElement.blur()")
        page.screenshot(path=file)


if __name__ == "__main__":
    (picture if "--picture" in sys.argv else times)(sys.argv[-1])
