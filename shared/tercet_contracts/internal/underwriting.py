"""The calls about applications. The accounts service decides who may, as for `boarding`."""

from typing import Generic

from pydantic import Field

from tercet_contracts.fields import Output, Page, Paging
from tercet_contracts.internal.boarding import By
from tercet_contracts.internal.calls import Body, Call
from tercet_contracts.underwriting.answers import Answers
from tercet_contracts.underwriting.applications import (
    ApplicantToken,
    Application,
    ApplicationQuery,
    ApplicationSummary,
    Decision,
    NewApplicantToken,
    NewApplication,
    Revision,
)
from tercet_contracts.underwriting.templates import NewTemplate, Template, TemplateSettings


class About(Output, Generic[Body]):
    id: int  # of an application or a template
    body: Body


class WithToken(Output, Generic[Body]):
    """A request of an applicant, whom only the accounts service can recognise."""

    token: str = Field(repr=False)
    body: Body


class Download(Output):
    file_name: str
    media_type: str
    content: str = Field(repr=False)  # base64


class Resubmission(Output):
    """All that an applicant is shown of its application."""

    template: Template
    declined_fields: list[str]
    answers: Answers  # to those fields alone
    note: str | None


class Form(Output):
    is_resubmission: bool = False
    is_spent: bool = False  # it then shows nothing
    template: Template | None = None  # of a new application, if one was named
    resubmission: Resubmission | None = None


class Submitted(Output):
    id: int


CREATE_TEMPLATE = Call("accounts", "create-template", By[NewTemplate], Template)
REPLACE_TEMPLATE = Call("accounts", "replace-template", By[About[TemplateSettings]], Template)
GET_TEMPLATE = Call("accounts", "get-template", By[int], Template)
LIST_TEMPLATES = Call("accounts", "list-templates", By[Paging], Page[Template])

APPLY = Call("accounts", "apply", By[NewApplication], Application)
REVISE = Call("accounts", "revise-application", By[About[Revision]], Application)
DECIDE = Call("accounts", "decide-application", By[About[Decision]], Application)
GET_APPLICATION = Call("accounts", "get-application", By[int], Application)
# With tax ids and id numbers in the clear. It is logged, as is each download.
REVEAL_APPLICATION = Call("accounts", "reveal-application", By[int], Application)
DOWNLOAD = Call("accounts", "download-document", By[About[str]], Download)
LIST_APPLICATIONS = Call(
    "accounts", "list-applications", By[ApplicationQuery], Page[ApplicationSummary]
)

ISSUE_TOKEN = Call("accounts", "issue-applicant-token", By[NewApplicantToken], ApplicantToken)
OPEN_FORM = Call("accounts", "open-application-form", WithToken[int | None], Form)
SUBMIT = Call("accounts", "submit-application", WithToken[NewApplication], Submitted)
RESUBMIT = Call("accounts", "resubmit-application", WithToken[Answers], Submitted)
