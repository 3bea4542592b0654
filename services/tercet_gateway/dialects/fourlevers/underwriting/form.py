"""The application form: its token, its files, and the two calls that its frame makes.

The custom element only holds a frame of our own origin, so that the page around it cannot read what
is typed. The frame speaks in the native API's words.
"""

from functools import cache
from importlib.resources import files
from typing import Any

from fastapi import Request, Response

from tercet_contracts import limits
from tercet_contracts.fields import AccountNumber, Input
from tercet_contracts.internal import underwriting
from tercet_contracts.internal.underwriting import Form, WithToken
from tercet_contracts.problems import Problem, Refusal, refuse
from tercet_contracts.underwriting.answers import Answers
from tercet_contracts.underwriting.applications import NewApplicantToken, NewApplication, Revision
from tercet_contracts.underwriting.questions import Question, label_of, sections, values_of
from tercet_contracts.underwriting.templates import Template
from tercet_gateway.authentication import credentials_in
from tercet_gateway.clients import Gateway, caller_with
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.management.documents import Document, respond
from tercet_gateway.dialects.fourlevers.underwriting import reading
from tercet_gateway.documents import read_with_documents
from tercet_runtime.calls import problem_response

ROOT = "/underwritingiframe"

_LOGIN_BYTES, _EMBEDDING_BYTES = 4096, 128 * 1024
_FILES = {"amaryllis-application.js", "frame.html", "frame.js", "fields.js", "frame.css"}
_FILES |= {"resubmission.html", "resubmission.js"}
_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "frame-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
)
_HEADERS = {
    "cross-origin-resource-policy": "cross-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}


class Login(wire.Packet):
    login: common.Text
    password: common.Text


class Embedding(Input):
    """The element's properties. A resubmission needs none."""

    template: AccountNumber | None = None
    provider: AccountNumber | None = None
    configuration: Any = None


def _explain(problem: Problem) -> Response:
    return problem_response(problem, {"retry-after": "1"} if problem.status == 503 else None)


routes = wire.router(_explain)


def resubmission_link(request: Request, token: str) -> str:
    """A browser sends no fragment, so the token stays out of every log on the way."""
    return f"{str(request.base_url).rstrip('/')}{wire.PREFIX}{ROOT}/resubmission#token={token}"


@routes.post(ROOT + "/api/auth")
async def issue_form_token(request: Request) -> Response:
    given = common.validated(Login, await wire.read_json(request, _LOGIN_BYTES))
    try:
        caller = await caller_with(request, (given.login, given.password))
    except Refusal as refusal:
        if refusal.problem.status != 401:
            raise
        raise refuse("not_found", refusal.problem.detail) from None
    issued = await caller.ask(underwriting.ISSUE_TOKEN, NewApplicantToken())
    return respond({"token": issued.token, "expiresAt": issued.expires_at})


@routes.post(ROOT + "/api/form")
async def describe_form(request: Request) -> Response:
    await _open(request, None)
    given = common.validated(Embedding, await wire.read_json(request, _EMBEDDING_BYTES))
    form = await _open(request, given.template)
    if form.is_spent:
        raise refuse("idempotency_conflict", "This form has been submitted already.")
    if again := form.resubmission:
        asked = {"declined": again.declined_fields, "note": again.note}
        return respond(_drawing(again.template) | asked | {"values": values_of(again.answers)})

    if form.template is None:
        raise refuse("invalid_request", "It is required.", "template")
    if given.provider != form.template.provider:
        raise refuse("invalid_request", "It must be the template's provider.", "provider")
    values, hidden = reading.configuration(given.configuration or [])
    return respond(_drawing(form.template) | {"values": values, "hidden": hidden})


@routes.post(ROOT + "/api/submission")
async def submit_form(request: Request) -> Response:
    form, gateway, token = await _open(request, None), _gateway(request), _token(request)
    given = wire.object_in(await read_with_documents(request))
    if form.is_resubmission:
        answers = common.validated(Revision, {"answers": given.get("answers")}).answers
        asked = WithToken[Answers](token=token, body=answers)
        return respond({"id": (await gateway.services.call(underwriting.RESUBMIT, asked)).id})

    if "platform" in given:
        raise refuse("forbidden", "An applicant cannot choose it.", "platform")
    new = WithToken[NewApplication](token=token, body=common.validated(NewApplication, given))
    return respond({"id": (await gateway.services.call(underwriting.SUBMIT, new)).id})


@routes.get(ROOT + "/{name}")
async def get_form_file(name: str) -> Response:
    name = name.lower() if "." in name else f"{name.lower()}.html"
    if name not in _FILES:
        raise refuse("not_found", "The application form has no such file.")
    policy = _POLICY + ("" if name == "frame.html" else "; frame-ancestors 'none'")
    headers = _HEADERS | {"content-security-policy": policy}
    return Response(_read(name), headers=headers, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])


def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


def _token(request: Request) -> str:
    return credentials_in(request.headers.get("authorization", ""))[1]


async def _open(request: Request, template: int | None) -> Form:
    """It also checks the token, and so comes before a body is read."""
    asked = WithToken[int | None](token=_token(request), body=template)
    return await _gateway(request).services.call(underwriting.OPEN_FORM, asked)


def _drawing(template: Template) -> Document:
    def field(section: Question, question: Question) -> Document:
        key = f"{section.name}.{question.name}"
        return _described(question) | {
            "label": template.label_of(key),
            "need": template.need_of(key),
        }

    return {
        "sections": [
            _described(section) | {"parts": [field(section, each) for each in section.parts]}
            for section in sections()
        ],
        "agreement_url": template.agreement_url,
        "validation_file": template.validation_file and template.validation_file.model_dump(),
        "countries": _countries(),
        "limits": {
            "listed": limits.LISTED,
            "document": limits.DOCUMENT_BYTES,
            "documents": limits.DOCUMENTS_BYTES,
        },
    }


def _described(question: Question) -> Document:
    return {
        "name": question.name,
        "kind": question.kind,
        "label": label_of(question.name),
        "is_optional": question.is_optional,
        "is_secret": question.is_secret,
        "choices": [(each, label_of(each)) for each in question.choices],
        "parts": [_described(part) for part in question.parts],
    }


@cache
def _countries() -> list[tuple[str, str]]:
    import pycountry  # its tables take memory that a gateway with no applicants never needs

    named = (
        (each.alpha_2, getattr(each, "common_name", each.name)) for each in pycountry.countries
    )
    return sorted(named, key=lambda pair: pair[1])


@cache
def _read(name: str) -> bytes:
    return (files(__package__) / "files" / name).read_bytes()
