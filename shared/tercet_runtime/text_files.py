"""Reading files as people really save them: any common encoding, separator or title row."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence

from charset_normalizer import from_bytes

from tercet_contracts.problems import refuse

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t|"
_TITLE_ROWS = 20


def decode(content: bytes) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and b"\0" in content[:200]:
        marked = "utf-16-be" if content.startswith(b"\0") else "utf-16-le"
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    if guess := from_bytes(content).best():
        return str(guess)
    raise refuse("invalid_file", "The file is not text in any encoding that Tercet knows.")


def read_table(
    content: bytes, headings: Mapping[str, Sequence[str]]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each CSV row with its line number. `headings` gives the names each column may have."""
    text = decode(content)
    try:
        for separator in _SEPARATORS:
            rows = csv.reader(io.StringIO(text, newline=None), delimiter=separator)
            if places := _find_header(rows, headings):
                for row in rows:
                    if any(cell.strip() for cell in row):
                        cells = dict(enumerate(row))
                        yield (
                            rows.line_num,
                            {c: cells.get(i, "").strip() for c, i in places.items()},
                        )
                return
    except csv.Error as error:
        raise refuse("invalid_file", f"The file is not CSV: {error}.") from None
    raise refuse("invalid_file", f"No CSV header row has the columns {', '.join(headings)}.")


def _find_header(
    rows: Iterator[list[str]], headings: Mapping[str, Sequence[str]]
) -> dict[str, int] | None:
    for _, row in zip(range(_TITLE_ROWS), rows, strict=False):
        names = [re.sub(r"[\s_-]+", " ", cell).strip().lower() for cell in row]
        found = {
            column: [index for index, name in enumerate(names) if name in spellings]
            for column, spellings in headings.items()
        }
        if all(found.values()):
            if twice := [column for column, places in found.items() if len(places) > 1]:
                raise refuse("invalid_file", f"More than one column could be {twice[0]}.")
            return {column: places[0] for column, places in found.items()}
    return None
