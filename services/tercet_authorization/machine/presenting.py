"""Captures that wait for their batch to close.

Some processors take no change after capture. For a merchant that asks for it, a sale then only
holds its amount there, and a capture is only booked here. Until the batch closes it can be voided,
and its invoice changed. Then a `present` operation has the processor capture what stands.
"""

from tercet_authorization.machine.batches import Batches
from tercet_authorization.machine.payment import State
from tercet_authorization.machine.routes import Abilities
from tercet_contracts.invoices import Level
from tercet_contracts.merchants import Merchant
from tercet_contracts.payments import MONEY_IN, Operation
from tercet_invoices.pricing import WITHHELD


def must_wait(payment: State, operation: Operation, can: Abilities, merchant: Merchant) -> bool:
    """A convenience fee and its payment never wait, as either may have to undo the other."""
    return (
        merchant.capture_at_close
        and operation.kind in MONEY_IN
        and not can.changes_invoices
        and payment.partner is None
    )


def is_ours_alone(payment: State, operation: Operation) -> bool:
    """Whether it changes nothing at the processor, which so far only holds the amount."""
    if payment.held_back is None or payment.held_back not in (operation.id, operation.target):
        return False
    if operation.kind == "void":
        target = payment.operation(operation.target)
        return operation.amount < target.standing
    return operation.kind in ("capture", "invoice")


def is_due(payment: State, batches: Batches) -> bool:
    if payment.held_back is None or payment.attempt:
        return False
    return batches.has_closed_on(payment.operation(payment.held_back))


def level_to_come(operation: Operation) -> Level | None:
    """Its batch is priced before the processor has it, and so by what it is going to get."""
    level3 = operation.level3
    if level3 is None:
        return None
    return 1 if WITHHELD in level3.codes else level3.level
