"""Generates tables, and queries and writes over them.

Every statement has one right answer: nothing in it can fail or overflow, numerics keep one scale
so that equal ones print alike, and LIMIT and window frames always follow a total order.
"""

import itertools
import random
from collections.abc import Callable, Sequence

from trees import Tree, fill, joined

TABLES = {"t1": 12, "t2": 30, "t3": 4}
COLUMNS = {"a": "int", "b": "int", "n": "numeric", "s": "text", "d": "date", "f": "bool"}
DEFINITION = "id int PRIMARY KEY, a int, b bigint, n numeric(12, 2), s text, d date, f bool"
INDEXES = [
    "(a)",
    "(b DESC, a)",
    "(s NULLS FIRST) INCLUDE (n)",
    "(n)",
    "(d DESC NULLS LAST, s)",
    "((a + b))",
    "(b) WHERE f",
]

LITERALS = {
    "int": ["0", "1", "2", "3", "5", "8", "(-1)", "20"],
    "numeric": ["0.00", "1.00", "2.50", "(-0.75)", "10.01"],
    "text": ["''", "'a'", "'ab'", "'abc'", "'B'", "'é'"],
    "date": ["date '2024-02-28'", "date '2024-03-01'", "date '1999-12-31'"],
    "bool": ["true", "false"],
}
OPERATIONS = {
    "int": ["({int} + {int})", "({int} - {int})", "({int} * 2)", "({int} % 3)", "length({text})"],
    "numeric": ["({numeric} + {numeric})", "({numeric} - {int})", "abs({numeric})"],
    "text": ["({text} || {text})", "lower({text})", "left({text}, 1)", "({int})::text"],
    "date": ["({date} + 1)", "greatest({date}, {date})"],
    "bool": [
        "({bool} AND {bool})",
        "({bool} OR {bool})",
        "(NOT {bool})",
        "({bool} IS NOT FALSE)",
        "({text} LIKE 'a%')",
        "({int} < {numeric})",
        "(({int}, {text}) >= ({int}, {text}))",
    ],
}
# For any kind `T`.
CHOICES = ["coalesce({T}, {T})", "nullif({T}, {T})", "CASE WHEN {bool} THEN {T} ELSE {T} END"]
TESTS = [f"({{C}} {symbol} {{T}})" for symbol in ("=", "=", "<>", "<", "<=", ">", ">=")] + [
    "({C} IS NULL)",
    "({C} IS NOT NULL)",
    "({C} IS NOT DISTINCT FROM {T})",
    "({C} BETWEEN {T} AND {T})",
    "({C} IN ({T}, {T}, {T}))",
    "({C} NOT IN ({T}, {T}))",
    "({C} = ANY (ARRAY[{T}, {T}]))",
]
AGGREGATES = {
    "int": [
        "count(*)",
        "count({text})",
        "count(DISTINCT {int})",
        "sum(({int})::int)",
        "max({int})",
    ],
    "numeric": ["sum({numeric})", "min({numeric})", "round(avg({int}), 2)"],
    "text": ["min({text})", "max({text}) FILTER (WHERE {bool})"],
    "date": ["min({date})", "max({date})"],
    "bool": ["bool_and({bool})", "bool_or({bool})"],
}
WINDOWED = AGGREGATES | {
    "int": ["rank()", "dense_rank()", "count(*)", "sum(({int})::int)", "min({int})"],
    "numeric": ["sum({numeric})", "max({numeric})"],
}
JOINS = ["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
SET_OPERATIONS = ["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]
DIRECTIONS = ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"]
FRAMES = ["", "ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING", "ROWS 2 PRECEDING", "GROUPS 1 PRECEDING"]

# The columns in view, each with its kind.
Scope = list[tuple[str, str]]


def table_scope(alias: str) -> Scope:
    return [(f"{alias}.{name}", kind) for name, kind in {"id": "int", **COLUMNS}.items()]


def index_statements() -> list[str]:
    return [f"CREATE INDEX ON {table} {index}" for table in TABLES for index in INDEXES]


class Queries:
    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.aliases = itertools.count()

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def kinds(self) -> list[str]:
        return self.rng.choices(list(COLUMNS.values()), k=self.rng.randint(1, 3))

    def literal(self, kind: str) -> str:
        return (
            f"NULL::{kind}" if self.chance(0.12) else f"{self.rng.choice(LITERALS[kind])}::{kind}"
        )

    def row(self, key: int) -> str:
        return f"({key}, {', '.join(map(self.literal, COLUMNS.values()))})"

    def table_statements(self) -> list[str]:
        return [f"CREATE TABLE {table} ({DEFINITION})" for table in TABLES] + [
            f"INSERT INTO {table} VALUES {', '.join(map(self.row, range(rows)))}"
            for table, rows in TABLES.items()
        ]

    def column(self, kind: str, scope: Scope) -> Tree:
        names = [name for name, of in scope if of == kind]
        return Tree(kind, [self.rng.choice(names) if names else self.literal(kind)])

    def scalar(self, kind: str, scope: Scope, depth: int) -> Tree:
        if kind == "bool" and self.chance(0.5):
            parts = self.test(scope, depth)
        elif depth <= 0 or self.chance(0.5 if kind != "bool" else 0.1):
            return self.column(kind, scope if self.chance(0.6) else [])
        elif self.chance(0.15):
            parts = self.subquery(kind, scope, depth - 1)
        else:
            template = self.rng.choice(OPERATIONS[kind] * 2 + CHOICES).replace("{T}", f"{{{kind}}}")
            parts = fill(template, lambda hole: self.scalar(hole, scope, depth - 1))
        return Tree(kind, parts, f"{LITERALS[kind][0]}::{kind}")

    def test(self, scope: Scope, depth: int) -> list[str | Tree]:
        """A comparison of a column, often with constants, as an index could serve."""
        kind = self.rng.choice(["int", "int", "int", "numeric", "text", "date"])
        others = scope if self.chance(0.4) else []
        return fill(
            self.rng.choice(TESTS),
            lambda hole: (
                self.column(kind, scope) if hole == "C" else self.scalar(kind, others, depth - 2)
            ),
        )

    def subquery(self, kind: str, scope: Scope, depth: int) -> list[str | Tree]:
        if kind != "bool":
            if self.chance(0.5):
                return ["(", self.grouped([kind], scope, depth, groups=0), ")"]
            return ["(", self.select([kind], scope, depth), " ORDER BY 1 LIMIT 1)"]
        inner = self.select(["int"], scope, depth)
        if self.chance(0.4):
            return ["(", self.rng.choice(["", "NOT "]), "EXISTS (", inner, "))"]
        operator = self.rng.choice(["IN", "NOT IN", "> ALL", "<= ANY"])
        return ["(", self.scalar("int", scope, 0), f" {operator} (", inner, "))"]

    def where(self, scope: Scope, depth: int, keyword: str = "WHERE") -> Tree:
        parts: list[str | Tree] = [f" {keyword} ", self.scalar("bool", scope, depth + 1)]
        return Tree(keyword, parts if self.chance(0.75) else [], "")

    def relation(self, outer: Scope, depth: int, prefix: str = "") -> tuple[Tree, Scope]:
        alias = f"r{next(self.aliases)}"
        if depth <= 0 or self.chance(0.75):
            return Tree(alias, [f"{self.rng.choice(list(TABLES))} {alias}"]), table_scope(alias)
        kinds = ["int", *self.kinds()]
        scope = [(f"{alias}.c{position}", kind) for position, kind in enumerate(kinds)]
        return Tree(alias, [prefix, "(", self.query(kinds, outer, depth - 1), f") {alias}"]), scope

    def source(self, outer: Scope, depth: int) -> tuple[Tree, Scope]:
        """FROM and WHERE, and the columns that they bring into view."""
        first, scope = self.relation(outer, depth)
        parts: list[str | Tree] = [" FROM ", first]
        for _ in range(self.rng.choice([0, 0, 1, 1, 2] if depth > 0 else [0, 0, 1])):
            join = self.rng.choice(JOINS)
            lateral = join in ("JOIN", "LEFT JOIN") and self.chance(0.4)
            right, added = (
                self.relation(outer + scope, depth, "LATERAL ")
                if lateral
                else self.relation(outer, depth)
            )
            keys = joined(" = ", [self.column("int", scope), self.column("int", added)])
            scope = scope + added
            more = Tree(
                "AND", [self.where(scope, depth - 2, "AND")] if self.chance(0.4) else [], ""
            )
            parts.append(Tree("join", [f" {join} ", right, " ON ", *keys, more], ""))
        return Tree("source", [*parts, self.where(scope * 2 + outer, depth)]), scope

    def outputs(self, kinds: Sequence[str], output: Callable[[str], Tree]) -> list[str | Tree]:
        named = [Tree("output", [output(kind), f" AS c{n}"]) for n, kind in enumerate(kinds)]
        return joined(", ", named)

    def aggregate(self, kind: str, scope: Scope) -> Tree:
        # An argument that read only outer columns would make the aggregate the outer query's.
        parts = fill(self.rng.choice(AGGREGATES[kind]), lambda hole: self.scalar(hole, scope, 0))
        return Tree(kind, parts)

    def grouped(self, kinds: Sequence[str], outer: Scope, depth: int, groups: int) -> Tree:
        source, scope = self.source(outer, depth)
        keys = self.rng.sample(scope, min(groups, len(scope)))
        outputs = self.outputs(
            kinds,
            lambda kind: (
                self.column(kind, keys)
                if keys and self.chance(0.4)
                else self.aggregate(kind, scope)
            ),
        )
        form = self.rng.choice(["{}", "{}", "{}", "ROLLUP ({})", "CUBE ({})"])
        group_by = " GROUP BY " + form.format(", ".join(name for name, _ in keys)) if keys else ""
        having: list[str | Tree] = (
            [" HAVING ", self.aggregate("int", scope), " > 1"] if self.chance(0.3) else []
        )
        return Tree(
            f"select {kinds}", ["SELECT ", *outputs, source, group_by, Tree("HAVING", having, "")]
        )

    def windowed(self, kind: str, scope: Scope) -> Tree:
        if self.chance(0.4):
            return self.column(kind, scope)
        call = fill(self.rng.choice(WINDOWED[kind]), lambda hole: self.column(hole, scope))
        partition = self.rng.choice(["", f"PARTITION BY {self.rng.choice(scope)[0]}"])
        frame = self.rng.choice(FRAMES)
        keys = scope if frame.startswith("ROWS") else [self.rng.choice(scope)]
        order = ", ".join(name + self.rng.choice(DIRECTIONS) for name, _ in keys)
        return Tree(kind, [*call, f" OVER ({partition} ORDER BY {order} {frame})"], f"NULL::{kind}")

    def select(self, kinds: Sequence[str], outer: Scope, depth: int) -> Tree:
        if self.chance(0.25):
            return self.grouped(kinds, outer, depth, groups=self.rng.randint(0, 2))
        source, scope = self.source(outer, depth)
        if self.chance(0.12):
            outputs = self.outputs(kinds, lambda kind: self.windowed(kind, scope))
        else:
            outputs = self.outputs(kinds, lambda kind: self.scalar(kind, scope * 3 + outer, depth))
        distinct = Tree("DISTINCT", ["DISTINCT " if self.chance(0.15) else ""], "")
        return Tree(f"select {kinds}", ["SELECT ", distinct, *outputs, source])

    def query(self, kinds: Sequence[str], outer: Scope, depth: int, ordered: bool = False) -> Tree:
        body = self.select(kinds, outer, depth)
        if self.chance(0.12):
            operation = self.rng.choice(SET_OPERATIONS)
            body = Tree(body.kind, [body, f" {operation} ", self.select(kinds, outer, depth - 1)])
        if not ordered and self.chance(0.7):
            return Tree("query", [body])
        keys = ", ".join(f"{n + 1}{self.rng.choice(DIRECTIONS)}" for n in range(len(kinds)))
        limit = self.rng.choice(["", "", " LIMIT 1", " LIMIT 4", " LIMIT 3 OFFSET 2"])
        return Tree("query", [body, f" ORDER BY {keys}", Tree("LIMIT", [limit], "")])

    def read(self) -> tuple[Tree, bool]:
        """A query, and whether its order counts."""
        ordered = self.chance(0.5)
        return self.query(self.kinds(), [], self.rng.randint(0, 2), ordered), ordered

    def write(self) -> Tree:
        table = self.rng.choice(list(TABLES))
        scope = table_scope(table)
        name, kind = self.rng.choice(list(COLUMNS.items()))
        change: list[str | Tree] = [f"SET {name} = ", self.scalar(kind, scope, 1)]
        rows = ", ".join(map(self.row, self.rng.sample(range(40), 3)))
        statements: list[list[str | Tree]] = [
            [f"UPDATE {table} ", *change, self.where(scope, 1)],
            [f"DELETE FROM {table}", self.where(scope, 1)],
            [f"INSERT INTO {table} VALUES {rows} ON CONFLICT (id) DO UPDATE ", *change],
        ]
        return Tree("write", [*self.rng.choice(statements), " RETURNING *"])
