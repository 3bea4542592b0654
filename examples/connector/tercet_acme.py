"""A connector in a package of its own, to a made-up processor that acts once for each key."""

import json

from tercet_authorization.connectors import Instruction
from tercet_authorization.connectors.remote import Remote
from tercet_authorization.connectors.transport import NotCarriedOut, Reply
from tercet_authorization.machine.payment import Outcome
from tercet_authorization.machine.routes import Abilities
from tercet_contracts.money import to_minor


class Acme(Remote):
    abilities = Abilities(
        openings=("sale", "authorize"),
        holds=("estimate", "final"),
        fields=(),
        releases_in_part=False,
        voids="none",
        changes_invoices=False,
    )

    async def send(self, instruction: Instruction) -> Outcome:
        body = json.dumps(request_for(instruction)).encode()
        try:
            return outcome_of(await self._call("POST", instruction.key, body))
        except NotCarriedOut as error:
            return error.outcome

    async def inquire(self, instruction: Instruction) -> Outcome | None:
        reply = await self._call("GET", instruction.key)
        return None if reply.status == 404 else outcome_of(reply)

    async def _call(self, method: str, key: str, body: bytes | None = None) -> Reply:
        headers = {"authorization": f"Bearer {self.account.secret}"}
        return await self.transport.request(method, f"/operations/{key}", headers, body)


def request_for(instruction: Instruction) -> dict[str, object]:
    card = instruction.card
    return {
        "kind": "void" if instruction.kind == "expire" else instruction.kind,
        "amount": to_minor(instruction.amount, instruction.currency),
        "currency": instruction.currency,
        "parent": instruction.target or instruction.payment.opening_id,
        "final": instruction.final,
        "card": card and card.model_dump(include={"number", "exp_month", "exp_year", "cvv"}),
    }


def outcome_of(reply: Reply) -> Outcome:
    if reply.status == 200:
        return Outcome(result="approved", processor_id=json.loads(reply.body)["id"], level_sent=1)
    if reply.status == 402:
        return Outcome(result="declined", reason="declined", code=json.loads(reply.body)["code"])
    return Outcome(result="unknown")
