from functools import partial

from tercet_accounts import audit_log
from tercet_accounts.boarding import Boarding
from tercet_accounts.merchants import Merchants
from tercet_accounts.organizations import Organizations
from tercet_accounts.processors import Processors
from tercet_accounts.renewal import announce_all
from tercet_accounts.sandbox import sandbox_merchants
from tercet_accounts.second_factors import SecondFactors
from tercet_accounts.sessions import Sessions
from tercet_accounts.sign_ins import SignIns
from tercet_accounts.underwriting.wiring import wire_underwriting
from tercet_accounts.users import Users
from tercet_contracts.internal import boarding, calls, sessions
from tercet_contracts.internal.processors import LIST_PROCESSORS, SET_PROCESSORS
from tercet_runtime.service import Runtime


async def wire(runtime: Runtime) -> None:
    await runtime.open_database()
    await announce_all(runtime)

    organizations = Organizations(runtime)
    runtime.serve(boarding.CREATE_ORGANIZATION, organizations.create)
    runtime.serve(boarding.CHANGE_ORGANIZATION, organizations.change)
    runtime.serve(boarding.GET_ORGANIZATION, organizations.get)
    runtime.serve(boarding.LIST_ORGANIZATIONS, organizations.list)
    runtime.serve(boarding.GET_TEMPLATES, organizations.templates)

    newcomers, merchants = Boarding(runtime), Merchants(runtime)
    runtime.serve(boarding.CREATE_MERCHANT, newcomers.board)
    runtime.serve(boarding.OPEN_COLLECTOR, newcomers.open_collector)
    runtime.serve(boarding.CHANGE_MERCHANT, merchants.change)
    runtime.serve(boarding.ATTACH_APPLICATION, merchants.attach)
    runtime.serve(boarding.GET_MERCHANT, merchants.get)
    runtime.serve(boarding.LIST_MERCHANTS, merchants.list)
    runtime.serve(boarding.ROTATE_CREDENTIALS, merchants.rotate)
    runtime.serve(boarding.SAVE_TERMINAL, merchants.save_terminal)
    runtime.serve(calls.GET_MERCHANT, merchants.get_own)
    if runtime.settings.sandbox:
        runtime.serve(
            calls.SANDBOX_MERCHANTS,
            lambda _: sandbox_merchants(newcomers, merchants, runtime.services),
        )

    await wire_underwriting(runtime)

    processors = Processors(runtime)
    runtime.serve(SET_PROCESSORS, processors.replace)
    runtime.serve(LIST_PROCESSORS, processors.show)

    users = Users(runtime)
    runtime.serve(boarding.CREATE_USER, users.create)
    runtime.serve(boarding.CHANGE_USER, users.change)
    runtime.serve(boarding.GET_USER, users.get)
    runtime.serve(boarding.LIST_USERS, users.list)
    runtime.serve(boarding.SET_PASSWORD, users.set_password)
    runtime.serve(boarding.UNLOCK_USER, users.unlock)
    runtime.serve(boarding.LIST_AUDIT_LOG, partial(audit_log.list_entries, runtime))

    sign_ins, factors = SignIns(runtime), SecondFactors(runtime)
    await factors.reseal()
    runtime.serve(boarding.SIGN_IN, sign_ins.check)
    runtime.serve(sessions.BEGIN_TOTP, factors.begin)
    runtime.serve(sessions.CONFIRM_TOTP, factors.confirm)
    runtime.serve(sessions.END_TOTP, factors.end)
    runtime.serve(sessions.RESET_TOTP, factors.reset)

    console = Sessions(runtime, sign_ins, factors)
    runtime.every(600, "Pruning sessions", console.prune)
    runtime.serve(sessions.OPEN_SESSION, console.open)
    runtime.serve(sessions.GIVE_SESSION_CODE, console.give_code)
    runtime.serve(sessions.OPEN_VOUCHED_SESSION, console.open_vouched)
    runtime.serve(sessions.RESUME_SESSION, console.resume)
    runtime.serve(sessions.END_SESSION, console.end)
