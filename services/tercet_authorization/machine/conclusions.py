"""Concluding an operation, once its outcome is certain."""

from datetime import datetime, timedelta
from decimal import Decimal

from tercet_authorization.machine.batches import Batches
from tercet_authorization.machine.invoices import OTHER_AMOUNT
from tercet_authorization.machine.payment import Outcome, State
from tercet_contracts.invoices import Level3Summary
from tercet_contracts.money import share
from tercet_contracts.payments import MONEY_IN, MONEY_OUT, Operation


def conclude(
    payment: State, outcome: Outcome, batches: Batches, now: datetime, hold: timedelta
) -> Operation:
    attempt, payment.attempt = payment.attempt, None
    assert attempt is not None
    assert outcome.result != "unknown"
    operation = payment.operation(attempt.operation)
    payment.checks = outcome.checks or payment.checks
    answer = {"processor_id": outcome.processor_id, "processor_code": outcome.code}

    # The issuer drops an old hold by itself, whatever the processor says to our release.
    if outcome.result != "approved" and operation.kind != "expire":
        reason = outcome.reason or "processor_unavailable"
        return payment.revise(operation, status="declined", reason=reason, **answer)

    level3 = operation.level3 and operation.level3.model_copy(update={"sent": outcome.level_sent})
    operation = payment.revise(operation, status="approved", level3=level3, **answer)

    if operation.kind == "authorize":
        payment.expires_at = now + hold
    elif operation.kind in MONEY_IN | MONEY_OUT:
        operation = batches.enter(payment, operation, now)
    elif operation.kind == "invoice":
        replaced = ("tax", "po_number", "level3", "invoice_version")
        changes = {name: getattr(operation, name) for name in replaced}
        batches.amend(payment, payment.operation(operation.target), **changes)
    else:
        _take_back(payment, payment.operation(operation.target), operation.amount, batches)

    if attempt.final and payment.capturable:
        _take_back(payment, payment.opening, payment.capturable, batches)
    if not payment.capturable:
        payment.expires_at = None
    return operation


def _take_back(payment: State, target: Operation, amount: Decimal, batches: Batches) -> None:
    left = target.standing - amount
    level3 = target.level3
    if left and target.batch and target.invoice_version:
        # The lines now add up to more than will settle, so they no longer earn their level.
        level3 = Level3Summary(level=1, sent=1, codes=[OTHER_AMOUNT])
    batches.amend(
        payment,
        target,
        voided=target.voided + amount,
        status="approved" if left else "voided",
        tax=share(target.tax, left, target.standing, payment.currency),
        level3=level3,
    )
