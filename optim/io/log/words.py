"""What the values in a log's columns mean: movement types, marks and units of measure."""

import re
from collections.abc import Collection
from enum import Enum, auto

from optim.io.keep import code_of


class Movement(Enum):
    ISSUE = auto()
    RETURN = auto()  # to stock, which cancels an issue
    TO_VENDOR = auto()
    OTHER = auto()  # a receipt, a transfer, a count: no demand
    UNKNOWN = auto()


_VENDOR = r"vendor|supplier|purchase|lieferant|fournisseur|proveedor|fornecedor|供应商|采购"
_RETURN = r"return|revers|storno|rückgabe|retour|devoluci|devoluç|退"
# The first that fits a value decides, so "reversal of receipt" is no return.
_WORDS = {
    Movement.TO_VENDOR: rf"^(?=.*(?:{_VENDOR}))(?=.*(?:{_RETURN}))|^rt[vs]$|return delivery",
    Movement.OTHER: r"recei[pv]|^(?:in|gr|grn|rec|rcv|rcpt|po|adj|trf|xfer|inbound)$|^gr |purchase"
    r"|(?:stock|goods|check)\W?in\b|transfer|adjust|\bcount\b|stock ?tak|inventory|opening|balance"
    r"|write.?(?:off|on)|eingang|zugang|umbuch|umlager|inventur|entrada|entrée|recep|réception"
    r"|traspaso|ajuste|入库|调拨|盘点",
    Movement.RETURN: rf"{_RETURN}|^(?:ret|rtn)$|^re for\b",
    Movement.ISSUE: r"^(?:iss|issue[ds]?|usage|used?|remov\w*|sales?|out|gi|outbound|pick(?:ed)?)$"
    r"|^consum(?!able)\w*|\bissue[ds]?\b|^gi |(?:stock|goods|check)\W?out\b|withdraw|ausgang|abgang"
    r"|entnahme|verbrauch|salida|saída|sortie|consommation|出库|领用|领料",
}
_RECEIPT = re.compile(r"(?:goods |stock |po |purchase )?rece(?:ipt|ived?)|wareneingang|入库")
# SAP's standard movement types. Each is reversed by the type whose number is one more.
_SAP_ISSUES = {*range(201, 300, 10), 601}
_SAP_RETURNS = {651, 653, 655, 657}
_SAP_TO_VENDOR = {122, 123, 124, 125, 161, 162}
_SAP_OTHERS = {
    *(101, 103, 105, 107, 109, 121, 131, 141),
    *(301, 303, 305, 309, 311, 313, 315, 321, 323, 325, 331, 333, 335, 341, 343, 349, 351),
    *(411, 413, 415, 441, 451, 453, 455, 457, 459),
    *(501, 503, 505, 511, 521, 523, 525, 531, 541, 543, 545, 551, 553, 555, 561, 563, 565),
    *(621, 631, 633, 641, 643, 645, 647, 671, 673, 675, 677),
    *(701, 703, 707, 711, 713, 715, 717),
}
_SAP_CODE = re.compile(r"([1-9a-z])(\d\d)")
# Pairs of marks, with that for stock going out first. A credit to the stock account is an issue.
MARKS = (
    ("h", "s"),
    ("c", "d"),
    ("cr", "dr"),
    ("credit", "debit"),
    ("haben", "soll"),
    ("-", "+"),
    ("o", "i"),
)

_EACH = re.compile(r"(?:each|ea|pcs?|pce|pieces?|st|stk|stück|units?|un|und|nos?|nr|个|件|只)\.?")
_MEASURE = re.compile(
    r"(?:kg|g|gr|grams?|t|lbs?|oz|m|cm|mm|km|met(?:re|er)s?|ft|feet|in|yd|l|lt|ltr|lit(?:re|er)s?"
    r"|ml|gal|m2|m3)\.?"
)
_PACK = re.compile(
    r"(?:\d+\W*)?(?:box(?:es)?|bx|packs?|pk|pkg|pac|pak|packet|cases?|cs|cartons?|ctn|car|kar|dozen"
    r"|doz|dz|pairs?|pr|paa|sets?|rolls?|rol|reels?|drums?|bags?|pallets?|pal|bundles?|cans?|箱|盒|包)"
    r"\W*(?:of)?\W*\d*\W*"
)


def movement_of(value: str, others: Collection[str] = ()) -> Movement:
    """`others` are the codes of the types that count as demand beside it."""
    code = code_of(value)
    if numbered := _SAP_CODE.fullmatch(code):
        reverses = int(numbered[2]) % 2 == 0 and f"{numbered[1]}{int(numbered[2]) - 1:02}" in others
        known = _of_sap(int(code)) if code.isdigit() else Movement.UNKNOWN
        if reverses and known in (Movement.OTHER, Movement.UNKNOWN):
            return Movement.RETURN
        return known
    words = " ".join(code.replace("_", " ").split())
    fitting = (movement for movement, pattern in _WORDS.items() if re.search(pattern, words))
    return next(fitting, Movement.UNKNOWN)


def _of_sap(number: int) -> Movement:
    if number in _SAP_TO_VENDOR:
        return Movement.TO_VENDOR
    if number in _SAP_ISSUES or number - 1 in _SAP_RETURNS:
        return Movement.ISSUE
    if number in _SAP_RETURNS or number - 1 in _SAP_ISSUES:
        return Movement.RETURN
    return Movement.OTHER if {number, number - 1} & _SAP_OTHERS else Movement.UNKNOWN


def is_receipt(value: str) -> bool:
    """Whether a value says so and no more, which it would in no other column."""
    return bool(_RECEIPT.fullmatch(code_of(value)))


def is_vendor(place: str) -> bool:
    return bool(re.search(_VENDOR, code_of(place)))


def unit_of(value: str) -> str:
    """One spelling for a unit of measure. A blank is a single unit."""
    code = code_of(value)
    return "each" if not code or _EACH.fullmatch(code) else code


def is_pack(value: str) -> bool:
    return bool(_PACK.fullmatch(code_of(value)))


def is_unit(value: str) -> bool:
    code = code_of(value)
    return bool(_EACH.fullmatch(code) or _MEASURE.fullmatch(code)) or is_pack(code)
