"""Open batches, each with a running tally, so that closing one costs the same at any size."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from tercet_authorization.machine.payment import State
from tercet_contracts import identifiers
from tercet_contracts.business_days import business_date, end_of
from tercet_contracts.internal.commands import BatchClosed
from tercet_contracts.merchants import Merchant
from tercet_contracts.payments import MONEY_IN, Operation
from tercet_contracts.settlements import Batch, checksum_of


class Tally(Batch):
    checksum: int
    closed_at: datetime | None = None


class Batches:
    def __init__(self, merchants: Mapping[str, Merchant], open_ones: Iterable[Tally] = ()) -> None:
        self._merchants = merchants
        self._day_ends: dict[str, datetime] = {}
        self._open = {batch.id: batch for batch in open_ones}
        self.changed: dict[str, Tally] = {}

    def has_closed_on(self, operation: Operation) -> bool:
        return operation.batch is not None and operation.batch not in self._open

    def enter(self, payment: State, operation: Operation, now: datetime) -> Operation:
        """Stamp an operation that has moved money with the open batch."""
        batch = self._open_for(payment, now) or self._begin(payment, operation, now)
        stamped = payment.revise(operation, batch=batch.id)
        self._count(stamped, +1)
        return stamped

    def amend(self, payment: State, operation: Operation, **changes: Any) -> Operation:
        """Change an approved operation, and its batch's tally with it."""
        amended = payment.revise(operation, revision=operation.revision + 1, **changes)
        if operation.batch:
            self._count(operation, -1)
            self._count(amended, +1)
        return amended

    def close(
        self, merchant: str, only: str | None, busy: Iterable[State], now: datetime
    ) -> list[BatchClosed]:
        """Close a merchant's batches, or only one.

        An operation with a void or a new invoice at the processor is carried to the next batch.
        So a close never waits for a processor, and what it reports can never change.
        """
        closing = [
            b for b in self._open.values() if b.merchant == merchant and only in (None, b.id)
        ]
        ids = {batch.id for batch in closing}
        carried = [(p, op) for p in busy if (op := _being_amended(p)) and op.batch in ids]

        for _, operation in carried:
            self._count(operation, -1)
        for batch in closing:
            batch.closed_at = now
            self.changed[batch.id] = self._open.pop(batch.id)
        for payment, operation in carried:
            self.enter(payment, payment.revise(operation, revision=operation.revision + 1), now)

        return [
            BatchClosed(
                **batch.model_dump(exclude={"checksum", "closed_at"}),
                checksum=str(batch.checksum),
                carried=[op.id for _, op in carried if op.batch == batch.id],
            )
            for batch in closing
        ]

    def _open_for(self, payment: State, now: datetime) -> Tally | None:
        """Past its cut-off a batch takes nothing more, even if its close is late."""
        wanted = (payment.merchant, payment.currency, payment.processor)
        found = (b for b in self._open.values() if (b.merchant, b.currency, b.processor) == wanted)
        return next((batch for batch in found if now < self._day_end(batch)), None)

    def _day_end(self, batch: Tally) -> datetime:
        if batch.id not in self._day_ends:
            merchant = self._merchants[batch.merchant]
            self._day_ends[batch.id] = end_of(business_date(batch.opened_at, merchant), merchant)
        return self._day_ends[batch.id]

    def _begin(self, payment: State, first: Operation, now: datetime) -> Tally:
        batch = Tally(
            id="bat_" + identifiers.derive(first.id, str(first.revision)),
            merchant=payment.merchant,
            currency=payment.currency,
            processor=payment.processor,
            funding=payment.funding,
            opened_at=now,
            count=0,
            sales=payment.total([]),
            refunds=payment.total([]),
            checksum=0,
        )
        self._open[batch.id] = batch
        return batch

    def _count(self, operation: Operation, sign: int) -> None:
        assert operation.batch is not None
        batch = self.changed[operation.batch] = self._open[operation.batch]
        batch.checksum += sign * checksum_of(operation.id, operation.revision)
        batch.count += sign if operation.standing else 0
        if operation.kind in MONEY_IN:
            batch.sales += sign * operation.standing
        else:
            batch.refunds += sign * operation.standing


def _being_amended(payment: State) -> Operation | None:
    if payment.attempt is None:
        return None
    attempted = payment.operation(payment.attempt.operation)
    return payment.operation(attempted.target) if attempted.kind in ("void", "invoice") else None
