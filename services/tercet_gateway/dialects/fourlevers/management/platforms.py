"""Platform accounts."""

from fastapi import Request, Response

from tercet_contracts.internal import boarding
from tercet_contracts.organizations import NewOrganization, Organization, OrganizationSettings
from tercet_gateway.clients import AsUser, Caller
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.management import billing, documents, payouts, saving
from tercet_gateway.dialects.fourlevers.management.documents import API, Document, respond
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.packets import Platform
from tercet_gateway.dialects.fourlevers.management.spelling import PLATFORMS, spelt

routes = wire.router(wire.validation_error)

# A packet must have an address, and a template or a native account may have none.
_NO_EMAIL = "nobody@example.invalid"
_INHERITED_FROM_A_SOURCE = {"currency", "time_zone", "cutoff", "billing", "payouts"}


@routes.get(API + "/accounts/serviceproviders/{provider}/template")
async def get_platform_template(caller: AsUser, provider: str) -> Response:
    return respond({"id": 0} | await _show(await _template(caller, documents.number_in(provider))))


@routes.get(API + "/accounts/{id}")
async def get_platform(caller: AsUser, id: str) -> Response:
    platform = await _find(caller, documents.number_in(id))
    return respond({"id": platform.number} | await _show(_draft_of(caller, platform)))


@routes.post(API + "/accounts")
async def create_platform(caller: AsUser, request: Request) -> Response:
    packet = await documents.read(request, Platform)
    documents.require(packet, "serviceProviderId", "accountName", "contactEmail", "billing")
    draft = await _start(caller, packet)
    await _take(draft, packet)

    settings = saving.first_settings(draft) | {"contact_email": draft.after.contact_email}
    if packet.id:
        settings |= draft.after.model_dump(mode="json", include=_INHERITED_FROM_A_SOURCE)
    with spelt(PLATFORMS):
        place = {"kind": "platform", "provider": draft.provider}
        new = common.validated(NewOrganization, settings | place)
        platform = await caller.ask(boarding.CREATE_ORGANIZATION, new)
    with saving.finishing(f"Platform account {platform.number}"):
        await _finish(_draft_of(caller, platform), packet, is_new=True)
    return respond({"id": platform.number})


@routes.put(API + "/accounts/{id}")
async def change_platform(caller: AsUser, id: str, request: Request) -> Response:
    platform = await _find(caller, documents.number_in(id))
    packet = await documents.read(request, Platform)
    saving.check_id("id", packet.id, platform.number)
    saving.check_provider(packet.serviceProviderId, platform.provider)

    draft = _draft_of(caller, platform)
    await _take(draft, packet)
    await _finish(draft, packet, is_new=False)
    return respond({"id": str(platform.number), "name": draft.after.name})


async def _find(caller: Caller, number: int) -> Organization:
    return await caller.ask(boarding.GET_ORGANIZATION, f"platform:{number}")


def _draft_of(caller: Caller, platform: Organization) -> Draft[OrganizationSettings]:
    return Draft(caller, platform, platform.provider, None, platform.id)


async def _template(caller: Caller, provider: int) -> Draft[OrganizationSettings]:
    templates = await caller.ask(boarding.GET_TEMPLATES, f"provider:{provider}")
    assert templates.platform
    return Draft(caller, templates.platform, provider, None)


async def _start(caller: Caller, packet: Platform) -> Draft[OrganizationSettings]:
    """From the account that the packet was read from, or else from the template."""
    if packet.id:
        with spelt(under="id"):
            source = await _find(caller, packet.id)
        provider = packet.serviceProviderId or source.provider
        return Draft(caller, saving.copied(source), provider, None)
    with spelt(under="serviceProviderId"):
        return await _template(caller, packet.serviceProviderId or 0)


async def _show(draft: Draft[OrganizationSettings]) -> Document:
    own = {
        "serviceProviderId": draft.provider,
        "accountName": draft.before.name,
        "contactEmail": draft.before.contact_email or _NO_EMAIL,
    }
    return own | await payouts.show(draft) | {"billing": billing.show(draft)} | draft.show_hours()


async def _take(draft: Draft[OrganizationSettings], packet: Platform) -> None:
    draft.after.name = packet.accountName or draft.after.name
    if packet.contactEmail:
        draft.after.contact_email = (
            None if packet.contactEmail == _NO_EMAIL else packet.contactEmail
        )
    draft.take_hours(packet)
    if packet.billing:
        billing.take(draft, packet.billing)
    await payouts.take(draft, packet)


async def _finish(draft: Draft[OrganizationSettings], packet: Platform, is_new: bool) -> None:
    assert draft.id
    await payouts.take_numbers(draft, packet, is_new)
    if changes := draft.changes():
        with spelt(PLATFORMS):
            patch = boarding.Patch(id=draft.id, patch=changes)
            await draft.caller.ask(boarding.CHANGE_ORGANIZATION, patch)
