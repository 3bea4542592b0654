"""A Kafka that has outlived the database holds what happened after the backup.

Its events cannot be booked, as the payments that they tell of are gone. Its orders cannot be
carried out again, as not every processor would know a repeat. But it can say which they were.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import orjson
from aiokafka import ConsumerRecord

from tercet_contracts import topics
from tercet_contracts.events import SERVICE_SOURCE, Topic
from tercet_contracts.internal.commands import Answer, Command, FollowUp, Start, command_id
from tercet_contracts.problems import Problem
from tercet_runtime import kafka
from tercet_runtime.consumer import read_own
from tercet_runtime.database import Connection, columns, pack
from tercet_runtime.failures import Unusable
from tercet_runtime.keys import Keyring
from tercet_runtime.messages import Message, json_of
from tercet_runtime.outbox import to_parcel
from tercet_runtime.settings import Settings, SetupError
from tercet_runtime.survey import GROUPS

Data = TypeVar("Data")

_CLOCKS_DIFFER_BY = timedelta(minutes=5)
# Kafka counts a stopped service as a member of its group for ten seconds more.
_LEAVING_SECONDS = 15
_LISTED = {"merchant", "order", "kind", "amount", "currency", "reference", "payment_id"}
_LOST = Problem.of(
    "idempotency_conflict",
    "That order may have been carried out, but its record was lost when Tercet was restored from "
    "a backup. Ask the operator before you send it under another id.",
)
_BAR = """
    INSERT INTO tercet_authorization.commands (id, digest, answer)
    SELECT *, $3::bytea FROM unnest($1::text[], $2::text[])
"""


@dataclass
class _Order:
    command: Command
    value: bytes
    was_taken: bool
    answer: Any = None

    @property
    def is_ours(self) -> bool:
        """Such as an instalment or a cut-off, which the restored services will send again."""
        source = self.command.order.source
        return source.startswith(SERVICE_SOURCE) and source != f"{SERVICE_SOURCE}gateway"


async def has_records(settings: Settings) -> bool:
    """Orders alone do not count: tills may be sending them to a new cluster already."""
    ours = [topic.name for topic in topics.ALL if topic.direction != "in"]
    async with kafka.reader(settings) as reader:
        return any((await reader.end_offsets(await kafka.partitions_of(settings, *ours))).values())


async def rejoin(db: Connection, settings: Settings, taken_at: datetime, report: Path) -> int:
    """Returns how many orders are lost. The caller's transaction has filled the database."""
    await _require_stopped(settings)
    orders = await _orders_unknown_to(db, settings, taken_at)
    async for batch in _read(settings, topics.PAYMENTS, since=taken_at - _CLOCKS_DIFFER_BY):
        for record, told in batch:
            if order := orders.get(command_id(told.merchant, told.order.source, told.order.id)):
                order.was_taken, order.answer = True, orjson.loads(record.value)

    merchants = {id for (id,) in await db.fetch("SELECT id FROM tercet_accounts.merchants")}
    lost, waiting = [], []
    for order in orders.values():
        if order.was_taken or order.command.merchant not in merchants:
            lost.append(order)
        elif not (order.is_ours or order.command.caller):
            waiting.append(Message(topics.ENRICHED.name, order.command.merchant, order.value))

    _write(report, lost)
    await _bar(db, [order.command for order in lost if not order.is_ours])
    await db.executemany(
        "INSERT INTO tercet_authorization.outbox (parcel) VALUES ($1)",
        [(to_parcel([message]),) for message in waiting],
    )
    await _skip_what_is_there(settings)
    await _forget_accounts(settings)
    return len(lost)


async def _require_stopped(settings: Settings) -> None:
    groups = [settings.topic_prefix + kafka.group_of(*each) for each in GROUPS]
    deadline = time.monotonic() + _LEAVING_SECONDS
    async with kafka.admin_client(settings) as admin:
        while True:
            answers = [a for each in groups for a in await admin.describe_consumer_groups([each])]
            described = [group for answer in answers for group in answer.to_object()["groups"]]
            if not (active := [each["group"] for each in described if each["members"]]):
                return
            if time.monotonic() > deadline:
                raise SetupError(f"Stop the services first: {active[0]} is still consuming.")
            await asyncio.sleep(0.5)


