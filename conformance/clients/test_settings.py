"""What a client asks for when it logs in, with PostgreSQL as the judge."""

import psycopg
import pytest
from psycopg import pq

ENCODINGS = [
    *(f"LATIN{number}" for number in range(1, 11)),
    *(f"ISO_8859_{number}" for number in range(5, 9)),
    *(f"WIN{number}" for number in [866, 874, *range(1250, 1259)]),
    "KOI8R",
    "KOI8U",
]


def connect(database, **settings):
    options = "-c fmgate.dialect=postgres " + settings.pop("options", "")
    return psycopg.connect(database.url, autocommit=True, options=options, **settings)


def answer(connection, sql):
    """The label and the value, or the SQLSTATE, as the bytes that came."""
    result = connection.pgconn.exec_(sql)
    if result.status == pq.ExecStatus.TUPLES_OK:
        return result.fname(0), result.get_value(0, 0)
    return result.error_field(pq.DiagnosticField.SQLSTATE), None


def test_converts_every_byte_of_every_encoding(plain, postgres):
    def table(database, encoding):
        with connect(database, client_encoding=encoding) as connection:
            sql = b"SELECT ascii('%c') || '%c' AS \"%c\""
            return [answer(connection, sql % (byte, byte, byte)) for byte in range(128, 256)]

    for encoding in ENCODINGS:
        assert table(plain, encoding) == table(postgres, encoding), encoding


def test_converts_errors_and_notices(plain):
    with connect(plain, client_encoding="WIN1252") as connection:
        notices = []
        connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        connection.execute('DROP TABLE IF EXISTS "€uro"')
        assert '"€uro"' in notices[0]
        with pytest.raises(psycopg.errors.UndefinedColumn, match='"größe"') as raised:
            connection.execute("SELECT '€€', größe")
        assert raised.value.diag.statement_position == "14"
        connection.execute("SET application_name = 'Büro'")
        assert connection.pgconn.parameter_status(b"application_name") == b"B\xfcro"


def test_reads_a_startup_packet_in_the_encoding_that_it_names(plain):
    connection = pq.PGconn.connect(plain.url.encode() + b"?client_encoding=WIN1252&application_name=B%FCro")
    assert connection.parameter_status(b"application_name") == b"B\xfcro"
    connection.finish()


def test_takes_settings_at_the_login(plain, postgres):
    def shown(database):
        options = "-c extra_float_digits=0 -c IntervalStyle=iso_8601 --my.var=a"
        with connect(database, options=options, replication="false", client_encoding="iso-8859-1") as connection:
            connection.execute("SET my.var = 'b'; SET NAMES 'UTF8'; RESET ALL")
            values = [b"1 / 3::float8", b"INTERVAL '36 hours'", b"current_setting('my.var')", b"chr(233)"]
            return [answer(connection, b"SELECT %b AS v" % value) for value in values]

    assert shown(plain) == shown(postgres)


@pytest.mark.parametrize("asked", [{"replication": "database"}, {"client_encoding": "SJIS"}])
def test_refuses_what_it_cannot_do(plain, asked):
    with pytest.raises(psycopg.OperationalError, match="not supported"):
        connect(plain, **asked)
