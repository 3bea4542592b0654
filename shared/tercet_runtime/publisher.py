"""Sends messages to Kafka: signed, in order within a key, and many to a request."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

from aiokafka import AIOKafkaProducer

from tercet_runtime import kafka, metrics
from tercet_runtime.batcher import Batcher
from tercet_runtime.keys import Keyring
from tercet_runtime.messages import Message
from tercet_runtime.settings import Settings

log = logging.getLogger(__name__)

_BATCH_BYTES = 1024 * 1024
_PATIENCE_SECONDS = 30
_UNKNOWN_TOPIC_SECONDS = 5


class Publisher:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._keys = Keyring.of(settings, "service_keys")
        self._producer: AIOKafkaProducer | None = None
        self._batcher = Batcher(self._send_together)

    async def send(self, messages: Sequence[Message]) -> None:
        """Returns once every in-sync replica has the messages. If it raises, some may have gone."""
        await self._batcher(messages)

    def send_and_forget(self, messages: Sequence[Message]) -> None:
        """For messages whose loss someone will notice by other means."""
        self._batcher(messages).add_done_callback(lambda sent: sent.exception())

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            with suppress(Exception):
                await asyncio.wait_for(producer.stop(), 2)

    async def _send_together(self, groups: list[Sequence[Message]]) -> list[None]:
        messages = [message for group in groups for message in group]
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._send(messages)
        except Exception as error:
            topics = sorted({message.topic for message in messages})
            log.warning("Kafka did not take records for %s: %r", ", ".join(topics), error)
            await self.close()  # after some errors an idempotent producer refuses all further work
            # One merchant's deleted topic must not hold up the outbox that all merchants share.
            await kafka.create_copies(self._settings, topics)
            raise
        return [None] * len(groups)

    async def _send(self, messages: list[Message]) -> None:
        producer = await self._connected()
        prefix = self._settings.topic_prefix
        async with asyncio.timeout(_UNKNOWN_TOPIC_SECONDS):
            counts = {
                topic: len(await producer.partitions_for(prefix + topic))
                for topic in {message.topic for message in messages}
            }
        lanes: dict[tuple[str, int], list[Message]] = {}
        for message in messages:
            partition = kafka.partition_of(message.key, counts[message.topic])
            lanes.setdefault((message.topic, partition), []).append(message)

        # Whole batches are built here, as `producer.send` costs several times more for each record.
        receipts = []
        for (topic, partition), lane in lanes.items():
            batch = producer.create_batch()
            for message in lane:
                record = {
                    "timestamp": None,
                    "key": message.key.encode(),
                    "value": message.value,
                    "headers": [(kafka.SERVICE_SIGNATURE, self._keys.sign(topic, message.value))],
                }
                if batch.append(**record) is None:
                    full, batch = batch, producer.create_batch()
                    receipts.append(
                        await producer.send_batch(full, prefix + topic, partition=partition)
                    )
                    batch.append(**record)  # an empty batch takes a record of any size
            receipts.append(await producer.send_batch(batch, prefix + topic, partition=partition))

        await asyncio.gather(*receipts)
        for (topic, _), lane in lanes.items():
            metrics.PUBLISHED.labels(topic).inc(len(lane))

    async def _connected(self) -> AIOKafkaProducer:
        if self._producer is None:
            self._producer = AIOKafkaProducer(
                **kafka.connection_options(self._settings),
                enable_idempotence=True,
                acks="all",
                linger_ms=0,
                max_batch_size=_BATCH_BYTES,
                max_request_size=kafka.RECORD_BYTES,
            )
            await self._producer.start()
        return self._producer