async def _orders_unknown_to(
    db: Connection, settings: Settings, taken_at: datetime
) -> dict[str, _Order]:
    group = settings.topic_prefix + kafka.group_of("authorization", topics.ENRICHED.name)
    async with kafka.admin_client(settings) as admin:
        committed = await admin.list_consumer_group_offsets(group)
    reached = {part.partition: at.offset for part, at in committed.items() if at.offset >= 0}

    orders: dict[str, _Order] = {}
    async for batch in _read(settings, topics.ENRICHED):
        sql = "SELECT id FROM tercet_authorization.commands WHERE id = ANY($1)"
        known = {id for (id,) in await db.fetch(sql, [command.id for _, command in batch])}
        for record, command in batch:
            caller = command.caller
            had_lapsed = caller and caller.deadline < taken_at - _CLOCKS_DIFFER_BY
            if command.id not in known and not had_lapsed:
                # With no offsets at all, they have expired, and any order may have been taken.
                was_taken = not reached or record.offset < reached.get(record.partition, 0)
                orders.setdefault(command.id, _Order(command, record.value, was_taken))
    return orders


async def _read(
    settings: Settings, topic: Topic[Data], since: datetime | None = None
) -> AsyncIterator[list[tuple[ConsumerRecord, Data]]]:
    """The records that our services have signed, up to the topic's end."""
    keys, parts = (
        Keyring.of(settings, "service_keys"),
        await kafka.partitions_of(settings, topic.name),
    )
    read = usable = 0
    async with kafka.reader(settings) as reader:
        reader.assign(parts)
        ends = await reader.end_offsets(parts)
        milliseconds = int(since.timestamp() * 1000) if since else 0
        for part, at in (
            await reader.offsets_for_times(dict.fromkeys(parts, milliseconds))
        ).items():
            reader.seek(part, at.offset if at else ends[part])

        while any([await reader.position(part) < ends[part] for part in parts]):
            batch = []
            for records in (await reader.getmany(timeout_ms=1000)).values():
                read += len(records)
                for record in records:
                    with suppress(Unusable):
                        batch.append((record, read_own(topic, keys, record).data))
            usable += len(batch)
            yield batch
    if read and not usable:
        raise SetupError(f"No key in TERCET_SERVICE_KEYS signed the records on {topic.name}.")


def _write(report: Path, lost: list[_Order]) -> None:
    try:
        report.touch(0o600)
        with report.open("wb") as file:
            for order in lost:
                facts = order.command.model_dump(mode="json", include=_LISTED, exclude_none=True)
                file.write(orjson.dumps(facts | {"answer": order.answer}) + b"\n")
    except OSError as error:
        raise SetupError(f"{report} could not be written: {error.strerror}.") from None


async def _bar(db: Connection, commands: list[Command]) -> None:
    """With a receipt, a repeat reaches no processor. Records and closes can safely come again."""
    if barred := [(c.id, c.digest) for c in commands if isinstance(c, Start | FollowUp)]:
        answer = pack(json_of(Answer(result="refused", problem=_LOST)))
        await db.execute(_BAR, *columns(barred), answer)


async def _skip_what_is_there(settings: Settings) -> None:
    """Level3 alone keeps its place, so that orders which came during the outage are taken."""
    for service, topic in GROUPS:
        if service != "level3":
            group = settings.topic_prefix + kafka.group_of(service, topic)
            parts = await kafka.partitions_of(settings, topic)
            async with kafka.reader(settings, group_id=group, enable_auto_commit=False) as member:
                member.assign(parts)
                await member.commit(await member.end_offsets(parts))


async def _forget_accounts(settings: Settings) -> None:
    """Each service reads all of that topic, and would prefer its later versions to the backup's."""
    name = settings.topic_prefix + topics.ACCOUNTS.name
    async with asyncio.timeout(60), kafka.admin_client(settings) as admin:
        await admin.delete_topics([name])
        while name in await admin.list_topics():
            await asyncio.sleep(0.1)
