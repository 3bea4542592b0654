"""The five records that the auditor compares, as plain data."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple


class Answer(NamedTuple):
    status: int | None  # None if the connection broke, or the caller stopped waiting
    body: dict


@dataclass
class Command:
    """What a caller asked for, and what it was told each time that it asked."""

    merchant: str
    id: str  # the order's id, or the Idempotency-Key
    kind: str
    terms: dict
    door: str  # "http" or "kafka". One on Kafka is published until the broker acknowledges it.
    path: str = ""
    answers: list[Answer] = field(default_factory=list)


class Charge(NamedTuple):
    """A call that a processor has acted on."""

    key: str
    merchant: str
    kind: str
    amount: Decimal
    is_approved: bool
    calls: int | None = None  # how often it was sent, if the processor also counts `misses`
    misses: int | None = None  # how often it answered an inquiry with "I have no record of that"


class Entry(NamedTuple):
    merchant: str
    cause: str
    kind: str
    debit: str
    credit: str
    amount: Decimal


@dataclass
class Records:
    commands: list[Command]
    charges: list[Charge]
    events: list[dict]  # payments, settlements and dead letters, each partition's in its order
    ledger: list[Entry]
    webhooks: list[dict]  # those that were acknowledged, in the order in which they came
