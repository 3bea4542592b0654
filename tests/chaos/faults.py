"""The faults. Each returns only once it has struck something, and is over."""

import asyncio
import random
from contextlib import suppress
from typing import NamedTuple

from tercet_contracts import topics
from tercet_runtime.kafka import group_of
from tests.chaos.cluster import until

_MAIN_TOPIC = {
    "level3": topics.ORDERS,
    "authorization": topics.ENRICHED,
    "settlement": topics.PAYMENTS,
    "notifications": topics.PAYMENTS,
    "reporting": topics.PAYMENTS,
}
_SANDBOX_SWITCHES = {
    "stall": [{"delay_ms": 3000}, {"fault": "timeout"}],
    "fail": [{"fault": "error"}, {"fault": "unreachable"}, {"fault": "busy"}],
    "lose": [{"fault": "lost_answer"}, {"fault": "lost_answer", "answer_inquiries": False}],
}
_SPREAD_SECONDS = 12


class Fault(NamedTuple):
    at: float  # seconds into the traffic
    kind: str  # a method of `Faults`
    target: str = ""

    def __str__(self):
        return f"{self.kind.replace('_', ' ')} {self.target}".strip()


def plan_for(seed):
    dice = random.Random(f"{seed}/faults")
    writers = ["authorization", "settlement"] * 2 + ["notifications", "reporting"]
    servers = dice.choice([["kafka"], ["postgres"], ["postgres"], ["kafka", "postgres"]])

    def instance_of(services):
        return f"{dice.choice(services)}-{dice.choice('ab')}"

    faults = [
        ("kill_service", instance_of(["authorization"])),
        ("kill_service", instance_of(["settlement", "level3", "notifications"])),
        ("kill_service", instance_of(topics.SERVICES)),
        *[(f"kill_{server}",) for server in servers],
        ("freeze_consumer", instance_of([*writers, "level3", "level3"])),
        ("cut_connections", dice.choice([*writers, "vault", "all", "all"])),
        ("lose_commits", dice.choice(writers)),
        *[("repeat_orders",)] * 2,
        *[("stall_processor",), ("fail_processor",), ("lose_answers",)],
    ]
    return sorted(Fault(dice.uniform(2, _SPREAD_SECONDS), *fault) for fault in faults)


class Faults:
    def __init__(self, cluster, processor, callers, seed):
        self._cluster, self._processor, self._callers = cluster, processor, callers
        self._dice = random.Random(f"{seed}/details")
        self._processors_turn = asyncio.Lock()

    async def strike(self, fault):
        await asyncio.sleep(fault.at)
        await getattr(self, fault.kind)(*filter(None, [fault.target]))

    async def kill_service(self, instance):
        if instance.startswith("authorization"):  # at the worst moment, if one comes soon
            self._processor.has_acted.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._processor.has_acted.wait(), 3)
        await self._cluster.kill(instance)

    async def kill_kafka(self):
        await self._cluster.kill("kafka")

    async def kill_postgres(self):
        await self._cluster.kill("postgres")

    async def freeze_consumer(self, instance):
        """It wakes with work in hand that the other instance has done meanwhile."""
        service, letter = instance.split("-")
        group = group_of(service, _MAIN_TOPIC[service].name)

        async def is_shared_by(letters):
            return await self._cluster.members(group) == letters

        await until(f"both share {group}", lambda: is_shared_by({"a", "b"}), pause=1)
        async with self._cluster.frozen(instance):
            other = {"a", "b"} - {letter}
            await until(f"{instance} has lost {group}", lambda: is_shared_by(other), pause=1)
            await asyncio.sleep(1)

    async def cut_connections(self, service):
        async def has_cut_some():
            return self._cluster.wire.cut(topics.SERVICES if service == "all" else [service])

        await until(f"{service} has a connection to cut", has_cut_some)

    async def lose_commits(self, service):
        left = self._cluster.wire.commits_to_lose
        left[service] += 6

        async def are_lost():
            return not left[service]

        await until(f"{service} commits", are_lost)

    async def repeat_orders(self):
        """The newest, which may still be under way, and some older ones."""

        async def has_some():
            return self._callers.commands

        await until("there is an order to repeat", has_some)
        sent = self._callers.commands
        again = [*sent[-4:], *self._dice.choices(sent, k=6)]
        await asyncio.gather(*map(self._callers.repeat, again))

    async def stall_processor(self):
        await self._upset_processors("stall")

    async def fail_processor(self):
        await self._upset_processors("fail")

    async def lose_answers(self):
        await self._upset_processors("lose")

    async def _upset_processors(self, fault):
        """Both of them, until the outside one has met a call."""
        async with self._processors_turn:
            await self._switch_sandbox(self._dice.choice(_SANDBOX_SWITCHES[fault]))
            self._processor.fault, self._processor.struck = fault, 0

            async def has_struck():
                return self._processor.struck

            await asyncio.sleep(1.5)
            await until("the processor is called", has_struck)
            self._processor.fault = None
            await self._switch_sandbox({})

    async def _switch_sandbox(self, switches):
        for shop in self._callers.shops.values():
            if shop.is_on_sandbox:
                await self._callers.insist(shop.secret, "PUT", "/v1/sandbox/processor", switches)
