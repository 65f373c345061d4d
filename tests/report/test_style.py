import pytest

from optim.report.style import Style, money, number, percent, printable


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (0.18839912, "0.188399"),
        (1234567.8, "1,234,568"),
        (100, "100"),
        (-2.5, "-2.5"),
        (1.234e-9, "1.234e-09"),
        (0.999999987, "0.999999987"),
    ],
)
def test_number(value, text):
    assert number(value) == text


def test_money_and_percent():
    amounts = [money(v) for v in (17.0, 470641.1, 0.3, 1.7e-5)]
    assert amounts == ["17", "470,641.10", "0.30", "0.000017"]
    assert [percent(v) for v in (0.25, 0.99996, 1)] == ["25%", "99.996%", "100%"]


def test_a_narrow_miss_does_not_look_like_a_hit():
    assert Style().apart("fill_rate", 0.95, 0.94999999) == ["0.95", "0.94999999"]
    assert Style().apart("cost", 100, 100.001) == ["100", "100.001"]
    assert Style().apart("backorders", 1 / 3, 1 / 3, None) == ["0.333333", "0.333333", "-"]


def test_a_column_never_rounds_to_certainty():
    values = [0.5, 1e-9, 1 - 1e-9, 1, None]
    assert Style().column("x", values) == ["0.5000", "<0.0001", ">0.9999", "1.0000", "-"]
    shares = Style(fractions=frozenset("x")).column("x", values)
    assert shares == ["50.00%", "<0.01%", ">99.99%", "100.00%", "-"]


def test_control_characters_are_shown_and_not_obeyed():
    assert printable("a\x1b[2J\n泵") == "a\\x1b[2J\\n泵"
