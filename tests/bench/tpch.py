"""TPC-H's 22 queries at scale 0.1, with its validation parameters. Not an audited result."""

import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

import psycopg

from common import Setup, connect, heading, postgres, row, timed
from servers import HERE, ToolFailed

ROUNDS = 3
TABLES = {
    "region": "r_regionkey int PRIMARY KEY, r_name char(25), r_comment text",
    "nation": "n_nationkey int PRIMARY KEY, n_name char(25), n_regionkey int, n_comment text",
    "supplier": """s_suppkey int PRIMARY KEY, s_name char(25), s_address text, s_nationkey int,
        s_phone char(15), s_acctbal numeric(15,2), s_comment text""",
    "customer": """c_custkey int PRIMARY KEY, c_name text, c_address text, c_nationkey int,
        c_phone char(15), c_acctbal numeric(15,2), c_mktsegment char(10), c_comment text""",
    "part": """p_partkey int PRIMARY KEY, p_name text, p_mfgr char(25), p_brand char(10),
        p_type text, p_size int, p_container char(10), p_retailprice numeric(15,2),
        p_comment text""",
    "partsupp": """ps_partkey int, ps_suppkey int, ps_availqty int, ps_supplycost numeric(15,2),
        ps_comment text, PRIMARY KEY (ps_partkey, ps_suppkey)""",
    "orders": """o_orderkey int PRIMARY KEY, o_custkey int, o_orderstatus char(1),
        o_totalprice numeric(15,2), o_orderdate date, o_orderpriority char(15), o_clerk char(15),
        o_shippriority int, o_comment text""",
    "lineitem": """l_orderkey int, l_partkey int, l_suppkey int, l_linenumber int,
        l_quantity numeric(15,2), l_extendedprice numeric(15,2), l_discount numeric(15,2),
        l_tax numeric(15,2), l_returnflag char(1), l_linestatus char(1), l_shipdate date,
        l_commitdate date, l_receiptdate date, l_shipinstruct char(25), l_shipmode char(10),
        l_comment text, PRIMARY KEY (l_orderkey, l_linenumber)""",
}
INDEXES = ["lineitem (l_partkey, l_suppkey)", "orders (o_custkey)"]
PARAMETERS = [
    "90",
    "15,BRASS,EUROPE",
    "BUILDING,1995-03-15",
    "1993-07-01",
    "ASIA,1994-01-01",
    "1994-01-01,0.06,24",
    "FRANCE,GERMANY",
    "BRAZIL,AMERICA,ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY,0.001",
    "MAIL,SHIP,1994-01-01",
    "special,requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45,MEDIUM POLISHED,49,14,23,45,19,3,36,9",
    "Brand#23,MED BOX",
    "300",
    "Brand#12,Brand#23,Brand#34,1,10,20",
    "forest,1994-01-01,CANADA",
    "SAUDI ARABIA",
    "13,31,23,29,30,18,17",
]


def load(connection: psycopg.Connection, folder: Path) -> None:
    for name, columns in TABLES.items():
        connection.execute(f"CREATE TABLE {name} ({columns})".encode())
        with connection.cursor().copy(f"COPY {name} FROM STDIN (DELIMITER '|')".encode()) as copy:
            copy.write((folder / f"{name}.tbl").read_bytes())
    for index in INDEXES:
        connection.execute(f"CREATE INDEX ON {index}".encode())
    connection.execute("VACUUM ANALYZE")


def statements(folder: Path, number: int) -> list[str]:
    values = PARAMETERS[number - 1].split(",")
    text = (folder / f"{number}.sql").read_text().replace(":s", "").replace("day (3)", "day")
    text = re.sub(r":(\d+)", lambda found: values[int(found[1]) - 1], text)
    return [statement for statement in text.split(";") if statement.strip()]


def measure(connection: psycopg.Connection, script: list[str]) -> tuple[float, Counter[object]]:
    """The best time in milliseconds, and the rows."""
    rows: Counter[object] = Counter()

    def run_script() -> None:
        rows.clear()
        for sql in script:
            cursor = connection.execute(sql.encode(), prepare=False)
            rows.update(cursor.fetchall() if cursor.description else [])

    return 1e3 * min(timed(run_script) for _ in range(ROUNDS)), rows


def against_postgres(setup: Setup) -> None:
    with tempfile.TemporaryDirectory() as name, setup.lockstep() as ours, postgres() as theirs:
        generate = ["cargo", "run", "-q", "--example", "tpch", "--", "0.1", name]
        subprocess.run(generate, cwd=HERE.parents[1], check=True)
        folder, connections, ratios = Path(name), [connect(ours), connect(theirs)], []
        for connection in connections:
            load(connection, folder)
        heading("Query", "Lockstep, ms", "PostgreSQL, ms", "Speed ratio")
        for number in range(1, len(PARAMETERS) + 1):
            script = statements(folder, number)
            (our_time, our_rows), (their_time, their_rows) = (
                measure(c, script) for c in connections
            )
            if our_rows != their_rows:
                raise ToolFailed(f"the answers to query {number} differ")
            ratios.append(their_time / our_time)
            row(str(number), our_time, their_time, ratios[-1])
        row("Geometric mean", "", "", geometric_mean(ratios))
