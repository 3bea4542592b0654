"""The cases that take minutes. Every payment that they store takes the whole path."""

import asyncio
import shutil
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import fmean, median

from tercet_cli.bench import usage
from tercet_cli.bench.cases import IDLE_PAUSE, time_a_sale
from tercet_cli.bench.figures import Sheet
from tercet_cli.bench.rig import Rig, Seller, say, seconds_for
from tercet_cli.bench.targets import Measure
from tercet_cli.embedded.stack import run_stack
from tercet_contracts import topics
from tercet_runtime.settings import SetupError

_FEW, _MANY = 100_000, 1_000_000
_BATCH, _BACKLOG = 100_000, 200_000
_SOAK_SECONDS = 600
_AHEAD = 20_000  # how many orders a steady load keeps waiting
_GIGABYTES = 45


def require_room(scale: float) -> None:
    """Or the disk would fill after half an hour, with no figure to show for it."""
    folder, needed = tempfile.gettempdir(), _GIGABYTES * scale
    if (free := shutil.disk_usage(folder).free / 1e9) < needed:
        lack = f"--long needs {needed:.1f} GB, and {folder} has {free:.1f}."
        raise SetupError(f"{lack} Set TMPDIR to a folder on a larger disk.")


class LongRun:
    """The cases share one load: the payments of each fill the store for the next."""

    def __init__(self, rig: Rig, sheet: Sheet, orders: int, rounds: int, scale: float) -> None:
        self._rig = rig
        self._sheet = sheet
        self._orders = orders
        self._rounds = range(rounds)
        self._scale = scale

    async def measure(self) -> None:
        rig, sheet = self._rig, self._sheet
        async with usage.sampling_memory(rig.stack) as memory:
            await self._fill_to(_FEW)
            nearly_empty = await self._rates_and_hops(_FEW)
            for _ in self._rounds:
                await self._close_beside_sales()
            for _ in self._rounds:
                await self._work_off_a_backlog()
            await self._fill_to(_MANY)
            full = await self._rates_and_hops(_MANY)
            for (before, hop_before), (rate, hop) in zip(nearly_empty, full, strict=True):
                sheet.note(Measure.FULL, rate, before * hop / hop_before)
            await self._soak(memory)
        sheet.note(Measure.MOST_MEMORY, max(megabytes for _, megabytes in memory))

    async def _rates_and_hops(self, stored: int) -> list[tuple[float, float]]:
        rig, rates, used = self._rig, [], []
        for _ in self._rounds:
            say(f"Orders with {rig.payments:,} payments stored")
            before = usage.cpu_seconds(rig.stack)
            rate = await rig.path_rate(self._orders)
            used.append(usage.each(before, usage.cpu_seconds(rig.stack), self._orders / 1000))
            rates.append((rate, await rig.hop_rate(self._orders)))
        medians = {name: median(each[name] for each in used) for name in used[0]}
        self._sheet.cpu_ms_by_stored[int(stored * self._scale)] = medians
        return rates

    async def _fill_to(self, payments: int) -> None:
        while (missing := int(payments * self._scale) - self._rig.payments) > 0:
            say(f"Filling: {missing:,} payments to go")
            await self._load(min(missing, _AHEAD))
        await self._rig.caught_up()

    async def _load(self, orders: int) -> None:
        await self._rig.flood(orders)
        await self._rig.offsets.grown(topics.PAYMENTS.name, self._rig.payments - orders // 2)

    async def _close_beside_sales(self) -> None:
        rig, size = self._rig, int(_BATCH * self._scale)
        say(f"Closing a batch of {size:,}")
        closer, seller = await rig.newcomer(), rig.sellers[0]
        await rig.flood(size, [closer])
        await rig.caught_up()

        async with rig.api(seller) as api:
            usual = [await time_a_sale(rig, api, seller, IDLE_PAUSE) for _ in range(50)]
            closing, meanwhile = asyncio.create_task(close(rig, [closer], size)), []
            while not closing.done():
                meanwhile.append(await time_a_sale(rig, api, seller, IDLE_PAUSE))
        self._sheet.note(Measure.CLOSE, closing.result())
        self._sheet.note(Measure.BESIDE_CLOSE, median(meanwhile), median(usual))

    async def _work_off_a_backlog(self) -> None:
        """The orders are published some ten times as fast as they are worked off."""
        size = int(_BACKLOG * self._scale)
        say(f"Working off a backlog of {size:,}")
        async with usage.sampling_memory(self._rig.stack) as memory:
            await self._rig.flood(size)
            await self._rig.caught_up()
        self._sheet.note(Measure.BACKLOG, max(megabytes for _, megabytes in memory), memory[0][1])

    async def _soak(self, memory: list[tuple[float, float]]) -> None:
        """Each round is ten minutes of this run's load, which goes on until there are enough."""
        start, length = memory[0][0], _SOAK_SECONDS * self._scale
        while (left := start + length * len(self._rounds) - time.monotonic()) > 0:
            say(f"Load: {left:.0f} s to go")
            await self._load(int(_AHEAD * self._scale))
        await self._rig.caught_up()

        for round in self._rounds:
            window = [mb for at, mb in memory if 0 <= at - start - round * length <= length]
            tenth = len(window) // 10 + 1
            self._sheet.note(Measure.SOAK, fmean(window[-tenth:]), fmean(window[:tenth]))


async def close(rig: Rig, sellers: list[Seller], payments: int) -> float:
    """Seconds until reporting and notifications have the settlements of their payments."""
    goal = await rig.offsets.end_of(topics.SETTLEMENTS.name) + payments

    async def close_all() -> None:
        nonlocal goal
        for seller in sellers:
            async with rig.api(seller) as api:
                goal += len((await api.send("POST", "/v1/batches/close"))["data"])
        await rig.offsets.grown(topics.SETTLEMENTS.name, goal)

    return await seconds_for(close_all(), rig.caught_up())


async def second_starts(sheet: Sheet, rounds: int) -> None:
    """From the call that `tercet dev` makes until its stack is ready."""
    with tempfile.TemporaryDirectory(prefix="tercet-") as folder:
        for start in range(1 + rounds):
            say("Starting a stack again" if start else "Starting a stack of its own")
            async with AsyncExitStack() as exits:
                seconds = await seconds_for(exits.enter_async_context(run_stack(Path(folder))))
            if start:
                sheet.note(Measure.RESTART, seconds)
