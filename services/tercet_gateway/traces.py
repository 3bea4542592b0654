"""A payment's traces: one for each order that it has had."""

from tercet_contracts.internal.operations import GET_TRACES, WantedTrace
from tercet_contracts.payments import PaymentFacts
from tercet_contracts.traces import PaymentTraces
from tercet_gateway.clients import MerchantClient


async def traces_of(client: MerchantClient, payment: PaymentFacts) -> PaymentTraces:
    wanted: dict[str, WantedTrace] = {}
    for operation in payment.operations:
        new = WantedTrace(id=operation.trace_id, operations=[], around=operation.created_at)
        wanted.setdefault(new.id, new).operations.append(operation.id)
    return await client.ask(GET_TRACES, list(wanted.values()))
