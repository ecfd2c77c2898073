"""pgjdbc, node-postgres and postgres_fdw."""

from urllib.parse import quote

import psycopg
from conftest import HERE, run
from sample import NULLS, PICTURE, ROW, VALUES


def jdbc(command, database):
    place = f"127.0.0.1:{database.port}/{quote(database.name)}"
    url = f"jdbc:postgresql://{place}?user={database.user}&password={database.password}"
    return run(
        "java", "-Dfile.encoding=UTF-8", "-cp", "/usr/share/java/postgresql.jar", HERE / "Jdbc.java", command, url
    )


def test_jdbc_metadata_is_as_on_postgres(plain, postgres):
    ours = jdbc("metadata", plain).splitlines()
    theirs = jdbc("metadata", postgres).replace(postgres.user, plain.user).splitlines()
    assert [line for line in ours if not line.startswith("types|")] == [
        line for line in theirs if not line.startswith("types|")
    ]
    # PostgreSQL has many more types.
    assert set(ours) <= set(theirs)
    assert {"numeric", "varchar", "date", "bytea"} <= {line.split("|")[1] for line in ours if line.startswith("types|")}


def test_jdbc_writes_and_reads(shop):
    jdbc("use", shop)
    assert shop.sql("SELECT * FROM every_type") == [VALUES]
    assert shop.sql("SELECT name FROM customers WHERE id = 2") == [("Bo",)]


def test_node(shop):
    run("node", HERE / "node.js", shop.url)
    assert shop.sql("SELECT * FROM every_type") == [VALUES]


def test_postgres_fdw(shop, postgres):
    with psycopg.connect(postgres.url, autocommit=True) as local:
        local.execute(f"""
            CREATE EXTENSION postgres_fdw;
            CREATE SERVER shop FOREIGN DATA WRAPPER postgres_fdw
              OPTIONS (host '127.0.0.1', port '{shop.port}', dbname '{shop.name}');
            CREATE USER MAPPING FOR CURRENT_USER SERVER shop OPTIONS (user '{shop.user}', password '{shop.password}');
            CREATE SCHEMA remote;
            IMPORT FOREIGN SCHEMA public FROM SERVER shop INTO remote""")
        local.cursor().executemany(
            f"INSERT INTO remote.every_type VALUES ({', '.join(['%s'] * len(ROW))})", [NULLS, VALUES]
        )
        assert local.execute("SELECT * FROM remote.every_type ORDER BY id").fetchall() == [NULLS, VALUES]
        # A condition that cannot be sent makes it write by ctid.
        local.execute('UPDATE remote."Sales_Data" SET "Logo" = %s WHERE "Invoice_ID" = 2 AND random() < 2', [PICTURE])
        local.execute('DELETE FROM remote."Sales_Data" WHERE "Invoice_ID" = 1')
        assert local.execute('SELECT "Amount", "Logo" FROM remote."Sales_Data"').fetchall() == [(0.2, PICTURE)]
        joined = "SELECT name, count(*) FROM remote.customers JOIN remote.order_lines ON customer = id GROUP BY name"
        assert local.execute(joined).fetchall() == [("Ada", 2)]
