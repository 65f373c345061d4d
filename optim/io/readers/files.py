"""A file's bytes, and its text in whichever encoding it was saved."""

import codecs
import difflib
import re
from pathlib import Path

from optim.errors import Diagnostics, Fault, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How much of a file is looked at to tell its code page, and to tell UTF-16.
_SAMPLE = 200_000
_WIDE_SAMPLE = 4000
# UTF-16 has a zero in over one of so many bytes, and so many times as often on one side of a pair.
_BYTES_PER_ZERO = 10
_ONE_SIDED = 10
# Chinese text has at least this share of common characters among those beyond ASCII.
_COMMON_SHARE = 0.8
# The letters shown before, and from, the first one whose reading is a guess.
_SHOWN_BEFORE = 15
_SHOWN_AFTER = 20
# How like a missing file's name another must be, to be suggested.
_LIKENESS = 0.8
# What Western text does not have: long runs of accented letters, or a symbol inside a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[a-z][¡-©«¬¯±³¶¸¹»-¿ƒ†‡ˆ‰‹›˜÷][a-z]|[ƒˆ˜¤¦¨¬¯¸]")


def read_bytes(path: Path, most: int) -> bytes:
    """The whole file, unless it is larger than `most` bytes."""
    try:
        data = b""
        if not (large := path.stat().st_size > most):
            with path.open("rb") as stream:
                # A pipe has no size to ask for.
                data = stream.read() if path.is_file() else stream.read(most + 1)
        if not large and len(data) <= most:
            return data
        message = too_large(most)
    except FileNotFoundError:
        message = f"no such file; {_nearest(path)}"
    except IsADirectoryError:
        message = "is a folder; name a file in it"
    except (OSError, ValueError) as error:
        message = f"cannot be read ({getattr(error, 'strerror', error)}); check the path and rights"
    raise InputError(Fault(message, str(path)))


def too_large(most: int) -> str:
    return f"is larger than the limit of {most / 1e6:,.0f} MB; keep only what the model needs"


def _nearest(path: Path) -> str:
    if re.search(r"[\x00-\x1f]", str(path)):
        return "write the path with / in place of \\"
    try:
        names = {each.name.lower(): each.name for each in path.parent.iterdir()}
    except OSError:
        names = {}
    near = difflib.get_close_matches(path.name.lower(), names, n=1, cutoff=_LIKENESS)
    return f"did you mean '{names[near[0]]}'?" if near else "check the path"


def decode(
    data: bytes, source: str, encoding: str | None, remedy: str, diagnostics: Diagnostics
) -> str:
    """The text of a file. A byte-order mark wins, then `encoding`, then UTF-8.

    Failing those, Chinese and Western Windows text are recognised, with a warning that shows a
    word as it was read. Other code pages cannot be told apart, and are refused.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    stated = marked or encoding or _wide(data)
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeError as error:
        guess = None if stated else _guess(data)
        if guess is None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            what = f"valid {stated}" if stated else "UTF-8, and its encoding is ambiguous"
            raise InputError(Fault(f"line {line} is not {what}; {remedy}", source)) from None
        text, name = guess
        first = re.search(r"[^\x00-\x7f]+", text)
        assert first is not None
        before = text[max(first.start() - _SHOWN_BEFORE, 0) : first.start()]
        after = text[first.start() :][:_SHOWN_AFTER]
        word = re.split(r"[,;\t\r\n\"]", before)[-1] + re.split(r"[,;\t\r\n\"]", after)[0]
        diagnostics.warn(f"{source}: read as {name}, as in '{word}'; if that is wrong, {remedy}")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(Fault("is not a text file; save it as CSV, .xlsx, .xls or .ods", source))
    return text


def _wide(data: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows in the zero bytes of its digits and separators."""
    head = data[:_WIDE_SAMPLE]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > max(len(head) / _BYTES_PER_ZERO, _ONE_SIDED * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(data: bytes) -> tuple[str, str] | None:
    start = re.search(rb"[\x80-\xff]", data)
    sample = slice(max(start.start() - 1, 0) if start else 0, None)
    lenient = data[sample][:_SAMPLE].decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) - damaged >= damaged:
        # Mostly UTF-8, so one file has been pasted into another.
        return None
    for encoding, name, fits in (
        ("gb18030", "Chinese (GB18030)", _is_chinese),
        ("cp1252", "Western European (cp1252)", lambda text: not _NOT_WESTERN.search(text)),
    ):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if fits(text[sample][:_SAMPLE]):
            return text, name
    return None


def _is_chinese(text: str) -> bool:
    """Other code pages often decode as GB18030 too, but into rare characters."""
    codes = [letter.encode("gb18030") for letter in re.findall(r"[^\x00-\x7f]", text)]
    common = sum(map(_is_common, codes))
    within_words = len(re.findall(r"[A-Za-z][\u4e00-\u9fff][A-Za-z]", text))
    return common >= _COMMON_SHARE * len(codes) and within_words < len(codes)


def _is_common(code: bytes) -> bool:
    """Whether a character of GB18030 is one that Chinese text is likely to have."""
    # Four-byte codes are how GB18030 writes the letters and signs of other languages.
    if len(code) == 4 and code[0] in (0x81, 0x82, 0x83, 0x84, 0x94, 0x95):
        return True
    frequent_character = 0xB0 <= code[0] <= 0xD7
    sign_or_letter = code[0] in (0xA1, 0xA2, 0xA3, 0xA6, 0xA8)
    return code[1] >= 0xA1 and (frequent_character or sign_or_letter)
