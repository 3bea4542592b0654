from tercet_accounts.underwriting import cabinet
from tercet_accounts.underwriting.applicants import Applicants
from tercet_accounts.underwriting.applications import Applications
from tercet_accounts.underwriting.templates import Templates
from tercet_contracts.internal import underwriting as calls
from tercet_runtime.service import Runtime


async def wire_underwriting(runtime: Runtime) -> None:
    await cabinet.reseal(runtime)

    templates = Templates(runtime)
    if runtime.settings.sandbox:
        await templates.add_the_sandboxes()
    runtime.serve(calls.CREATE_TEMPLATE, templates.create)
    runtime.serve(calls.REPLACE_TEMPLATE, templates.replace)
    runtime.serve(calls.GET_TEMPLATE, templates.get)
    runtime.serve(calls.LIST_TEMPLATES, templates.list)

    applications = Applications(runtime)
    runtime.serve(calls.APPLY, applications.apply)
    runtime.serve(calls.REVISE, applications.revise)
    runtime.serve(calls.DECIDE, applications.decide)
    runtime.serve(calls.GET_APPLICATION, applications.get)
    runtime.serve(calls.REVEAL_APPLICATION, applications.reveal)
    runtime.serve(calls.DOWNLOAD, applications.download)
    runtime.serve(calls.LIST_APPLICATIONS, applications.list)

    applicants = Applicants(runtime)
    runtime.serve(calls.ISSUE_TOKEN, applicants.issue)
    runtime.serve(calls.OPEN_FORM, applicants.open_form)
    runtime.serve(calls.SUBMIT, applicants.submit)
    runtime.serve(calls.RESUBMIT, applicants.resubmit)
    runtime.every(600, "Pruning applicants' tokens", applicants.prune)
