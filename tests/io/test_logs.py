from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import optim
from optim.io.parsing.returns import net
from tests.io.reading import as_csv, save

PARTS = [{"part": name, "price": 1, "lead time (months)": 2} for name in ("A", "007")]
DAYS = [date(2024, 11, 3), date(2024, 11, 25), date(2025, 1, 13), date(2025, 2, 20)]


def load(rows, header=("part", "date", "quantity"), parts=PARTS, **settings):
    data = [dict(zip(header, row, strict=True)) for row in rows] if isinstance(rows, list) else None
    log = {"data": data} if data else {"file": rows}
    return optim.Problem(
        parts=parts, demand={**log, "period": "month", **settings}, forecast="mean"
    )


def history(problem):
    return problem._model.slots.parts.history


def demand(*arguments, **settings):
    return history(load(*arguments, **settings)).demand[0].tolist()


def refused(*arguments, **settings):
    with pytest.raises(optim.InputError) as caught:
        load(*arguments, **settings)
    return str(caught.value)


def monthly(*quantities):
    return [("A", date(2025, 1 + at, 15), each) for at, each in enumerate(quantities)]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y-%m-%dT08:30:00Z", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y",
        "%m/%d/%Y 9:15 AM", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %B %Y", "%Y年%m月%d日",
        "%Y-%m", "%b %Y", "%m/%Y", "%Y%m",
    ],
)  # fmt: skip
def test_dates_as_people_write_them(form):
    assert demand([("A", day.strftime(form), 1) for day in DAYS]) == [2, 0, 1, 1]


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_date_cells_serial_numbers_and_timestamps(suffix, tmp_path):
    frame = pd.DataFrame({"part": "A", "date": pd.to_datetime(DAYS) + timedelta(hours=9)})
    frame.to_excel(tmp_path / f"log.{suffix}", index=False)
    serials = [("A", (day - date(1899, 12, 30)).days + 0.4, 1) for day in DAYS]
    assert demand(tmp_path / f"log.{suffix}") == demand(serials) == [2, 0, 1, 1]
    problem = optim.Problem(parts=PARTS, demand={"data": frame, "period": "month"})
    assert history(problem).labels == ("2024-11", "2024-12", "2025-01", "2025-02")
    assert optim.evaluate(problem, {}).details["forecast"] == "pooled"


def test_an_ambiguous_day_and_month_need_the_order():
    rows = [("A", "01/02/2025", 1), ("A", "04/03/2025", 2)]
    assert "row 1, column 'date': '01/02/2025' is ambiguous" in refused(rows)
    assert demand(rows, date_order="dmy") == [1, 2]
    assert demand(rows, date_order="mdy") == [1, 0, 0, 2]


def test_every_bad_cell_is_listed():
    dates = ["13/01/2025", "14/01/2025", "01/15/2025", "soon", None, "31/12/9999", "30/02/2025"]
    said = refused([("A", each, "x" if each is None else 1) for each in dates])
    assert [line.split(": ")[0] for line in sorted(said.splitlines())] == [
        "demand, row 3, column 'date'",
        "demand, row 4, column 'date'",
        "demand, row 5, column 'date'",
        "demand, row 5, column 'quantity'",
        "demand, row 6, column 'date'",
        "demand, row 7, column 'date'",
    ]


@pytest.mark.parametrize("cells", [(2, 5, -1, 3), (-2, -5, 1, -3), ("2-", "5-", "1", "(3)")])
def test_either_sign_and_returns(cells):
    assert demand(monthly(*cells)) == [2, 4, 0, 3]
    assert demand(monthly(*cells), returns="ignore") == [2, 5, 0, 3]


def test_a_return_cancels_only_what_came_before_it():
    rows = [
        ("A", "2025-02-20", 4),
        ("A", "2025-02-02", -3),
        ("A", "2025-01-15", 2),
        ("A", "2025-03-20", 5),
    ]
    assert demand(rows) == [0, 4, 5]


@pytest.mark.parametrize("seed", range(20))
def test_netting_is_last_out_first_back(seed):
    quantities, left = np.random.default_rng(seed).integers(-4, 6, 12), []
    for quantity in quantities.tolist():
        left.append(max(quantity, 0))
        for at in reversed(range(len(left))):
            back = min(left[at], max(-quantity, 0))
            left[at], quantity = left[at] - back, quantity + back
    assert net(quantities.astype(float)).tolist() == left


