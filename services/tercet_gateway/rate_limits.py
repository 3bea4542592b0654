"""How often a publishable key may be used. Anyone can read one from a page, and so try cards."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable

from tercet_contracts.problems import Problem, Refusal

_ALLOWANCES_KEPT = 100_000
_MINUTE = 60 * 10**9


class RateLimited(Refusal):
    def __init__(self, seconds: int) -> None:
        detail = f"The publishable key is used too often. Try again in {seconds} s."
        super().__init__(Problem.of("rate_limited", detail))
        self.headers = {"retry-after": str(seconds)}


class RateLimits:
    """A minute's allowance may be spent at once, and comes back evenly. Refusals cost nothing."""

    def __init__(
        self, clock: Callable[[], int] = time.monotonic_ns, kept: int = _ALLOWANCES_KEPT
    ) -> None:
        self._clock = clock
        self._kept = kept
        # When each allowance will be whole again. The one used longest ago is forgotten first.
        self._whole_at: OrderedDict[Hashable, int] = OrderedDict()

    def spend(self, allowance: Hashable, per_minute: int) -> None:
        if not per_minute:
            return
        now = self._clock()
        whole_at = max(self._whole_at.get(allowance, now), now) + _MINUTE // per_minute
        if (early := whole_at - now - _MINUTE) > 0:
            raise RateLimited(math.ceil(early / 10**9))

        self._whole_at[allowance] = whole_at
        self._whole_at.move_to_end(allowance)
        if len(self._whole_at) > self._kept:
            self._whole_at.popitem(last=False)
