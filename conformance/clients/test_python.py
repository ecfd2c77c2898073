"""psycopg 2 and 3, asyncpg, SQLAlchemy, pandas, ADBC and DuckDB."""

import asyncio
from datetime import date
from decimal import Decimal
from pathlib import Path

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import duckdb
import duckdb_extension_postgres_scanner
import pandas as pd
import psycopg
import psycopg2
import pyarrow as pa
import pytest
import sqlalchemy as sa
from sample import NULLS, PICTURE, ROW, VALUES

INSERT = f"INSERT INTO every_type VALUES ({', '.join(['%s'] * len(ROW))})"
SELECT = "SELECT * FROM every_type ORDER BY id"
FILEMAKER = "SELECT SUM(Amount), MAX(\"Date Sold\" + 1), MAX(Phone[2] + '!') FROM Sales_Data WHERE 7 / 2 = 3.5"
FILEMAKER_ANSWER = (0.3, date(2004, 1, 31), "555!")


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg(shop, binary):
    with psycopg.connect(shop.url) as connection, connection.cursor(binary=binary) as cursor:
        cursor.executemany(INSERT.replace("%s", "%b" if binary else "%t"), [NULLS, VALUES])
        # It prepares a statement at its sixth use, and deallocates it at the rollback.
        for _ in range(8):
            assert cursor.execute(SELECT).fetchall() == [NULLS, VALUES]
        with connection.transaction(force_rollback=True):
            cursor.execute("DELETE FROM every_type")
        cursor.execute("UPDATE Sales_Data SET Logo = %s AS 'logo.png' WHERE Invoice_ID = %s", [PICTURE, 1])
        logo = "SELECT GetAs(Logo, DEFAULT), CAST(Logo AS VARCHAR) FROM Sales_Data WHERE Invoice_ID = ANY(%s)"
        assert cursor.execute(logo, [[1, 7]]).fetchall() == [(PICTURE, "logo.png")]
        assert cursor.execute(FILEMAKER).fetchone() == FILEMAKER_ANSWER
        with connection.cursor("named", binary=binary) as named:
            assert list(named.execute(SELECT)) == [NULLS, VALUES]
        with cursor.copy("COPY every_type TO STDOUT (FORMAT BINARY)") as copy:
            copy.set_types([column.type_code for column in shop_columns(shop)])
            assert list(copy.rows()) == [NULLS, VALUES]
        assert psycopg.types.TypeInfo.fetch(connection, "numeric").array_oid == 1231


def shop_columns(shop):
    with psycopg.connect(shop.url) as connection:
        return connection.execute(SELECT).description


def test_psycopg2(shop):
    with psycopg2.connect(shop.url) as connection, connection.cursor() as cursor:
        cursor.executemany(INSERT, [NULLS, VALUES])
        cursor.execute(SELECT)
        nulls, values = cursor.fetchall()
        assert (nulls, (*values[:-1], bytes(values[-1]))) == (NULLS, VALUES)
        cursor.execute("UPDATE Sales_Data SET Logo = PutAs(%s, 'PNGf')", [PICTURE])
        cursor.execute("SELECT GetAs(Logo, 'PNGf') FROM Sales_Data")
        assert [bytes(logo) for (logo,) in cursor] == [PICTURE, PICTURE]
        cursor.execute(FILEMAKER)
        assert cursor.fetchone() == FILEMAKER_ANSWER
        cursor.execute("SELECT column_name FROM information_schema.columns WHERE table_name = %s", ["Sales_Data"])
        assert [name for (name,) in cursor] == ["Invoice_ID", "Amount", "Date Sold", "Logo", "Phone"]


def test_asyncpg(shop):
    async def use():
        async with asyncpg.create_pool(shop.url, min_size=1, max_size=1) as pool:
            await pool.executemany(INSERT % tuple(f"${n + 1}" for n in range(len(ROW))), [NULLS])
            await pool.copy_records_to_table("every_type", records=[VALUES])
            assert [tuple(row) for row in await pool.fetch(SELECT)] == [NULLS, VALUES]
            await pool.execute("UPDATE Sales_Data SET Logo = $1", PICTURE)
            assert await pool.fetchval("SELECT Logo FROM Sales_Data WHERE Invoice_ID = ANY($1)", [2, 9]) == PICTURE
            assert await pool.fetchval("SELECT $1::date[]", [ROW["day"]]) == [ROW["day"]]
            assert tuple(await pool.fetchrow(FILEMAKER)) == FILEMAKER_ANSWER
            async with pool.acquire() as connection, connection.transaction():
                assert [tuple(row) async for row in connection.cursor(SELECT, prefetch=1)] == [NULLS, VALUES]

    asyncio.run(use())


