"""Runs the chosen parts of the benchmark. Each query's line shows fmgate, PostgreSQL and DuckDB, in that order."""

import argparse
import tempfile
from pathlib import Path

import filemaker
import importing
import small_statements
import tpch
from engines import Duck, Fmgate, Postgres
from report import Report

USUAL_PARTS = ["tpch", "filemaker", "pgbench", "catalog"]
LONG_PARTS = ["import", "growth"]


def run_part(part: str, folder: Path, cache: Path, scale: float, report: Report) -> None:
    if part == "growth":
        return tpch.grow(folder, tpch.generated(cache, scale), tpch.generated(cache, 10 * scale), report)
    fmgate, postgres, duck = Fmgate(folder), Postgres(), Duck(folder / "duck")
    try:
        match part:
            case "tpch":
                tpch.compare(fmgate, postgres, duck, tpch.generated(cache, scale), report)
            case "filemaker":
                filemaker.compare(fmgate, postgres, duck, cache, report)
            case "pgbench":
                small_statements.pgbench([fmgate, postgres], report)
            case "catalog":
                small_statements.catalog([fmgate, postgres], report)
            case _:
                importing.measure(fmgate, folder, report)
    finally:
        fmgate.stop()
        postgres.rows("SET client_min_messages = error; DROP SCHEMA public CASCADE; CREATE SCHEMA public")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {USUAL_PARTS + LONG_PARTS}; the first four by default")
    parser.add_argument("--scale", type=float, default=1, help="of TPC-H; growth also needs 40 GB for ten times that")
    parser.add_argument("--chart", type=Path, help="an SVG file to draw the ratios in")
    parser.add_argument("--cache", type=Path, required=True, help="where generated files are kept between runs")
    options, report = parser.parse_args(), Report()
    if unknown := set(options.parts) - {*USUAL_PARTS, *LONG_PARTS}:
        parser.error(f"there is no part {unknown.pop()}")
    options.cache.mkdir(parents=True, exist_ok=True)
    for part in options.parts or USUAL_PARTS:
        print(part, flush=True)
        with tempfile.TemporaryDirectory(dir=options.cache) as folder:
            run_part(part, Path(folder), options.cache, options.scale, report)
    print(f"\n{report.text()}")
    if options.chart:
        options.chart.write_text(report.chart())


if __name__ == "__main__":
    main()
