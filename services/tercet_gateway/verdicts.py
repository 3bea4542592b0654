"""The operator's word on an unknown outcome, for the API and for the console."""

import asyncio

from tercet_contracts import topics
from tercet_contracts.internal import calls, processors
from tercet_contracts.internal.access import Right
from tercet_contracts.payments import Payment
from tercet_contracts.processors import Verdict
from tercet_gateway.clients import Caller

_LOOKS, _PAUSE_SECONDS = 30, 0.1


async def settle_by_hand(
    operator: Caller, payment_id: str, verdict: Verdict, idempotency_key: str | None
) -> Payment:
    """Waits a little for the last inquiry, after which the verdict takes effect."""
    unknown = await operator.ask(processors.FIND_UNKNOWN, payment_id)
    client = await operator.client_for(unknown.merchant, Right.TRANSACT)
    order = {"payment_id": payment_id, "verdict": verdict.model_dump(mode="json")}
    await client.order(topics.VERDICT, order, idempotency_key)

    for _ in range(_LOOKS):
        payment = await client.ask(calls.GET_PAYMENT, payment_id)
        if all(op.status != "pending" for op in payment.operations):
            break
        await asyncio.sleep(_PAUSE_SECONDS)
    return payment
