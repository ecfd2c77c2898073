"""psql and pgbench."""

import os
import pty
import select
import subprocess
from dataclasses import replace

import psycopg
import pytest
from conftest import run


def cells(output):
    return [[cell.strip() for cell in line.split("|")] for line in output.splitlines() if not line.startswith("--")]


@pytest.mark.parametrize(
    "command",
    [
        r"\d",
        r"\d customers",
        r"\d order_lines",
        r"\d every_type",
        r"\d good_customers",
        r"\d by_due_date",
        r"\d+ customers",
        r"\d+ every_type",
        r"\dt",
        r"\dt cust*",
        r"\di",
        r"\dv",
        r"\dp",
        r"\df",
        r"\ds",
        r"\dT",
    ],
)
def test_describes_as_postgres_does(plain, postgres, command):
    expected = postgres.psql(command).replace(postgres.user, plain.user).replace("method: heap", "method: arrow")
    assert cells(plain.psql(command)) == cells(expected)


def test_lists_the_server(shop):
    shop.sql("CREATE USER listed PASSWORD 'x'; GRANT SELECT ON Sales_Data TO listed; CHECKPOINT")
    assert [shop.name, "admin", "UTF8"] in [row[:3] for row in cells(shop.psql(r"\l"))]
    assert "Superuser" in next(row for row in cells(shop.psql(r"\du")) if row[0] == "admin")[1]
    assert [row[0] for row in cells(shop.psql(r"\dn"))[2:-2]] == ["public"]
    assert "listed=r/admin" in shop.psql(r"\dp Sales_Data")
    listed = next(row for row in cells(shop.psql(r"\dt+")) if "customers" in row)
    assert listed[-1] == "People who buy"
    assert listed[-2].split()[0] != "0"
    assert "credit > 100" in shop.psql(r"\d+ good_customers")


@pytest.mark.parametrize("name", ["Sales_Data", "sales_data", '"Sales_Data"', "public.Sales_Data"])
def test_describes_a_filemaker_table(shop, name):
    assert [row[:2] for row in cells(shop.psql(rf"\d {name}"))[:7]] == [
        ['Table "public.Sales_Data"'],
        ["Column", "Type"],
        ["Invoice_ID", "bigint"],
        ["Amount", "double precision"],
        ["Date Sold", "date"],
        ["Logo", "bytea"],
        ["Phone", "character varying(20)"],
    ]


@pytest.mark.parametrize("options", ["", "CSV HEADER", "BINARY"])
def test_copies_to_postgres_and_back(plain, postgres, tmp_path, options):
    plain.sql(
        r"""INSERT INTO every_type VALUES (1, true, 1, 2, 1.5, 0.1, 1.25, E'a,"b"\t\\N\n.\\', 'é', 'x', '2004-02-29',
        '14:35:10.5', '2004-02-29 01:02:03', '2004-02-29 01:02:03+02', '1 mon 2 days 03:00', '\x00ff');
        INSERT INTO every_type (id) VALUES (2)"""
    )
    written = plain.sql("SELECT * FROM every_type")
    for source, target in [(plain, postgres), (postgres, plain)]:
        source.psql(rf"\copy every_type TO '{tmp_path}/rows' {options}", "DELETE FROM every_type")
        assert target.psql(rf"\copy every_type FROM '{tmp_path}/rows' {options}") == "COPY 2\n"
        assert target.sql("SELECT * FROM every_type") == written


def converse(url, steps):
    """Types into an interactive psql, and waits for each expected text."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "dumb", "PSQL_PAGER": "", "PSQL_HISTORY": os.devnull}
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
    with subprocess.Popen(["psql", "-X", url], env=environment, **terminal) as psql:
        try:
            for typed, expected in [("", "=# "), *steps]:
                os.write(ours, typed.encode())
                seen = b""
                while expected.encode() not in seen:
                    assert select.select([ours], [], [], 60)[0], (typed, seen)
                    seen += os.read(ours, 4096)
        finally:
            psql.kill()


def test_completes_names(shop):
    steps = [("SELECT * FROM cust\t", "customers"), ("WHERE ema\t", "email"), ("IS NULL;\n", "Bø")]
    converse(shop.url, [*steps, ('SELECT * FROM "Sal\t', "Sales_Data"), (";\nSET fmgate.dia\t", "lect")])


def test_changes_a_password(server):
    server.sql("CREATE USER forgetful PASSWORD 'old'; GRANT CONNECT ON DATABASE fmgate TO forgetful")
    converse(server.url, [("\\password forgetful\n", "new password"), ("new\n", "again"), ("new\n", "=# ")])
    assert replace(server, user="forgetful", password="new").sql("SELECT current_user") == [("forgetful",)]
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        replace(server, user="forgetful", password="old").sql("SELECT 1")


def test_verifies_the_server_and_binds_the_channel(server, folder):
    options = f"?sslmode=verify-full&channel_binding=require&sslrootcert={folder}/server.crt"
    by_name = server.url.replace("127.0.0.1", "localhost") + options + "&hostaddr=127.0.0.1"
    assert "SSL connection" in run("psql", "-X", by_name, "-c", r"\conninfo")
    with pytest.raises(AssertionError, match="does not match host name"):
        run("psql", "-X", server.url + options, "-c", "SELECT 1")


def test_takes_the_tls_setting_that_power_bi_sends(server):
    url = server.url + "?sslmode=require&options=-cssl_renegotiation_limit%3D0"
    assert run("psql", "-XAt", url, "-c", "SHOW ssl_renegotiation_limit") == "0\n"


def test_pgbench_keeps_its_books_in_each_mode(plain):
    run("pgbench", "--initialize", "--foreign-keys", plain.url)
    for mode in ["simple", "extended", "prepared"]:
        assert "processed: 100/100" in run("pgbench", "-n", "-c", "4", "-t", "25", "-M", mode, plain.url)
    sums = {"accounts": "abalance", "tellers": "tbalance", "branches": "bbalance", "history": "delta"}
    assert len({plain.sql(f"SELECT SUM({column}) FROM pgbench_{table}")[0] for table, column in sums.items()}) == 1
    assert plain.sql("SELECT COUNT(*) FROM pgbench_history") == [(300,)]
    assert "processed: 5/5" in run("pgbench", "-t", "5", plain.url)
