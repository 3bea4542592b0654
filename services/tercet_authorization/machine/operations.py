"""Beginning an operation. Each rule is a flat list of guards, and changes nothing if one fails."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from tercet_authorization.machine import extras, gathering
from tercet_authorization.machine.batches import Batches
from tercet_authorization.machine.invoices import Facts, Invoices, share_of_tax
from tercet_authorization.machine.payment import State
from tercet_contracts import identifiers, limits
from tercet_contracts.cards import StoredCard
from tercet_contracts.internal.commands import FollowUp, Start
from tercet_contracts.merchants import Merchant
from tercet_contracts.orders import whole_amount
from tercet_contracts.payments import MONEY_IN, MONEY_OUT, Checks, Funding, Kind, Operation, Partner
from tercet_contracts.problems import Refusal, refuse
from tercet_contracts.quotes import Quote
from tercet_contracts.terminals import Terminal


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
    merchants: Mapping[str, Merchant]

    def start(
        self, command: Start, card: StoredCard, route: Route, quote: Quote | None, trace_id: str
    ) -> State:
        terminal = self._terminal(command, None)
        facts: Facts = {"amount": command.amount}
        if command.surcharge:
            facts["surcharge"] = extras.checked_surcharge(
                command.surcharge, command.amount, command.currency, card, terminal
            )
        partner = None
        if command.convenience_fee and (fee := extras.checked_fee(command, card, terminal, quote)):
            id, reference = identifiers.derive(command.id, "fee"), command.convenience_fee.reference
            partner = Partner(role="fee", id=f"pay_{id}", reference=reference, amount=fee)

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
            terminal=command.terminal,
            hold=(command.hold or "estimate") if command.kind == "authorize" else None,
            partner=partner,
        )
        facts |= self.invoices.attach(payment, command.review, command.amount)
        self._add(payment, command.id, command.kind, trace_id, facts)
        return payment

    def start_fee(self, payment: State, trace_id: str) -> State:
        due = payment.partner
        assert due is not None
        same = ("merchant", "currency", "card", "processor", "funding", "terminal")
        fee = State(
            **{name: getattr(payment, name) for name in same},
            **due.model_dump(exclude={"role"}),
            checks=Checks(),
            created_at=self.now,
            operations=[],
            partner=Partner(
                role="payment", id=payment.id, reference=payment.reference, amount=payment.amount
            ),
        )
        facts = self.invoices.attach(fee, None, fee.amount) | {"amount": fee.amount}
        self._add(fee, fee.id.removeprefix("pay_"), "sale", trace_id, facts)
        return fee

    def follow_up(self, payment: State, command: FollowUp, trace_id: str) -> Operation | None:
        """None where there is nothing to ask of the processor."""
        if command.kind == "undo":
            target = next((op for op in payment.operations if op.id == command.operation), None)
            return target and self.undo(payment, target, command.id, "timed_out", trace_id)

        if command.currency not in (None, payment.currency):
            raise refuse("currency_mismatch", f"The payment is in {payment.currency}.", "currency")
        if payment.opening.status == "declined":
            raise refuse("payment_declined", "The payment was declined.")
        if len(payment.operations) >= limits.OPERATIONS_PER_PAYMENT:
            most = limits.OPERATIONS_PER_PAYMENT
            raise refuse("limit_reached", f"A payment can have at most {most} operations.")

        if command.kind == "lines":
            target = self._invoiced(payment, _named(payment, command))
            is_due = gathering.gather(payment, target, command, self.invoices, self.now)
            return self.assemble(payment, target.id, command.id, trace_id) if is_due else None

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

    def assemble(
        self, payment: State, operation_id: str, id: str | None, trace_id: str
    ) -> Operation | None:
        """Make an invoice of the lines gathered for an operation, unless that has ended."""
        try:
            target = self._invoiced(payment, payment.operation(operation_id))
        except Refusal:
            gathering.forget(payment, operation_id)
            return None
        facts = gathering.assemble(payment, target, self.invoices)
        facts |= {"amount": payment.total([]), "target": target.id}
        return self._add(payment, id, "invoice", trace_id, facts)

    def reverse(self, payment: State, held: Decimal, trace_id: str) -> Operation:
        """Release what the processor approved of a payment that counts as declined."""
        facts = {"amount": held, "target": payment.opening.id, "reason": payment.opening.reason}
        return self._add(payment, None, "void", trace_id, facts)

    def undo(
        self, payment: State, target: Operation, id: str | None, reason: str, trace_id: str
    ) -> Operation | None:
        """A void, or a refund if the batch has closed meanwhile. None if nothing can be done."""
        if not (most := _voidable(payment, target)):
            return None
        if not self.batches.has_closed_on(target):
            facts: Facts = {"amount": most, "target": target.id, "reason": reason}
            return self._add(payment, id, "void", trace_id, facts)
        if target.kind not in MONEY_IN:
            return None
        facts = {"amount": most, "target": target.id, "reason": reason}
        return self._add(payment, id, "refund", trace_id, facts | _tax_back(payment, target, most))

    def _capture(self, payment: State, command: FollowUp) -> Facts:
        if payment.has_expired or (payment.expires_at and payment.expires_at <= self.now):
            raise refuse("authorization_expired", "The authorization has expired.")
        if not payment.capturable:
            raise refuse("nothing_to_capture", f"Nothing is held: the payment is {payment.status}.")
        if command.amount:
            _check_final(payment, command.amount)
        amount = _amount(command, payment.capturable, payment, "captured")
        more = self._surcharge(payment, command, amount)

        if command.invoice:
            facts = self.invoices.submit(payment, command, amount)
        else:
            facts = self.invoices.inherit(payment, amount)
        return facts | more | {"amount": amount, "target": payment.opening.id}

    def _void(self, payment: State, command: FollowUp) -> Facts:
        target = _named(payment, command) or _void_target(payment)
        if not (most := _voidable(payment, target)):
            raise refuse("nothing_to_void", f"Nothing is left of that {target.kind} to void.")
        if self.batches.has_closed_on(target):
            raise refuse("batch_closed", "Its batch has closed. A capture can still be refunded.")

        amount = _amount(command, most, payment, "voided")
        if command.leave is not None:
            amount = target.standing - whole_amount(command.leave, payment.currency, "leave")
            if not 0 < amount <= most:
                between = f"at least {target.standing - most} and less than {target.standing}"
                raise refuse("invalid_amount", f"What is left must be {between}.", "leave")
        if target.kind == "authorize":
            _check_final(payment, amount)
        return {"amount": amount, "target": target.id}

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
        facts |= self._surcharge(payment, command, amount)
        if command.invoice:
            return facts | self.invoices.submit(payment, command, amount)
        return facts | _tax_back(payment, target, amount)

    def _replace_invoice(self, payment: State, command: FollowUp) -> Facts:
        target = self._invoiced(payment, _named(payment, command))
        if not command.replace:
            had = self.invoices.of(payment, target)
            if target.id in payment.gathered or (had and had.submitted.lines):
                raise refuse("invoice_exists", "It already has Level 3 data. Remove that first.")

        facts = self.invoices.submit(payment, command, target.standing)
        return facts | {"amount": payment.total([]), "target": target.id}

    def _invoiced(self, payment: State, named: Operation | None) -> Operation:
        """The operation whose invoice is to change."""
        target = named or _only_capture(payment) or payment.opening
        if target.level3 is None and target.kind != "refund":
            raise refuse("unknown_operation", f"A {target.kind} has no invoice.", "operation")
        if not (payment.capturable if target.kind == "authorize" else target.standing):
            raise refuse("payment_ended", f"Nothing is left of that {target.kind}.")
        if self.batches.has_closed_on(target):
            raise refuse("batch_closed", "Its batch has closed, so its invoice cannot change.")
        return target

    def _surcharge(self, payment: State, command: FollowUp, amount: Decimal) -> Facts:
        terminal = self._terminal(command, payment)
        if command.surcharge is None:
            return {}
        terms = (amount, payment.currency, payment.card, terminal)
        return {"surcharge": extras.checked_surcharge(command.surcharge, *terms)}

    def _terminal(self, command: Start | FollowUp, payment: State | None) -> Terminal | None:
        merchant = self.merchants[command.merchant]
        if command.terminal:
            return merchant.terminal(command.terminal)
        return merchant.terminals.get(payment.terminal or "") if payment else None

    def _add(
        self, payment: State, id: str | None, kind: Kind, trace_id: str, facts: dict[str, Any]
    ) -> Operation:
        """With no command behind it, its id follows from its place in the payment."""
        id = id or identifiers.derive(payment.id, str(len(payment.operations)))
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


def _check_final(payment: State, amount: Decimal) -> None:
    if payment.hold == "final" and amount != payment.capturable:
        detail = f"The hold is final: it is taken or released whole, as {payment.capturable}."
        raise refuse("amount_is_final", detail, "amount")


def _voidable(payment: State, target: Operation) -> Decimal:
    if target.kind == "authorize":
        return payment.capturable
    if target.kind in MONEY_IN:
        return payment.unrefunded(target)
    return target.standing if target.kind in MONEY_OUT else payment.total([])


def _tax_back(payment: State, target: Operation | None, amount: Decimal) -> Facts:
    """For a refund with no invoice of its own."""
    sources = payment.captures
    earlier = [op for op in payment.operations if op.kind == "refund" and op.standing]
    if target and all(refund.target for refund in earlier):
        sources, earlier = [target], [op for op in earlier if op.target == target.id]
    tax = share_of_tax(payment, sources, earlier, amount)
    return {"tax": tax, "po_number": (target or sources[0]).po_number}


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
