"""Console sessions. Only a hash of each token is kept, and its holder is read anew at each use."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from tercet_accounts.register import ITSELF, Register, open_register
from tercet_accounts.second_factors import SecondFactors
from tercet_accounts.sign_ins import SignIns, check_password
from tercet_contracts import identifiers, limits
from tercet_contracts.internal.access import Principal
from tercet_contracts.internal.accounts import UserAccount, hash_secret
from tercet_contracts.internal.calls import Nothing
from tercet_contracts.internal.sessions import (
    Admission,
    ConsoleSignIn,
    Holder,
    Resumed,
    SecondStep,
    SessionToken,
)
from tercet_runtime.service import Runtime

_TOKEN_BYTES = 25
_FAILED = Admission(outcome="failed")

_MAKE_ROOM = """
    DELETE FROM sessions WHERE token_hash = ANY(ARRAY(
        SELECT token_hash FROM sessions WHERE holder = $1 AND is_open = $2
        ORDER BY used_at DESC OFFSET $3
    ))
"""
_USE = """
    UPDATE sessions SET used_at = now()
    WHERE token_hash = $1 AND is_open AND now() < least(ends_at, used_at + $2)
    RETURNING holder, mark, (SELECT account FROM users WHERE name = substring(holder, '^user:(.*)'))
"""
_AWAITING_A_CODE = "FROM sessions WHERE token_hash = $1 AND NOT is_open AND now() < ends_at"


class Sessions:
    def __init__(self, runtime: Runtime, sign_ins: SignIns, factors: SecondFactors) -> None:
        self._runtime = runtime
        self._sign_ins = sign_ins
        self._factors = factors
        self._idle = timedelta(seconds=runtime.settings.session_idle_seconds)
        self._longest = timedelta(seconds=runtime.settings.session_seconds)

    async def open(self, given: ConsoleSignIn) -> Admission:
        async with self._sign_ins.turn() as register:
            known = await check_password(register, given)
            if known is None or known[0].user.is_program:
                return _FAILED
            account, password_hash = known
            user = account.user
            if not user.needs_code:
                return await self._admit(register, user.id)

            token = await self._issue(register, user.id, is_open=False)
            if given.code:
                step = SecondStep(token=token, code=given.code)
                return await self._judge(register, account, password_hash, step)
            if user.has_totp:
                return Admission(outcome="code_needed", token=token)
            enrolment = await self._factors.propose(register, user)
            return Admission(outcome="must_enrol", token=token, enrolment=enrolment)

    async def give_code(self, step: SecondStep) -> Admission:
        hashed = hash_secret(step.token)
        async with open_register(self._runtime, ITSELF) as register:
            row = await register.db.fetchrow(
                f"""SELECT account, password_hash FROM users
                    WHERE name = (SELECT substring(holder, '^user:(.*)') {_AWAITING_A_CODE})
                    FOR UPDATE""",
                hashed,
            )
            # Whoever had the user's lock before us may have ended its sessions.
            if not (row and await register.db.fetchval(f"SELECT true {_AWAITING_A_CODE}", hashed)):
                return _FAILED
            account = UserAccount.model_validate_json(row["account"])
            return await self._judge(register, account, row["password_hash"], step)

    async def open_vouched(self, holder: Holder) -> Admission:
        async with open_register(self._runtime, ITSELF) as register:
            return await self._admit(register, holder.name, holder.mark)

    async def resume(self, given: SessionToken) -> Resumed:
        row = await self._runtime.pool.fetchrow(_USE, hash_secret(given.token), self._idle)
        if row is None:
            return Resumed()
        if row["account"] is None:
            return Resumed(holder=Holder(name=row["holder"], mark=row["mark"]))
        return Resumed(account=UserAccount.model_validate_json(row["account"]))

    async def end(self, given: SessionToken) -> Nothing:
        sql = "DELETE FROM sessions WHERE token_hash = $1"
        await self._runtime.pool.execute(sql, hash_secret(given.token))
        return Nothing()

    async def prune(self) -> None:
        await self._runtime.pool.execute("DELETE FROM sessions WHERE ends_at < now()")

    async def _judge(
        self, register: Register, account: UserAccount, password_hash: str, step: SecondStep
    ) -> Admission:
        user = account.user
        as_itself = replace(register, principal=Principal.of_user(user), user=user)
        if await self._factors.take_code(as_itself, account, password_hash, step.code):
            sql = "DELETE FROM sessions WHERE token_hash = $1"
            await register.db.execute(sql, hash_secret(step.token))
            return await self._admit(register, user.id)
        if user.can_sign_in(datetime.now(UTC)):
            return Admission(outcome="wrong_code", token=step.token)
        return _FAILED

    async def _admit(self, register: Register, holder: str, mark: str | None = None) -> Admission:
        token = await self._issue(register, holder, is_open=True, mark=mark)
        return Admission(outcome="signed_in", token=token)

    async def _issue(
        self, register: Register, holder: str, *, is_open: bool, mark: str | None = None
    ) -> str:
        token = identifiers.generate("ses", _TOKEN_BYTES)
        life = self._longest if is_open else timedelta(seconds=limits.SECOND_STEP_SECONDS)
        await register.db.execute(_MAKE_ROOM, holder, is_open, limits.SESSIONS_PER_USER - 1)
        await register.db.execute(
            """INSERT INTO sessions (token_hash, holder, mark, is_open, ends_at)
               VALUES ($1, $2, $3, $4, now() + $5)""",
            *(hash_secret(token), holder, mark, is_open, life),
        )
        return token
