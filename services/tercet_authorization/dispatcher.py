"""Calls to processors: side by side, off the consumer loop, and never repeated blindly."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from opentelemetry.trace import SpanKind
from prometheus_client import Counter, Gauge

from tercet_authorization.connections import Connections
from tercet_authorization.connectors import Connector, Instruction
from tercet_authorization.connectors.remote import Remote
from tercet_authorization.machine.papers import Call, Result, Step
from tercet_authorization.machine.payment import Outcome
from tercet_contracts.cards import Card
from tercet_contracts.internal import calls
from tercet_contracts.internal.calls import Many, TokenUse
from tercet_runtime.batcher import Batcher
from tercet_runtime.failures import is_about_the_data, persist
from tercet_runtime.service import Runtime
from tercet_runtime.shares import Shares
from tercet_runtime.tracing import Span

log = logging.getLogger(__name__)

# A busy merchant's calls end within this time, and waiting for that costs less than the overflow.
_PATIENCE_SECONDS = 0.5
# One whose calls did not is not waited for again so soon.
_GRUDGE_SECONDS = 60

_UNKNOWN = Outcome(result="unknown")
_OUTCOMES = Counter("tercet_processor_calls", "Calls, by how they ended.", ["processor", "result"])
_IN_FLIGHT = Gauge("tercet_processor_calls_in_flight", "Calls that are under way.")


@dataclass
class _Errand:
    """One operation's calls from this instance. There is a second if the first fails over."""

    next_call: Call | None
    # The vault gives a security code only once.
    card: Card | None = field(default=None, repr=False)
    has_sent: bool = False  # in the round at hand


