"""Making and changing users. Nobody gives another more than they have themselves."""

from datetime import UTC, datetime

from tercet_accounts.patches import differences, patched, settings_of
from tercet_accounts.register import Register, open_register
from tercet_contracts import identifiers
from tercet_contracts.fields import Page, Paging
from tercet_contracts.internal.access import ROLES, Principal, Rank
from tercet_contracts.internal.accounts import UserAccount
from tercet_contracts.internal.boarding import By, Patch, UserPassword
from tercet_contracts.payouts import COLLECTOR
from tercet_contracts.problems import refuse
from tercet_contracts.users import EnrolledUser, Grant, NewUser, User, UserSettings
from tercet_runtime.database import lock
from tercet_runtime.paging import page_of, window
from tercet_runtime.passwords import hash_password
from tercet_runtime.service import Runtime

_POWERS = ("role", "provider", "all_accounts", "accounts", "active")
_NO_TOTP = "A program's role has no second factor."
_PASSWORD_BYTES = 10  # so that it fits formats which take 20 characters


class Users:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    async def create(self, request: By[NewUser]) -> EnrolledUser:
        new = request.body
        async with open_register(self._runtime, request.caller) as register:
            settings = await _granted(register, settings_of(UserSettings, new))
            await lock(register.db, [new.name.lower()])
            if new.name.lower() == COLLECTOR or await register.is_taken(new.name):
                raise refuse("already_exists", "That name is taken.", "name")

            number = await register.db.fetchval("SELECT nextval('user_numbers')")
            user = User(
                **dict(settings),
                name=new.name,
                number=number,
                version=0,
                created_at=datetime.now(UTC),
            )
            password = new.password or identifiers.generate("pw", _PASSWORD_BYTES)
            account = UserAccount(user=user, proxies=_proxies(register.principal, user))
            await register.save_user(account, await hash_password(password))
            await register.log_user("user.created", differences(None, settings), user)
        return EnrolledUser(user=user, password=None if new.password else password)

    async def change(self, request: By[Patch]) -> User:
        async with open_register(self._runtime, request.caller) as register:
            account, password_hash = await load_user(register, request.body.id)
            was, before = account.user, settings_of(UserSettings, account.user)
            after = await _granted(register, patched(before, request.body.patch))
            if not (changes := differences(before, after)):
                return was

            power = next((each.field for each in changes if each.field in _POWERS), None)
            if power and was.id == register.principal.name:
                raise refuse("forbidden", f"Nobody changes their own {power}.", power)
            if was.require_totp and not after.require_totp and was.id == register.principal.name:
                raise refuse("forbidden", "Nobody lifts their own require_totp.", "require_totp")
            if was.has_totp and after.is_program:
                raise refuse("invalid_request", f"{_NO_TOTP} Reset its TOTP first.", "role")

            account.user = was.model_copy(update=dict(after) | {"modified_at": datetime.now(UTC)})
            await register.save_user(account, password_hash)
            if not after.active or after.is_program or (after.require_totp and not was.has_totp):
                await register.end_sessions(was)
            await register.log_user("user.changed", changes, was, account.user)
        return account.user

    async def set_password(self, request: By[UserPassword]) -> EnrolledUser:
        given = request.body.password
        password = given or identifiers.generate("pw", _PASSWORD_BYTES)
        async with open_register(self._runtime, request.caller) as register:
            account, _ = await load_user(register, request.body.id)
            # A user's own change clears no proxy, since the proxy could make it in the user's name.
            if not (is_own := account.user.id == register.principal.name):
                account.proxies = _proxies(register.principal, account.user)
            account.password_version += 1
            await _lift_lock(register, account, await hash_password(password))
            await register.end_sessions(account.user)
            action = "password.changed" if is_own else "password.reset"
            await register.log_user(action, [], account.user)
        return EnrolledUser(user=account.user, password=None if given else password)

    async def unlock(self, request: By[str]) -> User:
        async with open_register(self._runtime, request.caller) as register:
            account, password_hash = await load_user(register, request.body)
            register.require_manager()
            before = account.user.model_copy()
            await _lift_lock(register, account, password_hash)
            changes = [c for c in differences(before, account.user) if c.field == "locked_until"]
            await register.log_user("user.unlocked", changes, account.user)
        return account.user

    async def get(self, request: By[str]) -> User:
        async with open_register(self._runtime, request.caller) as register:
            return (await load_user(register, request.body))[0].user

    async def list(self, request: By[Paging]) -> Page[User]:
        async with open_register(self._runtime, request.caller) as register:
            register.require_manager()
            rows = await register.db.fetch(
                """SELECT position, account FROM users
                   WHERE position < $1 AND rank <= $3 AND are_within(paths, $4)
                   ORDER BY position DESC LIMIT $2""",
                *window(request.body),
                register.principal.rank,
                register.principal.scope,
            )
        read = UserAccount.model_validate_json
        return page_of(rows, request.body, lambda row: read(row["account"]).user)


