"""Number formats and formulas mean the same in .xlsx, .xls and .ods.

sheets/formats.ods is the workbook of `rows()`, and sheets/formulas.* are one sheet of `FORMULAS`,
each as saved by LibreOffice: `soffice --headless --convert-to ods formats.xlsx`.
"""

from pathlib import Path

import pytest

import optim
from optim.io.cells import Broken, as_text
from optim.io.parsing.extras import read_extra
from optim.io.parsing.numerals import read_numbers
from optim.io.readers.workbook import tabs_of
from tests.io.reading import HEADER, faults
from tests.io.writing import write_ods, write_xls, write_xlsx

SHEETS = Path(__file__).parent / "sheets"
# A format and a number; then the name that they give, the tag, and what is carried through.
FORMATS = [
    ("#,##0.00", 1234, "1234", "", 1234),
    ("0.00", 1.1, "1.10", "", 1.1),
    ("0.00", 12, "12", "", 12),
    ("0.00E+00", 1234, "1234", "", 1234),
    ('# ?/100" days"', 3.5, "3.5", "days", 3.5),
    ("000", 0, "000", "", "000"),
    ("000", 3.4, "3.4", "", 3.4),
    ("[Blue]000", 7, "007", "", "007"),
    (r"000\.000", 1234, "001.234", "", "001.234"),
    ('0"."000', 1234, "1.234", "", "1.234"),
    ("000.000", 1.23, "001.230", "", "001.230"),
    ("00,000", 1234, "01,234", "", "01,234"),
    (r"####\-##\-###\-####", 5330012345678, "5330-01-234-5678", "", "5330-01-234-5678"),
    ("[<=9999999]###-####;(###) ###-####", 5551234, "555-1234", "", "555-1234"),
    ("[<=9999999]###-####;(###) ###-####", 2025551234, "(202) 555-1234", "", "(202) 555-1234"),
    ('00"/"00', 1234, "12/34", "", "12/34"),
    (r"0\;0", 12, "1;2", "", "1;2"),
    ('"A1-"0000', 7, "A1-0007", "A1", "A1-0007"),
    ('0000"-B2"', 7, "0007-B2", "B2", "0007-B2"),
    ('"D"000', 7, "D007", "D", "D007"),
    ('"T"0', 7, "T7", "T", "T7"),
    ('0"A"', 7, "7A", "A", "7A"),
    ('"#"0', 7, "#7", "#", "#7"),
    ('"Bin "General', 7.5, "Bin 7.5", "Bin", "Bin 7.5"),
    ('0" kg"', 2, "2 kg", "kg", 2),
    ('00" kg"', 2, "02 kg", "kg", 2),
    (r"0\ \k\g", 3.4, "3.4", "kg", 3.4),
    (r'#\ ###\ ##0" kg"', 1234, "1 234 kg", "kg", 1234),
    ('0.0" per 1000 h"', 2, "2.0 per 1000 h", "per 1000 h", 2),
    ('0.0"/1,000 FH"', 2, "2.0/1,000 FH", "1,000 FH", 2),
    ('0" days";-0" days";"none"', 0, "0 days", "days", 0),
    ('[=1]0" day";0" weeks"', 1, "1 day", "day", 1),
    ('[=1]0" day";0" weeks"', 2, "2 weeks", "weeks", 2),
    (";;;", 5, "5", "", 5),
    ("0.0,", 12500, "12500", "", 12500),
    ('"$"#,##0,"k"', 12500, "12500", "$", 12500),
    ('[>=1000000]0.0,,"M";[>=1000]0.0,"k";0', 1250000, "1250000", "", 1250000),
    ('0.0," days"', 1500, "1500", "÷ 1,000 days", 1500),
    ("0.0%", 0.255, "0.255", "%", 0.255),
    ('0"%"', 25, "0.25", "%", 0.25),
    ('0%" per year"', 0.05, "0.05", "% per year", 0.05),
    ("$#,##0.00", 1234, "$1,234.00", "$", 1234),
    ("#,##0.00 [$€-407];[Red]-#,##0.00 [$€-407]", -3, "-3", "€", -3),
    ('_($* #,##0_);_($* (#,##0);_($* "-"_);_(@_)', 7, "$7", "$", 7),
]
# Each formula, the text of its result, and whether that is an error.
FORMULAS = [
    ("=2+2", "4", False),
    ("=1=1", "True", False),
    ('=""', "", False),
    ('="#10"&"-32 screw"', "#10-32 screw", False),
    ('="#TOP!"', "#TOP!", False),
    ('="Err:1"', "Err:1", False),
    ("=1/0", "#DIV/0!", True),
    ("=NA()", "#N/A", True),
    ('="00"&7', "007", False),
]


