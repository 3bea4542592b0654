import logging

from tercet_contracts import topics
from tercet_level3.enrichment import enrich
from tercet_level3.intake import Intake, Order
from tercet_runtime.consumer import Received
from tercet_runtime.failures import Unusable
from tercet_runtime.keys import Keyring
from tercet_runtime.messages import Message, message
from tercet_runtime.service import Runtime

log = logging.getLogger(__name__)


async def wire(runtime: Runtime) -> None:
    settings = runtime.settings
    service_keys = Keyring.of(settings, "service_keys")
    secrets_keys = Keyring.of(settings, "secrets_keys")
    digest_key = Keyring.of(settings, "digest_key").sign("order digest", b"")
    await runtime.open_database()
    intake = Intake(await runtime.open_directory(), service_keys, secrets_keys)

    async def pass_on(orders: list[Received[Order]]) -> None:
        # No outbox: nothing is stored here, and authorization knows a repeat when it sees one.
        await runtime.publisher.send([_enriched(order, digest_key) for order in orders])

    runtime.consume(topics.ORDERS, pass_on, intake.read)


def _enriched(order: Received[Order], digest_key: bytes) -> Message:
    try:
        command_type, command = enrich(order.event, digest_key)
    except Exception as error:
        # This does no I/O, so it would fail again for ever, and stop every other merchant's orders.
        log.exception("An order could not be enriched", extra={"span": order.span})
        raise Unusable("internal_error", f"Tercet failed on it: {type(error).__name__}.") from error

    order.span.note({"tercet.merchant": command.merchant})
    return message(
        topics.ENRICHED,
        command_type,
        command,
        service="level3",
        id=command.id,
        key=command.merchant,
        traceparent=order.span.traceparent,
    )