@pytest.mark.parametrize("cells", [(-1, -2, 20, -1, -3, -9, -8), (1, -1, 2, -2)])
def test_receipts_are_not_taken_for_returns(cells):
    assert "which are issues is not plain" in refused(monthly(*cells))


def test_movement_types():
    header, types = ("Material", "Posting Date", "Qty", "Movement Type"), (261, 101, 261, 262, 261)
    rows = [(*row, kind) for row, kind in zip(monthly(2, 50, 4, 1, 3), types, strict=True)]
    assert 'keep = { "Movement Type" = ["261", "262"] }' in refused(rows, header)
    keep = {"Movement Type": [261, 262]}
    assert demand(rows, header, keep=keep) == [2, 0, 3, 0, 3]
    assert demand(rows, header, keep=keep, return_types={}) == [2, 0, 4, 1, 3]
    assert "keep matches no row" in refused(rows, header, keep={"Movement Type": 999})


def test_parts_in_only_one_of_the_files():
    problem = load([("7", DAYS[0], 1), ("X", DAYS[1], 6), ("007", DAYS[3], 1)])
    assert history(problem).demand.tolist() == [[0, 0, 0, 0], [1, 0, 0, 1]]
    said = "\n".join(problem.warnings)
    assert "(X), so 75.0% of its units are left out" in said and "has no row in it (A)" in said
    assert "names none of the parts" in refused([("X", day, 1) for day in DAYS])


def test_only_whole_periods_count():
    daily = [("A", date(2025, 1, 20) + timedelta(at), 1) for at in range(80)]
    assert demand(daily) == [28, 31]
    assert demand(monthly(1, 2, 3), start=date(2024, 12, 1), end="2025-04") == [0, 1, 2, 3, 0]
    assert demand(monthly(1, 2, 3), end=datetime(2025, 3, 20)) == [1, 2]
    early = [("A", f"2005-01-{day}", 1) for day in range(10, 21)]
    assert "has no row from 2005-01-20 to 2025-01-20" in refused([*early, *daily])


@pytest.mark.parametrize(("lead_time", "period"), [(90, 365 / 12), (20, 7), (4, 1)])
def test_the_period_follows_the_lead_times(lead_time, period):
    parts = [{"part": "A", "price": 1, "lead time (days)": lead_time}]
    daily = [("A", date(2024, 1, 1) + timedelta(at), 3) for at in range(731)]
    problem = load(daily, parts=parts, period=None)
    assert history(problem).frequency == pytest.approx(1 / period)
    assert optim.evaluate(problem, {}).plan[0]["demand_rate"] == pytest.approx(3, rel=0.005)


def test_lead_times_need_a_unit():
    parts = [{"part": "A", "price": 1, "lead_time": 2}]
    assert "a log needs the unit of the lead times" in refused(monthly(1, 2), parts=parts)


def test_a_bare_log_is_known_for_one(tmp_path):
    rows = [("Part No", "Date", "Qty"), *monthly(1, 2, 3)]
    with pytest.raises(optim.InputError, match="is a log.*--demand") as caught:
        optim.load(save(tmp_path, as_csv(rows)))
    assert "duplicate" not in str(caught.value)
    problem = optim.load(
        tmp_path / "parts.csv",
        {"defaults": {"price": 2, "lead_time": "9 weeks"}, "period": "month"},
    )
    assert history(problem).demand.tolist() == [[1, 2, 3]]


def test_order_lines_carry_their_own_prices(tmp_path):
    header = ("item", "order date", "order qty", "unit price", "lead time (days)")
    rows = [
        ("A", "2025-03-15", 1, 12, ""),
        ("B", "2025-02-15", 4, 5, 9),
        ("A", "2025-01-15", 2, 10, 30),
    ]
    model = optim.load(save(tmp_path, as_csv([header, *rows])))._model
    assert model.slots.price.tolist() == [12, 5] and model.inputs.resupply.time.tolist() == [30, 9]
    assert model.slots.parts.history.demand.sum(axis=1).tolist() == [3, 4]
