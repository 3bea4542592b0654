"""An account's settings while a packet is shown from them, or applied to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Any, Generic, TypeVar

from tercet_contracts.billing import Rule
from tercet_contracts.merchants import AccountSettings
from tercet_contracts.payouts import Instruction
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.answers import BankAccount
from tercet_gateway.clients import Caller
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers.management import packets
from tercet_gateway.dialects.fourlevers.management.documents import Document, difference
from tercet_gateway.dialects.fourlevers.management.fee_packets import Listed
from tercet_gateway.dialects.fourlevers.management.memory import Form, Memory
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

Settings = TypeVar("Settings", bound=AccountSettings, covariant=True)
Item = TypeVar("Item", bound=Rule | Instruction)
Entry = TypeVar("Entry", bound=Listed)

NO_PROCESSOR = packets.Processor(processor="NoAcquirer")


@dataclass
class Draft(Generic[Settings]):
    caller: Caller
    before: Settings
    provider: int
    platform: int | None  # a sub-account's, or 0 for its template. None for a platform.
    id: str | None = None  # None while there is no such account
    approved_bank: BankAccount | None = None  # of the application that a new one is made from

    def __post_init__(self) -> None:
        self.after = self.before.model_copy(deep=True)
        self.memory = Memory.of(self.before.original)

    @property
    def today(self) -> date:
        return self.before.date_at(datetime.now(UTC))

    def changes(self) -> Document:
        self.after.original = self.memory.written()
        old, new = self.before.model_dump(mode="json"), self.after.model_dump(mode="json")
        return difference(new, old)

    def set(self, part: str, **values: Any) -> None:
        """Change some of `billing`, `payouts` or `processing`, and check the whole of it."""
        current = getattr(self.after, part)
        setattr(self.after, part, common.validated(type(current), dict(current) | values))

    # Lists of fees and payouts

    def show_all(self, part: str, form: Form[Entry, Item], items: Sequence[Item]) -> list[Document]:
        quirks = self.memory.quirks.get(part, {})
        return [form.recall(item, quirks.get(_key(item))) for item in items]

    def take_all(
        self, part: str, form: Form[Entry, Item], given: Sequence[Entry], before: Sequence[Item]
    ) -> tuple[Item, ...]:
        taken = []
        for index, packet in enumerate(given):
            with spelt(under=f"{part}[{index}]"):
                taken.append(form.take(packet, former(packet, before)))
        self.memory.quirks[part] = {_key(item): quirks for item, quirks in taken if quirks}
        return tuple(item for item, _ in taken)

    # Cut-off hours

    def show_hours(self) -> Document:
        directory = self.caller.gateway.directory
        above = map(directory.find, (f"platform:{self.platform}", f"provider:{self.provider}"))
        cutoffs = (each.payouts.cutoff for each in (self.before, *above) if each)
        payouts = next(filter(None, cutoffs), time(0))
        return {"sumUpCutOffHour": self.before.cutoff.hour, "payoutCutOffHour": payouts.hour}

    def take_hours(self, packet: packets.Account) -> None:
        """An hour that is sent back as it was read keeps its minutes, or stays inherited."""
        shown = self.show_hours()
        if packet.sumUpCutOffHour not in (None, shown["sumUpCutOffHour"]):
            self.after.cutoff = time(packet.sumUpCutOffHour or 0)
        if packet.payoutCutOffHour not in (None, shown["payoutCutOffHour"]):
            self.set("payouts", cutoff=time(packet.payoutCutOffHour or 0))

    # Processors

    def show_processor(self, use: str) -> Document:
        return self.memory.processors.get(use, NO_PROCESSOR).model_dump() | {"parameters": {}}

    def take_processor(self, use: str, given: packets.Processor | None, field: str) -> None:
        """Only its name and id are kept."""
        if given is None:
            return
        had = self.memory.processors.get(use, NO_PROCESSOR)
        is_renamed = bool(given.processor) and (
            str(given.processor).lower() != str(had.processor).lower()
        )
        if not self.caller.principal.is_operator:
            if is_renamed or given.parameters:
                raise refuse("forbidden", "Only the operator can change a processor.", field)
        elif is_renamed or given.id not in (0, had.id):
            name = given.processor or had.processor
            self.memory.processors[use] = packets.Processor(id=given.id, processor=name)


def former(packet: Listed, items: Sequence[Item]) -> Item | None:
    """The item that a packet replaces: it has its id, or its name."""
    id, name = packet.number, packet.name
    alike = [item for item in items if item.name == name or (id and item.id == id)]
    return min(alike, key=lambda item: ((item.id or 0) != id, item.name != name), default=None)


def _key(item: Rule | Instruction) -> str:
    return f"{item.id or 0}/{item.name}"
