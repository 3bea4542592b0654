"""Runs the desk inside one transaction, and sets going what it decided once that has committed."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

import orjson

from tercet_authorization import store
from tercet_authorization.machine.desk import Desk
from tercet_authorization.machine.invoices import Invoices, Key, contexts
from tercet_authorization.machine.papers import Call, Effects, Order, Papers, Policy, Step
from tercet_contracts import identifiers, topics
from tercet_contracts.internal.commands import Answer, Caller, Reply, Start
from tercet_contracts.payments import PaymentEvent
from tercet_runtime.database import lock
from tercet_runtime.directory import Directory
from tercet_runtime.messages import Message, json_of, message, with_copy
from tercet_runtime.outbox import Outbox


class Clerk:
    def __init__(
        self,
        outbox: Outbox,
        directory: Directory,
        policy: Policy,
        dispatch: Callable[[Call], None],
        reply: Callable[[list[Message]], None],
    ) -> None:
        self._outbox = outbox
        self._directory = directory
        self._policy = policy
        self._dispatch = dispatch
        self._reply = reply

    async def run(self, steps: Sequence[Step]) -> None:
        while steps:
            steps = await self._run_some(steps)

    async def _run_some(self, steps: Sequence[Step]) -> list[Step]:
        merchants = await self._directory.merchants(step.merchant for step in steps)
        invoices = Invoices(contexts(merchants, self._policy.terms, datetime.now(UTC).date()))

        async with self._outbox.transaction() as transaction:
            # One lock for each merchant decides every race: between orders, instances and closes.
            await lock(transaction.db, merchants)
            now = datetime.now(UTC)
            papers = await store.load(transaction.db, steps, merchants, invoices, now)
            effects = Desk(papers, self._policy, now).work(steps)

            reviews = _new_reviews(papers.invoices, steps)
            _number(effects, await store.save(transaction.db, papers, effects, reviews))
            transaction.publish(*_invoice_versions(papers, reviews), *_events(papers, effects, now))
            replies = [_reply(*reply) for reply in effects.replies if reply[0].deadline > now]

        for call in effects.calls:
            self._dispatch(call)
        if replies:
            self._reply(replies)
        return effects.left


def _new_reviews(invoices: Invoices, steps: Sequence[Step]) -> dict[Key, bytes]:
    as_they_came = {
        id(step.command.review): step.review_json
        for step in steps
        if isinstance(step, Order) and isinstance(step.command, Start)
    }
    added = ((key, invoices.known[key]) for key in invoices.added)
    return {key: as_they_came.get(id(new)) or json_of(new, lean=True) for key, new in added}


def _number(effects: Effects, numbers: dict[str, int]) -> None:
    """The database numbers a payment as it stores it, which is after its event was drawn up."""
    for each in effects.announcements:
        if isinstance(each.data, PaymentEvent):
            each.data.number = numbers[each.data.id]


def _events(papers: Papers, effects: Effects, now: datetime) -> Iterator[Message]:
    for each in effects.announcements:
        event = message(
            each.topic,
            each.type,
            each.data,
            service="authorization",
            id=each.id,
            key=each.key,
            traceparent=each.traceparent,
            time=now,
        )
        copied = each.topic is topics.PAYMENTS
        yield from with_copy(event, papers.merchants[each.merchant]) if copied else [event]


def _invoice_versions(papers: Papers, reviews: dict[Key, bytes]) -> Iterator[Message]:
    for (payment_id, version), review in reviews.items():
        # An `InvoiceVersion`, built around the JSON that is being stored.
        data = {
            "merchant": papers.payments[payment_id].merchant,
            "payment_id": payment_id,
            "version": version,
            "review": orjson.Fragment(review),
        }
        yield message(
            topics.INVOICES,
            topics.INVOICE_VERSION,
            data,
            service="authorization",
            id="evt_" + identifiers.derive(payment_id, "invoice", str(version)),
            key=payment_id,
            traceparent=None,
        )


def _reply(caller: Caller, answer: Answer) -> Message:
    return message(
        topics.REPLIES,
        topics.REPLY,
        Reply(request=caller.request, answer=answer),
        service="authorization",
        id=caller.request,
        key=caller.gateway,
        traceparent=None,
    )
