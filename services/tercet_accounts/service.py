from tercet_accounts.merchants import Merchants
from tercet_accounts.sandbox import sandbox_merchants
from tercet_contracts.internal import calls
from tercet_runtime.service import Runtime


async def wire(runtime: Runtime) -> None:
    await runtime.open_database()
    merchants = Merchants(runtime)
    await merchants.announce_all()

    runtime.serve(calls.CREATE_MERCHANT, merchants.create)
    runtime.serve(calls.CHANGE_MERCHANT, merchants.change)
    runtime.serve(calls.GET_MERCHANT, merchants.get)
    runtime.serve(calls.LIST_MERCHANTS, merchants.list)
    runtime.serve(calls.ROTATE_CREDENTIALS, merchants.rotate)
    runtime.serve(calls.SAVE_TERMINAL, merchants.save_terminal)
    if runtime.settings.sandbox:
        runtime.serve(calls.SANDBOX_MERCHANTS, lambda _: sandbox_merchants(merchants))
