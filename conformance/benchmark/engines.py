"""The three engines, and how a query is timed on them."""

import math
import os
import re
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import psycopg

Rows = list[tuple[Any, ...]]
TIMED_RUNS = 3


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def megabytes_in(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


class Server:
    """Anything that speaks PostgreSQL's protocol."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.connection = psycopg.connect(url, autocommit=True, prepare_threshold=None)

    def rows(self, sql: str) -> Rows:
        cursor = self.connection.execute(sql.encode())
        return cursor.fetchall() if cursor.description else []

    def receive(self, sql: str) -> None:
        """Takes the whole result into libpq, without making Python objects of it."""
        self.connection.execute(sql.encode())

    def load(self, table: str, file: Path) -> None:
        run("psql", "-Xq", self.url, "-c", f"\\copy {table} FROM '{file}' CSV HEADER")


class Postgres(Server):
    def __init__(self) -> None:
        super().__init__(os.environ["POSTGRES_URL"])
        self.folder = Path(os.environ["POSTGRES_DATA"])

    def restart(self) -> None:
        owner = ["runuser", "-u", "postgres", "--"] if os.geteuid() == 0 else []
        control = Path(os.environ.get("POSTGRES_BIN", "/usr/lib/postgresql/15/bin")) / "pg_ctl"
        command: list[str | Path] = [*owner, control, "restart", "-s", "-D", self.folder, "-l", "log"]
        subprocess.run(command, check=True, cwd=self.folder.parent)
        super().__init__(self.url)


class Fmgate(Server):
    def __init__(self, folder: Path, config: str = "") -> None:
        self.folder, self.config = folder / "data", folder / "config.toml"
        self.config.write_text(f'data = "data"\nlog_level = "warn"\n{config}')
        self.start()

    def start(self) -> None:
        command = [os.environ["FMGATE_BIN"], "serve", "--config", str(self.config), "--listen", "127.0.0.1:0"]
        environment = os.environ | {"FMGATE_ADMIN_PASSWORD": "benchmark"}
        self.process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
        address = next(found[1] for line in self.process.stdout or [] if (found := re.search(r"on (\S+)\. Ctrl", line)))
        super().__init__(f"postgresql://admin:benchmark@{address}/fmgate")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def restart(self) -> None:
        self.stop()
        self.start()


class Duck:
    def __init__(self, file: Path) -> None:
        self.connection = duckdb.connect(str(file))
        self.connection.execute("SET enable_progress_bar = false")

    def rows(self, sql: str) -> Rows:
        return self.connection.execute(sql).fetchall()

    def receive(self, sql: str) -> None:
        self.rows(sql)

    def load(self, table: str, file: Path) -> None:
        self.rows(f"COPY {table} FROM '{file}' (HEADER)")


def own_megabytes(process_id: int) -> float:
    """A process's memory, without the mapped files that the system can drop at any time."""
    found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0


@contextmanager
def peak_memory(process_id: int) -> Iterator[list[float]]:
    """Samples a process's own memory. The list holds the highest figure."""
    peak, done = [own_megabytes(process_id)], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            try:
                peak[0] = max(peak[0], own_megabytes(process_id))
            except OSError:
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


def check_same(name: str, ours: Rows, theirs: Rows) -> None:
    """Quotients and sums of doubles may differ in their last digits. All else must be equal."""

    def is_same(a: object, b: object) -> bool:
        if isinstance(a, int | float | Decimal) and isinstance(b, int | float | Decimal):
            return math.isclose(a, b, rel_tol=1e-12)
        return a == b

    if len(ours) != len(theirs):
        raise SystemExit(f"{name}: {len(ours)} rows against {len(theirs)}")
    for row, other in zip(ours, theirs, strict=True):
        if len(row) != len(other) or not all(map(is_same, row, other)):
            raise SystemExit(f"{name}: {row} against {other}")


def median_seconds(engine: Server | Duck, sql: str) -> float:
    return statistics.median(seconds(lambda: engine.receive(sql)) for _ in range(TIMED_RUNS))


def in_turns(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of each. They take turns, so that a busy moment of the machine does not fall on one alone."""
    return [
        statistics.median(taken) for taken in zip(*([one() for one in measures] for _ in range(rounds)), strict=True)
    ]


def race(name: str, entries: list[tuple[Server | Duck, str]]) -> list[float]:
    """Runs each engine's text once to compare the answers and warm it up, and then times it."""
    ours, *others = (engine.rows(sql) for engine, sql in entries)
    for theirs in others:
        check_same(name, ours, theirs)
    times = [median_seconds(engine, sql) for engine, sql in entries]
    print(f"  {name:<26}" + "".join(f"{taken * 1000:>10.1f} ms" for taken in times), flush=True)
    return times
