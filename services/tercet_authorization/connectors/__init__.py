"""The interface to processors. A connector translates and transports, and decides nothing."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Protocol

from tercet_authorization.machine.papers import Call
from tercet_authorization.machine.payment import Outcome
from tercet_contracts.cards import Card
from tercet_contracts.invoices import Invoice, Level
from tercet_contracts.orders import BillingAddress, Hold, Particulars, ThreeDSecure
from tercet_contracts.payments import Kind
from tercet_invoices import network_of
from tercet_invoices.fitting import Room, fit
from tercet_invoices.pricing import WITHHELD


@dataclass(frozen=True, slots=True)
class Instruction:
    key: str  # the same on every try; the processor must act once for each key
    merchant: str
    payment_id: str
    kind: Kind
    amount: Decimal
    currency: str
    card: Card | None = field(repr=False)  # only for a payment's first operation
    target: str | None  # the processor's id for the operation that this one acts on
    final: bool
    surcharge: Decimal | None
    hold: Hold | None
    particulars: Particulars
    invoice: Invoice | None
    level: Level | None
    level3_eligible: bool  # what the processor has said of this payment so far

    @property
    def billing(self) -> BillingAddress | None:
        return self.particulars.billing

    @property
    def three_d_secure(self) -> ThreeDSecure | None:
        return self.particulars.three_d_secure

    @classmethod
    def of(cls, call: Call, card: Card | None, room: Room) -> "Instruction":
        payment, operation = call.payment, call.operation
        invoice, level = _data_to_send(call, room)
        return cls(
            key=operation.id,
            merchant=payment.merchant,
            payment_id=payment.id,
            kind=operation.kind,
            amount=operation.amount,
            currency=payment.currency,
            card=card,
            target=payment.operation(operation.target).processor_id if operation.target else None,
            final=call.attempt.final,
            surcharge=operation.surcharge,
            hold=payment.hold,
            particulars=call.attempt,
            invoice=invoice,
            level=level,
            level3_eligible=payment.level3_eligible,
        )


def _data_to_send(call: Call, room: Room) -> tuple[Invoice | None, Level | None]:
    level3, payment = call.operation.level3, call.payment
    if level3 is None:
        return None, None
    if call.review is None or level3.level == 1 or WITHHELD in level3.codes:
        return None, 1
    if level3.level == 2:
        return call.review.invoice.model_copy(update={"lines": []}), 2
    fitted, _ = fit(call.review.invoice, payment.currency, network_of(payment.card.brand), room)
    return fitted, 3 if fitted else 1


class Connector(Protocol):
    room: Room

    async def send(self, instruction: Instruction) -> Outcome:
        """Make the call. An exception or a time-out counts as `unknown`."""

    async def inquire(self, instruction: Instruction) -> Outcome | None:
        """What became of the call with this key. None if the processor has no record of it."""
