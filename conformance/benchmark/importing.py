"""`fmgate import` of tab and XML files of 100 MB and 1 GB: its memory, and how its time grows."""

import os
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

from engines import Fmgate, peak_memory, seconds
from report import Report

FIELDS = {"Id": "NUMBER", "Company": "TEXT", "Sold": "DATE", "Amount": "NUMBER", "Note": "TEXT"}
XML_START = (
    '<?xml version="1.0" encoding="UTF-8"?><FMPXMLRESULT xmlns="http://www.filemaker.com/fmpxmlresult">'
    '<ERRORCODE>0</ERRORCODE><DATABASE DATEFORMAT="M/d/yyyy" NAME="made up" TIMEFORMAT="h:mm:ss a"/><METADATA>'
    + "".join(f'<FIELD EMPTYOK="YES" MAXREPEAT="1" NAME="{name}" TYPE="{kind}"/>' for name, kind in FIELDS.items())
    + "</METADATA><RESULTSET>"
)


def values(n: int) -> list[str]:
    sold = f"{1 + n % 12}/{1 + n % 28}/{2000 + n % 25}"
    return [str(n), f"Café Company {n % 9001}", sold, f"{n % 100_000}.{n % 100:02}", "A line of notes. " * (1 + n % 9)]


def xml_row(n: int) -> str:
    return f'<ROW MODID="1" RECORDID="{n}">' + "".join(f"<COL><DATA>{v}</DATA></COL>" for v in values(n)) + "</ROW>"


FORMATS: dict[str, tuple[str, Callable[[int], str], str]] = {
    "tab": ("", lambda n: "\t".join(values(n)) + "\r", ""),
    "xml": (XML_START, xml_row, "</RESULTSET></FMPXMLRESULT>"),
}


def measure(fmgate: Fmgate, folder: Path, report: Report) -> None:
    for suffix, (start, row, end) in FORMATS.items():
        file, times = folder / f"export.{suffix}", []
        tenth = 100_000_000 * 1000 // sum(len(row(1_000_000 + n).encode()) for n in range(1000))
        for rows in (tenth, 10 * tenth):
            with file.open("w", newline="") as out:
                out.write(start)
                out.writelines(map(row, range(1, rows + 1)))
                out.write(end)
            command = [os.environ["FMGATE_BIN"], "import", str(file), "--url", fmgate.url, "--table", "imported"]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as importer, peak_memory(importer.pid) as peak:
                times.append(seconds(partial(importer.wait, 3600)))
            if fmgate.rows("SELECT COUNT(*) FROM imported") != [(rows,)]:
                raise SystemExit("rows were lost in the import")
            fmgate.rows("DROP TABLE imported")
        report.note(
            f"Importing {file.stat().st_size / 1e9:.1f} GB of {suffix}: {times[1]:.0f} s, {times[1] / times[0]:.1f} "
            f"times as long as a tenth of it, with {peak[0]:.0f} MB of importer memory."
        )
        file.unlink()
