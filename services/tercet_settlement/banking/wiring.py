from functools import partial

from tercet_contracts.bank_files import SandboxBankDay
from tercet_contracts.internal import banking
from tercet_runtime.directory import Directory
from tercet_runtime.failures import apart
from tercet_runtime.service import Runtime
from tercet_settlement.banking import queries
from tercet_settlement.banking.answers import Answers
from tercet_settlement.banking.bank import Bank
from tercet_settlement.banking.clearing import Clearing
from tercet_settlement.banking.outgoing import Outgoing
from tercet_settlement.banking.sandbox_bank import SandboxBank


def wire_banking(runtime: Runtime, directory: Directory) -> None:
    pool, bank = runtime.pool, Bank.of(runtime.settings)
    outgoing, answers = Outgoing(runtime, directory, bank), Answers(runtime, directory)
    clearing = Clearing(runtime, directory, bank)
    sandbox = SandboxBank(pool, bank, outgoing, answers, clearing)

    async def pay_what_is_due() -> None:
        for id in await clearing.files_due():
            paying = sandbox.run(SandboxBankDay(file=id)) if bank.is_sandbox else clearing.pay(id)
            await apart(f"Paying {id}", paying)

    runtime.every(2, "Writing bank files", runtime.hold.back(outgoing.tick))
    runtime.every(5, "Paying bank entries", runtime.hold.back(pay_what_is_due))

    runtime.serve(banking.CUT_FILES, outgoing.cut)
    runtime.serve(banking.COPY_FILE, outgoing.copy)
    runtime.serve(banking.READ_ANSWERS, answers.read)
    runtime.serve(banking.CONFIRM_FILE, clearing.confirm)
    runtime.serve(banking.REJECT_FILE, clearing.reject)
    runtime.serve(banking.RETURN_ENTRY, clearing.return_by_hand)
    runtime.serve(banking.RESOLVE_ANSWER, clearing.resolve)
    runtime.serve(banking.LIST_FILES, partial(queries.files, pool))
    runtime.serve(banking.GET_FILE, partial(queries.file, pool))
    runtime.serve(banking.LIST_ENTRIES, partial(queries.entries, pool))
    runtime.serve(banking.LIST_ALL_ENTRIES, partial(queries.all_entries, pool))
    runtime.serve(banking.LIST_ANSWERS, partial(queries.answers, pool))
    if bank.is_sandbox:
        runtime.serve(banking.RUN_SANDBOX_BANK, sandbox.run)
