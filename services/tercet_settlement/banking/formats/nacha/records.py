"""The records of a NACHA file, and the sums that its control records carry."""

from dataclasses import dataclass

from tercet_settlement.banking.formats.fixed_width import Digits, Layout, Text
from tercet_settlement.banking.formats.models import Direction

WIDTH = 94
BLOCK = 10  # records
FILLER = "9" * WIDTH

FILE_HEADER = Layout(
    "file header",
    WIDTH,
    type=Text(1, "1"),
    priority=Digits(2, "01"),
    immediate_destination=Text(10),
    immediate_origin=Text(10),
    creation_date=Digits(6),
    creation_time=Digits(4),
    id_modifier=Text(1),
    record_size=Digits(3, "094"),
    blocking_factor=Digits(2, "10"),
    format_code=Digits(1, "1"),
    destination_name=Text(23),
    origin_name=Text(23),
    reference_code=Digits(8),
)

BATCH_HEADER = Layout(
    "batch header",
    WIDTH,
    type=Text(1, "5"),
    service_class=Digits(3),
    company_name=Text(16),
    discretionary_data=Text(20),
    company_id=Text(10),
    entry_class=Text(3),
    description=Text(10),
    descriptive_date=Text(6),
    effective_date=Digits(6),
    settlement_date=Text(3),  # the ACH operator fills it in
    originator_status=Digits(1, "1"),
    sending_bank=Digits(8),
    batch_number=Digits(7),
)

ENTRY = Layout(
    "entry",
    WIDTH,
    type=Text(1, "6"),
    transaction_code=Digits(2),
    routing_number=Digits(9),
    account_number=Text(17),
    amount=Digits(10),
    identification=Text(15),
    name=Text(22),
    discretionary_data=Text(2),
    addenda_indicator=Digits(1),
    trace_number=Digits(15),
)

INTERNATIONAL_ENTRY = Layout(
    "entry",
    WIDTH,
    type=Text(1, "6"),
    transaction_code=Digits(2),
    routing_number=Digits(9),
    addenda_count=Digits(4),
    reserved=Text(13),
    amount=Digits(10),
    account_number=Text(35),
    screening=Text(4),
    addenda_indicator=Digits(1),
    trace_number=Digits(15),
)

# A return and a change notice are laid out alike, as far as we use them.
RETURN, CHANGE = "99", "98"
ANSWER = Layout(
    "addenda",
    WIDTH,
    type=Text(1, "7"),
    type_code=Digits(2),
    code=Text(3),
    original_trace_number=Digits(15),
    date_of_death=Text(6),
    original_receiving_bank=Digits(8),
    corrected_data=Text(29),
    reserved=Text(15),
    trace_number=Digits(15),
)

BATCH_CONTROL = Layout(
    "batch control",
    WIDTH,
    type=Text(1, "8"),
    service_class=Digits(3),
    entry_count=Digits(6),
    entry_hash=Digits(10),
    debit_total=Digits(12),
    credit_total=Digits(12),
    company_id=Text(10),
    authentication_code=Text(19),
    reserved=Text(6),
    sending_bank=Digits(8),
    batch_number=Digits(7),
)

FILE_CONTROL = Layout(
    "file control",
    WIDTH,
    type=Text(1, "9"),
    batch_count=Digits(6),
    block_count=Digits(6),
    entry_count=Digits(8),
    entry_hash=Digits(10),
    debit_total=Digits(12),
    credit_total=Digits(12),
    reserved=Text(39),
)


def transaction_code(direction: Direction, savings: bool, *, answer: bool = False) -> int:
    """22 and 27 credit and debit checking, 32 and 37 savings. An answer's code is one less."""
    code = (30 if savings else 20) + (7 if direction == "debit" else 2)
    return code - 1 if answer else code


def blocks(records: int) -> int:
    return (records + BLOCK - 1) // BLOCK


@dataclass(slots=True)
class Totals:
    records: int = 0  # entries and their addenda
    banks: int = 0
    debits: int = 0
    credits: int = 0

    def add(self, direction: Direction, amount: int, routing: str, addenda: int) -> None:
        self.records += 1 + addenda
        self.banks += int(routing[:8])
        if direction == "debit":
            self.debits += amount
        else:
            self.credits += amount

    def controls(self) -> dict[str, int]:
        return {
            "entry_count": self.records,
            "entry_hash": self.banks % 10**10,
            "debit_total": self.debits,
            "credit_total": self.credits,
        }
