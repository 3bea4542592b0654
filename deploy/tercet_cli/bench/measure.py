"""One run: each case in turn on one stack, and then the audit."""

import asyncio
import os

from tercet_cli.audit import audit
from tercet_cli.bench import cases, long_cases, usage
from tercet_cli.bench.figures import Figures, Sheet
from tercet_cli.bench.rig import Rig, Seller, board, run_rig, say
from tercet_cli.bench.targets import Measure

__all__ = ["Seller", "board", "measure", "say"]

USUAL_ORDERS = 10_000
_TRACED = {"level3", "authorization", "vault", "settlement", "notifications", "reporting"}


async def measure(
    total: int, merchants: int, overrides: dict[str, str], rounds: int = 1, long: bool = False
) -> Figures:
    """With fewer orders than usual, every case is smaller in proportion."""
    sheet, scale = Sheet(), min(total / USUAL_ORDERS, 1)
    if long:
        long_cases.require_room(scale)
    say("Starting the stack")
    async with run_rig(merchants, overrides) as rig:
        empty = await usage.stored_bytes(rig.stack)
        say("Warming up")
        await rig.hop_rate(total // 5)
        await rig.path_rate(total // 5)
        cpu, whole_traces = await _main_case(rig, sheet, total)
        close_seconds = await long_cases.close(rig, rig.sellers, rig.payments)
        stored = usage.each(empty, await usage.stored_bytes(rig.stack), rig.payments)

        for round in range(rounds):
            if round:
                await _main_case(rig, sheet, total)
            path_rate, hop_rate = sheet.latest(Measure.ORDERS)
            await cases.other_loads(rig, sheet, total, path_rate)
            hop_ms = await cases.idle_sales(rig, sheet, scale)
            await cases.http_sales(rig, sheet, total // 4, hop_rate, hop_ms)
            await cases.webhooks(rig, sheet, scale)
            await cases.resting(rig, sheet, scale)
            sheet.note(Measure.MEMORY, usage.megabytes(rig.stack))
        if long:
            await long_cases.LongRun(rig, sheet, total, rounds, scale).measure()

        say("Auditing")
        report = await audit(rig.settings.secret("database_url"), patience_seconds=60)
    if long:
        await long_cases.second_starts(sheet, rounds)

    path_rate, hop_rate = sheet.medians(Measure.ORDERS)
    sale_ms, hop_ms = sheet.medians(Measure.IDLE)
    return Figures(
        orders=total,
        merchants=merchants,
        cores=os.cpu_count() or 1,
        rows=sheet.rows,
        hop_per_second=hop_rate,
        path_per_second=path_rate,
        hop_idle_ms=hop_ms,
        sale_idle_ms=sale_ms,
        close_seconds=close_seconds,
        whole_traces=whole_traces,
        cpu_ms_per_order=cpu,
        cpu_ms_by_stored=sheet.cpu_ms_by_stored,
        bytes_per_order=stored,
        audit=str(report),
        is_sound=not report.differences
        and whole_traces == total
        and (report.payments, report.pending) == (rig.payments, 0),
    )


async def _main_case(rig: Rig, sheet: Sheet, total: int) -> tuple[dict[str, float], int]:
    """Returns the CPU ms for an order, and how many orders left a whole trace."""
    say("The bare hop, and the whole path")
    await asyncio.sleep(1.5)  # for earlier spans to leave
    hop_before = await rig.hop_rate(total)

    rig.sink.is_keeping, cpu_before = True, usage.cpu_seconds(rig.stack)
    rate = await rig.path_rate(total)
    whole_traces = await _count_whole_traces(rig, total)
    rig.sink.is_keeping, cpu_after = False, usage.cpu_seconds(rig.stack)

    sheet.note(Measure.ORDERS, rate, (hop_before + await rig.hop_rate(total)) / 2)
    return usage.each(cpu_before, cpu_after, total / 1000), whole_traces


async def _count_whole_traces(rig: Rig, expected: int) -> int:
    services_of: dict[bytes, set[str]] = {}
    for _ in range(10):
        await asyncio.sleep(1)
        for service, span in rig.sink.take().spans():
            services_of.setdefault(span.trace_id, set()).add(service)
        if (whole := sum(seen >= _TRACED for seen in services_of.values())) >= expected:
            break
    return whole
