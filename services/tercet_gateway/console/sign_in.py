"""Signing in: a password, and then a code for a user who has a second factor."""

import segno
from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from tercet_contracts import identifiers
from tercet_contracts.internal.sessions import Admission
from tercet_gateway.clients import Gateway
from tercet_gateway.console.display import path_to
from tercet_gateway.console.forms import read_form, seal_of
from tercet_gateway.console.visits import SESSION, Visitor, draw, router, set_cookie, within_console

routes = router()

# Before there is a session, this cookie ties the form to the browser.
_GUEST = "tercet_guest"
_FAULTS = {
    "failed": "The name or password is wrong, or the user is locked out.",
    "lapsed": "That sign-in has run out of time, or the user is locked out. Start again.",
    "wrong_code": "That code is wrong, or has been used. Try the next one.",
}


def qr_code(uri: str) -> str:
    return segno.make(uri, micro=False).svg_data_uri(scale=4, light="#fff", omitsize=True)


@routes.get("/sign-in")
async def show_sign_in(request: Request) -> Response:
    return _page(request, request.query_params.get("next"))


@routes.post("/sign-in")
async def sign_in(request: Request) -> Response:
    gateway: Gateway = request.app.state.gateway
    form = await read_form(request, request.cookies.get(_GUEST, ""), takes_file=False)
    given = form.fields
    if step := given.get("step"):
        admission = await gateway.sessions.give_code(step, given.get("code", ""))
    else:
        name, password = given.get("name", "").strip(), given.get("password", "")
        admission = await gateway.sessions.sign_in(name, password)

    if admission.outcome != "signed_in":
        outcome = "lapsed" if step and admission.outcome == "failed" else admission.outcome
        return _page(request, given.get("next"), admission, _FAULTS.get(outcome))
    response = RedirectResponse(within_console(given.get("next")), 303)
    set_cookie(request, response, SESSION, admission.token or "")
    return response


@routes.post("/sign-out")
async def sign_out(visit: Visitor) -> Response:
    await visit.gateway.sessions.sign_out(visit.request.cookies[SESSION])
    response = visit.go(path_to("sign-in"), "You are signed out.")
    set_cookie(visit.request, response, SESSION, "", 0)
    return response


def _page(
    request: Request,
    wanted: str | None,
    admission: Admission | None = None,
    fault: str | None = None,
) -> Response:
    guest = request.cookies.get(_GUEST) or identifiers.generate("guest")
    enrolment = None
    if admission and admission.enrolment:
        enrolment = {"secret": admission.enrolment.secret, "qr": qr_code(admission.enrolment.uri)}
    response = draw(
        request,
        "sign_in",
        401 if fault else 200,
        csrf=seal_of(guest),
        wanted=within_console(wanted),
        fault=fault,
        step=admission and admission.token,
        enrolment=enrolment,
        is_sandbox=request.app.state.gateway.settings.sandbox,
    )
    set_cookie(request, response, _GUEST, guest)
    return response
