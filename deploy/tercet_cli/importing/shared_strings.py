"""A workbook's strings, which its cells name by number. They wait on disk, in blocks."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import islice
from tempfile import TemporaryFile

import orjson
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_BLOCK, _BLOCKS_HELD = 128, 256


class SharedStrings:
    """Some may be card numbers, so they are encrypted with a key that is only in memory."""

    def __init__(self, strings: Iterator[str], cleanup: ExitStack) -> None:
        self._file = cleanup.enter_context(TemporaryFile())  # noqa: SIM115
        self._cipher = AESGCM(AESGCM.generate_key(256))
        self._block = lru_cache(_BLOCKS_HELD)(self._read)
        self._starts = [0]
        while block := list(islice(strings, _BLOCK)):
            nonce = (len(self._starts) - 1).to_bytes(12)
            self._file.write(self._cipher.encrypt(nonce, orjson.dumps(block), None))
            self._starts.append(self._file.tell())
        self._file.flush()

    def at(self, number: int) -> str:
        return self._block(number // _BLOCK)[number % _BLOCK]

    def _read(self, block: int) -> list[str]:
        start, end = self._starts[block : block + 2]
        sealed = os.pread(self._file.fileno(), end - start, start)
        strings: list[str] = orjson.loads(self._cipher.decrypt(block.to_bytes(12), sealed, None))
        return strings
