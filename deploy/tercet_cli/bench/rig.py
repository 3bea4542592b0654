"""A stack under test, with its merchants and the bare hop, and the means to load and time them."""

import asyncio
import base64
import hmac
import random
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import count, cycle, islice
from typing import Any

from aiokafka import AIOKafkaProducer

from tercet_cli.api import Api
from tercet_cli.bench import hop, orders
from tercet_cli.bench.offsets import Offsets, watch_offsets
from tercet_cli.bench.span_sink import SpanSink, run_span_sink
from tercet_cli.bus import producer_for
from tercet_cli.embedded.stack import Stack, environment_of, run_throwaway_stack
from tercet_cli.embedded.supervisor import Child
from tercet_cli.sandbox import tokenize_test_cards
from tercet_contracts import topics
from tercet_runtime import kafka
from tercet_runtime.publisher import Record, send_in_batches
from tercet_runtime.service import collect_garbage_rarely

_ORDERS_AT_ONCE = 2000


@dataclass
class Seller:
    id: str
    secret: str
    token: str


class Rig:
    def __init__(
        self, stack: Stack, producer: AIOKafkaProducer, offsets: Offsets, sink: SpanSink
    ) -> None:
        self.stack = stack
        self.settings = stack.settings
        self.offsets = offsets
        self.sink = sink
        self.sellers: list[Seller] = []
        self.payments = 0  # that it has asked for
        self._producer = producer
        self._chance = random.Random(1)
        self._numbers = count()

    def api(self, seller: Seller) -> Api:
        return Api(self.stack.sandbox.url, seller.secret)

    async def newcomer(self) -> Seller:
        return await board(self.stack, f"bench-{next(self._numbers)}")

    def sale(self, seller: Seller) -> dict[str, Any]:
        return orders.sale(self._chance, next(self._numbers), seller.token)

    def records(self, how_many: int, sellers: Sequence[Seller] = ()) -> list[Record]:
        records = []
        for seller in islice(cycle(sellers or self.sellers), how_many):
            number = next(self._numbers)
            value = orders.as_event(number, seller.id, self.sale(seller))
            signature = base64.b64encode(hmac.digest(seller.secret.encode(), value, "sha256"))
            records.append(Record(str(number), value, [("signature", signature)]))
        return records

    async def publish(self, topic: str, records: Iterable[Record]) -> None:
        await send_in_batches(self._producer, self.settings.topic_prefix + topic, records)

    async def order(self, records: Sequence[Record]) -> None:
        self.payments += len(records)
        await self.publish(topics.ORDERS.name, records)

    async def flood(self, how_many: int, sellers: Sequence[Seller] = ()) -> None:
        """For more orders than the benchmark should hold in memory."""
        for start in range(0, how_many, _ORDERS_AT_ONCE):
            await self.order(self.records(min(_ORDERS_AT_ONCE, how_many - start), sellers))

    async def caught_up(self) -> None:
        """Returns once every payment has been booked, reported and queued for its webhooks."""
        await self.offsets.drained(self.payments)

    async def path_rate(self, how_many: int, sellers: Sequence[Seller] = ()) -> float:
        records = self.records(how_many, sellers)
        return how_many / await seconds_for(self.order(records), self.caught_up())

    async def hop_rate(self, how_many: int) -> float:
        records = self.records(how_many)
        goal = await self.offsets.end_of(hop.INPUT) + how_many
        committed = self.offsets.reached(hop.GROUP, hop.INPUT, goal, pause=0.01)
        return how_many / await seconds_for(self.publish(hop.INPUT, records), committed)


@asynccontextmanager
async def run_rig(merchants: int, overrides: dict[str, str]) -> AsyncIterator[Rig]:
    # As in production, the spans go to a collector, and reporting keeps none of its own.
    tracing = {"trace_ratio": "1", "keep_traces": "0"}
    async with (
        run_span_sink() as sink,
        run_throwaway_stack(overrides | tracing | {"otlp_endpoint": sink.url}) as stack,
        producer_for(stack.settings) as producer,
        watch_offsets(stack.settings) as offsets,
    ):
        sink.is_keeping = False
        await kafka.create_topics(
            stack.settings, dict.fromkeys((hop.INPUT, hop.OUTPUT), topics.ORDERS)
        )
        command = [sys.executable, "-P", "-m", hop.__name__]
        stack.supervisor.start(Child("hop", command, {"env": environment_of(stack.values)}))

        rig = Rig(stack, producer, offsets, sink)
        rig.sellers = [await rig.newcomer() for _ in range(merchants)]
        collect_garbage_rarely()
        yield rig


async def board(stack: Stack, id: str) -> Seller:
    sandbox = stack.sandbox
    settings: dict[str, object] = {"id": id, "name": id, "fee": {"percent": "2.9", "fixed": "0.30"}}
    settings["level3"] = {"country": "US", "visa_verified": True}
    # A cut-off half a day away cannot fall inside the run.
    settings["cutoff"] = time.strftime("%H:%M", time.gmtime(time.time() + 12 * 3600))
    async with Api(sandbox.url, sandbox.admin.secret) as api:
        secret = (await api.send("POST", "/v1/merchants", settings))["credentials"]["secret"]
    return Seller(id, secret, (await tokenize_test_cards(sandbox.url, secret))["visa_purchasing"])


async def seconds_for(*steps: Awaitable[object], after: float = 0) -> float:
    await asyncio.sleep(after)
    started = time.perf_counter()
    for step in steps:
        await step
    return time.perf_counter() - started


def say(step: str) -> None:
    print(f"{time.strftime('%T')} {step}…", file=sys.stderr, flush=True)
