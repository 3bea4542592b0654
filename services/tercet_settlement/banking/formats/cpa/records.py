"""The records of a CPA 005 file, and the sums that its trailer carries."""

from collections.abc import Iterable

from tercet_settlement.banking.formats.fixed_width import Digits, Layout, Text

WIDTH = 1464
SEGMENTS = 6  # to a record, after its prefix

PREFIX = Layout(
    "record",
    24,
    type=Text(1),
    count=Digits(9),
    originator_id=Text(10),
    file_creation_number=Digits(4),
)

HEADER = Layout(
    "header",
    WIDTH,
    prefix=Text(24),
    creation_date=Digits(6),
    data_centre=Digits(5),
    communication_area=Text(20),
    currency=Text(3),
    filler=Text(1406),
)

# A return goes where the entry said returns should go, so the two accounts change places.
SEGMENT = Layout(
    "segment",
    240,
    transaction_code=Digits(3),  # in a return, the reason
    amount=Digits(10),
    date=Digits(6),
    institution=Digits(9),
    account_number=Text(12),
    trace_number=Digits(22),
    stored_transaction_code=Digits(3),  # in a return, the code that the entry had
    short_name=Text(15),
    name=Text(30),
    long_name=Text(30),
    user_id=Text(10),
    cross_reference=Text(19),
    other_institution=Digits(9),
    other_account_number=Text(12),
    sundry_information=Text(15),
    original_trace_number=Text(22),
    settlement_code=Text(2),
    invalid_elements=Digits(11),  # up to five ids of two digits, then 1 if there were more
)

TRAILER = Layout(
    "trailer",
    WIDTH,
    prefix=Text(24),
    debit_total=Digits(14),
    debit_count=Digits(8),
    credit_total=Digits(14),
    credit_count=Digits(8),
    credit_reversal_total=Digits(14),
    credit_reversal_count=Digits(8),
    debit_reversal_total=Digits(14),
    debit_reversal_count=Digits(8),
    filler=Text(1352),
)

# Where the trailer counts each type of record. Returns count with what they return.
COUNTED_AS = {
    "D": "debit",
    "J": "debit",
    "C": "credit",
    "I": "credit",
    "E": "credit_reversal",
    "F": "debit_reversal",
}

EDIT_REJECT = "900"


def controls(amounts: Iterable[tuple[str, int]]) -> dict[str, int]:
    """The trailer's fields, from the record type and the amount of every segment."""
    sums = {f"{kind}_{what}": 0 for kind in COUNTED_AS.values() for what in ("total", "count")}
    for record_type, amount in amounts:
        sums[f"{COUNTED_AS[record_type]}_total"] += amount
        sums[f"{COUNTED_AS[record_type]}_count"] += 1
    return sums
