"""One's own settings: the theme, and for a user the password and the second factor."""

from typing import Literal

from fastapi import Response

from tercet_contracts.internal import boarding, sessions
from tercet_contracts.problems import Problem, Refusal, refuse
from tercet_gateway.console.display import path_to
from tercet_gateway.console.sign_in import qr_code
from tercet_gateway.console.visits import THEME, THEMES, Visit, Visitor, router, set_cookie
from tercet_gateway.dialects.common import validated

routes = router()

_YEAR = 365 * 86_400


@routes.get("/profile")
async def show_profile(visit: Visitor) -> Response:
    return await _page(visit)


@routes.post("/profile/theme")
async def choose_theme(visit: Visitor) -> Response:
    if (theme := visit.form.fields.get("theme")) not in THEMES:
        raise refuse("invalid_request", f"The theme must be one of {', '.join(THEMES)}.")
    response = visit.go(path_to("profile"))
    set_cookie(visit.request, response, THEME, theme, _YEAR)
    return response


@routes.post("/profile/password")
async def change_password(visit: Visitor) -> Response:
    """It takes the present one, so that a browser left open is not enough. A wrong one counts."""
    if not (name := _user_name(visit)):
        raise refuse("forbidden", "Only a user has a password to change.")
    present, new, again = (
        visit.form.fields.get(field, "")
        for field in ("present_password", "password", "password_again")
    )
    wanted = validated(boarding.UserPassword, {"id": name, "password": new})
    if new != again:
        raise refuse("invalid_request", "The two new passwords differ.")
    given = boarding.SignIn(name=name, password=present)
    if (await visit.gateway.services.call(boarding.SIGN_IN, given)).account is None:
        raise refuse("invalid_request", "The present password is wrong.")

    await visit.caller.ask(boarding.SET_PASSWORD, wanted)
    return visit.go(path_to("sign-in"), "Your password is changed. Sign in with the new one.")


@routes.post("/profile/totp/{action}")
async def change_totp(visit: Visitor, action: Literal["begin", "confirm", "end"]) -> Response:
    if not (name := _user_name(visit)):
        raise refuse("forbidden", "Only a user can have a second factor.")
    if action == "begin":
        begun = await visit.caller.ask(sessions.BEGIN_TOTP, name)
        return await _page(visit, {"secret": begun.secret, "qr": qr_code(begun.uri)})

    call = sessions.CONFIRM_TOTP if action == "confirm" else sessions.END_TOTP
    try:
        code = validated(sessions.UserCode, {"id": name} | visit.form.of("code"))
        await visit.caller.ask(call, code)
    except Refusal as refusal:
        # The page with the key cannot be gone back to, and the app may hold that key already.
        return await _page(visit, fault=refusal.problem)
    return visit.go(
        path_to("profile"), f"The second factor is {'off' if action == 'end' else 'on'}."
    )


async def _page(
    visit: Visit, enrolment: dict[str, str] | None = None, fault: Problem | None = None
) -> Response:
    name = _user_name(visit)
    user = await visit.caller.ask(boarding.GET_USER, name) if name else None
    status = fault.status if fault else 200
    return visit.draw("profile", status, user=user, themes=THEMES, enrolment=enrolment, fault=fault)


def _user_name(visit: Visit) -> str | None:
    kind, _, name = visit.caller.principal.name.partition(":")
    return name if kind == "user" else None
