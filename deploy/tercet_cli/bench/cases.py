"""The cases that take seconds. Each writes its figures on the sheet."""

import asyncio
import time
from collections.abc import Iterator
from statistics import median, quantiles
from typing import Any

from aiohttp import web

from tercet_cli.api import Api
from tercet_cli.bench import hop, usage
from tercet_cli.bench.figures import Sheet
from tercet_cli.bench.offsets import until
from tercet_cli.bench.rig import Rig, Seller, say, seconds_for
from tercet_cli.bench.span_sink import receiving
from tercet_cli.bench.targets import Measure
from tercet_cli.bus import next_records, reader_of
from tercet_runtime.pace import QUIET_AFTER_SECONDS

_CALLERS = 500
_IDLE_SALES, _PAUSED_SALES = 100, 2
IDLE_PAUSE, _LONG_PAUSE = 0.03, QUIET_AFTER_SECONDS + 0.5
_WEBHOOKS_A_SECOND = 200
_WEBHOOK_SECONDS, _RESTING_SECONDS = 4, 10


async def other_loads(rig: Rig, sheet: Sheet, orders: int, usual_rate: float) -> None:
    say("One merchant")
    sheet.note(Measure.ONE_MERCHANT, await rig.path_rate(orders, rig.sellers[:1]), usual_rate)
    say("A slow processor")
    await _slow_down(rig, 200)
    sheet.note(Measure.SLOW_PROCESSOR, await rig.path_rate(orders), usual_rate)
    await _slow_down(rig, 0)


async def idle_sales(rig: Rig, sheet: Sheet, scale: float) -> float:
    """The sales and the hop take turns, to meet the same conditions. Returns the hop's time."""
    say("Sales on an idle system")
    seller = rig.sellers[0]
    async with reader_of(rig.settings, hop.OUTPUT) as output, rig.api(seller) as api:
        await output.seek_to_end()

        async def one_of_each(pause: float) -> tuple[float, float]:
            there = rig.publish(hop.INPUT, rig.records(1))
            hop_seconds = await seconds_for(there, next_records(output, 60), after=IDLE_PAUSE)
            return hop_seconds * 1000, await time_a_sale(rig, api, seller, pause)

        idle = [await one_of_each(IDLE_PAUSE) for _ in range(max(int(_IDLE_SALES * scale), 2))]
        paused = [await one_of_each(_LONG_PAUSE * scale) for _ in range(_PAUSED_SALES)]

    hop_ms, sales = median(each for each, _ in idle), [each for _, each in idle]
    sheet.note(Measure.IDLE, median(sales), hop_ms)
    sheet.note(Measure.PAUSED, median(each for _, each in paused), hop_ms)
    sheet.note(Measure.IDLE_TAIL, _tail(sales + [each for _, each in paused]), hop_ms)
    return hop_ms


async def http_sales(rig: Rig, sheet: Sheet, count: int, hop_rate: float, hop_ms: float) -> None:
    say("Sales over HTTP")
    seller = rig.sellers[0]
    async with rig.api(seller) as api:

        async def call_on(sales: Iterator[dict[str, Any]]) -> None:
            for sale in sales:
                await _sell(rig, api, sale)

        async def call_at_once(sales: list[dict[str, Any]]) -> None:
            await asyncio.gather(*map(call_on, [iter(sales)] * _CALLERS))

        sales = [rig.sale(seller) for _ in range(count)]
        rate = count / await seconds_for(call_at_once(sales), rig.caught_up())
        sheet.note(Measure.HTTP, rate, hop_rate)

        say("Sales at half that rate")
        sales = [rig.sale(seller) for _ in range(count // 2)]
        sheet.note(
            Measure.LOADED_TAIL, _tail(await _on_schedule(rig, api, sales, rate / 2)), hop_ms
        )
    await rig.caught_up()


async def webhooks(rig: Rig, sheet: Sheet, scale: float) -> None:
    say("Webhooks")
    seller, delivered = await rig.newcomer(), set[str]()

    async def receive(request: web.Request) -> web.Response:
        await request.read()
        delivered.add(request.headers["webhook-id"])
        return web.Response()

    async def how_many() -> int:
        return len(delivered)

    async with receiving("/", receive) as url, rig.api(seller) as api:
        endpoint = await api.send("POST", "/v1/webhooks", {"url": url})
        records = rig.records(int(_WEBHOOKS_A_SECOND * _WEBHOOK_SECONDS * scale), [seller])
        start = time.perf_counter()
        for sent in range(0, len(records), 10):
            await asyncio.sleep(start + sent / _WEBHOOKS_A_SECOND - time.perf_counter())
            await rig.order(records[sent : sent + 10])
        await until("Webhooks", how_many, len(records), pause=0.01)
        sheet.note(Measure.WEBHOOKS, time.perf_counter() - start - sent / _WEBHOOKS_A_SECOND)
        await api.send("DELETE", f"/v1/webhooks/{endpoint['id']}")
    await rig.caught_up()


async def resting(rig: Rig, sheet: Sheet, scale: float) -> None:
    say("The idle stack")
    await usage.vacuum(rig.stack)  # or autovacuum's work on the earlier loads would count as idling
    await asyncio.sleep((QUIET_AFTER_SECONDS + 2) * scale)
    before, seconds = usage.cpu_seconds(rig.stack), _RESTING_SECONDS * scale
    await asyncio.sleep(seconds)
    shares = usage.each(before, usage.cpu_seconds(rig.stack), seconds)
    sheet.note(Measure.RESTING, 100 * sum(shares.values()))


async def time_a_sale(rig: Rig, api: Api, seller: Seller, pause: float) -> float:
    return 1000 * await seconds_for(_sell(rig, api, rig.sale(seller)), after=pause)


async def _sell(rig: Rig, api: Api, sale: dict[str, Any]) -> None:
    rig.payments += 1
    async with api.request("POST", "/v1/payments", json=sale) as answer:
        await answer.read()


async def _on_schedule(rig: Rig, api: Api, sales: list[dict[str, Any]], rate: float) -> list[float]:
    """Each is timed from when it was due, so that a stall counts against all that it delays."""

    async def sell(sale: dict[str, Any], due: float) -> float:
        await _sell(rig, api, sale)
        return (time.perf_counter() - due) * 1000

    start, selling = time.perf_counter(), []
    for number, sale in enumerate(sales):
        due = start + number / rate
        await asyncio.sleep(due - time.perf_counter())
        selling.append(asyncio.create_task(sell(sale, due)))
    return list(await asyncio.gather(*selling))


async def _slow_down(rig: Rig, delay_ms: int) -> None:
    for seller in rig.sellers:
        async with rig.api(seller) as api:
            await api.send("PUT", "/v1/sandbox/processor", {"delay_ms": delay_ms})


def _tail(times: list[float]) -> float:
    return quantiles(times, n=100, method="inclusive")[-1]
