"""Every report, and its download."""

from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from tercet_contracts.problems import refuse
from tercet_contracts.reporting.base import Report
from tercet_contracts.reporting.catalogue import REPORTS
from tercet_gateway.console import listings
from tercet_gateway.console.visits import Visitor, router
from tercet_gateway.reports.formats import report_csv
from tercet_gateway.reports.reading import rows_of

routes = router()


@routes.get("/reports")
async def list_reports(visit: Visitor) -> Response:
    return visit.draw("reports", reports=REPORTS.values())


@routes.get("/reports/{name}")
async def show_report(visit: Visitor, name: str) -> Response:
    return await listings.show(visit, listings.Listing.of(_named(name)))


@routes.get("/reports/{name}/csv")
async def download_report(visit: Visitor, name: str) -> Response:
    report = _named(name)
    rows = await rows_of(visit.caller, report, listings.query_of(visit, report, {}))
    saved_as = {"content-disposition": f'attachment; filename="{report.name}.csv"'}
    return StreamingResponse(report_csv(report, rows), headers=saved_as, media_type="text/csv")


def _named(name: str) -> Report[Any, Any]:
    if name not in REPORTS:
        raise refuse("not_found", "There is no such report.")
    return REPORTS[name]
