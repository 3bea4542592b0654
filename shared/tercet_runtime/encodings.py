"""Telling a text file's encoding."""

import codecs

from tercet_contracts.problems import refuse

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(content: bytes) -> str:
    """By its mark if it has one, else UTF-8, else Windows-1252, else the best guess."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and b"\0" in content[:200]:
        marked = "utf-16-be" if content.startswith(b"\0") else "utf-16-le"
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding

    from charset_normalizer import from_bytes

    if not marked and (guess := from_bytes(content).best()):
        return guess.encoding
    raise refuse("invalid_file", "The file is not text in any encoding that Tercet knows.")


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content))
