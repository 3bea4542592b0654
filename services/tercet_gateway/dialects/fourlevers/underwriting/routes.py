"""Applications and templates in the management API."""

from typing import Any, ClassVar, get_args

from fastapi import Request, Response

from tercet_contracts.internal import underwriting
from tercet_contracts.internal.underwriting import About
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.applications import Decision, NewApplication, Revision
from tercet_contracts.underwriting.statuses import Status
from tercet_gateway.clients import AsCaller, AsUser, Caller
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.management import documents, saving
from tercet_gateway.dialects.fourlevers.management.documents import API, number_in, respond
from tercet_gateway.dialects.fourlevers.management.fee_packets import Number
from tercet_gateway.dialects.fourlevers.management.spelling import spelt
from tercet_gateway.dialects.fourlevers.packets import Text, text
from tercet_gateway.dialects.fourlevers.underwriting import names, reading, showing
from tercet_gateway.documents import read_with_documents

routes = wire.router(wire.validation_error)

_ALL = f"{API}/underwriting-applications"


class ApplicationPacket(wire.Packet):
    id: Number = 0
    name: Text = text()
    templateId: Number = 0
    contactEmail: Text = text()
    applicationBody: Any = None
    # They come back with a packet that was read, and are not set here.
    payoutStatus: Any = None
    status: Any = None
    signUpDate: Any = None
    modificationDate: Any = None
    resubmissionDate: Any = None
    approvalDeclineDate: Any = None

    def in_our_words(self) -> documents.Document:
        said = {"name": self.name, "contact_email": self.contactEmail}
        return documents.given(said) | {"answers": reading.answers(self.applicationBody or {})}


class StatusPacket(wire.Packet):
    also_spelt: ClassVar = {"payoutStatus": "status"}

    id: Number = 0
    status: Text = text(50)


@routes.get(API + "/underwriting-templates/{id}/application-template")
async def get_application_template(caller: AsCaller, id: str) -> Response:
    return respond(showing.template(await caller.ask(underwriting.GET_TEMPLATE, number_in(id))))


@routes.post(_ALL)
async def create_application(caller: AsCaller, request: Request) -> Response:
    packet = await _read(request)
    given = packet.in_our_words() | documents.given({"template": packet.templateId or None})
    with spelt(names.spellings("applicationBody.")):
        made = await caller.ask(underwriting.APPLY, common.validated(NewApplication, given))
    return respond({"id": made.id}, 201)


@routes.get(_ALL + "/{id}")
async def get_application(caller: AsCaller, id: str) -> Response:
    found = await caller.ask(underwriting.GET_APPLICATION, number_in(id))
    return respond(showing.application(found))


@routes.put(_ALL + "/{id}")
async def change_application(caller: AsCaller, id: str, request: Request) -> Response:
    before = await caller.ask(underwriting.GET_APPLICATION, number_in(id))
    packet = await _read(request)
    documents.require(packet, "applicationBody")
    saving.check_id("id", packet.id or before.id, before.id)
    if packet.templateId not in (0, before.template.id):
        raise refuse("invalid_request", "An application keeps its template.", "templateId")

    given = packet.in_our_words()
    with spelt(names.spellings("applicationBody.")):
        revision = common.validated(Revision, given)
        await caller.ask(underwriting.REVISE, About(id=before.id, body=revision))
    return respond({"id": before.id})


@routes.get(_ALL + "/{id}/field-status")
async def get_field_statuses(caller: AsCaller, id: str) -> Response:
    found = await caller.ask(underwriting.GET_APPLICATION, number_in(id))
    return respond(showing.field_statuses(found))


@routes.patch(_ALL + "/{id}/field-status")
@routes.patch(_ALL + "/{id}/status")  # as the document's example has it
async def change_field_statuses(caller: AsUser, id: str, request: Request) -> Response:
    fields = reading.field_statuses(await documents.read_json(request))
    await _decide(caller, number_in(id), {"fields": fields})
    return respond({"id": number_in(id)})


@routes.get(_ALL + "/{id}/status")
async def get_application_status(caller: AsCaller, id: str) -> Response:
    found = await caller.ask(underwriting.GET_APPLICATION, number_in(id))
    return respond(showing.status(found.status))


@routes.put(_ALL + "/{id}/status")
async def change_application_status(caller: AsUser, id: str, request: Request) -> Response:
    packet, number = await documents.read(request, StatusPacket), number_in(id)
    saving.check_id("id", packet.id or number, number)
    # The document gives these no numbers, so none is guessed.
    status = reading.choice(get_args(Status), packet.status, "status", first=None)
    await _decide(caller, number, {"status": status})
    return respond({"id": number} | showing.status(status))


async def _read(request: Request) -> ApplicationPacket:
    documents.require_json(request)
    given = wire.object_in(await read_with_documents(request))
    return common.validated(ApplicationPacket, given)


async def _decide(caller: Caller, id: int, terms: documents.Document) -> None:
    with spelt(names.spellings("")):
        await caller.ask(underwriting.DECIDE, About(id=id, body=common.validated(Decision, terms)))
