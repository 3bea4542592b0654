"""Fees that a caller has put on an operation.

They move by an `adjust` of their own, which is never changed. When a fee is replaced or given back,
another carries the difference. So it works the same whether or not the first batch has closed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal

from tercet_authorization.machine.payment import State
from tercet_contracts.fees import FeeLine, FeeOverride
from tercet_contracts.money import percent_of, rounded, share
from tercet_contracts.payments import MONEY_IN, Operation


def agree(payment: State, operation_id: str, fees: Iterable[FeeOverride]) -> None:
    by_rule = {fee.rule: fee for fee in (*payment.overrides.get(operation_id, ()), *fees)}
    payment.overrides = payment.overrides | {operation_id: list(by_rule.values())}


def outstanding(payment: State) -> Iterator[tuple[str, list[FeeLine]]]:
    """For each operation, what must move so that its fees are what they should be now."""
    for id, fees in payment.overrides.items():
        owed: dict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
        for fee in fees:
            payer = fee.payer or payment.merchant
            owed[fee.rule, payer, fee.payee] += _due(fee, payment, payment.operation(id))
        for moved in (op.fees for op in payment.operations if op.target == id and op.fees):
            for line in moved:
                owed[line.rule, line.payer, line.payee] -= line.amount

        lines = [FeeLine(rule=r, payer=a, payee=b, amount=n) for (r, a, b), n in owed.items() if n]
        if lines:
            yield id, lines


def _due(fee: FeeOverride, payment: State, operation: Operation) -> Decimal:
    base = operation.amount if fee.base is None else fee.base
    whole = rounded(percent_of(base, fee.percent) + fee.fixed, payment.currency)
    if not fee.reversible or not operation.amount:
        return whole

    # Worked out from what is left, so that the parts given back add up to the whole.
    left = operation.standing
    if operation.kind in MONEY_IN:
        left = _kept_of(operation, payment)
    elif operation.kind == "chargeback":
        left = min(left, payment.charged_back_on(payment.operation(operation.target)))
    return share(whole, left, operation.amount, payment.currency)


def _kept_of(capture: Operation, payment: State) -> Decimal:
    """A refund against the payment as a whole comes out of its captures in their order."""
    unplaced = payment.refunded_of(None)
    for each in payment.captures:
        left = each.standing - payment.refunded_of(each.id)
        taken = min(left, unplaced)
        if each.id == capture.id:
            return left - taken
        unplaced -= taken
    return payment.total([])
