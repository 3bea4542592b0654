"""How 4levers names an application's parts: mostly as we do, in camel case.

It keeps each section's documents apart, and its tables flatten some groups that its examples nest.
"""

from collections.abc import Iterator
from functools import cache

from tercet_contracts.underwriting.questions import Question, sections
from tercet_gateway.dialects.fourlevers.management.spelling import Spellings
from tercet_gateway.dialects.fourlevers.wire import folded

# The way down from one level of the tree to what a name stands for there.
Route = tuple[Question, ...]

_SECTIONS = {
    "business": "businessDetails",
    "banking": "bankingDetails",
    "contacts": "contactDetails",
    "owners": "ownerDetails",
    "profile": "businessProfile",
    "financials": "businessFinancials",
    "history": "businessProcessingHistory",
}
# Groups whose parts are also named directly under their section, each after this prefix.
_FLATTENED = dict.fromkeys(("bank_account", "gst", "shipping"), "")
_FLATTENED |= {name: name for name in ("volume_projection", "volume_history")}
_ALSO_SPELT = {"returns_policy_url": "returnPolicyUrl"}
_CHOICES = {"llc": "LLC", "linkedin": "LinkedIn", "ecommerce": "ECommerce", "pos": "POS"}


def camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.capitalize, rest))


def pascal(choice: str) -> str:
    return _CHOICES.get(choice) or "".join(map(str.capitalize, choice.split("_")))


def of_section(section: Question) -> str:
    return _SECTIONS[section.name]


def of_documents(section: Question) -> str:
    return f"{of_section(section)}Documents"


def key(name: str) -> str:
    return folded(name).replace("_", "").replace(" ", "")


def section_named(name: str) -> Question | None:
    """By its own name, or by that of its documents."""
    wanted = key(name).removesuffix("documents")
    return next((each for each in sections() if key(of_section(each)) == wanted), None)


def route(within: Question, name: str) -> Route | None:
    return _routes(within).get(key(name))


@cache
def _routes(within: Question) -> dict[str, Route]:
    routes: dict[str, Route] = {}
    for part in within.parts:
        routes[key(part.name)] = routes[key(_ALSO_SPELT.get(part.name, part.name))] = (part,)
        if (prefix := _FLATTENED.get(part.name)) is not None:
            routes |= {key(prefix + inner.name): (part, inner) for inner in part.parts}
    return routes


@cache
def spellings(top: str) -> Spellings:
    """For the field of a refusal. `top` is what stands before a section."""
    pairs = [(r"^(answers|fields)\.", top), ("^answers", "applicationBody"), (r"gst\.", "")]
    for section in sections():
        documents = "|".join(part.name for part in section.parts if part.kind == "document")
        own = r"\g<0>" if section.kind == "list" else ""
        if documents:
            start = rf"{section.name}(\[\d+\])?\.(?={documents})"
            pairs.append((start, f"{own}{of_documents(section)}."))
        pairs.append((section.name, of_section(section)))
    pairs += [(name, camel(name)) for name in sorted(set(_names_in(sections()))) if "_" in name]
    own_words = {"content": "fileBody", "file_name": "fileName", "^template": "templateId"}
    return [*pairs, *own_words.items(), ("contact_email", "contactEmail")]


def _names_in(questions: tuple[Question, ...]) -> Iterator[str]:
    for each in questions:
        yield each.name
        yield from _names_in(each.parts)
