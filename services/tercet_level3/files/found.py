"""An invoice as a file gave it."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pydantic import TypeAdapter, ValidationError

from tercet_contracts import problems
from tercet_contracts.fields import CurrencyCode, Input, Name, Number
from tercet_contracts.invoices import Invoice, Line
from tercet_contracts.orders import whole_amount
from tercet_contracts.problems import Refusal, refuse

_LINES = TypeAdapter(list[Line])


class _Facts(Input):
    reference: Name | None
    amount: Number | None
    currency: CurrencyCode
    invoice: Invoice


@dataclass(frozen=True, slots=True)
class Found:
    reference: str | None
    amount: Decimal | None  # None: the sum of its lines
    currency: str
    invoice: Invoice

    @classmethod
    def of(cls, where: str, reference: Any, amount: Any, currency: Any, invoice: Any) -> "Found":
        """An invoice too long for a payment is still read, so that it can get its findings."""
        lines: Any = []
        path: tuple[str, ...] = ()
        if isinstance(invoice, dict):
            invoice = dict(invoice)
            lines = invoice.pop("lines", [])
        try:
            facts = _Facts(reference=reference, amount=amount, currency=currency, invoice=invoice)
            path = ("invoice", "lines")
            facts.invoice.lines = _LINES.validate_python(lines)
            stated = None if facts.amount is None else whole_amount(facts.amount, facts.currency)
        except ValidationError as error:
            why = problems.invalid({**e, "loc": (*path, *e["loc"])} for e in error.errors())
            raise refuse("invalid_file", f"{where}: {why}") from None
        except Refusal as why:
            raise refuse("invalid_file", f"{where}: {why}") from None
        return cls(facts.reference, stated, facts.currency, facts.invoice)
