"""A value of each column type, as Python's drivers send and receive it."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from ipaddress import ip_address
from uuid import UUID

MOOD = "CREATE TYPE mood AS ENUM ('sad', 'glad')"

SAMPLES: dict[str, object] = {
    "boolean": True,
    "smallint": -32768,
    "integer": 2147483647,
    "bigint": -9223372036854775808,
    "real": 1.5,
    "double precision": -2.5e-300,
    "numeric": Decimal("-123456789012345678901234567890.000000000012300"),
    "text": "zoë's \\ 🐘",
    "varchar(5)": "short",
    "char(3)": "abc",
    "bytea": b"\x00\xff\\",
    "date": date(1999, 12, 31),
    "time": time(23, 59, 58, 123456),
    "timestamp": datetime.fromisoformat("2024-02-29 01:02:03.000004"),
    "timestamptz": datetime(1969, 7, 20, 20, 17, tzinfo=UTC),
    "interval": timedelta(days=3, seconds=5, microseconds=7),
    "uuid": UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    "inet": ip_address("192.168.0.1"),
    "integer[]": [[1, None], [3, 4]],
    "text[]": ["a b", 'quote"', "", None],
}

DOCUMENT = {"name": "zoë", "sizes": [1, 2.5, None], "nested": {"ok": True}}