async def load_user(register: Register, id: str) -> tuple[UserAccount, str]:
    """The caller itself or a user whom it oversees, by name or number, with its password's hash."""
    row = None
    if id.isascii() and id.isdigit() and len(id) < 19:
        sql = "SELECT * FROM users WHERE position = $1 FOR UPDATE"
        row = await register.db.fetchrow(sql, int(id))
    elif id.isprintable():
        row = await register.db.fetchrow(
            "SELECT * FROM users WHERE name = $1 FOR UPDATE", id.lower()
        )

    if row is not None:
        account = UserAccount.model_validate_json(row["account"])
        if account.user.id == register.principal.name or register.principal.oversees(account.user):
            return account, row["password_hash"]
    raise register.out_of_reach("user")


async def _lift_lock(register: Register, account: UserAccount, password_hash: str) -> None:
    account.user.locked_until = None
    await register.save_user(account, password_hash)
    sql = "UPDATE users SET failures = '{}' WHERE position = $1"
    await register.db.execute(sql, account.user.number)


def _proxies(giver: Principal, user: User) -> tuple[str, ...]:
    """Whoever gives a password can use it, and so can all who could be the giver."""
    if giver.is_operator:
        return ()
    return tuple(sorted({giver.name, *giver.proxies} - {user.id}))


async def _granted(register: Register, asked: UserSettings) -> UserSettings:
    """The role and scope that are asked for, spelled out, if the caller has them to give."""
    register.require_manager()
    rank, _ = ROLES[asked.role]
    if rank > register.principal.rank:
        raise refuse("forbidden", "That role is above your own.", "role")
    if asked.require_totp and asked.is_program:
        raise refuse("invalid_request", _NO_TOTP, "require_totp")
    if rank == Rank.OPERATOR:
        if asked.accounts:
            raise refuse("invalid_request", "An operator's role has all accounts.", "accounts")
        await register.provider(asked.provider)
        return asked.model_copy(update={"all_accounts": True})
    if asked.all_accounts == bool(asked.accounts):
        raise refuse("invalid_request", "Give either accounts or all_accounts.", "accounts")

    if asked.all_accounts and register.user and not register.user.all_accounts:
        own = {"all_accounts": False, "accounts": register.user.accounts}
        asked = asked.model_copy(update=own)
    platforms = await register.parties([f"platform:{each.platform}" for each in asked.accounts])
    implied = next((each.provider for each in platforms.values()), None)
    provider = await register.provider(
        asked.provider or (implied if register.principal.is_operator else None)
    )
    granted = asked.model_copy(update={"provider": provider.organization.number})

    for index, grant in enumerate(granted.accounts):
        platform = platforms.get(f"platform:{grant.platform}")
        alone = granted.model_copy(update={"accounts": (grant,)})
        if not (
            platform
            and platform.provider == granted.provider
            and register.principal.oversees(alone)
            and await _all_exist(register, grant)
        ):
            raise register.out_of_reach("account of this provider", f"accounts[{index}]")
    return granted


async def _all_exist(register: Register, grant: Grant) -> bool:
    """Or the user would get whichever merchant is later given that number."""
    sql = "SELECT count(*) FROM merchants WHERE platform = $1 AND sub_account = ANY($2)"
    found = await register.db.fetchval(sql, grant.platform, grant.sub_accounts)
    return bool(found == len(set(grant.sub_accounts)))
