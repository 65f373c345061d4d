"""The page in a real Chromium."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

NAME = "<img src=x onerror=alert(1)>"
EXPORT = f"""Stores export
Part No,Class,Unit cost,Demand per year,Wait,Stock level
{NAME},A,900,12,8,2
valve,A,260,30,6,4
seal,B,35,90,4,5
motor,B,dear,3,20,1
belt,B,20,40,2,9
"""
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("SPARES_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        (pytest.fail if os.environ.get("SPARES_REQUIRE_BROWSER") else pytest.skip)("no Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser, address):
    """At a laptop's size. It must raise no error, run no text, and ask no other server."""
    expect.set_options(timeout=30_000)
    context, trouble = browser.new_context(viewport={"width": 1280, "height": 720}), []
    page, own = context.new_page(), address.split("?")[0]
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.goto(address)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    context.close()
    assert trouble == []


def drop(page, name, text):
    script = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    expect(page.locator("body")).to_have_attribute("data-work", "none")
    page.evaluate(script, [name, text])


def settled(page, selector, text):
    expect(page.locator(selector)).to_contain_text(text)
    expect(page.locator("body")).to_have_attribute("data-work", "none")


def column(page, header):
    at = page.locator("#rows th").all_text_contents().index(header)
    return page.locator(f"#rows td:nth-child({at + 1})").all_text_contents()


def tab_to(page, selector):
    for _ in range(80):
        if page.evaluate("wanted => document.activeElement.matches(wanted)", selector):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the keyboard does not reach {selector}")


def test_from_a_dropped_spreadsheet_to_a_model_that_gives_the_same_plan(page, tmp_path):
    drop(page, "export.csv", EXPORT)
    expect(page.locator("td.fault")).to_contain_text("'dear' is not a number")
    page.get_by_label("Wait is").select_option("lead_time")
    page.get_by_label("Unit of Wait").select_option("week")
    settled(page, "#data", "1 fault to mend")
    (export := tmp_path / "export.csv").write_text(EXPORT.replace("dear", "5200"))
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Add or replace files").click()
    chooser.value.set_files(export)
    settled(page, "#data", "5 parts read")
    page.get_by_text("Settings of the model").click()
    page.get_by_label("Size of the fleet").fill("12")
    page.get_by_label("Size of the fleet").press("Enter")
    page.get_by_label("Unit of times that name none").select_option("day")
    settled(page, "#data", "the results are in days")
    page.get_by_role("button", name="Go to the plan").click()
    expect(page.locator("#answer")).to_contain_text("availability")

    page.fill("#target-value", "90")
    page.get_by_role("button", name="Plan", exact=True).last.click()
    settled(page, "#answer", "fill rate at least 90%")
    assert column(page, "part")[0] == NAME and column(page, "today") == [*"24519"]
    script = """() => {
        const chart = Chart.getChart("curve"), { x, y } = chart.getDatasetMeta(0).data[6];
        const { datasets } = chart.data;
        return [{ x, y }, datasets[0].data[6].x, datasets.map((each) => each.label)];
    }"""
    position, cost, labels = page.evaluate(script)
    assert labels == ["exact", "greedy", "chosen plan", "greedy plan", "today's stock"]
    page.click("#curve", position=position)
    settled(page, "#answer", f"cost at most {cost:,}")
    expect(page.locator("#headline")).to_contain_text(f"costs {cost:,} ")
    expect(page.locator("#difference")).to_contain_text("Against the last plan")

    page.get_by_role("button", name=NAME).click()
    expect(page.locator("#part-body")).to_contain_text("one more")
    page.fill("#pin-stock", "1")
    page.get_by_role("button", name="Pin", exact=True).click()
    settled(page, "#price", "pins and floors take fill rate")
    shown = [int(cell) for cell in column(page, "stock")]
    assert shown[0] == 1

    for button in ("Workbook", "Model file"):
        with page.expect_download() as download:
            page.get_by_role("button", name=button).click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    for line, plan in (("solve", []), ("evaluate", ["--stock", "plan.xlsx"])):
        command = [sys.executable, "-m", "optim", line, "model.toml", "--json", *plan]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        assert [row["stock"] for row in json.loads(printed)["plan"]] == shown


def test_it_works_by_keyboard_and_outlives_a_reload(page):
    keys = page.keyboard
    expect(page.locator("#start")).to_be_visible()
    tab_to(page, "[data-example=store]")
    keys.press("Enter")
    settled(page, "#data", "120 parts read")
    tab_to(page, "#onward")
    keys.press("Enter")
    keys.press("ControlOrMeta+a")
    keys.type("97,5\n")
    settled(page, "#answer", "fill rate at least 97.5%")
    expect(page.locator("#promise")).to_contain_text("promised fill rate of 97.5% and achieved")
    tab_to(page, "#curve")
    for key in ("ArrowLeft", "ArrowLeft", "Enter"):
        keys.press(key)
    settled(page, "#answer", "highest fill rate with cost at most")
    tab_to(page, "#floor-match")
    keys.type("A")
    tab_to(page, "#floor-value")
    keys.type("10\n")
    settled(page, "#held", "where Class = A at least 10%")

    tab_to(page, "#search")
    keys.type("IMPELLER")
    tab_to(page, "#sort-2")
    keys.press("Enter")
    prices = [float(cell.replace(",", "")) for cell in column(page, "price")]
    assert len(prices) == 8 and prices == sorted(prices, reverse=True)
    tab_to(page, "#rows tbody button")
    keys.press("Enter")
    expect(page.locator("#history")).to_be_visible()
    keys.press("Escape")
    expect(page.locator("#rows tbody button").first).to_be_focused()

    headline = page.inner_text("#headline")
    page.reload()
    expect(page.locator("#headline")).to_have_text(headline)


def test_typed_numbers_are_read_as_they_are_meant_or_asked_again(page):
    script = """async (cases) => {
        const { typed, shown } = await import(new URL("assets/dom.js", document.baseURI));
        const input = document.body.appendChild(document.createElement("input"));
        const read = (value, fraction) =>
            typed(Object.assign(input, { value }), { fraction, higher: true });
        const back = [1.234, 1234.5, 0.999, 1e-7].every((n) => read(shown(n), false) === n);
        return [back && shown(0.999, true), ...cases.map((each) => read(...each))];
    }"""
    money = {"1,500": 1500, "£1 500,5": 1500.5, "1.234.567,5": 1234567.5, "1.5": 1.5, "-1": None}
    shares = {"99.9": 0.999, "97,5 %": 0.975, "0.95": None, "101": None, "high": None}
    cases = [[text, False] for text in money] + [[text, True] for text in shares]
    assert page.evaluate(script, cases) == ["99.9", *money.values(), *shares.values()]
