"""What an applicant can do with its token: see a form, and submit it once.

A token names no application in any request, so it has no way to ask for another's. It never gives
a document, and of a stored application only the fields that were declined. It has no right that
its issuer does not have now.
"""

import hashlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import asyncpg

from tercet_accounts.register import Register, open_register
from tercet_accounts.underwriting import applications
from tercet_accounts.underwriting.cabinet import Folder, require_applier
from tercet_accounts.underwriting.templates import template_for
from tercet_contracts import identifiers, limits
from tercet_contracts.internal.access import Principal, Rank, Right
from tercet_contracts.internal.accounts import hash_secret
from tercet_contracts.internal.boarding import By
from tercet_contracts.internal.underwriting import Form, Resubmission, Submitted, WithToken
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.answers import Answers
from tercet_contracts.underwriting.applications import (
    ApplicantToken,
    Application,
    NewApplicantToken,
    NewApplication,
)
from tercet_contracts.underwriting.questions import Values, sections, slots, values_of
from tercet_runtime.database import Connection, Pool
from tercet_runtime.service import Runtime

_APPLICANT = Principal("applicant:", Rank.MERCHANT, Right.READ, scope=())
_TOKEN_BYTES = 25
_FIND = "SELECT * FROM applicant_tokens WHERE token_hash = $1 AND ends_at > now() FOR UPDATE"
_SPEND = "UPDATE applicant_tokens SET application = $2, digest = $3 WHERE token_hash = $1"
# One that is locked is being spent, which is a step. Waiting for it could be a deadlock.
_REVOKE = """
    DELETE FROM applicant_tokens WHERE token_hash IN (
        SELECT token_hash FROM applicant_tokens WHERE application = $1 AND digest IS NULL
        FOR UPDATE SKIP LOCKED
    )
"""
_SPENT = "This form has been submitted already."


class Applicants:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    async def issue(self, request: By[NewApplicantToken]) -> ApplicantToken:
        id, token = request.body.application, identifiers.generate("apt", _TOKEN_BYTES)
        seconds = limits.RESUBMITTING_SECONDS if id else limits.APPLYING_SECONDS
        ends_at = datetime.now(UTC) + timedelta(seconds=seconds)
        async with open_register(self._runtime, request.caller) as register:
            require_applier(register)
            if template := request.body.template:
                await template_for(register, template, "template")
            if id:
                folder = await Folder.open(register, id, "application")
                _require_pending(folder.application)
                await register.db.execute(_REVOKE, id)
                await folder.log("token_issued")
            await register.db.execute(
                "INSERT INTO applicant_tokens VALUES ($1, $2, $3, $4, $5, NULL, $6)",
                *(hash_secret(token), request.caller, template, id),
                *(len(folder.application.steps) if id else None, ends_at),
            )
        return ApplicantToken(token=token, expires_at=ends_at)

    async def open_form(self, request: WithToken[int | None]) -> Form:
        held = await _held(self._runtime.pool, request.token)
        async with open_register(self._runtime, held["issuer"]) as register:
            if held["digest"]:
                return Form(is_spent=True, is_resubmission=bool(held["step"]))
            if held["step"]:
                folder = await _to_resubmit(register, held)
                return Form(resubmission=_declined(folder.application), is_resubmission=True)
            if request.body is None:
                return Form()
            _require_template(held, request.body)
            return Form(template=await template_for(register, request.body, "template"))

    async def submit(self, request: WithToken[NewApplication]) -> Submitted:
        issuer = (await _held(self._runtime.pool, request.token))["issuer"]
        async with open_register(self._runtime, issuer) as register:
            held, digest = await _held(register.db, request.token), _digest(request)
            if held["step"]:
                raise refuse("forbidden", "This token is for a resubmission.")
            if repeated := _repeated(held, digest):
                return repeated
            _require_template(held, request.body.template)
            application = await applications.make(register, request.body)
            await register.db.execute(_SPEND, held["token_hash"], application.id, digest)
        return Submitted(id=application.id)

    async def resubmit(self, request: WithToken[Answers]) -> Submitted:
        issuer = (await _held(self._runtime.pool, request.token))["issuer"]
        async with open_register(self._runtime, issuer) as register:
            held, digest = await _held(register.db, request.token), _digest(request)
            if not held["step"]:
                raise refuse("forbidden", "This token is for a new application.")
            if repeated := _repeated(held, digest):
                return repeated

            folder = await _to_resubmit(register, held)
            values = _with_new_answers(folder.application, values_of(request.body))
            if not await applications.change(folder, values, {}):
                raise refuse("invalid_request", "Nothing has changed. Correct at least one field.")
            await register.db.execute(_SPEND, held["token_hash"], held["application"], digest)
        return Submitted(id=held["application"])

    async def prune(self) -> None:
        await self._runtime.pool.execute("DELETE FROM applicant_tokens WHERE ends_at < now()")


async def _held(db: Connection | Pool, token: str) -> asyncpg.Record:
    if held := await db.fetchrow(_FIND, hash_secret(token)):
        return held
    raise refuse("unauthenticated", "The form's token is wrong, or has expired.")


def _require_template(held: asyncpg.Record, template: int) -> None:
    if held["template"] not in (None, template):
        raise refuse("forbidden", "This token is for another template.", "template")


def _digest(request: WithToken[NewApplication] | WithToken[Answers]) -> str:
    """With the token, which is not stored, so that it gives no way to guess a number."""
    return hashlib.sha256(request.model_dump_json().encode()).hexdigest()


def _repeated(held: asyncpg.Record, digest: str) -> Submitted | None:
    """The same again, whose answer may have been lost, gets that answer."""
    if held["digest"] not in (None, digest):
        raise refuse("idempotency_conflict", _SPENT)
    return Submitted(id=held["application"]) if held["digest"] else None


async def _to_resubmit(register: Register, held: asyncpg.Record) -> Folder:
    """A token serves only the request for a resubmission that it was issued for."""
    folder = await Folder.open(register, held["application"])
    folder.register = replace(register, principal=_APPLICANT)
    if len(folder.application.steps) != held["step"]:
        raise refuse("unauthenticated", "This resubmission is no longer asked for.")
    return folder


def _require_pending(application: Application) -> None:
    if application.status != "pending_resubmission":
        raise refuse("application_out_of_order", "No resubmission is asked for.", "application")


def _declined(application: Application) -> Resubmission:
    values = values_of(applications.shown(application).answers)
    for slot in slots(values):
        if slot.path not in application.declined_fields:
            slot.holder.pop(slot.question.name, None)
    return Resubmission(
        template=application.template,
        declined_fields=application.declined_fields,
        answers=Answers.model_validate(values),
        note=application.steps[-1].note,
    )


def _with_new_answers(application: Application, given: Values) -> Values:
    """People are named by their places, as the form shows them."""
    answered = {slot.path: slot.value for slot in slots(given) if slot.value is not None}
    if stray := answered.keys() - application.declined_fields:
        raise refuse("forbidden", "Only a declined field can be changed.", f"answers.{min(stray)}")

    empty: Values = {section.name: {} for section in sections() if section.kind == "group"}
    values = empty | values_of(application.answers)
    for slot in slots(values):
        if slot.path in application.declined_fields:
            slot.holder[slot.question.name] = answered.get(slot.path)
    return values_of(Answers.model_validate(values))
