"""Generates expressions without tables.

Calls and operators come from PostgreSQL's own catalog, for every name that Lockstep also has, so
a new function is compared without being listed here. Only syntax, and arguments that must follow
a pattern, need a template.
"""

import random
import re
from collections import defaultdict
from collections.abc import Iterator

from literals import LITERALS, SPELLINGS, VALUES, quoted
from servers import Database
from trees import Tree, fill

TYPE_NAME = (
    "(SELECT regexp_replace(typname, '^_(.*)', '\\1[]') FROM pg_type WHERE pg_type.oid = {})"
)
CALLS = f"""
    SELECT proname, {TYPE_NAME.format("prorettype")}, proretset,
           ARRAY(SELECT {TYPE_NAME.format("argument")} FROM unnest(proargtypes) argument)
    FROM pg_proc WHERE prokind = 'f' AND provolatile <> 'v' AND pronargs > 0 ORDER BY oid"""
OPERATORS = f"""
    SELECT oprname, {", ".join(TYPE_NAME.format(f"opr{c}") for c in ("result", "left", "right"))}
    FROM pg_operator ORDER BY oid"""

# Functions that are not called straight from the catalog.
UNLISTED = re.compile(
    # Their answers depend on the server, or in the last digit on its C library.
    r"pg_.*|has_.*|to_reg.*|.*_description|current_.*|format_type|row_security_active|cbrt|a...h"
    # Their arguments must be small, follow a pattern, or be rows: see the templates.
    r"|repeat|[lr]pad|overlay|factorial|array_fill|generate_series|extract|overlaps|regexp_.*"
    r"|to_(char|number|date|timestamp)|timezone|make_timestamptz|date_(add|subtract)"
    r"|.*_record|.*_recordset|jsonb_delete"
    # Lockstep has them in part, or only lists them.
    r"|like_escape|.*send"
)
# The cube root, and the operators of text search and of operator classes.
UNLISTED_OPERATORS = {"||/", "@@", "~<~", "~<=~", "~>~", "~>=~"}
# Types without an order.
UNORDERED = {"json", "jsonpath"}

# What polymorphic parameters become.
INSTANCES = [
    {name: element for name in ("any", "anyelement", "anynonarray", "anycompatible")}
    | {name: f"{element}[]" for name in ("anyarray", "anycompatiblearray")}
    for element in ("int4", "text")
]

# For every type `T`.
GENERIC = {
    "T": [
        "coalesce({T}, {T})",
        "nullif({T}, {T})",
        "greatest({T}, {T})",
        "least({T}, {T}, {T})",
        "CASE WHEN {bool} THEN {T} ELSE {T} END",
        "CAST(CAST({T} AS text) AS T)",
    ],
    "bool": [
        "({T} IS NULL)",
        "({T} IS DISTINCT FROM {T})",
        "({T} BETWEEN {T} AND {T})",
        "({T} NOT IN ({T}, {T}))",
        "(({T}, {int4}) < ({T}, {int4}))",
    ],
    "text": ["ROW({T}, {text})::text", "ARRAY[{T}, {T}]::text", "concat({T}, {T})"],
    "json": ["to_json({T})", "json_build_object({T}, {T})"],
    "jsonb": ["to_jsonb({T})"],
}

MOMENTS = ["date", "time", "timetz", "timestamp", "timestamptz", "interval"]
NUMBERS = ["int2", "int4", "int8", "numeric", "float4", "float8"]
TEMPLATES = {
    "bool": [
        "({bool} AND {bool})",
        "({bool} OR {bool})",
        "(NOT {bool})",
        "({bool} IS NOT TRUE)",
        "({text} LIKE {like})",
        "({text} NOT ILIKE {like})",
        "({text} SIMILAR TO {like})",
        "({text} ~ {regex})",
        "({int4} = ANY ({int4[]}))",
        "({text} <> ALL ({text[]}))",
        "({jsonb} @@ {jsonpath})",
        "(({timestamp}, {timestamp}) OVERLAPS ({timestamp}, {interval}))",
        "(({time}, {time}) OVERLAPS ({time}, {time}))",
    ],
    "int4": ["({int4[]})[{small}]", "({int4[]})[{small}][{small}]", "position({text} IN {text})"],
    "numeric": [f"extract({{unit}} FROM {{{kind}}})" for kind in MOMENTS]
    + [f"({{{a}}} {op} {{{b}}})::numeric" for a in NUMBERS for b in NUMBERS[2:4] for op in "+*/"]
    + ["{numeric}::numeric(6, 2)", "to_number(to_char({numeric}, '9999D99S'), {number_format})"],
    "float8": [f"date_part({{unit}}, {{{kind}}})" for kind in MOMENTS],
    "text": [f"to_char({{{kind}}}, {{date_format}})" for kind in MOMENTS]
    + [f"to_char({{{kind}}}, {{number_format}})" for kind in NUMBERS]
    + [
        "repeat({text}, {small})",
        "lpad({text}, {small}, {text})",
        "rpad({text}, {small})",
        "substring({text} FROM {small} FOR {small})",
        "substring({text} FROM {regex})",
        "overlay({text} PLACING {text} FROM {small})",
        "trim(LEADING {text} FROM {text})",
        "regexp_replace({text}, {regex}, '<\\1>', {flags})",
        "regexp_substr({text}, {regex}, {small}, {small})",
        "encode({bytea}, {encoding})",
        "format({template}, {text}, {int4})",
    ],
    "varchar": ["{text}::varchar(2)"],
    "bpchar": ["{text}::char(4)"],
    "time": ["{time}::time(0)"],
    "timetz": ["({timetz} AT TIME ZONE {zone})"],
    "timestamp": [
        "date_trunc({unit}, {timestamp})",
        "({timestamptz} AT TIME ZONE {zone})",
        "{timestamp}::timestamp(1)",
    ],
    "timestamptz": [
        "date_trunc({unit}, {timestamptz})",
        "date_trunc({unit}, {timestamptz}, {zone})",
        "({timestamp} AT TIME ZONE {zone})",
        "date_add({timestamptz}, {interval}, {zone})",
        "make_timestamptz(2024, 3, 10, 2, 30, 1.5, {zone})",
        "to_timestamp({float8})",
        "to_timestamp(to_char({timestamp}, {date_format}), {date_format})",
    ],
    "interval": [
        "date_trunc({unit}, {interval})",
        "{interval}::interval day to minute",
        "{interval}::interval year",
    ],
    "jsonb": ["({jsonb})[{text}]", "({jsonb})[{small}]"],
    "int4[]": [
        "ARRAY[{int4}, {int4}]",
        "ARRAY[{int4[]}, {int4[]}]",
        "({int4[]})[{small}:{small}]",
        "({int4[]})[:{small}][{small}:]",
        "array_fill({int4}, ARRAY[{small}], ARRAY[{small}])",
        "ARRAY(SELECT generate_series({small}, {small}, {small}))",
    ],
    "text[]": ["regexp_match({text}, {regex})", "regexp_split_to_array({text}, {regex})"],
}

