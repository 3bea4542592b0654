"""Making, changing, reading and deciding applications."""

import base64
from datetime import UTC, datetime

from tercet_accounts.register import Register, open_register
from tercet_accounts.underwriting import checks, documents, lifecycle, numbers
from tercet_accounts.underwriting.cabinet import Folder, require_applier, require_underwriter
from tercet_accounts.underwriting.templates import template_for
from tercet_contracts.audit_log import FieldChange
from tercet_contracts.fields import Page
from tercet_contracts.internal.access import Place
from tercet_contracts.internal.boarding import By
from tercet_contracts.internal.underwriting import About, Download
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.answers import Answers
from tercet_contracts.underwriting.applications import (
    Application,
    ApplicationQuery,
    ApplicationSummary,
    Decision,
    NewApplication,
    Revision,
    Step,
)
from tercet_contracts.underwriting.questions import Values, values_of
from tercet_contracts.underwriting.templates import Template
from tercet_runtime.paging import page_of, window
from tercet_runtime.service import Runtime


class Applications:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    async def apply(self, request: By[NewApplication]) -> Application:
        async with open_register(self._runtime, request.caller) as register:
            return shown(await make(register, request.body))

    async def revise(self, request: By[About[Revision]]) -> Application:
        revision = request.body.body
        async with open_register(self._runtime, request.caller) as register:
            folder = await Folder.open(register, request.body.id)
            names = revision.model_dump(exclude={"answers"}, exclude_none=True)
            await change(folder, values_of(revision.answers), names)
        return shown(folder.application)

    async def decide(self, request: By[About[Decision]]) -> Application:
        decision = request.body.body
        async with open_register(self._runtime, request.caller) as register:
            require_underwriter(register)
            checks.refuse_card_numbers([decision.note or ""], "note")
            folder = await Folder.open(register, request.body.id)
            before = _standing(folder.application)
            lifecycle.decide(
                folder.application, decision, register.principal.name, datetime.now(UTC)
            )

            after = _standing(folder.application)
            if changes := [
                FieldChange(field=name, before=before.get(name), after=after.get(name))
                for name in before | after
                if before.get(name) != after.get(name)
            ]:
                await folder.save()
                await folder.log("reviewed", changes)
        return shown(folder.application)

    async def get(self, request: By[int]) -> Application:
        async with open_register(self._runtime, request.caller) as register:
            return shown((await Folder.open(register, request.body)).application)

    async def reveal(self, request: By[int]) -> Application:
        async with open_register(self._runtime, request.caller) as register:
            require_underwriter(register)
            folder = await Folder.open(register, request.body)
            await folder.log("revealed")
        return folder.application

    async def download(self, request: By[About[str]]) -> Download:
        id = request.body.body
        async with open_register(self._runtime, request.caller) as register:
            folder = await Folder.open(register, request.body.id)
            listed = documents.listed_in(values_of(folder.application.answers))
            if (facts := next((each for each in listed if each["id"] == id), None)) is None:
                raise refuse("not_found", "The application has no such document.")
            content = await folder.document(id)
            await folder.log("downloaded", [FieldChange(field="document", before=None, after=id)])
        return Download(
            file_name=facts["file_name"],
            media_type=documents.media_type_of(content),
            content=base64.b64encode(content).decode(),
        )

    async def list(self, request: By[ApplicationQuery]) -> Page[ApplicationSummary]:
        query = request.body
        status = "status = $4" if query.status else "$4::text IS NULL"
        async with open_register(self._runtime, request.caller) as register:
            require_applier(register)
            rows = await register.db.fetch(
                f"""SELECT position, summary FROM applications
                    WHERE position < $1::bigint AND are_within(paths, $3) AND {status}
                    ORDER BY position DESC LIMIT $2""",
                *window(query),
                register.principal.scope,
                query.status,
            )
        return page_of(rows, query, lambda r: ApplicationSummary.model_validate_json(r["summary"]))


async def make(register: Register, new: NewApplication) -> Application:
    template = await template_for(register, new.template, "template")
    paths = await _paths_for(register, template.provider, new.platform)
    for name in ("name", "contact_email"):
        checks.refuse_card_numbers([getattr(new, name)], name)

    id = await register.db.fetchval("SELECT nextval('application_numbers')")
    values, now, status = (
        values_of(new.answers),
        datetime.now(UTC),
        lifecycle.first_status(template),
    )
    files = await _take_in(register, id, template, values, {})
    application = Application(
        id=id,
        name=new.name,
        contact_email=new.contact_email,
        status=status,
        provider=template.provider,
        platform=Place.only_platform(paths),
        version=0,
        created_at=now,
        modified_at=now,
        template=template,
        answers=Answers.model_validate(values),
        fields={},
        steps=[Step(status=status, at=now, by=register.principal.name)],
    )
    folder = Folder.new(register, application, paths)
    await folder.save(files)
    await folder.log("created")
    return application


async def change(folder: Folder, values: Values, names: dict[str, str]) -> list[str]:
    """`names` may have its name and its contact's address. Returns the fields that changed."""
    register, application = folder.register, folder.application
    lifecycle.require_undecided(application)
    renamed = [name for name, text in names.items() if text != getattr(application, name)]
    for name in renamed:
        checks.refuse_card_numbers([names[name]], name)
        setattr(application, name, names[name])

    before = values_of(application.answers)
    files = await _take_in(register, application.id, application.template, values, before)
    answered = lifecycle.revise(application, values, register.principal.name, datetime.now(UTC))
    if changed := [*renamed, *answered]:
        await folder.save(files)
        unsaid = [FieldChange(field=path, before=None, after="(not shown)") for path in changed]
        await folder.log("changed", unsaid)
    elif values != before:  # its people are in another order
        await folder.save()
    return changed


def shown(application: Application) -> Application:
    numbers.mask(values := values_of(application.answers))
    return application.model_copy(update={"answers": Answers.model_validate(values)})


async def _take_in(
    register: Register, id: int, template: Template, values: Values, before: Values
) -> dict[str, bytes]:
    """Makes answers what is stored, and returns their new files. The vault comes after all else."""
    lifecycle.name_people(values, id)
    numbers.unmask(values, before)
    checks.check(values, template)
    files = documents.take_out(values, before, id)
    await numbers.send_to_vault(register.runtime.services, values, before, id)
    return files


async def _paths_for(register: Register, provider: int, platform: int | None) -> list[str]:
    """An application is its maker's, and so is seen by those who see all that its maker does."""
    if platform is None:
        whole = Place("provider", provider)
        return [whole.path] if register.principal.sees(whole) else list(register.principal.scope)
    named = (await register.organization(f"platform:{platform}", field="platform")).organization
    if named.provider != provider:
        raise refuse("invalid_request", "The template is another provider's.", "platform")
    return [Place.of(named).path]


def _standing(application: Application) -> dict[str, str]:
    return {"status": application.status, **application.fields}
