"""How the whole system is, seen from outside each service, so that it tells of one that is down."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

from aiokafka.errors import KafkaError
from prometheus_client import Gauge

from tercet_contracts import topics
from tercet_contracts.internal.calls import Nothing
from tercet_contracts.internal.operations import backlog_of
from tercet_contracts.operations import ConsumerLag, ServiceStatus, SystemStatus
from tercet_runtime import kafka
from tercet_runtime.calls import Services
from tercet_runtime.failures import Unavailable
from tercet_runtime.settings import Settings

_KAFKA_SECONDS = 5
# Readiness waits on servers, while health is answered from memory.
_ALIVE_SECONDS, _READY_SECONDS = 2, 5
_LATE_OUTBOX_SECONDS = 60
_LONG_LAG = 10_000
_LAG = Gauge("tercet_consumer_lag", "Records that a consumer group has yet to commit.", ["group"])
GROUPS = [
    (service, topic.name)
    for service in topics.SERVICES
    for topic in topics.IN_GROUPS
    if service in topic.consumers
]


async def survey(settings: Settings, services: Services) -> SystemStatus:
    """It raises nothing, whatever is down, and takes a few seconds at most."""
    asked = asyncio.gather(*(_status_of(services, name) for name in topics.SERVICES))
    statuses, lags = await asyncio.gather(asked, _lags(settings))
    problems = list(_problems(statuses, lags))
    return SystemStatus(
        at=datetime.now(UTC),
        healthy=not problems,
        problems=problems,
        services=statuses,
        consumers=lags,
    )


async def measure_lags(settings: Settings) -> None:
    """Unlike a consumer's own figure, this is right while that consumer is stuck or down."""
    _LAG.clear()
    for each in await _ask_kafka(settings):
        _LAG.labels(each.group).set(each.lag)


async def _status_of(services: Services, name: str) -> ServiceStatus:
    stuck = await services.failing(name, "/healthz", _ALIVE_SECONDS)
    unready = None if stuck is None else await services.failing(name, "/readyz", _READY_SECONDS)
    if stuck is None or unready is None:
        return ServiceStatus(name=name, state="down", failing=[], outbox=None)

    outbox = None
    if name != "gateway" and "postgres" not in unready:
        with suppress(Unavailable):
            outbox = await services.call(backlog_of(name), Nothing())
    return ServiceStatus(
        name=name,
        state="stuck" if stuck else "not_ready" if unready else "ready",
        failing=sorted({*stuck, *unready}),
        outbox=outbox,
    )


async def _lags(settings: Settings) -> list[ConsumerLag]:
    try:
        return await asyncio.wait_for(_ask_kafka(settings), _KAFKA_SECONDS)
    except (KafkaError, OSError):
        return []


async def _ask_kafka(settings: Settings) -> list[ConsumerLag]:
    prefix, lags = settings.topic_prefix, []
    parts = await kafka.partitions_of(settings, *{topic for _, topic in GROUPS})
    async with kafka.admin_client(settings) as admin, kafka.reader(settings) as reader:
        firsts, ends = await reader.beginning_offsets(parts), await reader.end_offsets(parts)
        for service, topic in GROUPS:
            group = prefix + kafka.group_of(service, topic)
            committed = await admin.list_consumer_group_offsets(group)
            read = firsts | {p: max(at.offset, firsts.get(p, 0)) for p, at in committed.items()}
            lag = sum(max(ends[p] - read[p], 0) for p in parts if p.topic == prefix + topic)
            lags.append(ConsumerLag(service=service, topic=prefix + topic, group=group, lag=lag))
    return lags


def _problems(statuses: list[ServiceStatus], lags: list[ConsumerLag]) -> Iterator[str]:
    if not lags:
        yield "Kafka does not answer."
    for each in statuses:
        if each.state == "down":
            waiting = sum(lag.lag for lag in lags if lag.service == each.name)
            behind = f" Records waiting for it: {waiting:,}." if waiting else ""
            yield f"The {each.name} service does not answer.{behind}"
        elif each.state != "ready":
            state = each.state.replace("_", " ")
            yield f"The {each.name} service is {state}: {', '.join(each.failing)}."
        if each.outbox and (age := each.outbox.age_seconds) > _LATE_OUTBOX_SECONDS:
            yield f"The {each.name} service has held events in its outbox for {age:,.0f} s."
        if each.outbox and each.outbox.is_on_hold:
            yield f"The {each.name} service is on hold since a restore. See `tercet resume`."
    for lag in lags:
        if lag.lag > _LONG_LAG:
            yield f"The {lag.service} service is {lag.lag:,} records behind on {lag.topic}."