SETTINGS = {
    "TimeZone": ["UTC", "America/New_York", "Europe/Berlin", "Asia/Kolkata"],
    "DateStyle": ["ISO, MDY", "ISO, DMY", "SQL, DMY", "Postgres, MDY", "German, DMY"],
    "IntervalStyle": ["postgres", "postgres", "postgres_verbose", "sql_standard", "iso_8601"],
}

SPELLING_CHANCE = 0.1
NULL_CHANCE = 0.04
LEAF_CHANCE = 0.6
MAX_DEPTH = 3


def instances(result: str, template: str) -> Iterator[tuple[str, str]]:
    """A signature with its polymorphic types made actual, if there are values of all its types."""
    for actual in INSTANCES:
        kinds = [actual.get(kind, kind) for kind in (result, *re.findall(r"\{(.*?)\}", template))]
        if all(kind in VALUES for kind in kinds):
            yield kinds[0], re.sub(r"\{.*?\}", "{{{}}}", template).format(*kinds[1:])


def catalog_templates(reference: Database, lockstep: Database) -> Iterator[tuple[str, str]]:
    known = {name for (name,) in lockstep.query("SELECT proname FROM pg_proc")}
    for name, result, is_set, parameters in reference.query(CALLS):
        if name in known and not UNLISTED.fullmatch(name):
            call = f'"{name}"({", ".join(f"{{{kind}}}" for kind in parameters)})'
            if is_set:
                yield from instances("text", f"ARRAY(SELECT {call})::text")
            else:
                yield from instances(result, call)
    for symbol, result, left, right in reference.query(OPERATORS):
        if symbol not in UNLISTED_OPERATORS:
            yield from instances(result, f"({f'{{{left}}}' if left else ''} {symbol} {{{right}}})")


def written_templates() -> Iterator[tuple[str, str]]:
    for result, templates in TEMPLATES.items():
        yield from ((result, template) for template in templates)
    for kind in VALUES.keys() - UNORDERED:
        for result, templates in GENERIC.items():
            for template in templates:
                yield result.replace("T", kind), re.sub(r"\bT\b", kind, template)
    for family in (MOMENTS, ["jsonb", "bool", *NUMBERS], ["text", "json", "jsonb", "inet", "cidr"]):
        yield from ((to, f"CAST({{{source}}} AS {to})") for source in family for to in family)


class Expressions:
    def __init__(self, rng: random.Random, reference: Database, lockstep: Database) -> None:
        self.rng = rng
        self.all = sorted({*catalog_templates(reference, lockstep), *written_templates()})
        self.by_result: dict[str, list[str]] = defaultdict(list)
        for result, template in self.all:
            self.by_result[result].append(template)

    def settings(self) -> str:
        return "; ".join(f"SET {name} = '{self.rng.choice(of)}'" for name, of in SETTINGS.items())

    def expression(self) -> Tree:
        if self.rng.random() < SPELLING_CHANCE:
            return self.spelling()
        return self.filled(*self.rng.choice(self.all), MAX_DEPTH)

    def spelling(self) -> Tree:
        """A literal in which a word or two have been dropped, or replaced from another."""
        kind = self.rng.choice(list(SPELLINGS))
        texts = self.rng.choices(SPELLINGS[kind].split(" | "), k=2)
        words, others = (re.findall(r"\d+|[A-Za-z]+|.", text) for text in texts)
        for _ in range(self.rng.randint(0, 2)):
            words[self.rng.randrange(len(words))] = self.rng.choice(["", self.rng.choice(others)])
        text = "".join(words)
        if kind in ("date", "timestamptz") and re.search(r"\d[-/.][A-Za-z]+\d", text):
            # PostgreSQL drops the digit after such a month: it reads 1/September99 as 2009.
            return self.spelling()
        return Tree(kind, [f"{quoted(text)}::{kind}"])

    def filled(self, kind: str, template: str, depth: int) -> Tree:
        return Tree(kind, ["(", *fill(template, lambda hole: self.operand(hole, depth - 1)), ")"])

    def operand(self, kind: str, depth: int) -> Tree:
        if kind in VALUES and self.rng.random() < NULL_CHANCE:
            return Tree(kind, [f"NULL::{kind}"])
        if self.by_result[kind] and depth > 0 and self.rng.random() > LEAF_CHANCE:
            return self.filled(kind, self.rng.choice(self.by_result[kind]), depth)
        return Tree(kind, [self.rng.choice(LITERALS[kind])])
