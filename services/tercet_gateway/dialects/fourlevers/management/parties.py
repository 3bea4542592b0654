"""The sources and targets of a sub-account's fees."""

from dataclasses import dataclass

from tercet_contracts.fees import OPERATOR, OUTGOING, RESERVE
from tercet_contracts.merchants import Merchant
from tercet_contracts.problems import refuse
from tercet_gateway.dialects.fourlevers.management.documents import Document
from tercet_gateway.dialects.fourlevers.wire import Packet
from tercet_runtime.directory import Directory

ITSELF, PLATFORM = "merchant:", "platform:"
_NATIVE = {
    "Self": ITSELF,
    "SubAccount": ITSELF,
    "Platform": PLATFORM,
    "ServiceProvider": "provider:",
    "Operator": OPERATOR,
    "ReserveBalance": RESERVE,
    "Outgoing": OUTGOING,
}
_KINDS = {native: kind for kind, native in _NATIVE.items()} | {"agent:": "Agent"}


@dataclass(frozen=True)
class Parties:
    """A `side` is the field that has the kind of account, as `source`. Its ids start with it."""

    directory: Directory
    platform: int

    def show(self, side: str, party: str) -> Document:
        prefix, colon, number = party.partition(":")
        kind = _KINDS[prefix + colon] if colon else "SubAccount"
        merchant = None if colon else self.directory.find(party)
        return {
            side: kind,
            f"{side}SubAccountId": merchant.sub_account if isinstance(merchant, Merchant) else 0,
            f"{side}AgentId": int(number) if kind == "Agent" else 0,
        }

    def show_both(self, payer: str, payee: str) -> Document:
        return self.show("source", payer) | self.show("target", payee)

    def read(self, side: str, packet: Packet) -> str:
        kind = getattr(packet, side)
        if kind == "Agent":
            if not (agent := getattr(packet, f"{side}AgentId")):
                raise refuse("invalid_request", "An Agent needs it.", f"{side}AgentId")
            return f"agent:{agent}"
        if kind != "SubAccount" or not (number := getattr(packet, f"{side}SubAccountId")):
            return _NATIVE[kind]
        if (merchant := self.directory.numbered(self.platform, number)) is None:
            detail = "The platform has no such sub-account."
            raise refuse("invalid_request", detail, f"{side}SubAccountId")
        return merchant.id
