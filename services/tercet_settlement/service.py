from tercet_contracts import topics
from tercet_contracts.fields import Page
from tercet_contracts.internal import calls
from tercet_contracts.settlements import Balance
from tercet_runtime.service import Runtime
from tercet_settlement import ledger
from tercet_settlement.booking import Bookkeeper
from tercet_settlement.completion import Completion
from tercet_settlement.cutoff import close_ended_days


async def wire(runtime: Runtime) -> None:
    await runtime.open_database()
    directory = await runtime.open_directory()
    completion = Completion(runtime, directory)
    bookkeeper = Bookkeeper(runtime.pool, directory, completion.books_changed)

    async def balances(request: calls.For[None]) -> Page[Balance]:
        merchant = await directory.merchant(request.merchant)
        return await ledger.balances(runtime.pool, merchant.id, merchant.currency)

    runtime.background("Completing batches", completion.run)
    runtime.every(2, "Cutting off", lambda: close_ended_days(runtime.outbox, directory))
    runtime.consume(topics.PAYMENTS, bookkeeper.book)
    runtime.consume(topics.BATCHES, completion.note_closed)
    runtime.serve(calls.GET_BALANCES, balances)
