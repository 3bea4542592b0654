"""Events for accounting."""

from typing import Any

from tercet_contracts import identifiers, topics
from tercet_contracts.events import EventType
from tercet_contracts.merchants import Merchant
from tercet_contracts.organizations import Organization
from tercet_contracts.settlements import SettlementFacts
from tercet_runtime.messages import message, with_copy
from tercet_runtime.outbox import Transaction

Holder = Merchant | Organization


def announce(
    transaction: Transaction,
    kind: EventType[Any],
    data: SettlementFacts,
    holder: Holder | None,
    of: str,
    traceparent: str | None = None,
) -> None:
    """The event's id derives from `of`, so a reader knows one that comes again."""
    event = message(
        topics.SETTLEMENTS,
        kind,
        data,
        service="settlement",
        id="evt_" + identifiers.derive(of, "settled"),
        key=data.merchant,
        traceparent=traceparent,
    )
    transaction.publish(*(with_copy(event, holder) if isinstance(holder, Merchant) else [event]))
