"""Telling a text file's encoding."""

import codecs
import re

from tercet_contracts.problems import refuse

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has accented letters here and there. Other scripts have nothing else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")


def encoding_of(content: bytes) -> str:
    """By its mark if it has one, else UTF-8, else Windows-1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:200].count(0) * 4 > len(content[:200]):
        marked = "utf-16-be" if content.startswith(b"\0") else "utf-16-le"
    try:
        content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        is_utf8_elsewhere = len(_UTF8_LETTER.findall(content[:1_000_000])) > 1
        if marked or is_utf8_elsewhere or _NOT_WESTERN.search(content):
            # Other code pages cannot be told apart on a few words, and a wrong guess is silent.
            line = content.count(b"\n", 0, error.start) + 1
            detail = f"Line {line} is damaged, or in an encoding that cannot be told."
            raise refuse("invalid_file", f"{detail} Save the file as UTF-8.") from None
        return "cp1252"
    return marked or "utf-8"


def is_a_guess(encoding: str) -> bool:
    return not encoding.startswith("utf")


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content))