class Dispatcher:
    def __init__(
        self,
        runtime: Runtime,
        connections: Connections,
        record: Callable[[Sequence[Step]], Awaitable[None]],
    ) -> None:
        self._runtime = runtime
        self._connections = connections
        self._record = record
        self._reveal = Batcher(self._reveal_all)
        self._results = Batcher(self._record_all)
        self._one_ended = asyncio.Event()
        # By operation. One stays here until its outcome is stored.
        self.in_flight: dict[str, asyncio.Task[None]] = {}
        self._errands: dict[str, _Errand] = {}
        self.calls = Shares(runtime.settings.calls_at_once)
        self._slow_until: dict[str, float] = {}
        _IN_FLIGHT.set_function(lambda: len(self.in_flight))

    def dispatch(self, call: Call) -> None:
        id = call.operation.id
        if id in self.in_flight:
            self._errands[id].next_call = call
        else:
            self._errands[id] = _Errand(call)
            self.in_flight[id] = asyncio.create_task(self._run(id, call.payment.merchant))
            self.calls.take(call.payment.merchant)

    async def finish(self) -> None:
        await self._wait_while(lambda: bool(self.in_flight))

    async def without_room(self, wanted: Mapping[str, int]) -> set[str]:
        """The merchants that cannot have so many more calls, even after a short wait."""
        now = time.monotonic()

        def crowded() -> set[str]:
            return {id for id, count in wanted.items() if self.calls.room_for(id) < count}

        if awaited := {id for id in crowded() if self._slow_until.get(id, 0) < now}:
            with suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._wait_while(lambda: bool(awaited & crowded()))
            self._slow_until |= dict.fromkeys(awaited & crowded(), now + _GRUDGE_SECONDS)
        return crowded()

    async def _wait_while(self, condition: Callable[[], bool]) -> None:
        while condition():
            self._one_ended.clear()
            await self._one_ended.wait()

    async def _run(self, id: str, merchant: str) -> None:
        errand = self._errands[id]
        try:
            while call := errand.next_call:
                errand.next_call, errand.has_sent = None, False
                await self._see_through(call, errand)
        finally:
            del self.in_flight[id], self._errands[id]
            self.calls.give_back(merchant)
            self._one_ended.set()

    async def _see_through(self, call: Call, errand: _Errand) -> None:
        payment, operation = call.payment, call.operation
        span = self._runtime.tracer.start(
            f"{payment.processor} {operation.kind}",
            call.attempt.traceparent,
            SpanKind.CLIENT,
            {"tercet.payment": payment.id, "tercet.round": call.attempt.round},
        )
        try:
            outcome = await self._outcome_of(call, errand, span)
            span.note({"tercet.result": outcome.result})
            span.end(error=None if outcome.result in ("approved", "declined") else outcome.result)
            _OUTCOMES.labels(payment.processor, outcome.result).inc()
            await self._results(Result(call, outcome, errand.has_sent))
        except Exception:
            # The attempt is stored, so an inquiry takes it up when its lease ends.
            log.exception("No outcome was stored for %s", operation.id, extra={"span": span})

    async def _outcome_of(self, call: Call, errand: _Errand, span: Span) -> Outcome:
        is_first = not (call.attempt.is_repeat or call.attempt.verdict)
        if (connector := self._connector_for(call, span)) is None:
            return Outcome(result="never_sent") if is_first else _UNKNOWN
        if is_first:
            outcome = await self._send(connector, call, errand, span)
            if outcome.result != "unknown":
                return outcome

        # The call may have reached the processor. Only if that says it has not, send it again,
        # under the same key, which makes the two one charge should the first still be on its way.
        inquiry = Instruction.of(call, None, connector.room)
        if found := await self._in_time(connector.inquire(inquiry), span):
            return _with_finding(found, inquiry)
        if is_first or call.attempt.verdict:
            return _UNKNOWN
        outcome = await self._send(connector, call, errand, span)
        return _UNKNOWN if outcome.result == "never_sent" else outcome

    def _connector_for(self, call: Call, span: Span) -> Connector | None:
        try:
            return self._connections.of(call.payment)
        except Exception as error:
            log.error("%s cannot be used: %r", call.payment.processor, error, extra={"span": span})
            return None

    async def _send(self, connector: Connector, call: Call, errand: _Errand, span: Span) -> Outcome:
        payment, instruction = call.payment, Instruction.of(call, None, connector.room)
        needed_for = connector.abilities.needs_card_for if isinstance(connector, Remote) else ()
        is_needed = call.operation.id == payment.opening.id or instruction.kind in needed_for
        if is_needed and payment.external is None:
            use = TokenUse(
                merchant=payment.merchant,
                token=payment.card.token,
                operation=payment.opening.id,  # which is what a single use was spent on
                traceparent=span.traceparent,
                fingerprint=payment.card.fingerprint,
            )
            errand.card = errand.card or await self._reveal(use)
            if errand.card is None:
                return Outcome(result="never_sent", reason="card_unavailable")
            instruction = replace(instruction, card=errand.card)
        errand.has_sent = True
        if not self._has_time_for(call):
            return _UNKNOWN
        outcome = await self._in_time(connector.send(instruction), span)
        return _with_finding(outcome or _UNKNOWN, instruction)

    def _has_time_for(self, call: Call) -> bool:
        """Once its lease ends, another instance may send it. So no call may outlast that."""
        left = call.attempt.due_at - datetime.now(UTC)
        return left.total_seconds() >= self._runtime.settings.processor_timeout_seconds

    async def _in_time(self, asking: Awaitable[Outcome | None], span: Span) -> Outcome | None:
        """Whatever goes wrong, the processor may have acted. It is never taken to have failed."""
        try:
            async with asyncio.timeout(self._runtime.settings.processor_timeout_seconds):
                return await asking
        except Exception as error:
            log.warning("The processor gave no answer: %r", error, extra={"span": span})
            return _UNKNOWN

    async def _reveal_all(self, uses: list[TokenUse]) -> list[Card | None]:
        services, request = self._runtime.services, Many[TokenUse](items=uses)
        return (
            await persist("Revealing cards", lambda: services.call(calls.REVEAL, request))
        ).items

    async def _record_all(self, results: list[Result]) -> list[None]:
        try:
            await persist("Storing outcomes", lambda: self._record(results))
        except Exception as error:
            if not is_about_the_data(error):
                raise
            if len(results) == 1:
                log.exception("The outcome of %s cannot be stored", results[0].call.operation.id)
            else:
                for result in results:
                    await self._record_all([result])
        return [None] * len(results)


def _with_finding(outcome: Outcome, instruction: Instruction) -> Outcome:
    if instruction.finding and not outcome.finding:
        return outcome.model_copy(update={"finding": instruction.finding})
    return outcome