def engine_of(database, driver="psycopg"):
    return sa.create_engine(database.url.replace("postgresql", f"postgresql+{driver}", 1), poolclass=sa.NullPool)


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_sqlalchemy_reflects_as_on_postgres(plain, postgres, driver):
    def reflected(database):
        inspector = sa.inspect(engine_of(database, driver))
        kinds = ["columns", "pk_constraint", "foreign_keys", "indexes", "unique_constraints", "check_constraints"]
        found = {kind: getattr(inspector, f"get_multi_{kind}")() for kind in [*kinds, "table_comment"]}
        tables = {(kind, table): repr(value) for kind, each in found.items() for table, value in each.items()}
        return tables, sorted(inspector.get_table_names()), inspector.get_view_names(), inspector.get_schema_names()

    assert reflected(plain) == reflected(postgres)


def test_sqlalchemy_writes_and_reads(shop):
    tables = sa.MetaData()
    with engine_of(shop).begin() as connection:
        tables.reflect(connection)
        every, sales = tables.tables["every_type"], tables.tables["Sales_Data"]
        connection.execute(every.insert(), [ROW])
        assert connection.execute(every.select()).all() == [VALUES]
        connection.execute(sales.update().values(Logo=PICTURE))
        assert connection.scalars(sa.select(sales.c.Logo).where(sales.c["Date Sold"] < ROW["day"])).all() == [PICTURE]


def test_pandas(shop):
    frame = pd.DataFrame({"Näme": ["a", None], "n": [1, 2**60], "x": [0.1, None], "ok": [True, False]})
    frame["at"] = pd.to_datetime(["2004-02-29 01:02:03", None]).as_unit("us")
    for _ in range(2):
        frame.to_sql("from pandas", engine_of(shop), index=False, if_exists="replace")
    pd.testing.assert_frame_equal(pd.read_sql_table("from pandas", engine_of(shop)), frame, check_dtype=False)
    assert tuple(pd.read_sql(FILEMAKER, engine_of(shop)).iloc[0]) == FILEMAKER_ANSWER


def test_adbc(shop):
    with psycopg.connect(shop.url) as connection:
        connection.execute(INSERT, VALUES)
    with adbc.connect(shop.url) as connection, connection.cursor() as cursor:
        table = cursor.execute(SELECT).fetch_arrow_table()
        assert table.to_pylist() == [ROW | {"exact": str(ROW["exact"]), "span": pa.MonthDayNano([0, 3, 4_000_005_000])}]
        table = table.drop_columns("exact")
        assert cursor.adbc_ingest("from_adbc", table) == 1
        assert cursor.execute("SELECT * FROM from_adbc").fetch_arrow_table() == table
        cursor.execute("UPDATE Sales_Data SET Logo = $1 WHERE Invoice_ID = $2", (PICTURE, 2))
        assert cursor.execute("SELECT Logo FROM Sales_Data").fetchall() == [(None,), (PICTURE,)]
        assert cursor.execute(FILEMAKER).fetchone() == FILEMAKER_ANSWER
        assert connection.adbc_get_table_schema("Sales_Data").names[:2] == ["Invoice_ID", "Amount"]
        [catalog] = connection.adbc_get_objects(catalog_filter=shop.name).read_all().to_pylist()
        found = {table["table_name"]: table for table in catalog["catalog_db_schemas"][0]["db_schema_tables"]}
        keys = {
            key["constraint_type"]: key["constraint_column_names"] for key in found["order_lines"]["table_constraints"]
        }
        assert keys == {"PRIMARY KEY": ["customer", "line"], "FOREIGN KEY": ["customer"]}


def test_duckdb(shop):
    extension = next(Path(duckdb_extension_postgres_scanner.__file__).parent.rglob("*.duckdb_extension"))
    duck = duckdb.connect(config={"autoinstall_known_extensions": False})
    duck.execute(f"LOAD '{extension}'; ATTACH '{shop.url}' AS shop (TYPE postgres); USE shop")
    assert ("Sales_Data",) in duck.execute("SHOW TABLES").fetchall()
    duck.executemany(INSERT.replace("%s", "?"), [NULLS, VALUES])
    assert shop.sql(SELECT) == [NULLS, VALUES]
    assert duck.execute(SELECT).to_arrow_table().drop_columns(["span", "padded"]).to_pylist()[1].items() <= ROW.items()
    duck.execute("UPDATE Sales_Data SET Logo = ? WHERE Invoice_ID = 1", [PICTURE])
    duck.execute("DELETE FROM Sales_Data WHERE Invoice_ID = 2")
    assert duck.execute("SELECT Invoice_ID, Logo FROM Sales_Data").fetchall() == [(1, PICTURE)]
    duck.execute("CREATE TABLE from_duckdb AS SELECT range AS n, 1.25 AS x FROM range(5000)")
    assert shop.sql("SELECT SUM(n), SUM(x) FROM from_duckdb") == [(12_497_500, Decimal(6250))]
