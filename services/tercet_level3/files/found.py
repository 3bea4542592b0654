"""An invoice as a file gave it."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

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


class Raw(NamedTuple):
    """Not yet validated, which is the larger part of the work and can be done elsewhere."""

    where: str
    reference: Any
    amount: Any
    currency: Any
    invoice: Any

    @property
    def lines(self) -> Any:
        return self.invoice.get("lines", []) if isinstance(self.invoice, dict) else []

    def validated(self) -> Found:
        """An invoice too long for a payment is still read, so that it can get its findings."""
        header = self.invoice | {"lines": []} if isinstance(self.invoice, dict) else self.invoice
        path: tuple[str, ...] = ()
        try:
            facts = _Facts(
                reference=self.reference, amount=self.amount, currency=self.currency, invoice=header
            )
            path = ("invoice", "lines")
            facts.invoice.lines = _LINES.validate_python(self.lines)
            stated = None if facts.amount is None else whole_amount(facts.amount, facts.currency)
        except ValidationError as error:
            why = problems.invalid({**e, "loc": (*path, *e["loc"])} for e in error.errors())
            raise refuse("invalid_file", f"{self.where}: {why}") from None
        except Refusal as why:
            raise refuse("invalid_file", f"{self.where}: {why}") from None
        return Found(facts.reference, stated, facts.currency, facts.invoice)


def worked_out(number: Decimal) -> str:
    """A figure that is not the file's own, as text: only text is held to the limits of a number."""
    return f"{number:f}"


def too_many_lines(most: int) -> Refusal:
    detail = f"A request can check about {most:,} lines. For more, use `tercet level3 check`."
    return refuse("too_large", detail)
