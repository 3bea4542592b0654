"""The files that banks take and send back: NACHA for "ach", CPA 005 for "eft". No I/O."""

from tercet_settlement.banking.formats.files import read, trace_number, write, write_answers
from tercet_settlement.banking.formats.models import (
    MAX_AMOUNT,
    MAX_ENTRIES,
    MAX_FILE_BYTES,
    MAX_SERIAL,
    MAX_TOTAL,
    Answer,
    BankFile,
    BankFileError,
    Correction,
    Direction,
    Entry,
    Heading,
    Network,
    Originator,
    ReadEntry,
    Reply,
)
from tercet_settlement.banking.formats.reasons import reason_of
from tercet_settlement.banking.formats.rules import check_entry, check_originator

__all__ = [
    "MAX_AMOUNT",
    "MAX_ENTRIES",
    "MAX_FILE_BYTES",
    "MAX_SERIAL",
    "MAX_TOTAL",
    "Answer",
    "BankFile",
    "BankFileError",
    "Correction",
    "Direction",
    "Entry",
    "Heading",
    "Network",
    "Originator",
    "ReadEntry",
    "Reply",
    "check_entry",
    "check_originator",
    "read",
    "reason_of",
    "trace_number",
    "write",
    "write_answers",
]
