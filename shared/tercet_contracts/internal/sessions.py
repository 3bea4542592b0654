"""Console sessions and second factors, which the accounts service keeps."""

from typing import Literal

from pydantic import Field

from tercet_contracts.fields import Output
from tercet_contracts.internal.accounts import UserAccount
from tercet_contracts.internal.boarding import By, Change, SignIn
from tercet_contracts.internal.calls import Call, Nothing
from tercet_contracts.users import TotpCode, TotpEnrolment, User


class ConsoleSignIn(SignIn):
    code: str | None = Field(default=None, repr=False)


class SessionToken(Output):
    token: str = Field(repr=False)


class SecondStep(SessionToken):
    code: str = Field(repr=False)


class Admission(Output):
    """What came of signing in. Only a right password gives any outcome but `failed`.

    With `signed_in`, `token` is the session's. With `code_needed`, `must_enrol` and `wrong_code`
    it opens nothing, but stands for the password for a few minutes, until a code is given with it.
    """

    outcome: Literal["signed_in", "code_needed", "must_enrol", "wrong_code", "failed"]
    token: str | None = Field(default=None, repr=False)
    enrolment: TotpEnrolment | None = None  # with `must_enrol`


class Holder(Output):
    """The operator or a merchant, whose secret the gateway has checked."""

    name: str  # a `Principal.name`
    mark: str  # stands for that secret, so that the session ends with it


class Resumed(Output):
    """Neither is set if there is no such session, or it has ended."""

    account: UserAccount | None = None
    holder: Holder | None = None


class UserCode(TotpCode):
    id: str


# `tercet_gateway.sessions.Sessions` makes these five.
OPEN_SESSION = Call("accounts", "open-session", ConsoleSignIn, Admission)
GIVE_SESSION_CODE = Call("accounts", "give-session-code", SecondStep, Admission)
OPEN_VOUCHED_SESSION = Call("accounts", "open-vouched-session", Holder, Admission)
RESUME_SESSION = Call("accounts", "resume-session", SessionToken, Resumed)
END_SESSION = Call("accounts", "end-session", SessionToken, Nothing)

# These suit `Caller.ask`, and name a user by name or number. The first three are for the user
# itself, and refuse a wrong code as `wrong_code`. `User.has_totp` says whether it is on.
BEGIN_TOTP = Call("accounts", "begin-totp", By[str], TotpEnrolment)
CONFIRM_TOTP = Change("accounts", "confirm-totp", By[UserCode], User)
END_TOTP = Change("accounts", "end-totp", By[UserCode], User)
# For a manager of a user who has lost its device. It ends the user's sessions.
RESET_TOTP = Change("accounts", "reset-totp", By[str], User)
