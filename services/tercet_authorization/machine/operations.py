"""Beginning an operation. Each rule is a flat list of guards, and changes nothing if one fails."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from tercet_authorization.machine.batches import Batches
from tercet_authorization.machine.invoices import Facts, Invoices, share_of_tax
from tercet_authorization.machine.payment import State
from tercet_contracts import identifiers, limits
from tercet_contracts.cards import StoredCard
from tercet_contracts.internal.commands import FollowUp, Start
from tercet_contracts.orders import whole_amount
from tercet_contracts.payments import MONEY_IN, MONEY_OUT, Checks, Funding, Kind, Operation
from tercet_contracts.problems import refuse


@dataclass(frozen=True)
class Route:
    processor: str
    funding: Funding


@dataclass
class Operations:
    """Each method adds one pending operation to a payment that has none."""

    now: datetime
    invoices: Invoices
    batches: Batches

    def start(self, command: Start, card: StoredCard, route: Route, trace_id: str) -> State:
        payment = State(
            id=f"pay_{command.id}",
            merchant=command.merchant,
            reference=command.reference,
            amount=command.amount,
            currency=command.currency,
            card=card,
            checks=Checks(),
            processor=route.processor,
            funding=route.funding,
            created_at=self.now,
            operations=[],
        )
        facts = self.invoices.attach(payment, command.review, command.amount)
        self._add(payment, command.id, command.kind, trace_id, facts | {"amount": command.amount})
        return payment

    def follow_up(self, payment: State, command: FollowUp, trace_id: str) -> Operation:
        if command.currency not in (None, payment.currency):
            raise refuse("currency_mismatch", f"The payment is in {payment.currency}.", "currency")
        if payment.opening.status == "declined":
            raise refuse("payment_declined", "The payment was declined.")
        if len(payment.operations) >= limits.OPERATIONS_PER_PAYMENT:
            most = limits.OPERATIONS_PER_PAYMENT
            raise refuse("limit_reached", f"A payment can have at most {most} operations.")

        rule = {
            "capture": self._capture,
            "void": self._void,
            "refund": self._refund,
            "invoice": self._replace_invoice,
        }[command.kind]
        return self._add(payment, command.id, command.kind, trace_id, rule(payment, command))

    def expire(self, payment: State, trace_id: str) -> Operation:
        facts = {"amount": payment.capturable, "target": payment.opening.id}
        return self._add(payment, identifiers.derive(payment.id), "expire", trace_id, facts)

    def _capture(self, payment: State, command: FollowUp) -> Facts:
        if payment.has_expired or (payment.expires_at and payment.expires_at <= self.now):
            raise refuse("authorization_expired", "The authorization has expired.")
        if not payment.capturable:
            raise refuse("nothing_to_capture", f"Nothing is held: the payment is {payment.status}.")
        amount = _amount(command, payment.capturable, payment, "captured")

        if command.invoice:
            facts = self.invoices.submit(payment, command, amount)
        else:
            facts = self.invoices.inherit(payment, amount)
        return facts | {"amount": amount, "target": payment.opening.id}

    def _void(self, payment: State, command: FollowUp) -> Facts:
        target = _named(payment, command) or _void_target(payment)
        if target.kind == "authorize":
            most = payment.capturable
        elif target.kind in MONEY_IN:
            most = payment.unrefunded(target)
        else:
            most = target.standing if target.kind in MONEY_OUT else payment.total([])

        if not most:
            raise refuse("nothing_to_void", f"Nothing is left of that {target.kind} to void.")
        if self.batches.has_closed_on(target):
            raise refuse("batch_closed", "Its batch has closed. A capture can still be refunded.")
        return {"amount": _amount(command, most, payment, "voided"), "target": target.id}

    def _refund(self, payment: State, command: FollowUp) -> Facts:
        target = _named(payment, command)
        if target and target.kind not in MONEY_IN:
            raise refuse("unknown_operation", "Only a sale or capture is refunded.", "operation")
        most = payment.unrefunded(target) if target else payment.captured - payment.refunded
        if most <= 0:
            raise refuse("nothing_to_refund", "No captured money is left to refund.")
        amount = _amount(command, most, payment, "refunded")

        # A refund that no one capture can cover is against the payment as a whole.
        target = target or next(
            (c for c in payment.captures if payment.unrefunded(c) >= amount), None
        )
        facts: Facts = {"amount": amount, "target": target.id if target else None}
        if command.invoice:
            return facts | self.invoices.submit(payment, command, amount)

        sources = payment.captures
        earlier = [op for op in payment.operations if op.kind == "refund" and op.standing]
        if target and all(refund.target for refund in earlier):
            sources, earlier = [target], [op for op in earlier if op.target == target.id]
        tax = share_of_tax(payment, sources, earlier, amount)
        return facts | {"tax": tax, "po_number": (target or sources[0]).po_number}

    def _replace_invoice(self, payment: State, command: FollowUp) -> Facts:
        target = _named(payment, command) or _only_capture(payment) or payment.opening
        if target.level3 is None and target.kind != "refund":
            raise refuse("unknown_operation", f"A {target.kind} has no invoice.", "operation")
        if not (payment.capturable if target.kind == "authorize" else target.standing):
            raise refuse("payment_ended", f"Nothing is left of that {target.kind}.")
        if self.batches.has_closed_on(target):
            raise refuse("batch_closed", "Its batch has closed, so its invoice cannot change.")
        if (
            not command.replace
            and (had := self.invoices.of(payment, target))
            and had.submitted.lines
        ):
            raise refuse("invoice_exists", "It already has Level 3 data. Remove that first.")

        facts = self.invoices.submit(payment, command, target.standing)
        return facts | {"amount": payment.total([]), "target": target.id}

    def _add(
        self, payment: State, id: str, kind: Kind, trace_id: str, facts: dict[str, Any]
    ) -> Operation:
        nothing = payment.total([])
        operation = Operation(
            **{"voided": nothing, "tax": nothing} | facts,
            id=f"op_{id}",
            kind=kind,
            status="pending",
            trace_id=trace_id,
            created_at=self.now,
        )
        payment.operations = [*payment.operations, operation]
        return operation


def _amount(command: FollowUp, most: Decimal, payment: State, done: str) -> Decimal:
    amount = most if command.amount is None else whole_amount(command.amount, payment.currency)
    if amount > most:
        detail = f"At most {most} {payment.currency} can be {done}."
        raise refuse("amount_too_large", detail, "amount")
    return amount


def _named(payment: State, command: FollowUp) -> Operation | None:
    if command.operation is None:
        return None
    if all(op.id != command.operation for op in payment.operations):
        raise refuse("unknown_operation", "The payment has no such operation.", "operation")
    return payment.operation(command.operation)


def _void_target(payment: State) -> Operation:
    """What is still held, or else the one capture, or else the sale or credit itself."""
    return payment.opening if payment.capturable else _only_capture(payment) or payment.opening


def _only_capture(payment: State) -> Operation | None:
    captures = payment.captures
    if len(captures) > 1:
        raise refuse("operation_required", "There are several captures. Name one.", "operation")
    return captures[0] if captures else None
