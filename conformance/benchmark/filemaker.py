"""A FileMaker-like table of 200 columns, queried in FileMaker's SQL and in its equivalent on the peers."""

from pathlib import Path

from engines import Duck, Fmgate, Postgres, peak_memory, race
from report import Report

ROWS = 1_000_000


def pick(salt: int, count: int) -> str:
    return f"(hash(n, {salt}) % {count})::int"


#: Each column's name, its type, and how DuckDB makes its value of the row's number.
COLUMNS = [
    ("id", "bigint PRIMARY KEY", "n"),
    ("customer", "bigint", pick(1, 50_000)),
    ("first_name", "varchar", f"['Ada', 'Bo', 'Chloé', 'Dev', 'Emi', 'Finn', 'Gül', 'Hana'][1 + {pick(2, 8)}]"),
    ("last_name", "varchar", f"['Mar', 'Lind', 'Oka', 'Van', 'Quill'][1 + {pick(3, 5)}] || 'sen ' || {pick(4, 400)}"),
    (
        "company",
        "varchar",
        f"['Harbor ', 'JUNIPER ', 'Café '][1 + {pick(5, 3)}] || 'Trading Company ' || {pick(6, 9000)}",
    ),
    ("sold", "date", f"DATE '2010-01-01' + {pick(7, 5000)}"),
    ("amount", "NUMBER", f"{pick(8, 500_000)} / 100"),
    ("quantity", "bigint", f"1 + {pick(9, 40)}"),
    *((f"score_{place}", "bigint", pick(9 + place, 100)) for place in (1, 2, 3)),
]
FILLERS = [("varchar", "'note ' || {}"), ("NUMBER", "{} / 4"), ("date", "DATE '2000-01-01' + {}"), ("bigint", "{}")]
# As in most FileMaker files, most fields are empty in most records.
COLUMNS += [
    (f"field_{n}", FILLERS[n % 4][0], f"CASE WHEN {pick(n, 4)} = 0 THEN {FILLERS[n % 4][1].format(pick(-n, 999))} END")
    for n in range(len(COLUMNS), 202)
]

#: Each query in FileMaker's SQL, and in PostgreSQL's.
QUERIES = {
    "braced dates": (
        "SELECT COUNT(*), SUM(amount) FROM sales WHERE sold BETWEEN {01/01/2015} AND {12/31/2016} AND quantity > 5",
        "SELECT COUNT(*), SUM(amount) FROM sales WHERE sold BETWEEN '2015-01-01' AND '2016-12-31' AND quantity > 5",
    ),
    "text +": (
        "SELECT first_name + ' ' + last_name, COUNT(*) FROM sales GROUP BY 1 ORDER BY 2 DESC, 1"
        " FETCH FIRST 20 ROWS ONLY",
        "SELECT first_name || ' ' || last_name, COUNT(*) FROM sales GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20",
    ),
    "LOWER": (
        "SELECT COUNT(*), MAX(id) FROM sales WHERE LOWER(company) LIKE '%juniper%company 12%'",
        "SELECT COUNT(*), MAX(id) FROM sales WHERE LOWER(company) LIKE '%juniper%company 12%'",
    ),
    "STRVAL": (
        "SELECT COUNT(*), MIN(STRVAL(sold)) FROM sales WHERE STRVAL(customer) LIKE '%77%'",
        "SELECT COUNT(*), MIN(CAST(sold AS varchar)) FROM sales WHERE CAST(customer AS varchar) LIKE '%77%'",
    ),
    "YEAR and MONTH": (
        "SELECT YEAR(sold), MONTH(sold), SUM(amount * quantity) FROM sales GROUP BY YEAR(sold), MONTH(sold)",
        "SELECT EXTRACT(YEAR FROM sold), EXTRACT(MONTH FROM sold), SUM(amount * quantity) FROM sales"
        " GROUP BY 1, 2 ORDER BY 1, 2",
    ),
    "UNION": (
        "SELECT customer FROM sales WHERE amount > 4990 UNION SELECT customer FROM sales WHERE sold < {02/01/2010}",
        "SELECT customer FROM sales WHERE amount > 4990 UNION SELECT customer FROM sales WHERE sold < '2010-02-01'"
        " ORDER BY 1",
    ),
    "FETCH FIRST": (
        "SELECT id, company, amount FROM sales ORDER BY amount DESC, id OFFSET 10 ROWS FETCH FIRST 50 ROWS ONLY",
        "SELECT id, company, amount FROM sales ORDER BY amount DESC, id LIMIT 50 OFFSET 10",
    ),
    "repetitions": (
        "SELECT score[1], SUM(score[2] + score[3]) FROM sales WHERE score[3] > 49 GROUP BY score[1]",
        "SELECT score_1, SUM(score_2 + score_3) FROM sales WHERE score_3 > 49 GROUP BY 1 ORDER BY 1",
    ),
    "correlated subquery": (
        "SELECT COUNT(*) FROM sales s WHERE sold >= {01/01/2023}"
        " AND amount = (SELECT MAX(amount) FROM sales t WHERE t.customer = s.customer)",
        "SELECT COUNT(*) FROM sales s WHERE sold >= '2023-01-01'"
        " AND amount = (SELECT MAX(amount) FROM sales t WHERE t.customer = s.customer)",
    ),
}


def compare(fmgate: Fmgate, postgres: Postgres, duck: Duck, cache: Path, report: Report) -> None:
    file = cache / "sales.csv"
    if not file.exists():
        values = ", ".join(f"{value} AS {name}" for name, _, value in COLUMNS)
        duck.rows(f"COPY (SELECT {values} FROM range(1, {ROWS + 1}) AS numbers (n)) TO '{file}.part' (FORMAT csv)")
        Path(f"{file}.part").rename(file)
    columns = ", ".join(f"{name} {kind}" for name, kind, _ in COLUMNS)
    for peer in (postgres, duck):
        peer.rows(f"CREATE TABLE sales ({columns.replace('NUMBER', 'double precision')})")
        peer.load("sales", file)
    postgres.rows("CREATE INDEX ON sales (customer)")
    postgres.rows("VACUUM ANALYZE sales")
    postgres.rows("CHECKPOINT")
    repeating = columns.replace("score_1 bigint, score_2 bigint, score_3 bigint", "score bigint[3]")
    fmgate.rows(f"CREATE TABLE sales ({repeating.replace('NUMBER', 'NUMERIC')})")
    targets = ", ".join(f"score[{name[-1]}]" if name.startswith("score") else name for name, _, _ in COLUMNS)
    fmgate.load(f"sales ({targets})", file)
    fmgate.restart()
    with peak_memory(fmgate.process.pid) as peak:
        runs = [
            race(name, [(fmgate, ours), (postgres, plain), (duck, plain)]) for name, (ours, plain) in QUERIES.items()
        ]
    report.add(f"{len(runs)} FileMaker queries, geometric mean", *runs)
    report.note(f"The FileMaker queries: peak memory {peak[0]:.0f} MB.")
