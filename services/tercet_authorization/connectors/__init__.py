"""The interface to processors. A connector translates and transports, and decides nothing."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Protocol

from tercet_authorization.machine.papers import Call
from tercet_authorization.machine.payment import Outcome
from tercet_contracts.cards import Card
from tercet_contracts.invoices import Invoice, Level
from tercet_contracts.orders import BillingAddress, ThreeDSecure
from tercet_contracts.payments import Kind


@dataclass(frozen=True, slots=True)
class Instruction:
    key: str  # the same on every try; the processor must act once for each key
    merchant: str
    payment_id: str
    kind: Kind
    amount: Decimal
    currency: str
    card: Card | None = field(repr=False)  # only for a sale, an authorization or a credit
    target: str | None  # the processor's id for the operation that this one acts on
    final: bool
    billing: BillingAddress | None
    three_d_secure: ThreeDSecure | None
    invoice: Invoice | None
    level: Level | None

    @classmethod
    def of(cls, call: Call, card: Card | None) -> "Instruction":
        payment, operation = call.payment, call.operation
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
            billing=call.attempt.billing,
            three_d_secure=call.attempt.three_d_secure,
            invoice=call.review.invoice if call.review else None,
            level=operation.level3.level if operation.level3 else None,
        )


class Connector(Protocol):
    async def send(self, instruction: Instruction) -> Outcome:
        """Make the call. An exception or a time-out counts as `unknown`."""

    async def inquire(self, instruction: Instruction) -> Outcome | None:
        """What became of the call with this key. None if the processor has no record of it."""
