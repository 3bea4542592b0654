"""What a packet said that the native settings cannot: an order, a synonym, a flag with no effect.

It is kept in the account's `original`, and never decides how money moves.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

from pydantic import BaseModel, Field, ValidationError

from tercet_contracts.problems import Refusal
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers.management.documents import (
    Document,
    Given,
    difference,
    overlaid,
)
from tercet_gateway.dialects.fourlevers.management.packets import Processor

Native = TypeVar("Native")


class Memory(BaseModel):
    # For each part of the packet and each of its items, how that differed from its plain form.
    quirks: dict[str, dict[str, Document]] = Field(default_factory=dict)
    processors: dict[str, Processor] = Field(default_factory=dict)
    flags: dict[str, bool] = Field(default_factory=dict)
    tokenization: list[str] = Field(default_factory=list)
    name_on_card: dict[str, str | None] = Field(default_factory=dict)  # by token

    @classmethod
    def of(cls, original: str | None) -> Self:
        try:
            return cls.model_validate_json(original or "{}")
        except ValidationError:
            return cls()  # it is a native caller's own text

    def note(self, flag: str, is_on: bool | None) -> None:
        if is_on:
            self.flags[flag] = True
        elif is_on is not None:
            self.flags.pop(flag, None)

    def written(self) -> str | None:
        self.quirks = {part: quirks for part, quirks in self.quirks.items() if quirks}
        text = self.model_dump_json(exclude_defaults=True)
        return None if text == "{}" else text


@dataclass(frozen=True)
class Form(Generic[Given, Native]):
    """One kind of item, both ways. `read` also gets the item that is being replaced."""

    packet: type[Given]
    show: Callable[[Native], Document]
    read: Callable[[Given, Native | None], Native]

    def take(self, packet: Given, before: Native | None) -> tuple[Native, Document]:
        """The item and its quirks. One that looks as it did is kept to the letter."""
        after = self.read(packet, before)
        if before is not None and self.show(after) == self.show(before):
            after = before
        plain = self.show(after)
        said = packet.model_dump(exclude_none=True, include=set(plain))
        return after, difference(said, plain)

    def recall(self, native: Native, quirks: Document | None) -> Document:
        """As it was sent, unless a native change has since made that untrue."""
        plain = self.show(native)
        if quirks:
            with suppress(Refusal):
                packet = common.validated(self.packet, overlaid(plain, quirks))
                if self.show(self.read(packet, native)) == plain:
                    return packet.model_dump(include=set(plain))
        return plain
