"""Write and read a file of either network."""

import re
from collections.abc import Sequence
from itertools import pairwise

from tercet_settlement.banking.formats import rules
from tercet_settlement.banking.formats.cpa import reading as cpa_reading
from tercet_settlement.banking.formats.cpa import writing as cpa_writing
from tercet_settlement.banking.formats.lines import decode
from tercet_settlement.banking.formats.models import (
    BankFile,
    BankFileError,
    Entry,
    Heading,
    Originator,
    Reply,
)
from tercet_settlement.banking.formats.nacha import reading as nacha_reading
from tercet_settlement.banking.formats.nacha import writing as nacha_writing

_WRITERS = {"ach": nacha_writing.write, "eft": cpa_writing.write}
_ANSWER_WRITERS = {"ach": nacha_writing.write_answers, "eft": cpa_writing.write_answers}


def trace_number(network: str, originator: Originator, heading: Heading, serial: int) -> str:
    """The number that `write` gives the entry, and by which a bank's answer names it."""
    rules.check_originator(network, originator)
    rules.check_heading(network, heading)
    rules.check_serial(network, serial)
    if network == "ach":
        return nacha_writing.trace_number(originator, serial)
    return cpa_writing.trace_number(originator, heading, serial)


def write(
    network: str, originator: Originator, heading: Heading, entries: Sequence[Entry]
) -> bytes:
    """The same entries give the same bytes, in whatever order they come."""
    rules.check_originator(network, originator)
    rules.check_heading(network, heading)
    rules.check_size(network, entries)
    for entry in entries:
        rules.check_entry(network, entry)

    ordered = sorted(entries, key=lambda entry: entry.serial)
    for one, other in pairwise(ordered):
        rules.require(one.serial != other.serial, "serial", f"{one.serial} is used twice")
    return _WRITERS[network](originator, heading, ordered)


def write_answers(
    network: str, originator: Originator, heading: Heading, answers: Sequence[Reply]
) -> bytes:
    """The file in which a bank would return these entries, or ask for changes to them."""
    rules.check_originator(network, originator)
    rules.check_heading(network, heading)
    entries = [entry for entry, _, _ in answers]
    rules.check_size(network, entries)
    for entry in entries:
        rules.check_instruction(network, entry)
    return _ANSWER_WRITERS[network](originator, heading, answers)


def read(content: bytes) -> BankFile:
    """All of a file, once its control records agree with it, or else a `BankFileError`."""
    text = decode(content)
    start = text.lstrip("\n ")[:10]
    if re.match("1[0-9]{2}", start):
        return nacha_reading.read(text)
    if re.match("A[0-9]{9}", start):
        return cpa_reading.read(text)

    if not start:
        problem = "the file is empty"
    elif re.match("U[0-9]{9}", start):
        problem = "Canadian notices of change (records U, S and V) are not read"
    else:
        problem = "the file starts with neither a NACHA header (101) nor a CPA 005 header (A)"
    raise BankFileError(problem, field="record type", line=1)
