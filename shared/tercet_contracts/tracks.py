"""Reading a card's magnetic stripe (ISO/IEC 7813)."""

import re
from typing import NamedTuple

# Readers should strip the sentinels and the check character after them, but not all do.
_TRACK_1 = re.compile(
    r"%?(?P<data>B(?P<number>[0-9]{12,19})[\^\x1f](?P<name>[ -\]_-~]{0,26})[\^\x1f]"
    r"(?P<year>[0-9]{2})(?P<month>0[1-9]|1[0-2])[ ->@-~]*)(?:\?.?)?"
)
_TRACK_2 = re.compile(
    r";?(?P<data>(?P<number>[0-9]{12,19})[=D](?P<year>[0-9]{2})(?P<month>0[1-9]|1[0-2])[0-9]*)"
    r"(?:\?.?)?"
)
_LONGEST = {1: 79, 2: 37}


class Stripe(NamedTuple):
    track: int
    data: str
    number: str
    exp_month: int
    exp_year: int
    name: str | None


def read_track(text: str) -> Stripe:
    """Raises a `ValueError` that quotes none of the text."""
    for track, layout in ((1, _TRACK_1), (2, _TRACK_2)):
        if (found := layout.fullmatch(text)) and len(found["data"]) <= _LONGEST[track]:
            name = found["name"].strip(" /") if track == 1 else None
            expiry = int(found["month"]), 2000 + int(found["year"])
            return Stripe(track, found["data"], found["number"], *expiry, name or None)
    raise ValueError("Must be one track of a magnetic stripe: track 1 or track 2")
