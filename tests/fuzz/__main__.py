"""Fuzzes one parser with Atheris: `python -m tests.fuzz events --seconds 600 --seed 1`.

It goes on past a fault, and keeps the shortest input for each in the folder that it names.
"""

import argparse
import random
import re
import sys
import tempfile
import time
import traceback
from functools import partial
from pathlib import Path

import atheris

_OURS = ["contracts", "invoices", "runtime", "level3", "settlement", "vault", "cli"]
with atheris.instrument_imports(include=[f"tercet_{name}" for name in _OURS]):
    from tests.fuzz.parsers import PARSERS
    from tests.fuzz.seeds import PIECES, SEEDS

_TOKENS = [re.compile(each) for each in (rb"[\w.:/-]+", rb'"[^"]*"', rb"[0-9]+", rb"[^\n]*\n")]
_SLOW_SECONDS = 2


def mutate(seeds, content, most, seed):
    """Half the time it swaps a whole value, which keeps the rest of the format valid."""
    dice = random.Random(seed)
    while content.startswith((b"<row", b"PK")) and dice.random() < 0.95:
        content = dice.choice(seeds)  # a workbook takes as long as a hundred others
    tokens = list(dice.choice(_TOKENS).finditer(content))
    if not tokens or dice.random() < 0.5:
        return atheris.Mutate(content, most)
    old, other = dice.choice(tokens), dice.choice(tokens)[0]
    piece = dice.choice(PIECES)
    new = dice.choice([piece, piece, piece + old[0], old[0] + piece, other, old[0] * 2])
    return (content[: old.start()] + new + content[old.end() :])[:most]


def watched(parse, folder):
    def keep(name, content, story):
        path = folder / name
        if not path.exists() or len(content) < path.stat().st_size:
            path.write_bytes(content)
            (folder / f"{name}.txt").write_text(story, errors="replace")

    def attempt(content):
        started = time.process_time()
        try:
            parse(content)
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            name = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            keep(name, content, traceback.format_exc())
        if (seconds := time.process_time() - started) > _SLOW_SECONDS:
            keep("slow", content, f"{seconds:.1f} s")

    return attempt


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parser", choices=PARSERS)
    options.add_argument("--seconds", type=int, default=600)
    options.add_argument("--seed", type=int, default=1)
    given = options.parse_args()

    folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{given.parser}-"))
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(SEEDS[given.parser]):
        (corpus / str(number)).write_bytes(seed)
    print(f"Faults go to {folder}", flush=True)

    flags = [f"-seed={given.seed}", f"-max_total_time={given.seconds}", "-max_len=16384"]
    flags += ["-print_final_stats=1", "-verbosity=0", f"-artifact_prefix={folder}/", str(corpus)]
    attempt = watched(PARSERS[given.parser], folder)
    mutator = partial(mutate, SEEDS[given.parser])
    atheris.Setup([sys.argv[0], *flags], attempt, custom_mutator=mutator)
    atheris.Fuzz()


main()
