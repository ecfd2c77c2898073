import itertools
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote, urlsplit

import psycopg
import pytest
from sample import FILEMAKER_SCHEMA

HERE = Path(__file__).parent
NUMBERS = itertools.count()


@dataclass(frozen=True)
class Database:
    port: int
    user: str
    password: str
    name: str

    @property
    def url(self):
        return f"postgresql://{self.user}:{self.password}@127.0.0.1:{self.port}/{quote(self.name)}"

    def sql(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def psql(self, *commands, stdin=None):
        arguments = [part for command in commands for part in ("-c", command)]
        return run("psql", "-X", "-v", "ON_ERROR_STOP=1", self.url, *arguments, stdin=stdin)

    def with_schema(self):
        database = replace(self, name=f"shop {next(NUMBERS)}")
        self.sql(f'CREATE DATABASE "{database.name}"')
        database.sql((HERE / "schema.sql").read_text())
        return database


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    run("openssl", *request.split(), "-keyout", folder / "server.key", "-out", folder / "server.crt")
    config = 'time_zone = "UTC"\nlog_level = "warn"\n[tls]\ncertificate = "server.crt"\nkey = "server.key"\n'
    (folder / "config.toml").write_text(config)
    return folder


@contextmanager
def serving(folder, log=None):
    command = [os.environ["FMGATE_BIN"], "serve", "--config", folder / "config.toml", "--listen", "127.0.0.1:0"]
    environment = os.environ | {"FMGATE_ADMIN_PASSWORD": "clients"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log, text=True
    ) as process:
        try:
            line = next(line for line in process.stdout if "listening on" in line)
            yield process, Database(int(line.split("127.0.0.1:")[1].split(".")[0]), "admin", "clients", "fmgate")
        finally:
            process.terminate()


@pytest.fixture(scope="session")
def server(folder):
    with serving(folder) as (_, database):
        yield database


@pytest.fixture
def plain(server):
    """An fmgate database with the schema that PostgreSQL can hold too."""
    return server.with_schema()


@pytest.fixture
def shop(plain):
    """The same, and a FileMaker table."""
    plain.sql(FILEMAKER_SCHEMA)
    return plain


@pytest.fixture
def postgres():
    """The same schema in real PostgreSQL."""
    url = urlsplit(os.environ["POSTGRES_URL"])
    server = Database(url.port, url.username, url.password, url.path[1:])
    database = server.with_schema()
    yield database
    server.sql(f'DROP DATABASE "{database.name}" WITH (FORCE)')
