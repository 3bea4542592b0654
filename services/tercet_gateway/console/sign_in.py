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
    "wrong_code": "That code is wrong, or has been used. Try the next one.",
}


def qr_code(uri: str) -> str:
    return segno.make(uri, micro=False).svg_data_uri(scale=4, light="#fff", omitsize=True)


@routes.get("/sign-in")
async def show_sign_in(request: Request) -> Response:
    return _page(request, None, request.query_params.get("next"))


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
        return _page(request, admission, given.get("next"))
    response = RedirectResponse(within_console(given.get("next")), 303)
    set_cookie(request, response, SESSION, admission.token or "")
    return response


@routes.post("/sign-out")
async def sign_out(visit: Visitor) -> Response:
    await visit.gateway.sessions.sign_out(visit.request.cookies[SESSION])
    response = visit.go(path_to("sign-in"), "You are signed out.")
    set_cookie(visit.request, response, SESSION, "", 0)
    return response


def _page(request: Request, admission: Admission | None, wanted: str | None) -> Response:
    guest = request.cookies.get(_GUEST) or identifiers.generate("guest")
    fault, enrolment = _FAULTS.get(admission.outcome if admission else ""), None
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
