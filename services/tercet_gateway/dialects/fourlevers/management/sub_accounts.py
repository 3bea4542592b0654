"""Sub-accounts, which are merchants."""

from contextlib import suppress
from datetime import datetime

from fastapi import Request, Response

from tercet_contracts import limits
from tercet_contracts.internal import boarding, underwriting
from tercet_contracts.internal.access import Right
from tercet_contracts.internal.boarding import Attachment
from tercet_contracts.merchants import (
    Merchant,
    MerchantQuery,
    MerchantSettings,
    NewMerchant,
    Statement,
)
from tercet_contracts.problems import Refusal, refuse
from tercet_contracts.underwriting.answers import BankAccount
from tercet_gateway.clients import AsCaller, AsUser, Caller
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.management import (
    billing,
    documents,
    packets,
    payouts,
    processing,
    saving,
)
from tercet_gateway.dialects.fourlevers.management.documents import (
    API,
    Document,
    number_in,
    respond,
)
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.spelling import SUB_ACCOUNTS, spelt

routes = wire.router(wire.validation_error)

_ALL = API + "/accounts/{platform}/subaccounts"
_REQUIRED = ("accountId", "accountName", "serviceProviderId", "subAccountName", "processing")
_DATES = ("signUpDate", "approvalDate", "boardingDate", "modificationDate")
_STATEMENT = {
    "merchantNumber": "number",
    "merchantName": "name",
    "merchantDBA": "doing_business_as",
    "autoDeliveryContactEmail": "email",
}
_OF_ONE_ACCOUNT = {"mid": None, "external_id": None, "statement": None, "is_template": False}


@routes.get(API + "/serviceproviders/{provider}/template")
async def get_sub_account_template(caller: AsUser, provider: str) -> Response:
    templates = await caller.ask(boarding.GET_TEMPLATES, f"provider:{number_in(provider)}")
    draft = Draft(caller, templates.merchant, number_in(provider), 0)
    names = {"accountId": 0, "subAccountId": 0, "accountName": templates.merchant.name}
    return respond(names | dict.fromkeys(_DATES) | await _show(draft))


@routes.get(_ALL + "/{number}")
async def get_sub_account(caller: AsCaller, platform: str, number: str) -> Response:
    merchant = await _find(caller, number_in(platform), number_in(number))
    names = {
        "accountId": merchant.platform,
        "subAccountId": merchant.sub_account,
        "accountName": (await caller.gateway.directory.party(merchant.superiors[0])).name,
    }
    moments = (merchant.applied_at, merchant.approved_at, None, merchant.modified_at)
    dates = {n: _written(at or merchant.created_at) for n, at in zip(_DATES, moments, strict=True)}
    return respond(names | dates | await _show(_draft_of(caller, merchant)))


@routes.post(_ALL)
async def create_sub_account(caller: AsUser, platform: str, request: Request) -> Response:
    parent = await caller.client_at(number_in(platform), 0, Right.MANAGE)
    packet = await documents.read(request, packets.SubAccount)
    documents.require(packet, *_REQUIRED)
    draft, source = await _start(caller, parent.merchant, packet)
    # The application of the sub-account that the packet was read from is not this one's.
    is_underwritten = packet.applicationId not in (0, getattr(draft.before, "application", None))
    if is_underwritten:
        draft.approved_bank = await _bank_of(caller, packet.applicationId)
    await _take(draft, packet)

    place: Document = {"platform": draft.platform} | ({"source": source} if source else {})
    if is_underwritten:
        place |= {"application": packet.applicationId, "currency": draft.after.currency}
    with spelt(SUB_ACCOUNTS):
        new = common.validated(NewMerchant, saving.first_settings(draft) | place)
        namesakes = await _sharing_its_mid(draft)
        boarded = await caller.ask(boarding.CREATE_MERCHANT, new)
    merchant = boarded.merchant
    with saving.finishing(f"Sub-account {merchant.platform}.{merchant.sub_account}"):
        await _finish(_draft_of(caller, merchant), packet, is_new=True)

    body = {"account": merchant.platform, "subAccount": merchant.sub_account}
    more = {"apiKey": boarded.credentials.api_key, "merchantIdFound": namesakes}
    response = respond(body | more, 201)
    response.headers["merchant-id"] = merchant.id
    return response


@routes.put(_ALL + "/{number}")
async def change_sub_account(
    caller: AsUser, platform: str, number: str, request: Request
) -> Response:
    merchant = await _find(caller, number_in(platform), number_in(number))
    packet = await documents.read(request, packets.SubAccount)
    saving.check_id("accountId", packet.accountId, merchant.platform)
    saving.check_id("subAccountId", packet.subAccountId, merchant.sub_account)

    draft = _draft_of(caller, merchant)
    await _take(draft, packet)
    if packet.applicationId not in (0, merchant.application):
        with spelt(SUB_ACCOUNTS):
            joined = {"merchant": merchant.id, "application": packet.applicationId}
            await caller.ask(boarding.ATTACH_APPLICATION, common.validated(Attachment, joined))
    await _finish(draft, packet, is_new=False)
    body = {"id": str(merchant.sub_account), "name": draft.after.name}
    return respond(body | {"merchantIdFound": await _sharing_its_mid(draft)})


