"""One run: the bare hop and then the whole path, with the same orders on the same servers."""

import asyncio
import base64
import hmac
import os
import random
import statistics
import sys
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count, cycle, islice
from pathlib import Path

from aiokafka import AIOKafkaProducer

from tercet_cli.api import Api
from tercet_cli.audit import audit
from tercet_cli.bench import hop, orders
from tercet_cli.bench.figures import Figures
from tercet_cli.bench.span_sink import SpanSink, run_span_sink
from tercet_cli.bus import next_records, producer_for, reader_of
from tercet_cli.embedded.stack import Stack, environment_of, run_throwaway_stack
from tercet_cli.embedded.supervisor import Child
from tercet_cli.sandbox import tokenize_test_cards
from tercet_contracts import topics
from tercet_runtime import kafka

_WARM_UP = 2000
_IDLE_ROUNDS, _IDLE_PAUSE = 100, 0.03
_STALL_SECONDS = 120
_READERS_OF_PAYMENTS = ("settlement", "notifications", "reporting")
_TRACED = {"level3", "authorization", "vault", *_READERS_OF_PAYMENTS}

Record = tuple[bytes, bytes, list[tuple[str, bytes]]]  # key, value and headers


@dataclass
class Seller:
    id: str
    secret: str
    token: str


async def measure(total: int, merchants: int, overrides: dict[str, str]) -> Figures:
    say("Starting the stack")
    async with (
        run_span_sink() as sink,
        run_throwaway_stack(overrides | {"otlp_endpoint": sink.url, "trace_ratio": "1"}) as stack,
        producer_for(stack.settings) as producer,
    ):
        sellers = [await board(stack, f"bench-{n}") for n in range(merchants)]
        return await _Run(stack, producer, sink, sellers).measure(total)


