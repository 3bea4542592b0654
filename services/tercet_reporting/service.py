from functools import partial

from tercet_contracts import topics
from tercet_contracts.internal import calls
from tercet_reporting.answers.sign_ups import take_steps
from tercet_reporting.answers.wiring import wire_reports
from tercet_reporting.books import take_books
from tercet_reporting.level3.blame import Graded
from tercet_reporting.level3.totals import take_invoices
from tercet_reporting.listing import list_older_payments
from tercet_reporting.operations import wire_operations
from tercet_reporting.projections import Projections
from tercet_reporting.reports import Reports
from tercet_runtime.service import Runtime


async def wire(runtime: Runtime) -> None:
    await runtime.open_database()
    directory = await runtime.open_directory()
    projections = Projections(runtime.pool, directory)
    reports = Reports(runtime.pool, directory)

    runtime.consume(topics.PAYMENTS, projections.take_payments)
    runtime.consume(topics.SETTLEMENTS, projections.take_settlements)
    runtime.consume(topics.BOOKS, partial(take_books, runtime.pool))
    runtime.consume(topics.INVOICES.read_as(Graded), partial(take_invoices, runtime.pool))
    runtime.consume(topics.APPLICATIONS, partial(take_steps, runtime.pool))
    list_older = partial(list_older_payments, runtime.pool, runtime.services)
    runtime.every(2, "Listing older payments", list_older)
    wire_reports(runtime, directory)
    runtime.serve(calls.SEARCH_PAYMENTS, reports.search)
    runtime.serve(calls.SUMMARIZE_DAYS, reports.days)
    wire_operations(runtime)