async def _find(caller: Caller, platform: int, number: int) -> Merchant:
    await caller.gateway.directory.tail.catch_up()  # for the accounts that its packet names
    client = await caller.client_at(platform, number, Right.READ)
    return await caller.ask(boarding.GET_MERCHANT, client.merchant)


async def _bank_of(caller: Caller, application: int) -> BankAccount | None:
    with suppress(Refusal):  # boarding refuses it too, and by name
        banking = (await caller.ask(underwriting.GET_APPLICATION, application)).answers.banking
        return banking.bank_account if banking else None
    return None


def _draft_of(caller: Caller, merchant: Merchant) -> Draft[MerchantSettings]:
    return Draft(caller, merchant, merchant.provider, merchant.platform, merchant.id)


async def _start(
    caller: Caller, parent: str, packet: packets.SubAccount
) -> tuple[Draft[MerchantSettings], str | None]:
    """From the sub-account that the packet was read from, with its id, or from the template."""
    platform = await caller.ask(boarding.GET_ORGANIZATION, parent)
    await caller.gateway.directory.tail.catch_up()
    if not packet.subAccountId:
        template = (await caller.ask(boarding.GET_TEMPLATES, parent)).merchant
        return Draft(caller, template, platform.provider, platform.number), None

    # A template can be copied by those who cannot read it.
    numbers = (packet.accountId or platform.number, packet.subAccountId)
    source = caller.gateway.directory.numbered(*numbers)
    if not (
        isinstance(source, Merchant) and source.is_template and source.provider == platform.provider
    ):
        with spelt(under="subAccountId"):
            source = await _find(caller, *numbers)
    settings = saving.copied(source).model_copy(update=_OF_ONE_ACCOUNT)
    return Draft(caller, settings, platform.provider, platform.number), source.id


async def _show(draft: Draft[MerchantSettings]) -> Document:
    settings, statement = draft.before, draft.before.statement or Statement()
    return {
        "serviceProviderId": draft.provider,
        "subAccountName": settings.name,
        "merchantId": settings.mid,
        "externalId": settings.external_id,
        "mcc": settings.level3.mcc,
        "applicationId": getattr(settings, "application", None) or 0,
        "billing": billing.show(draft),
        "payouts": await payouts.show(draft),
        "processing": processing.show(draft),
        **draft.show_hours(),
        "merchantStatement": {own: getattr(statement, name) for own, name in _STATEMENT.items()},
        "isTemplate": settings.is_template,
    }


async def _take(draft: Draft[MerchantSettings], packet: packets.SubAccount) -> None:
    saving.check_provider(packet.serviceProviderId, draft.provider)

    settings = draft.after
    settings.name = packet.subAccountName or settings.name
    settings.mid = packet.merchantId or settings.mid
    settings.external_id = packet.externalId or settings.external_id
    settings.level3.mcc = packet.mcc or settings.level3.mcc
    if packet.isTemplate is not None:
        settings.is_template = packet.isTemplate
    if packet.merchantStatement:
        settings.statement = _statement(packet.merchantStatement, settings.statement)

    draft.take_hours(packet)
    if packet.billing:
        billing.take(draft, packet.billing)
    if packet.processing:
        with spelt(under="processing"):
            processing.take(draft, packet.processing)
    if packet.payouts:
        with spelt(under="payouts"):
            await payouts.take(draft, packet.payouts)


def _statement(packet: packets.Statement, before: Statement | None) -> Statement | None:
    said = documents.given({name: getattr(packet, own) for own, name in _STATEMENT.items()})
    after = Statement(**dict(before or {}) | said)
    if after == (before or Statement()):
        return before
    for own, name in _STATEMENT.items():
        if name != "email" and getattr(after, name) is None:
            raise refuse("invalid_request", "It is required.", f"merchantStatement.{own}")
    return after


async def _finish(draft: Draft[MerchantSettings], packet: packets.SubAccount, is_new: bool) -> None:
    assert draft.id
    await draft.caller.client_for(draft.id, Right.MANAGE)
    if packet.payouts:
        with spelt(under="payouts"):
            await payouts.take_numbers(draft, packet.payouts, is_new)
    if changes := draft.changes():
        with spelt(SUB_ACCOUNTS):
            patch = boarding.Patch(id=draft.id, patch=changes)
            await draft.caller.ask(boarding.CHANGE_MERCHANT, patch)


async def _sharing_its_mid(draft: Draft[MerchantSettings]) -> list[str]:
    if draft.after.mid is None:
        return []
    query = MerchantQuery(mid=draft.after.mid, limit=limits.PAGE_SIZE)
    found = (await draft.caller.ask(boarding.LIST_MERCHANTS, query)).data
    return [f"{each.platform}.{each.sub_account}" for each in found[::-1] if each.id != draft.id]


def _written(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%S.%f}0"
