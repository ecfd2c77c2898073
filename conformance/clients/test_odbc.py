"""psqlODBC, through pyodbc."""

import ctypes
from datetime import date

import pyodbc
import pytest
from sample import NULLS, PICTURE, ROW, VALUES

# ODBC has no type for these two.
PLAIN = [name for name in ROW if name not in ("instant", "span")]


def connection_string(database):
    place = f"SERVER=127.0.0.1;PORT={database.port};DATABASE={database.name}"
    return f"DRIVER={{PostgreSQL Unicode}};{place};UID={database.user};PWD={database.password};"


def connect(database, options=""):
    return pyodbc.connect(connection_string(database) + options)


def test_lists_table_types(plain):
    types = connect(plain).cursor().tables(catalog="", schema="", table="", tableType="%")
    assert {"TABLE", "VIEW"} <= {row.table_type for row in types}


def test_column_privileges_are_as_on_postgres(plain, postgres):
    """pyodbc lacks this call, so it goes to the driver manager directly."""

    def privileges(database):
        odbc, text = ctypes.CDLL("libodbc.so.2"), ctypes.create_string_buffer(100)
        environment, connection, statement = (ctypes.c_void_p() for _ in range(3))
        odbc.SQLAllocEnv(ctypes.byref(environment))
        odbc.SQLAllocConnect(environment, ctypes.byref(connection))
        assert odbc.SQLDriverConnect(connection, None, connection_string(database).encode(), -3, None, 0, None, 0) == 0
        odbc.SQLAllocStmt(connection, ctypes.byref(statement))
        status = odbc.SQLColumnPrivileges(statement, None, 0, b"public", -3, b"customers", -3, b"%", -3)

        def field(number):
            odbc.SQLGetData(statement, number, 1, text, ctypes.c_long(100), None)
            return text.value

        rows = []
        while odbc.SQLFetch(statement) == 0:
            rows.append((field(4), field(7)))
        return ctypes.c_short(status).value, sorted(rows)

    assert privileges(plain) == privileges(postgres)


@pytest.mark.parametrize(
    "call",
    [
        lambda cursor: cursor.tables(schema="public"),
        lambda cursor: cursor.columns(table="every_type"),
        lambda cursor: cursor.columns(table="order_lines"),
        lambda cursor: cursor.getTypeInfo(),
        lambda cursor: cursor.primaryKeys("order_lines"),
        lambda cursor: cursor.foreignKeys(foreignTable="order_lines"),
        lambda cursor: cursor.statistics("order_lines"),
        lambda cursor: cursor.rowIdColumns("customers"),
        lambda cursor: cursor.procedures(schema="public"),
    ],
)
def test_metadata_is_as_on_postgres(plain, postgres, call):
    def answer(database):
        cursor = call(connect(database).cursor())
        names = [column[0].lower() for column in cursor.description]
        kept = [place for place, name in enumerate(names) if not name.endswith(("_cat", "qualifier", "table oid"))]
        return [{names[place]: row[place] for place in kept} for row in cursor.fetchall()]

    assert answer(plain) == answer(postgres)


@pytest.mark.parametrize("options", ["", "UseDeclareFetch=1;Fetch=1", "UseServerSidePrepare=0"])
def test_writes_and_reads(shop, options):
    connection = connect(shop, options + ";BoolsAsChar=0")
    cursor, values = connection.cursor(), tuple(ROW[name] for name in PLAIN)
    insert = f"INSERT INTO every_type ({', '.join(PLAIN)}) VALUES ({', '.join('?' * len(PLAIN))})"
    cursor.execute(insert, values)
    cursor.execute("INSERT INTO every_type (id) VALUES (?)", 1)
    # The driver's savepoint keeps the transaction alive.
    with pytest.raises(pyodbc.IntegrityError):
        cursor.execute(insert, values)
    cursor.execute("UPDATE every_type SET instant = ?, span = ? WHERE id > 1", "2024-06-01 12:00Z", "3 days 4.000005 s")
    cursor.execute("UPDATE Sales_Data SET Logo = ? AS 'logo.png' WHERE Invoice_ID = ?", PICTURE, 1)
    cursor.fast_executemany = True
    cursor.executemany("INSERT INTO Sales_Data (Invoice_ID, Amount) VALUES (?, ?)", [(n, n / 4) for n in range(3, 60)])
    connection.commit()
    assert shop.sql("SELECT * FROM every_type ORDER BY id") == [NULLS, VALUES]
    rows = cursor.execute(f"SELECT {', '.join(PLAIN)} FROM every_type ORDER BY id").fetchall()
    assert [tuple(row) for row in rows] == [NULLS[: len(PLAIN)], values]
    escapes = """SELECT GetAs(Logo, 'PNGf'), {fn UCASE('é')}, {fn YEAR("Date Sold")}, "Date Sold" + 1 FROM Sales_Data
        WHERE "Date Sold" = {d '2004-01-30'} AND {ts '2004-01-30 01:02:03'} > "Date Sold" """
    assert tuple(cursor.execute(escapes).fetchone()) == (PICTURE, "É", 2004, date(2004, 1, 31))
    assert cursor.execute("SELECT SUM(Amount) FROM Sales_Data").fetchval() == 0.3 + sum(range(3, 60)) / 4
    assert [row.column_name for row in cursor.columns(table="Sales_Data")][:3] == ["Invoice_ID", "Amount", "Date Sold"]