def rows():
    return [[(value, code)] for code, value, *_ in FORMATS]


def first_column(path):
    [tab] = tabs_of(path.read_bytes(), "")
    return tab.read("", None).grid().columns[0]


def meanings(path):
    cells = first_column(path)
    tags, (carried, _, _) = read_numbers(cells).tags, read_extra(cells, None, False)
    return list(
        zip(map(as_text, cells), [""] * len(cells) if tags is None else tags, carried, strict=True)
    )


@pytest.mark.parametrize("write", [write_xlsx, write_xls, None], ids=["xlsx", "xls", "ods"])
def test_number_formats(tmp_path, write):
    path = tmp_path / "formats" if write else SHEETS / "formats.ods"
    if write:
        write(path, {"Sheet1": rows()})
    assert meanings(path) == [each[2:] for each in FORMATS]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_formulas(suffix):
    cells = first_column(SHEETS / f"formulas.{suffix}")
    found = [(as_text(cell), isinstance(cell, Broken)) for cell in cells]
    assert found == [each[1:] for each in FORMULAS]


@pytest.mark.parametrize(
    ("value", "shown", "meaning"),
    [
        (1234, "1.234", ("1234", "", 1234)),
        (1234567, "1.234.567", ("1234567", "", 1234567)),
        (1234, "001.234", ("001.234", "", "001.234")),
        (123456, "12.34.56", ("12.34.56", "", "12.34.56")),
        (1234, "12/34", ("12/34", "", "12/34")),
        (1.23, "001.230", ("001.230", "", "001.230")),
        (7, "A1-0007", ("A1-0007", "A1", "A1-0007")),
        (3.4, "3 kg", ("3.4 kg", "kg", 3.4)),
        (2, "2.0 per 1000 h", ("2 per 1000 h", "per 1000 h", 2)),
        (12, "###", ("12", "", 12)),
    ],
)
def test_an_ods_number_without_a_style_goes_by_its_text(tmp_path, value, shown, meaning):
    write_ods(tmp_path / "parts.ods", {"Sheet1": [[(value, None, shown, "float")]]})
    assert meanings(tmp_path / "parts.ods") == [meaning]


@pytest.mark.parametrize("code", ['0.0," days"', '0%" days"'])
def test_a_unit_beside_a_scaled_number_is_refused(tmp_path, code):
    write_xlsx(tmp_path / "parts.xlsx", {"Sheet1": [HEADER, ["a", 1, 1, (1500, code)]]})
    text = faults(tmp_path / "parts.xlsx", time_unit="day")
    assert "row 2, column 'lead_time'" in text
    assert "give the number alone" in text


def solved(name):
    problem = optim.Problem(parts=SHEETS / name, goal={"at_least": {"fill_rate": 0.95}})
    return optim.solve(problem)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("rate-per-1000h.ods", 3225),
        ("rate-per-1000h.xlsx", 3225),
        ("inline-text-and-value.xlsx", 4455),
        ("backslash-members.xlsx", 4455),
        ("no-shared-strings.xlsx", 4455),
        ("hash-name.ods", 4455),
    ],
)
def test_the_cost_of_a_saved_sheet(name, cost):
    assert solved(name).measures["cost"] == cost


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("hash-name.ods", ["pump", "#10-32 screw", "seal"]),
        ("code-with-dots.ods", ["001.234", "005.678", "901.234"]),
        ("code-with-dashes.xlsx", ["5330-01-234-5678", "5330-01-234-5679", "5330-01-234-5670"]),
    ],
)
def test_names_are_as_displayed(name, parts):
    assert [row["part"] for row in solved(name).plan] == parts


def test_weights_are_carried_as_numbers():
    assert [row["extra"]["weight"] for row in solved("weight-kg.xlsx").plan] == [2, 3.4, 4]
