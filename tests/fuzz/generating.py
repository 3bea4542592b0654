"""Schemathesis's cases for a route, each as it is and grafted on to a request that works.

Few cases get past a route's first look-up by themselves, since they name no real token or payment.
"""

import re
from contextlib import suppress
from copy import deepcopy
from unittest import SkipTest
from urllib.parse import quote, unquote

import hypothesis
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode
from schemathesis.core import NotSet

from tests.fuzz.seeds import PIECES

_HEADER_VALUE = re.compile(r"([!-~\xa1-\xff]([ -~\xa1-\xff]*[!-~])?)?")
_AWKWARD = [piece.decode(errors="replace") for piece in PIECES]
_AWKWARD += [None, True, 0, -1, 2**31, 2**63, 1e300, [], {}, [None], {"\0": "\0"}, "\ud800"]


def cases_for(operation, count, dice):
    """About two in three fit its schema."""
    misfits = sum(dice.random() < 1 / 3 for _ in range(count))
    cases = _drawn(operation, GenerationMode.NEGATIVE, misfits, dice)
    return _drawn(operation, GenerationMode.POSITIVE, count - len(cases), dice) + cases


def _drawn(operation, mode, count, dice):
    if not count:
        return []
    cases = []

    @hypothesis.seed(dice.getrandbits(32))
    @hypothesis.settings(max_examples=count + 1, phases=["generate"], derandomize=False)
    @hypothesis.given(operation.as_strategy(generation_mode=mode))
    def draw(case):
        cases.append(case)

    with suppress(Unsatisfiable, SkipTest):  # a route with no input has no wrong one
        draw()
    return cases[-count:]  # the first is always the simplest


def as_generated(case, example, dice, prefix):
    """`prefix` goes before each generated part of a path, so that it names nothing."""
    if case.path_parameters and dice.random() < 0.5:
        words = {n: prefix + _in_path(value) for n, value in case.path_parameters.items()}
        example.path = example.template.format(**words)
    headers = {n: v for n, v in (case.headers or {}).items() if _HEADER_VALUE.fullmatch(str(v))}
    example.options |= {"params": deepcopy(case.query or {}), "headers": headers}
    if (body := _body_of(case)) is not None:
        example.options[_body_part(example)] = body
    return example


def grafted(case, example, dice):
    for part, generated in (("params", case.query), (_body_part(example), _body_of(case))):
        if isinstance(generated, dict) and generated:
            example.options[part] = _graft(example.options.get(part), generated, dice)
    return example


def spoilt(example, dice):
    """With one value swapped for an awkward one."""
    parts = [part for part in ("json", "data", "params") if example.options.get(part)]
    if parts:
        part = dice.choice(parts)
        example.options[part] = _spoil(example.options[part], dice)
    return example


def _body_of(case):
    if isinstance(case.body, bytes):
        return case.body.decode("latin-1")
    return None if isinstance(case.body, NotSet) else deepcopy(case.body)


def _body_part(example):
    return "data" if "data" in example.options else "json"


def _in_path(value):
    return quote(unquote(str(value)).encode(errors="surrogatepass"), safe="").replace(".", "%2E")


def _graft(stock, generated, dice):
    if isinstance(stock, list) and isinstance(generated, list) and stock and generated:
        return [_graft(stock[0], generated[0], dice), *stock[1:]]
    if isinstance(generated, dict) and generated and isinstance(stock, dict | None):
        name, stock = dice.choice(list(generated)), stock or {}
        inner = _graft(stock[name], generated[name], dice) if name in stock else generated[name]
        return stock | {name: inner}
    return stock if isinstance(stock, str) and "\n" in stock else generated


def _spoil(value, dice):
    if isinstance(value, dict) and value:
        name = dice.choice(list(value))
        return value | {name: _spoil(value[name], dice)}
    if isinstance(value, list) and value:
        return [_spoil(value[0], dice), *value[1:]]
    awkward = deepcopy(dice.choice(_AWKWARD))
    if isinstance(value, str) and "\n" in value:  # a file
        word = dice.choice(list(re.finditer(r"[\w.]+", value)))
        return f"{value[: word.start()]}{awkward}{value[word.end() :]}"
    return awkward
