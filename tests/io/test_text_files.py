"""CSV and TSV as people save them: the clean file's table, or a message that says why not."""

import csv
import random

import numpy as np
import pytest

import optim
from optim.core.schema import PART, Column, Layout
from optim.io import limits
from optim.io.cells import STRINGS
from optim.io.parsing.numerals import parse_number, read_numbers
from optim.io.readers.delimited import read_delimited
from tests.io.reading import CLEAN, HEADER, ROWS, as_csv, attempt, faults, read, save

TEXT = as_csv([HEADER, *ROWS])
TOP, BODY = TEXT.split("\n", 1)


def priced(*prices, delimiter=",", rates=(0.25, 1.5, 0.02)):
    rows = [
        [row[0], price, rate, row[3]] for row, price, rate in zip(ROWS, prices, rates, strict=True)
    ]
    return as_csv([HEADER, *rows], delimiter)


COMMAS = ("0,25", "1,5", "0,02")
WAYS = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": TEXT.encode("cp1252"),
    "unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gb18030": ("备件清单\n件号,单价（元）,需求率,提前期\n" + BODY).encode("gb18030"),
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    "no last newline": TEXT.rstrip(),
    "pipes": TEXT.replace(",", "|"),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": priced("1250,5", "12,75", 18400, rates=COMMAS),
    "thousands commas": priced("1,250.50", "12.75", "18,400"),
    "thousands points": priced("1.250,50", "12,75", "18.400", delimiter=";", rates=COMMAS),
    "thousands spaces": priced("1\u202f250,5", "12,75", "18 400", delimiter=";", rates=COMMAS),
    "swiss": priced("CHF 1'250.50", "CHF 12.75", "CHF 18’400"),
    "dollars": priced("$1,250.50", " $ 12.75 ", "18400 USD"),
    "euros": priced("1.250,50 €", "12,75€", "18.400 €", delimiter=";", rates=COMMAS),
    "percent": priced(1250.5, 12.75, 18400, rates=("25%", "150 %", "2%")),
    "exponents": priced("1.2505E+03", "+12.75", "1.84e4"),
    "wide digits": priced("１２５０．５", 12.75, 18400),
    "all quoted": as_csv([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "spaces": TEXT.replace(",", " ,\u00a0 "),
    "spaces around quotes": as_csv([HEADER, *ROWS], quoting=csv.QUOTE_ALL).replace(",", " , "),
    "kept zeros": TEXT.replace("007", '="007"'),
    "upper case": " PART ,Price,Demand Rate,LeadTime\n" + BODY,
    "common names": "Part No.,Unit Cost ($),Demand,TAT\n" + BODY,
    "titles": "Spares list\nPrinted:,2024-01-02\n\n" + TEXT,
    "units below": f"{TOP}\n,EUR,per day,days\n{BODY}",
    "units above": f",$,1/day,[d]\n{TEXT}",
    "dashes below": f"{TOP}\n,-,-,-\n{BODY}",
    "ruled": f"{TOP}\n----,-----,---,---\n{BODY}\n(3 rows affected)\n",
    "repeated header": TEXT.replace("A-2", f"{TOP}\nA-2"),
    "margin": "".join(f",{line}\n" for line in ["", *TEXT.splitlines()]),
    "pandas index": "".join(f"{at or ''},{line}\n" for at, line in enumerate(TEXT.splitlines())),
    "total": TEXT + "Total,19663.25,1.77,132\n",
    "total with a mean": TEXT + 'GRAND TOTAL:,"19,663.25",1.77,44\n',
    "total of one column": TEXT + "合计,19663.25,,\n",
    "total of something else": TEXT + "Total,,7,\n",
    "unlabelled total": TEXT + ",19663.25,1.77,\n",
    "subtotals": TEXT.replace("Müller", "A total,1263.25,1.75,\nMüller") + "Total,19663.25,,\n",
    "footnote": TEXT + "\nPrices are before tax\nSource: stores\n",
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_gives_the_clean_table(way, tmp_path):
    assert read(save(tmp_path, WAYS[way]))[0] == CLEAN


@pytest.mark.parametrize(
    ("way", "said"),
    [
        ("cp1252", "as in 'Müller 3'"),
        ("gb18030", "as in '备件清单'"),
        ("titles", "left out rows 1, 2"),
        ("subtotals", "left out the totals in rows 4, 6"),
        ("footnote", "left out rows 6, 7"),
        ("thousands points", "read '18.400' as 18400"),
        ("common names", "'TAT' as lead_time"),
        ("common names", "'Demand' and 'TAT' name no unit"),
    ],
)
def test_what_was_assumed_is_said(way, said, tmp_path):
    assert said in read(save(tmp_path, WAYS[way]))[1]


def test_three_decimals_in_a_comma_separated_file_need_no_comment(tmp_path):
    assert read(save(tmp_path, "part,price\na,1.234\n")) == ({"part": ["a"], "price": [1.234]}, "")


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('part,price\na,"1,234"\n', 1234, 1.234),
        ("part;price\na;1,234\n", 1234, 1.234),
        ("part;price\na;1.234\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_names_the_setting_that_settles_it(text, point, comma, tmp_path):
    path = save(tmp_path, text)
    assert "row 2, column 'price'" in faults(path)
    assert 'decimal = "."' in faults(path)
    assert read({"file": path, "decimal": "."})[0]["price"] == [point]
    assert read({"file": path, "decimal": ","})[0]["price"] == [comma]


def test_the_model_file_that_a_message_proposes_works(tmp_path):
    with pytest.raises(optim.InputError) as caught:
        optim.load(save(tmp_path, "part;price;pipeline\na;1,234;1\n"))
    kind, parts = str(caught.value).split("the two lines ")[1].split(" (or")[0].split(" and ")
    problem = optim.load(save(tmp_path, f"{kind}\n{parts}", "model.toml"))
    assert optim.evaluate(problem, {"a": 1}).measures["cost"] == 1234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (priced(1, "#DIV/0!", 1), "row 3, column 'price': is the spreadsheet error #DIV/0!"),
        (TEXT.replace("A-2", "#N/A"), "row 3, column 'part': is the spreadsheet error"),
        ("part,price,owned\na,1,#N/A\n", "is the spreadsheet error #N/A"),
        ("part,price,max_stock\na,1,-\n", "'-' is not a number"),
        ("part,price,owned\na,1,nan\n", "'nan' is not a number"),
        (priced(1, "12,5", 1), "other cells have a decimal point"),
        (priced(1, "1,23,4", 1), "is not a number"),
        (priced(1, "10³", 1), "is not a number"),
        (priced(1, "5k", 1), "is not a plain number"),
        (priced("$1", "€2", 1), "use one currency"),
        (priced(1, "(5.00)", 1), "is negative"),
        (priced(1, "5-", 1), "is negative"),
        (TEXT.replace("1250.5", "1,250.5"), "row 2: has 5 cells and the header has 4"),
        ("part,price,note\na,1,250.5,\nb,2,\nc,3,\n", "row 2: has 4 cells"),
        (TEXT.replace("A-2", '"A-2'), "row 3: has a quotation mark that is not closed"),
        ('part,note,price\na,",1\nb,",2\n', "row 2: has a quotation mark that joins"),
        (TEXT + "P9\n", "row 5, column 'price': is blank"),
        (TEXT + "\nP9\n", "row 6, column 'price': is blank"),
        (TEXT + ",5,1,1\n", "row 5, column 'part': is blank"),
        (TEXT + "Total,19663.25,9,9\n", "may be a total"),
        ("z,1,1,1\n" + TEXT, "row 1: looks like data but is above the header"),
        ("part,price,price\na,1,2\n", "rename all but one"),
        ("part,Unit cost,Unit price\na,1,2\n", 'columns = { price = "Unit cost" }'),
        ("part,prise\na,1\n", "if 'prise' means price"),
        (BODY, "column 'part': is missing"),
        ("", "is empty"),
        (TOP, "has no rows"),
        ("<html><table>", "not a table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", "UTF-8"),
        (TEXT.encode() + "Müller 4,1,1,1".encode("cp1252"), "line 5 is not UTF-8"),
    ],
    ids=lambda value: repr(value)[-24:],
)
def test_what_could_be_misread_is_refused(text, message, tmp_path):
    assert message in faults(save(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Насос топливный", "cp1251"), ("Łożysko długie", "cp1250"), ("燃料ポンプ", "cp932")],
)
def test_other_code_pages_need_the_setting(name, encoding, tmp_path):
    path = save(tmp_path, f"part,price\n{name},1\n".encode(encoding))
    assert "encoding = " in faults(path)
    assert read({"file": path, "encoding": encoding})[0]["part"] == [name]


@pytest.mark.parametrize("name", ["Größe", "AÇÃO X", "Pièce à côté", "½ inch £", "µF 90°"])
def test_western_text_is_not_taken_for_chinese(name, tmp_path):
    path = save(tmp_path, f"part,price\n{name},1\n".encode("cp1252"))
    assert read(path)[0]["part"] == [name]


@pytest.mark.parametrize(
    "name", ["Total", "Sum", "Total station", "# 4", "Note: x", "'tis", "days"]
)
def test_a_part_with_an_odd_name_is_kept(name, tmp_path):
    for text in (f"{TEXT}{name},5,1,1\n", f"{TOP}\n{name},5,1,1\n{BODY}"):
        assert name in read(save(tmp_path, text))[0]["part"]


@pytest.mark.parametrize("name", ["D", "Day", "Name", "Main depot north"])
def test_a_row_with_only_a_name_is_kept(name, tmp_path):
    layout = Layout((Column("site", "text", True), Column("supplier", "text"), Column("systems")))
    for rows in (f"{name},,\n1,{name},4\n", f"1,{name},4\n\n{name},,\n"):
        path = save(tmp_path, f"site,supplier,systems\n{rows}")
        assert name in read(path, layout=layout)[0]["site"]


def test_a_curve_of_a_part_named_total_keeps_its_points(tmp_path):
    layout = Layout((PART, Column("stock", "count", required=True)), key=("part", "stock"))
    path = save(tmp_path, as_csv([["part", "stock"], *(["Total", at] for at in range(4))]))
    assert read(path, layout=layout) == ({"part": ["Total"] * 4, "stock": [0, 1, 2, 3]}, "")


def test_our_own_names_win_and_doubtful_ones_are_left(tmp_path):
    text = "Item,Part No,Cost,price,mtbf,Removals,Max stock ($)\n1,a,9,2,50,7,100\n"
    sheet, _ = attempt(save(tmp_path, text))
    assert list(sheet.values) == ["part", "price", "mtbf"]
    assert (sheet.text("part")[0], sheet.number("price")[0]) == ("a", 2)


def test_settings_for_a_file_that_defeats_detection(tmp_path):
    path = save(tmp_path, "part~price\nRef~Each~Usage~Kg\njunk~junk\na~2~lots~3\n")
    given = {"file": path, "delimiter": "~", "header_row": 2, "skip_rows": [3], "ignore": ["usage"]}
    sheet, diagnostics = attempt(
        given | {"columns": {"part": "ref", "price": "Each", "weight": "Kg"}}
    )
    assert not diagnostics.faults
    assert (sheet.rows.tolist(), sheet.text("part")[0], list(sheet.extra)) == ([4], "a", ["weight"])
    assert "did you mean 'Each'" in faults(given | {"columns": {"part": "Ref", "price": "Eech"}})
    assert "did you mean 'price'" in faults(given | {"columns": {"part": "Ref", "pric": "Each"}})


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_rows_keep_their_numbers_in_a_long_file(quoting, tmp_path):
    rows = [[f"a part with a long name {at}", at, "x"][: 2 + (at != 7000)] for at in range(9000)]
    rows[8500][1] = -1
    text = as_csv([["part", "price", "note"], *rows], quoting=quoting)
    sheet, diagnostics = attempt(save(tmp_path, text))
    assert sheet.text("part").tolist() == [row[0] for row in rows]
    assert [fault.row for fault in diagnostics.faults] == [8502]
    assert "fewer cells than headers in row 7002" in diagnostics.warnings[0]


def test_the_quick_splitting_of_rows_agrees_with_the_csv_module():
    draw = random.Random(2)
    for _ in range(500):
        text = "".join(draw.choices(["a", "b ", ",", "\n", "\r\n"], k=draw.randint(1, 9))) + "z"
        grid = read_delimited(text, "text", ",", len)
        rows = [grid.row(at)[:length] for at, length in enumerate(grid.lengths)]
        expected = csv.reader(text.splitlines())
        assert rows == [[cell.strip() for cell in row or [""]] for row in expected]


def test_the_quick_reading_of_numbers_agrees_with_the_full_one():
    draw = random.Random(1)
    for _ in range(3000):
        cell = "".join(
            draw.choices("0011223459" + draw.choice(".,") * 3 + "e-+", k=draw.randint(1, 7))
        )
        quick = read_numbers(np.array([cell], dtype=STRINGS))
        np.testing.assert_equal((quick.point[0], quick.comma[0]), parse_number(cell)[:2], cell)


def test_a_file_that_cannot_be_had(tmp_path):
    save(tmp_path, TEXT)
    assert "did you mean 'parts.csv'" in faults(tmp_path / "Part.csv")
    assert "is a folder" in faults(tmp_path)
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 1,000 MB" in faults(tmp_path / "huge.csv")
    assert "10,000,000 rows" in faults(save(tmp_path, TOP + "\n" * (limits.MAX_ROWS + 1)))
    assert "16,384 columns" in faults(save(tmp_path, TOP + "," * limits.MAX_COLUMNS))
