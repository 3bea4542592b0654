"""A bank that moves no money. It reads our files, and answers with files as a real one would."""

import asyncio
from dataclasses import dataclass

from tercet_contracts.bank_files import BankFile, SandboxBankAnswers, SandboxBankDay
from tercet_contracts.internal.banking import Named
from tercet_contracts.internal.calls import Upload
from tercet_contracts.problems import refuse
from tercet_runtime.database import Pool
from tercet_settlement.banking import folder, formats, queries
from tercet_settlement.banking.answers import Answers
from tercet_settlement.banking.bank import Bank
from tercet_settlement.banking.clearing import Clearing
from tercet_settlement.banking.formats import Correction, Reply
from tercet_settlement.banking.outgoing import Outgoing

# By amount in cents, each with its code on either network.
_AT_ONCE = {
    2001: {"ach": "R01", "eft": "901"},  # not enough money
    2002: {"ach": "R13", "eft": "900"},  # rejected by the network
    2004: {"ach": "C05"},  # paid, with a notice that the account is of the other type
}
_ONCE_PAID = {2003: {"ach": "R10", "eft": "915"}}  # the holder says that it was not agreed
_UNANSWERED = "SELECT DISTINCT file FROM bank_entries WHERE status = 'submitted'"


@dataclass
class SandboxBank:
    pool: Pool
    bank: Bank
    outgoing: Outgoing
    answers: Answers
    clearing: Clearing

    async def run(self, day: SandboxBankDay) -> SandboxBankAnswers:
        ids = [day.file] if day.file else [id for (id,) in await self.pool.fetch(_UNANSWERED)]
        done = SandboxBankAnswers(files=len(ids), paid=0, returns=0, changes=0)
        for id in ids:
            file = await queries.file(self.pool, Named(id=id))
            if file.written_at is None:
                raise refuse("unavailable", "That file has yet to be written.")
            sent = await asyncio.to_thread(formats.read, await self.outgoing.content_of(id))
            await self._answer(file, "returns", _replies(sent, _AT_ONCE), done)
            done.paid += await self.clearing.pay(id, all_of_it=True)
            await self._answer(file, "late-returns", _replies(sent, _ONCE_PAID), done)
        return done

    async def _answer(
        self, file: BankFile, kind: str, replies: list[Reply], done: SandboxBankAnswers
    ) -> None:
        if not replies:
            return
        heading = formats.Heading(file.number, 0, file.created_at, file.currency)
        originator = self.bank.originators[file.network]
        content = formats.write_answers(file.network, originator, heading, replies)
        name = f"{kind}-{file.name}"
        await asyncio.to_thread(folder.put, self.bank.folder, "sandbox", name, content)

        read = await self.answers.read(Upload(content=content))
        done.returns += read.returns
        done.changes += read.changes


def _replies(sent: formats.BankFile, codes: dict[int, dict[str, str]]) -> list[Reply]:
    return [
        (entry, code, Correction(savings=not entry.savings) if code.startswith("C") else None)
        for entry in sent.entries
        if (code := codes.get(entry.amount, {}).get(sent.network))
    ]
