"""pgbench, and listing a large schema."""

import re
from functools import partial

from engines import Server, in_turns, race, run
from report import Report

SECONDS = "3"
SCRIPTS = {
    "Lookup by key, prepared": ["--select-only", "--protocol=prepared", "--client=1"],
    "Lookup by key, simple protocol": ["--select-only", "--protocol=simple", "--client=1"],
    "Lookup by key, prepared, 8 clients": ["--select-only", "--protocol=prepared", "--client=8", "--jobs=2"],
    "pgbench's script, 8 clients": ["--client=8", "--jobs=2"],
}
LISTINGS = {
    "information_schema": """SELECT table_name, column_name, data_type, is_nullable FROM information_schema.columns
        WHERE table_schema = 'public' AND table_name LIKE 'listed%' ORDER BY table_name, ordinal_position""",
    "pg_catalog": """SELECT relname, attname, format_type(atttypid, atttypmod), pg_get_expr(adbin, adrelid),
        col_description(c.oid, attnum) FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
        LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = attnum
        WHERE relkind = 'r' AND relname LIKE 'listed%' ORDER BY relname, attnum""",
}


def pgbench(servers: list[Server], report: Report) -> None:
    def seconds_each(server: Server, options: list[str]) -> float:
        found = re.search(r"tps = ([\d.]+)", run("pgbench", "--no-vacuum", "--time", SECONDS, *options, server.url))
        return 1 / float(found[1] if found else "nan")

    for server in servers:
        run("pgbench", "--initialize", "--quiet", "--scale=10", server.url)
        server.rows("CHECKPOINT")
    for name, options in SCRIPTS.items():
        times = in_turns(*(partial(seconds_each, server, options) for server in servers))
        print(f"  {name:<36}" + "".join(f"{1 / taken:>9.0f} /s" for taken in times), flush=True)
        report.add(name, times)
    for server in servers:
        sums = {"accounts": "abalance", "tellers": "tbalance", "branches": "bbalance", "history": "delta"}
        if len({server.rows(f"SELECT SUM({column}) FROM pgbench_{table}")[0] for table, column in sums.items()}) != 1:
            raise SystemExit("pgbench's books do not balance")


def catalog(servers: list[Server], report: Report) -> None:
    kinds = ["bigint", "varchar(40)", "date", "numeric(12, 2) DEFAULT 0"]
    columns = ", ".join(f"field_{number} {kinds[number % 4]}" for number in range(49))
    for server in servers:
        server.rows(";".join(f"CREATE TABLE listed_{n} (id bigint PRIMARY KEY, {columns})" for n in range(200)))
        server.rows("ANALYZE")
    runs = [race(name, [(server, sql) for server in servers]) for name, sql in LISTINGS.items()]
    report.add("Listing 200 tables and 10,000 columns", *runs)
