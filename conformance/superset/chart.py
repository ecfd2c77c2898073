"""Adds fmgate to a new Superset, runs FileMaker SQL in SQL Lab, and draws a chart of the demo's sales by month."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from playwright.sync_api import Error, Page, sync_playwright

DEMO = (Path(__file__).parents[2] / "gateway/src/demo.sql").read_text()
PASSWORD = secrets.token_hex(12)
# SQL Lab parses a query and writes it anew, which braced dates do not survive.
QUERY = """SELECT Salesperson + ' (' + STRVAL(Invoice_ID / 4) + ')' AS Who, DAYNAME(Date_Sold) AS Sold
FROM Sales_Data, Salespeople
WHERE Sales_Data.Salesperson_ID = Salespeople.Salesperson_ID AND Date_Sold + 1 = DATE '2007-01-09'
"""


def monthly_sales() -> dict[int, float]:
    """From the demo's text, without the server."""
    totals: dict[int, Decimal] = defaultdict(Decimal)
    for month, amount in re.findall(r"\{(\d\d)/\d\d/2007\}, \{[\d:]+\}, ([\d.]+)\)", DEMO):
        totals[int(month)] += Decimal(amount)
    return {month: float(total) for month, total in totals.items()}


@contextmanager
def running(command: list[str], environment: dict[str, str], output: int) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, env=environment, stdout=output, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def superset(folder: Path) -> Iterator[str]:
    (folder / "config.py").write_text(f"SECRET_KEY = '{secrets.token_hex(32)}'\nTALISMAN_ENABLED = False\n")
    environment = os.environ | {"SUPERSET_HOME": str(folder), "SUPERSET_CONFIG_PATH": str(folder / "config.py")}
    admin = f"fab create-admin --username admin --firstname A --lastname A --email a@example.com --password {PASSWORD}"
    for step in ["db upgrade", admin, "init"]:
        done = subprocess.run(["superset", *step.split()], env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(done.stderr)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with running(
        ["superset", "run", "-h", "127.0.0.1", "-p", str(port), "--with-threads"], environment, subprocess.DEVNULL
    ):
        yield f"http://127.0.0.1:{port}"


def log_in(page: Page) -> None:
    for _ in range(120):
        try:
            page.goto("/login/")
            break
        except Error:
            time.sleep(1)
    page.fill("#username", "admin")
    page.fill("#password", PASSWORD)
    page.press("#password", "Enter")
    page.wait_for_url("**/welcome/**")


def create(page: Page, kind: str, fields: dict[str, Any]) -> int:
    token = page.request.get("/api/v1/security/csrf_token/").json()["result"]
    reply = page.request.post(f"/api/v1/{kind}/", data=fields, headers={"X-CSRFToken": token})
    if not reply.ok:
        raise SystemExit(f"Superset refused the {kind}: {reply.text()}")
    return int(reply.json()["id"])


def use_sql_lab(page: Page, database: int) -> None:
    saved = create(page, "saved_query", {"db_id": database, "schema": "public", "label": "FileMaker SQL", "sql": QUERY})
    page.goto(f"/sqllab?savedQueryId={saved}")
    page.get_by_text("Date_Sold").first.wait_for()
    with page.expect_response("**/sqllab/execute/**") as reply:
        page.locator("[data-test=run-query-action]").last.click()
    if reply.value.json().get("data") != [{"Who": "Chloé Marsh (.25)", "Sold": "Monday"}]:
        raise SystemExit(f"SQL Lab got {reply.value.text()}")
    page.get_by_text("Chloé Marsh (.25)").first.wait_for()


def draw_chart(page: Page, database: int, screenshot: str) -> None:
    dataset = create(page, "dataset", {"database": database, "schema": "public", "table_name": "Sales_Data"})
    amount = {"expressionType": "SIMPLE", "aggregate": "SUM", "column": {"column_name": "Amount"}, "label": "Sales"}
    kind = {"viz_type": "echarts_timeseries_bar"}
    form = kind | {"x_axis": "Date_Sold", "time_grain_sqla": "P1M", "metrics": [amount], "show_value": True}
    source = {"datasource_id": dataset, "datasource_type": "table"}
    chart = create(page, "chart", kind | source | {"slice_name": "Sales by month", "params": json.dumps(form)})
    with page.expect_response("**/chart/data**") as reply:
        page.goto(f"/explore/?slice_id={chart}")
    rows = reply.value.json()["result"][0]["data"]
    drawn = {datetime.fromtimestamp(row["Date_Sold"] / 1000, UTC).month: row["Sales"] for row in rows}
    if drawn != monthly_sales() or len(drawn) != 12:
        raise SystemExit(f"The chart has {drawn}, and the demo has {monthly_sales()}")
    page.locator("canvas").first.wait_for()
    page.wait_for_timeout(3000)
    page.screenshot(path=screenshot)


def main() -> None:
    serve = [os.environ["FMGATE_BIN"], "serve", "--demo", "--listen", "127.0.0.1:0"]
    with (
        tempfile.TemporaryDirectory() as folder,
        running(serve, dict(os.environ), subprocess.PIPE) as fmgate,
        superset(Path(folder)) as address,
        sync_playwright() as playwright,
    ):
        url = next(line for line in fmgate.stdout or [] if "psql" in line).split('"')[1]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(base_url=address, viewport={"width": 1400, "height": 820})
        page.set_default_timeout(120_000)
        page.route(lambda target: not target.startswith(address), lambda elsewhere: elsewhere.abort())
        log_in(page)
        database = create(page, "database", {"database_name": "fmgate", "sqlalchemy_uri": url})
        use_sql_lab(page, database)
        draw_chart(page, database, sys.argv[1])
    print(f"SQL Lab and the chart gave the right numbers. The screenshot is {sys.argv[1]}.")


if __name__ == "__main__":
    main()