class _Run:
    def __init__(
        self, stack: Stack, producer: AIOKafkaProducer, sink: SpanSink, sellers: list[Seller]
    ) -> None:
        self._stack = stack
        self._settings = stack.settings
        self._producer = producer
        self._sink = sink
        self._sellers = sellers
        self._chance = random.Random(1)
        self._numbers = count()
        self._published = 0

    async def measure(self, total: int) -> Figures:
        warm_up, load = self._sales(_WARM_UP), self._sales(total)
        await kafka.create_topics(
            self._settings, dict.fromkeys((hop.INPUT, hop.OUTPUT), topics.ORDERS)
        )
        command = [sys.executable, "-P", "-m", hop.__name__]
        self._stack.supervisor.start(
            Child("hop", command, {"env": environment_of(self._stack.values)})
        )

        say("Warming up")
        await self._through_hop(warm_up)
        await self._through_path(warm_up)
        await self._count_whole_traces(_WARM_UP)

        say("Measuring the bare hop")
        hop_seconds = await self._through_hop(load)
        say("Measuring the whole path")
        cpu_before = _cpu_seconds(self._stack.supervisor.pids)
        path_seconds = await self._through_path(load)
        whole_traces = await self._count_whole_traces(total)
        cpu_after = _cpu_seconds(self._stack.supervisor.pids)

        say("Measuring both when idle")
        hop_idle, sale_idle = await self._idle_times()
        say("Closing the batches, and auditing")
        close_seconds = await self._close()
        report = await audit(self._settings.secret("database_url"), patience_seconds=60)

        return Figures(
            orders=total,
            merchants=len(self._sellers),
            cores=os.cpu_count() or 1,
            hop_per_second=total / hop_seconds,
            path_per_second=total / path_seconds,
            hop_idle_ms=hop_idle * 1000,
            sale_idle_ms=sale_idle * 1000,
            close_seconds=close_seconds,
            whole_traces=whole_traces,
            cpu_ms_per_order={
                name: (cpu_after[name] - before) * 1000 / total
                for name, before in cpu_before.items()
                if name in cpu_after and name in {*_TRACED, "kafka"}
            },
            audit=str(report),
            is_sound=not report.differences
            and whole_traces == total
            and report.payments == _WARM_UP + total + _IDLE_ROUNDS,
        )

    def _sales(self, how_many: int) -> list[Record]:
        records = []
        for seller in islice(cycle(self._sellers), how_many):
            number = next(self._numbers)
            value = orders.as_event(
                number, seller.id, orders.sale(self._chance, number, seller.token)
            )
            signature = base64.b64encode(hmac.digest(seller.secret.encode(), value, "sha256"))
            records.append((str(number).encode(), value, [("signature", signature)]))
        return records

    async def _publish(self, topic: str, records: Iterable[Record]) -> None:
        for key, value, headers in records:
            await self._producer.send(
                self._settings.topic_prefix + topic, value, key, headers=headers
            )
        await self._producer.flush()

    async def _through_hop(self, records: list[Record]) -> float:
        self._published += len(records)
        return await self._time(
            self._publish(hop.INPUT, records), hop.INPUT, ["bench.hop"], len(records)
        )

    async def _through_path(self, records: list[Record]) -> float:
        groups = [f"tercet.{service}.payments" for service in _READERS_OF_PAYMENTS]
        return await self._time(
            self._publish(topics.ORDERS.name, records), topics.PAYMENTS.name, groups, len(records)
        )

    async def _time(
        self, work: Awaitable[object], topic: str, groups: list[str], more: int
    ) -> float:
        """Seconds until each group has committed `more` records of a topic."""
        prefix = self._settings.topic_prefix
        async with kafka.admin_client(self._settings) as admin:
            parts = await kafka.partitions_of(self._settings, topic)

            async def committed(group: str) -> int:
                offsets = await admin.list_consumer_group_offsets(prefix + group, partitions=parts)
                return sum(max(each.offset, 0) for each in offsets.values())

            goals = {group: await committed(group) + more for group in groups}
            started = time.perf_counter()
            await work
            async with asyncio.timeout(_STALL_SECONDS + more / 100):
                for group, goal in goals.items():
                    while await committed(group) < goal:
                        await asyncio.sleep(0.05)
            return time.perf_counter() - started

    async def _count_whole_traces(self, expected: int) -> int:
        services_of: dict[bytes, set[str]] = {}
        for _ in range(10):
            await asyncio.sleep(1)
            taken = SpanSink(exports=self._sink.exports)
            self._sink.exports = []
            for service, span in taken.spans():
                services_of.setdefault(span.trace_id, set()).add(service)
            if (whole := sum(seen >= _TRACED for seen in services_of.values())) >= expected:
                break
        return whole

    async def _idle_times(self) -> tuple[float, float]:
        """The two take turns, so that both meet the same conditions."""
        seller, hop_times, sale_times = self._sellers[0], [], []
        async with (
            reader_of(self._settings, hop.OUTPUT) as hop_output,
            Api(self._stack.sandbox.url, seller.secret) as api,
        ):
            await hop_output.seek_to_end()
            for record in self._sales(_IDLE_ROUNDS):
                sale = orders.sale(self._chance, next(self._numbers), seller.token)

                async def one_hop(record: Record = record) -> None:
                    await self._publish(hop.INPUT, [record])
                    await next_records(hop_output, _STALL_SECONDS)

                hop_times.append(await _after_a_pause(one_hop))
                sale_times.append(
                    await _after_a_pause(partial(api.send, "POST", "/v1/payments", sale))
                )
        return statistics.median(hop_times), statistics.median(sale_times)

    async def _close(self) -> float:
        async def close_all() -> None:
            for seller in self._sellers:
                async with Api(self._stack.sandbox.url, seller.secret) as api:
                    await api.send("POST", "/v1/batches/close")

        groups = [f"tercet.{service}.settlements" for service in ("notifications", "reporting")]
        events = self._published + _IDLE_ROUNDS + min(len(self._sellers), self._published)
        return await self._time(close_all(), topics.SETTLEMENTS.name, groups, events)


async def board(stack: Stack, id: str) -> Seller:
    sandbox = stack.sandbox
    settings: dict[str, object] = {"id": id, "name": id, "fee": {"percent": "2.9", "fixed": "0.30"}}
    settings["level3"] = {"country": "US", "visa_verified": True}
    # A cut-off half a day away cannot fall inside the run.
    settings["cutoff"] = time.strftime("%H:%M", time.gmtime(time.time() + 12 * 3600))
    async with Api(sandbox.url, sandbox.admin.secret) as api:
        secret = (await api.send("POST", "/v1/merchants", settings))["credentials"]["secret"]
    return Seller(id, secret, (await tokenize_test_cards(sandbox.url, secret))["visa_purchasing"])


async def _after_a_pause(action: Callable[[], Awaitable[object]]) -> float:
    await asyncio.sleep(_IDLE_PAUSE)
    started = time.perf_counter()
    await action()
    return time.perf_counter() - started


def _cpu_seconds(pids: dict[str, int]) -> dict[str, float]:
    """From /proc, and so only on Linux."""
    stats = {name: Path(f"/proc/{pid}/stat") for name, pid in pids.items()}
    return {
        name: sum(map(int, stat.read_text().rpartition(")")[2].split()[11:13]))
        / os.sysconf("SC_CLK_TCK")
        for name, stat in stats.items()
        if stat.exists()
    }


def say(step: str) -> None:
    print(f"{step}…", file=sys.stderr, flush=True)
