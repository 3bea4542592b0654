"""An application's body, its fields' statuses and a form's configuration, as ours.

Only names and spellings are judged here. The values are checked where a native caller's are.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any, get_args

from tercet_contracts.card_numbers import mask
from tercet_contracts.problems import Refusal, refuse
from tercet_contracts.underwriting.questions import Question, Values, path_of
from tercet_contracts.underwriting.statuses import FieldStatus
from tercet_gateway.dialects.common import as_text
from tercet_gateway.dialects.fourlevers.underwriting import names
from tercet_gateway.dialects.fourlevers.underwriting.names import Route

# A section, the place of a contact or an owner, a name within it, its value, and its path as sent.
Entry = tuple[Question, int | None, str, Any, str]

_OF_A_DOCUMENT = {"filename": "file_name", "filebody": "content", "id": "id", "size": "size"}
# Each of these stands for its whole group when it is hidden.
_HEADS = ("gst_exempt", "shipping_required")
_LONGEST_LIST = 500
_NO_PLAID = "Tercet has no link to Plaid. Send bankAccount."


def answers(body: Any) -> Values:
    values: Values = {}
    for section, place, name, value, path in _entries(body, "applicationBody"):
        holder = _holder(values, section, place)
        if place is not None and names.key(name) == "id":
            holder["id"] = as_text(value)
        else:
            _put(holder, _route(section, name, path), value, path)
    return values


def field_statuses(body: Any) -> dict[str, FieldStatus]:
    statuses: dict[str, Any] = {}
    for section, place, name, value, path in _entries(body, ""):
        field = path_of(section, place, _route(section, name, path)[0])
        statuses[field] = choice(get_args(FieldStatus), value, path, first=None)
    return statuses


def configuration(settings: Any) -> tuple[Values, list[str]]:
    """The answers that a form starts with, and the paths of the fields that it hides."""
    values: Values = {}
    hidden = []
    for index, setting in enumerate(_listed(settings, "configuration")):
        at = f"configuration[{index}]"
        given = {names.key(name): each for name, each, _ in _members(setting, at)}
        if stray := given.keys() - {"name", "parametername", "value", "ishidden"}:
            raise _wrong(f"{at}.{min(stray)}", "Unknown field")

        name = str(given.get("name") or given.get("parametername"))
        section, route = _dotted(name, f"{at} ({name})")
        place = 0 if section.kind == "list" else None
        if "value" in given:
            _put(_holder(values, section, place), route, given["value"], name)
        if _flag(given.get("ishidden")) is True:
            if len(route) > 1 and route[-1].name not in _HEADS:
                raise _wrong(name, "Only the whole of its group can be hidden.")
            hidden.append(path_of(section, place, route[0]))
    return values, hidden


def choice(choices: tuple[str, ...], given: Any, path: str, first: int | None) -> str:
    """By its name in any letter case, or by its number if they are numbered from `first`."""
    said = names.key(str(given))
    for place, each in enumerate(choices):
        if said == names.key(each) or (first is not None and said == str(first + place)):
            return each
    raise _wrong(path, f"Must be one of {', '.join(map(names.pascal, choices))}")


def _entries(body: Any, top: str) -> Iterator[Entry]:
    for name, given, path in _members(body, top):
        if (section := names.section_named(name)) is None:
            raise _wrong(path, "Unknown field")
        if section.kind == "group":
            yield from _entries_of(section, None, given, path)
        else:
            people = [given] if isinstance(given, dict) else _listed(given, path)
            for place, person in enumerate(people):
                yield from _entries_of(section, place, person, f"{path}[{place}]")


def _entries_of(section: Question, place: int | None, given: Any, top: str) -> Iterator[Entry]:
    for name, value, path in _members(given, top):
        if names.key(name) == names.key(names.of_documents(section)):
            yield from ((section, place, *member) for member in _members(value, path))
        else:
            yield section, place, name, value, path


def _holder(values: Values, section: Question, place: int | None) -> Values:
    if place is None:
        return _object_in(values, section.name)
    people: list[Values] = values.setdefault(section.name, [])
    people += ({} for _ in range(len(people), place + 1))
    return people[place]


def _object_in(values: Values, name: str) -> Values:
    inner: Values = values.setdefault(name, {})
    return inner


def _route(within: Question, name: str, path: str) -> Route:
    if route := names.route(within, name):
        return route
    raise _wrong(path, _NO_PLAID if names.key(name) == "plaidaccesstoken" else "Unknown field")


def _dotted(name: str, path: str) -> tuple[Question, Route]:
    first, *steps = name.split(".")
    if (section := names.section_named(first)) is None or not steps:
        raise _wrong(path, "Unknown field")
    route: Route = ()
    for step in steps:
        if route and route[-1].kind != "group":
            raise _wrong(path, "Unknown field")
        route += _route(route[-1] if route else section, step, path)
    return section, route


def _put(holder: Values, route: Route, given: Any, path: str) -> None:
    *groups, question = route
    if question.kind == "group":
        for name, value, inner in _members(given, path):
            _put(holder, (*route, *_route(question, name, inner)), value, inner)
    elif (value := _value(question, given, path)) is not None:
        for group in groups:
            holder = _object_in(holder, group.name)
        if holder.setdefault(question.name, value) != value:
            raise _wrong(path, "It is given twice, with two values.")


def _value(question: Question, given: Any, path: str) -> Any:
    match question.kind:
        case "list":
            return [
                _item(question, each, f"{path}[{n}]") for n, each in enumerate(_listed(given, path))
            ]
        case "document":
            return {_part_of_document(n, at): v for n, v, at in _members(given, path)} or None
        case "choice" if question.name == "account_type" and names.key(str(given)) in ("none", "0"):
            return None
        case "choice":
            return choice(question.choices, given, path, int(question.name != "entity_type"))
        case "date":
            return _day(given, path).isoformat()
        case "flag":
            return _flag(given)
        case _:
            return as_text(given)


def _item(question: Question, given: Any, top: str) -> Values:
    item: Values = {}
    for name, value, path in _members(given, top):
        _put(item, _route(question, name, path), value, path)
    return item


def _part_of_document(name: str, path: str) -> str:
    if names.key(name) not in _OF_A_DOCUMENT:
        raise _wrong(path, "Unknown field")
    return _OF_A_DOCUMENT[names.key(name)]


def _day(given: Any, path: str) -> date:
    with suppress(ValueError):
        if american := re.fullmatch(r"(\d{1,2})/(\d{1,2})/(\d{4})", str(given)):
            month, day, year = map(int, american.groups())
            return date(year, month, day)
        return datetime.fromisoformat(str(given)).date()
    raise _wrong(path, "Must be a date as yyyy-mm-dd or m/d/yyyy")


def _flag(given: Any) -> Any:
    if isinstance(given, str):
        return {"true": True, "false": False}.get(given.lower(), given)
    return given


def _members(given: Any, top: str) -> list[tuple[str, Any, str]]:
    """Each with its path. A null or an empty string is absent."""
    if not isinstance(given, dict):
        raise _wrong(top, "Must be an object")
    prefix = f"{top}." if top else ""
    return [(name, v, prefix + name) for name, v in given.items() if v not in (None, "")]


def _listed(given: Any, path: str) -> list[Any]:
    if not isinstance(given, list) or len(given) > _LONGEST_LIST:
        raise _wrong(path, f"Must be an array of at most {_LONGEST_LIST}")
    return given


def _wrong(path: str, message: str) -> Refusal:
    return refuse("invalid_request", message, mask(path[:300])[:200] or "body")
