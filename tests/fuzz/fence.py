"""What keeps generated requests from reaching out, and from harming other tests' accounts.

All but the operator's routes are called by users who can see only their own provider.
"""

import re

# The operator's, which act on every account unless this field names one thing.
_NARROWED = {
    "POST /v1/operator/bank-files": ("json", "account"),
    "POST /v1/sandbox/bank": ("json", "file"),
    "POST /v1/operator/reconciliations": ("params", "merchant"),
}
# A name here is shared by all of Tercet, or can be locked out.
_NAMED = r"P\w+ (/v1/users|/v1/merchants|/4levers/.*/users|/console/sign-in)"


def fence_in(attempt, merchant, receiver):
    """The last thing that is done to a request before it is sent."""
    options = attempt.options
    for part in options.keys() & {"json", "data", "params"}:
        options[part] = pinned(options[part], receiver)

    if attempt.route in _NARROWED:
        part, field = _NARROWED[attempt.route]
        given = options.get(part)
        options[part] = (given if isinstance(given, dict) else {}) | {field: merchant}
    body = options.get("json", options.get("data"))
    if re.fullmatch(_NAMED, attempt.route) and isinstance(body, dict):
        for name in body.keys() & {"id", "name", "userName"}:
            if isinstance(body[name], str):
                body[name] += merchant


def pinned(value, receiver, name=""):
    """Each address leads to the receiver. One with no colon has no scheme, and is refused."""
    if isinstance(value, list):
        return [pinned(each, receiver, name) for each in value]
    if isinstance(value, dict):
        value = {key: pinned(each, receiver, str(key)) for key, each in value.items()}
        # A processor with no address has its vendor's.
        is_remote = name == "data" and value.get("kind", "sandbox") != "sandbox"
        return value | {"url": receiver} if is_remote and not value.get("url") else value
    if isinstance(value, str) and (":" if "url" in name.lower() else "://") in value:
        return f"{receiver}/{value}"
    return value
