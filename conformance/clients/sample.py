"""The row that every client writes and reads back."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

ROW = {
    "id": 2**53 + 1,
    "flag": True,
    "small": -32768,
    "whole": 2147483647,
    "single": 1.5,
    "wide": 0.1,
    "exact": Decimal("12345678901234567890123456.7891"),
    "words": 'It\'s "é"\t日本 🙂\\\n',
    "short": "Søn",
    "padded": "ab  ",
    "day": date(2004, 2, 29),
    "clock": time(14, 35, 10),
    "moment": datetime(1999, 12, 31, 23, 59, 59, 123000),
    "instant": datetime(2024, 6, 1, 12, 0, tzinfo=UTC),
    "span": timedelta(days=3, seconds=4, microseconds=5),
    "bytes": b"\x00\xff'\\",
}
VALUES = tuple(ROW.values())
NULLS = (1,) + (None,) * (len(ROW) - 1)
PICTURE = bytes(range(256)) * 40

# FileMaker's own types, which PostgreSQL does not have.
FILEMAKER_SCHEMA = """
CREATE TABLE Sales_Data (Invoice_ID INT PRIMARY KEY, Amount NUMERIC, "Date Sold" DATE, Logo BLOB, Phone VARCHAR(20)[3]);
INSERT INTO Sales_Data (Invoice_ID, Amount, "Date Sold", Phone[2])
  VALUES (1, 0.1, {01/30/2004}, '555'), (2, 0.2, NULL, NULL)
"""
