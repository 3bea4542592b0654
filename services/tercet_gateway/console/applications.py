"""Reviewing applications, and making a sub-account of one that is approved."""

from dataclasses import dataclass, field
from typing import Any, get_args

from fastapi import Response

from tercet_contracts.internal import boarding, underwriting
from tercet_contracts.internal.access import Place
from tercet_contracts.internal.underwriting import About
from tercet_contracts.merchants import NewMerchant
from tercet_contracts.organizations import Organization
from tercet_contracts.problems import Refusal
from tercet_contracts.underwriting import questions, statuses
from tercet_contracts.underwriting.applications import (
    Application,
    ApplicationQuery,
    Decision,
    NewApplicantToken,
)
from tercet_contracts.underwriting.questions import Slot
from tercet_gateway.console.display import path_to
from tercet_gateway.console.visits import Visit, Visitor, router
from tercet_gateway.dialects.common import validated, without_empty
from tercet_gateway.dialects.fourlevers.underwriting.form import resubmission_link
from tercet_gateway.documents import download
from tercet_gateway.native.routing import Id, Number

routes = router()

_MARK = "field:"
_ACTIONS: dict[statuses.Status, str] = {
    "approved": "Approve",
    "pending_resubmission": "Ask for resubmission",
    "under_review": "Put under review",
    "declined": "Decline",
    "ready_to_process": "Mark as ready to process",
}


@dataclass
class Part:
    """A section, or one contact or owner."""

    title: str
    fields: list[Slot] = field(default_factory=list)


@routes.get("/applications")
async def list_applications(visit: Visitor, status: str = "", cursor: str = "") -> Response:
    query = validated(ApplicationQuery, without_empty({"status": status, "cursor": cursor}))
    page = await visit.caller.ask(underwriting.LIST_APPLICATIONS, query)
    return visit.draw("applications", page=page, status=status, tabs=get_args(statuses.Status))


@routes.get("/applications/{id}")
async def show_application(visit: Visitor, id: Number) -> Response:
    return _page(visit, await visit.caller.ask(underwriting.GET_APPLICATION, id))


@routes.get("/applications/{id}/documents/{document}")
async def download_document(visit: Visitor, id: Number, document: Id) -> Response:
    return await download(visit.caller, id, document)


@routes.post("/applications/{id}/review")
async def review_application(visit: Visitor, id: Number) -> Response:
    """A refusal draws the page again with the marks that were made, so that none is lost."""
    posted = visit.form.fields
    marks = {name.removeprefix(_MARK): v for name, v in posted.items() if name.startswith(_MARK)}
    terms = visit.form.of("status", "note", "version") | {"fields": marks}
    try:
        decision = validated(Decision, terms)
        decided = await visit.caller.ask(underwriting.DECIDE, About(id=id, body=decision))
    except Refusal as refusal:
        if refusal.problem.code not in ("application_out_of_order", "invalid_request"):
            raise
        found = await visit.caller.ask(underwriting.GET_APPLICATION, id)
        return _page(
            visit, found, refusal.problem.status, fault=refusal.problem.detail, marks=marks
        )

    if decision.status == "pending_resubmission":
        return await give_resubmission_link(visit, id)
    return visit.go(
        path_to("applications", id), f"Saved. It is {decided.status.replace('_', ' ')}."
    )


@routes.post("/applications/{id}/link")
async def give_resubmission_link(visit: Visitor, id: Number) -> Response:
    issued = await visit.caller.ask(underwriting.ISSUE_TOKEN, NewApplicantToken(application=id))
    link = {"url": resubmission_link(visit.request, issued.token), "until": issued.expires_at}
    return _page(visit, await visit.caller.ask(underwriting.GET_APPLICATION, id), link=link)


@routes.post("/applications/{id}/reveal")
async def reveal_application(visit: Visitor, id: Number) -> Response:
    return _page(visit, await visit.caller.ask(underwriting.REVEAL_APPLICATION, id))


@routes.post("/applications/{id}/merchant")
async def board_applicant(visit: Visitor, id: Number) -> Response:
    application = await visit.caller.ask(underwriting.GET_APPLICATION, id)
    given = {"application": id, "provider": application.provider}
    new = validated(NewMerchant, visit.form.of("name", "platform", "currency") | given)
    boarded = await visit.caller.ask(boarding.CREATE_MERCHANT, new)
    return _page(visit, await visit.caller.ask(underwriting.GET_APPLICATION, id), boarded=boarded)


def _page(visit: Visit, application: Application, status: int = 200, **news: Any) -> Response:
    may_review, lawful = visit.caller.principal.is_underwriter, application.next_statuses
    may_board = application.status in statuses.ACCEPTED and not application.merchant
    return visit.draw(
        "application",
        status,
        application=application,
        parts=_parts_of(application),
        label_of=questions.label_of,
        may_review=may_review,
        may_mark=may_review and application.status in statuses.UNDECIDED,
        actions={to: label for to, label in _ACTIONS.items() if may_review and to in lawful},
        platforms=_platforms(visit, application.provider) if may_board else None,
        may_found=visit.caller.principal.is_above(Place("platform", application.provider)),
        **dict.fromkeys(("fault", "link", "boarded")) | {"marks": application.fields} | news,
    )


def _parts_of(application: Application) -> list[Part]:
    """With each field that was asked, answered or marked."""
    parts: dict[str, Part] = {}
    for slot in questions.slots(questions.values_of(application.answers)):
        is_asked = application.template.need_of(slot.key) != "hidden"
        if is_asked or slot.value is not None or slot.path in application.fields:
            title = questions.label_of(slot.section.name)
            title = title if slot.place is None else f"{title.removesuffix('s')} {slot.place + 1}"
            parts.setdefault(title, Part(title)).fields.append(slot)
    return list(parts.values())


def _platforms(visit: Visit, provider: int) -> list[Organization]:
    organizations = (each for each in visit.accounts() if isinstance(each, Organization))
    return [each for each in organizations if each.kind == "platform" and each.provider == provider]
