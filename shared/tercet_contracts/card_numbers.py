"""Recognising card numbers: to accept them in the vault, and to keep them out of all else."""

import re
from typing import Literal

from anyascii import anyascii

Brand = Literal[
    "visa",
    "mastercard",
    "amex",
    "discover",
    "diners",
    "jcb",
    "unionpay",
    "maestro",
    "mir",
    "unknown",
]

_BRANDS: list[tuple[Brand, re.Pattern[str], tuple[int, ...]]] = [
    ("visa", re.compile(r"4"), (13, 16, 19)),
    ("mastercard", re.compile(r"5[1-5]|222[1-9]|22[3-9]|2[3-6]|27[01]|2720"), (16,)),
    ("amex", re.compile(r"3[47]"), (15,)),
    ("discover", re.compile(r"6011|64[4-9]|65"), (16, 17, 18, 19)),
    ("diners", re.compile(r"30[0-5]|3095|3[689]"), (14, 16, 17, 18, 19)),
    ("jcb", re.compile(r"352[89]|35[3-8]"), (16, 17, 18, 19)),
    ("unionpay", re.compile(r"62"), (16, 17, 18, 19)),
    ("maestro", re.compile(r"5018|5020|5038|5893|6304|6759|676[1-3]"), (16, 17, 18, 19)),
    ("mir", re.compile(r"220[0-4]"), (16, 17, 18, 19)),
]

# Digits in one run, or grouped as on a card: 4-4-4-4, 4-4-4-4-3, 4-6-5 or 4-6-4.
_GAP = r"(?:[\s.-]{1,3})"
_WRITTEN = re.compile(
    rf"(?<![0-9])(?=([2-6][0-9]{{3}}(?:[0-9]{{9,15}}|{_GAP}[0-9]{{6}}{_GAP}[0-9]{{4,5}}"
    rf"|(?:{_GAP}?[0-9]{{4}}){{3}}(?P<tail>{_GAP}[0-9]{{3}})?))(?![0-9]))"
)
_BLANK = r"(?:[\x00-\x20\x7f]|\\{1,4}(?:[bfnrt]|u00[01][0-9a-f]))"  # as it is, or as JSON has it
_BLANKS = re.compile(f"{_BLANK}+")
_QUICK_LOOK = re.compile(r"[0-9][0-9\s.-]{12}")
_ENDLESS = re.compile(r"([0-9]{64})[0-9]+")
# Now and then, one of these holds by chance a run of digits that would pass for a card.
_INNOCENT = re.compile(
    r"00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}"  # a traceparent
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # a UUID
    r"|(?=[0-9]{0,31}[a-f])[0-9a-f]{32,}"  # a hash
    r'|(?<![^":])-?[0-9]{1,12}\.[0-9]+(?![^",}])',  # a whole value such as 0.4166666666666667
    re.IGNORECASE,
)
# Masking errs the other way: any long run of digits, however it is spaced or encoded.
_LONG_NUMBER = re.compile(rf"\d(?:(?:[\s._/-]|{_BLANK}){{0,9}}+\d){{11,}}")
_ESCAPED_DIGIT = re.compile(r"\\u(?:003|[fF]{2}1)([0-9])")
_SENSITIVE_FIELD = re.compile(
    r"""((?:cvv|cvc|csc|cid|security_?code|track|cryptogram)\w{0,9}[\\"']{0,3}\s{0,9}[:=>]\s{0,9})"""
    r"""(?:"[^"]*"|[^,&<}\s]+)""",
    re.IGNORECASE,
)
# A bank account's number is too short to be known by its length.
_ACCOUNT_FIELD = re.compile(
    r"""(["'](?:(?:account_?)?number|iban)[\\"']{1,3}\s{0,9}:\s{0,9}[\\"']{0,3})"""
    r"[0-9A-Z][0-9A-Z -]*",
    re.IGNORECASE,
)


def passes_luhn(number: str) -> bool:
    digits = [int(digit) for digit in reversed(number)]
    return (sum(digits[::2]) + sum(sum(divmod(2 * d, 10)) for d in digits[1::2])) % 10 == 0


def brand_of(number: str) -> tuple[Brand, tuple[int, ...]]:
    """The brand that a number's first digits belong to, and the lengths that it issues."""
    for brand, prefix, lengths in _BRANDS:
        if prefix.match(number):
            return brand, lengths
    return "unknown", ()


def holds_card_number(text: str) -> bool:
    """Whether the text holds a number with a brand's prefix, length and check digit."""
    # The invoice engine would turn other scripts' digits, and tabs, into plain ones and spaces.
    text = text if text.isascii() else anyascii(text)
    if "\\" in text or "  " in text or not text.isprintable():
        text = _BLANKS.sub(" ", text)
    if not _QUICK_LOOK.search(text):
        return False
    text = _ENDLESS.sub(r"\1", text)  # it is no card at any length, and is slow to search
    for match in _WRITTEN.finditer(_INNOCENT.sub("#", text)):
        digits = re.sub("[^0-9]", "", match[1])
        # Three digits after four groups may be the end of a long number, or a security code.
        if _is_card(digits) or (match["tail"] and _is_card(digits[:16])):
            return True
    return False


def mask(text: str) -> str:
    """Hide all but the last four digits of any long number, and a labelled code or account."""
    text = _ESCAPED_DIGIT.sub(r"\1", text.replace("\x00", ""))
    text = _SENSITIVE_FIELD.sub(r'\1"***"', text)
    text = _LONG_NUMBER.sub(lambda found: re.sub(r"\d", "*", found[0][:-4]) + found[0][-4:], text)
    return _ACCOUNT_FIELD.sub(r"\1***", text)


def without_cards(text: str) -> str:
    """The text as it is, unless it holds a card number."""
    if not holds_card_number(text):
        return text
    return "****" if holds_card_number(masked := mask(text)) else masked


def _is_card(digits: str) -> bool:
    _, lengths = brand_of(digits)
    return len(digits) in lengths and passes_luhn(digits) and not _is_barcode(digits)


def _is_barcode(digits: str) -> bool:
    """EAN-13 and GTIN-14 are common as SKUs, and one in ten of them passes Luhn."""
    weighted = sum(int(d) * (3 if i % 2 else 1) for i, d in enumerate(reversed(digits)))
    return len(digits) in (13, 14) and weighted % 10 == 0
