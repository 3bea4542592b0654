"""Joining an approved application to the merchant that it is for."""

from datetime import UTC, datetime

from tercet_accounts.register import Register
from tercet_accounts.underwriting import lifecycle, numbers
from tercet_accounts.underwriting.cabinet import Folder
from tercet_contracts.audit_log import FieldChange
from tercet_contracts.bank_payments import CURRENCY_OF
from tercet_contracts.banks import applicant
from tercet_contracts.internal import funds
from tercet_contracts.internal.access import Place
from tercet_contracts.internal.calls import For
from tercet_contracts.merchants import Merchant
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.applications import Application
from tercet_contracts.underwriting.questions import values_of


async def admit(register: Register, merchant: Merchant, id: int) -> Application:
    """The caller saves the merchant."""
    if not register.principal.is_above(Place.of(merchant)):
        raise refuse("forbidden", "Only a manager above a merchant can set it.", "application")
    if merchant.application:
        raise refuse("invalid_request", f"It has {merchant.application} already.", "application")
    folder = await Folder.open(register, id, "application")
    application = folder.application
    if application.provider != merchant.provider:
        raise refuse("invalid_request", "It was made to another provider.", "application")

    if application.platform != merchant.platform:
        folder.paths = [Place("platform", merchant.provider, merchant.platform).path]
    by, now = register.principal.name, datetime.now(UTC)
    lifecycle.board(application, merchant.id, merchant.platform, by, now)
    await folder.save()
    await folder.log("boarded", [FieldChange(field="merchant", before=None, after=merchant.id)])
    merchant.application = id
    merchant.applied_at, merchant.approved_at = application.created_at, application.decided_at
    return application


async def pay_out_as_approved(
    register: Register, merchant: Merchant, given: Application, has_chosen_currency: bool
) -> None:
    """A new merchant is paid to the bank account that its reviewer saw."""
    if not (account := numbers.bank_account_in(values_of(given.answers))):
        return
    call = register.runtime.services.call
    kept = await call(
        funds.GET_BANK_ACCOUNT, For[str](merchant=applicant(given.id), body=account["token"])
    )
    currency = CURRENCY_OF[kept.network] if kept.network else merchant.currency
    if currency != merchant.currency and not has_chosen_currency:
        detail = (
            f"It would be {merchant.currency}, but the applicant banks in {currency}. Say which."
        )
        raise refuse("invalid_request", detail, "currency")

    asked = funds.BankHandOver(application=given.id, token=kept.token)
    own = await call(
        funds.HAND_OVER_BANK_ACCOUNT, For[funds.BankHandOver](merchant=merchant.id, body=asked)
    )
    merchant.payouts = merchant.payouts.model_copy(update={"bank_accounts": {currency: own.token}})
