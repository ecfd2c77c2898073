"""TPC-H: loading, the 22 queries, a large result, and what follows from updates and restarts."""

import re
import tempfile
import time
from functools import partial
from pathlib import Path

from engines import (
    Duck,
    Fmgate,
    Postgres,
    Server,
    in_turns,
    median_seconds,
    megabytes_in,
    own_megabytes,
    peak_memory,
    race,
    run,
    seconds,
)
from report import Report

HERE = Path(__file__).parent
SCHEMA = (HERE / "tpch_schema.sql").read_text()
TABLES = re.findall(r"CREATE TABLE (\w+)", SCHEMA)
QUERIES = dict(re.findall(r"-- (\d+)\n(.*?);", (HERE / "tpch_queries.sql").read_text(), re.DOTALL))
FOREIGN_KEYS = """nation (n_regionkey); supplier (s_nationkey); customer (c_nationkey);
    partsupp (ps_partkey, ps_suppkey); partsupp (ps_suppkey); orders (o_custkey); lineitem (l_orderkey);
    lineitem (l_partkey, l_suppkey); lineitem (l_suppkey)"""
SCAN = "SELECT o_orderstatus, SUM(o_totalprice), MAX(o_orderdate), MAX(o_clerk) FROM {} GROUP BY 1"


def generated(cache: Path, scale: float) -> Path:
    folder = cache / f"tpch-{scale:g}"
    if not folder.exists():
        partial_folder = tempfile.mkdtemp(dir=cache)
        run("tpchgen-cli", "csv", "--scale-factor", f"{scale:g}", "--output-dir", partial_folder)
        Path(partial_folder).rename(folder)
    return folder


def load(engine: Server | Duck, files: Path) -> float:
    engine.rows(SCHEMA)
    return sum(seconds(partial(engine.load, table, files / f"{table}.csv")) for table in TABLES)


def compare(fmgate: Fmgate, postgres: Postgres, duck: Duck, files: Path, report: Report) -> None:
    engines: list[Server | Duck] = [fmgate, postgres, duck]
    report.add("Loading TPC-H by \\copy", [load(engine, files) for engine in engines])
    postgres.rows("CHECKPOINT")
    sizes = megabytes_in(fmgate.folder), megabytes_in(postgres.folder / "base")
    report.note(f"Disk after loading: {sizes[0]:.0f} MB, and {sizes[1]:.0f} MB for PostgreSQL without its log.")
    for key in FOREIGN_KEYS.split(";"):
        postgres.rows(f"CREATE INDEX ON {key}")
    postgres.rows("VACUUM ANALYZE")
    postgres.rows("CHECKPOINT")
    restarts = seconds(fmgate.restart), seconds(postgres.restart)
    report.note(f"Restart up to the first login: {restarts[0]:.2f} s, and {restarts[1]:.2f} s for PostgreSQL.")
    report.note(f"Memory when idle: {own_megabytes(fmgate.process.pid):.0f} MB.")
    stream(fmgate, report)
    with peak_memory(fmgate.process.pid) as peak:
        runs = [race(f"Q{number}", [(engine, sql) for engine in engines]) for number, sql in QUERIES.items()]
    report.add("22 TPC-H queries, geometric mean", *runs)
    report.note(f"The 22 queries: {sum(times[0] for times in runs):.2f} s in all, peak memory {peak[0]:.0f} MB.")
    fetches = (partial(seconds, partial(one.receive, "SELECT * FROM orders")) for one in (fmgate, postgres))
    report.add("SELECT * FROM orders into libpq", in_turns(*fetches))
    time.sleep(5)
    report.note(f"Memory when idle again: {own_megabytes(fmgate.process.pid):.0f} MB.")
    wear(fmgate, report)


def stream(fmgate: Fmgate, report: Report) -> None:
    peaks = []
    for table in ["orders", "lineitem"]:
        with peak_memory(fmgate.process.pid) as peak:
            run("psql", "-Xq", fmgate.url, "-c", f"\\copy {table} TO '/dev/null'")
        peaks.append(f"{peak[0]:.0f} MB for {table}")
    report.note(f"Peak memory while streaming a table: {', '.join(peaks)}.")


def wear(fmgate: Fmgate, report: Report) -> None:
    """Updates every tenth order with a statement of its own, in a scattered order."""
    fmgate.rows("CREATE TABLE untouched AS SELECT * FROM orders")
    [(total,)] = fmgate.rows("SELECT SUM(o_totalprice) FROM orders")
    keys = sorted(fmgate.rows("SELECT o_orderkey FROM orders")[::10], key=lambda key: key[0] * 7919 % 100_003)
    for first in range(0, len(keys), 100):
        update = "UPDATE orders SET o_totalprice = o_totalprice + 1 WHERE o_orderkey = %s"
        fmgate.connection.cursor().executemany(update, keys[first : first + 100])
    fmgate.rows("VACUUM")
    if fmgate.rows("SELECT SUM(o_totalprice) FROM orders") != [(total + len(keys),)]:
        raise SystemExit("an update was lost")
    worn, fresh = in_turns(*(partial(median_seconds, fmgate, SCAN.format(one)) for one in ("orders", "untouched")))
    report.note(f"After {len(keys)} single-row updates and VACUUM, a scan takes {worn / fresh:.2f} times as long.")


def grow(folder: Path, small: Path, large: Path, report: Report) -> None:
    """The queries at two scales, with an 8 GB budget. DuckDB checks the answers."""
    totals = []
    for files in [small, large]:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            fmgate, duck = Fmgate(Path(scratch), "[limits]\nmemory_megabytes = 8192"), Duck(Path(scratch) / "duck")
            try:
                load(fmgate, files)
                load(duck, files)
                with peak_memory(fmgate.process.pid) as peak:
                    runs = [race(f"Q{number}", [(fmgate, sql), (duck, sql)]) for number, sql in QUERIES.items()]
            finally:
                fmgate.stop()
        totals.append([sum(times) for times in zip(*runs, strict=True)])
    ours, theirs = (late / early for early, late in zip(*totals, strict=True))
    report.note(
        f"At ten times the scale the queries take {ours:.1f} times as long (DuckDB {theirs:.1f}), "
        f"with a peak memory of {peak[0]:.0f} MB."
    )
