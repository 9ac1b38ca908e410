"""The values that expressions start from: ordinary ones, and those at the edges of each type."""

# Each type's values, as text, with ` | ` between them.
VALUES = {
    "bool": "true | false",
    "int2": "0 | 1 | -1 | 7 | 32767 | -32768",
    "int4": "0 | 1 | 2 | 3 | -1 | -2 | 5 | 12 | 31 | 100 | 2024 | 2147483647 | -2147483648",
    "int8": "0 | 1 | -3 | 42 | 3000000000 | 9223372036854775807 | -9223372036854775808",
    "numeric": "0 | 1 | 0.00 | 2.5 | -3.5 | 0.125 | 1.50 | -0.001 | 1234.5678 | 99.995"
    " | 12345678901234567890.12 | NaN | Infinity | -Infinity",
    "float4": "0 | 1.5 | -0.1 | 16777216 | 3e38 | 1e-30 | NaN | Infinity",
    "float8": "0 | -0 | 1 | 0.5 | 2.5 | -1.25 | 0.1 | 59.5 | 1234.5678 | 1e15 | 1e300 | 1e-300"
    " | NaN | Infinity | -Infinity",
    "text": " | a | b | abc | Hello World | a,b,,c |   pad  | naïve Ünï | it's | 12 | -4.50"
    ' | a%c_ | NULL | x"y\\z | 2024-02-29',
    "varchar": " | abc | ab  ",
    "bpchar": "ab | ab   | x",
    "bytea": " | abc | \\x00ff10 | \\xc3a9",
    "uuid": "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11 | 00000000000000000000000000000000",
    "date": "2024-02-29 | 2023-12-31 | 2021-01-03 | 2000-01-01 | 1969-07-20 | 2024-03-10"
    " | 0001-01-01 | 0044-03-15 BC | 12345-06-07 | infinity | -infinity",
    "time": "00:00 | 04:05:06 | 12:00:00.5 | 23:59:59.999999 | 24:00",
    "timetz": "04:05:06+00 | 23:30-08 | 00:15:00.25+05:30",
    "timestamp": "2024-01-31 10:20:30.456 | 2024-03-10 02:30 | 2024-11-03 01:30 | 2000-01-01"
    " | 1999-12-31 23:59:59.999999 | 0101-06-15 12:00 BC | 1850-05-05 05:05 | 20000-07-01 13:00"
    " | infinity | -infinity",
    "timestamptz": "2024-03-10 06:30+00 | 2024-11-03 06:30+00 | 2024-10-27 00:59:59.9+00"
    " | 1970-01-01 00:00+05:30 | 2038-07-19 03:14:08.123456 | 0001-01-01 00:00 BC | infinity",
    "interval": "0 | 1 day | 1 mon | -1 year -2 mons | 90 minutes | 1.5 sec | 25:00:00.000001"
    " | 1 mon -3 days 04:05:06.7 | -45 days +1 hour | 150 years 11 mons | infinity | -infinity",
    "json": '{"b": 1,  "a": [1, null], "b": "x\\n"} | [1, "two", {"a": null}] | "a" | 1e2'
    " | null | {} | []",
    "jsonb": '{"a": 1, "b": [1, 2.50, "a"]} | {"a": {"b": null, "abc": true}} | {"a": 1} | [1]'
    ' | ["a", "b", [1, 2], {"a": 1}] | "a" | 1 | -2.5 | true | null | {} | []',
    "jsonpath": "$ | $.a | $.* | $[*] | $[last] | strict $.a.b | $.b[0 to 1] | $.** | $.a == 1"
    ' | $[*] ? (@ > 0) | $.b[*] ? (@.type() == "string") | $.size() + 1 | -$.a | exists($.b)',
    "inet": "10.1.2.3 | 10.1.2.3/8 | 192.168.0.255/25 | 0.0.0.0/0 | ::1 | 2001:db8::5/64"
    " | ::ffff:1.2.3.4",
    "cidr": "10/8 | 10.1.2 | 192.168.0.128/25 | 2001:db8::/32",
    "int4[]": "{} | {1} | {3,1,2,1} | {2,NULL} | [0:1]={5,2} | {{1,2},{3,4}}",
    "text[]": '{} | {a} | {a,b} | {b,0} | {-1} | {a,NULL} | {"x y","",1,2} | {{a,1},{b,2}}',
}

# Text with a meaning of its own, which a template asks for by these names.
WORDS = {
    "unit": "microseconds | milliseconds | second | minute | hour | day | week | month | quarter"
    " | year | decade | century | millennium | epoch | dow | isodow | doy | isoyear | julian"
    " | timezone | timezone_hour | fortnight",
    "zone": "UTC | America/New_York | Europe/Berlin | Australia/Lord_Howe | Asia/Kolkata | PST"
    " | UTC+3 | -04:30 | Mars/Olympus",
    "date_format": "YYYY-MM-DD HH24:MI:SS.US | FMDay, FMDDth FMMonth YYYY BC | Dy Mon DD HH12 am"
    ' | IYYY-"W"IW-ID IDDD | CC Q WW W DDD J | Y,YYY YY RM | MS FF1 SSSS | TZ OF TZH:TZM',
    "number_format": "999 | 9,999.99 | FM9990.0099 | 0999.9S | S99.999 | MI9G999D9 | 9999PR"
    " | FM999.999 | FM9999th | 9.99EEEE | RN | 99V99 | L9999PL | .99",
    "like": "% | a% | %b_ | _ | a\\%c% | %O W% | ",
    "regex": "a | ^a.*c$ | [[:alpha:]]+ | (\\w)(\\w) | \\d+ | b|c | ,* | l{2} | \\s | (",
    "flags": " | g | i | gi",
    "encoding": "hex | base64 | escape",
    "template": "%s-%s | %I %L | %2$s %1$5s| | %% %-4s",
}

# Other ways to write a value. Their words are also shuffled into one another, to try the parsers.
SPELLINGS = {
    "date": "Jan 8 1999 | 1/8/99 | 19990108 | 8 September, 99 BC | 1999.008 | 08-Feb-2024",
    "timestamptz": "2024-01-02T03:04:05.678Z | Tue Jan 2 3:04 pm 2024 PST | 20240102 030405+0530"
    " | 1/2/24 24:00 Europe/Berlin | 2024-07-01 12:00:60 -8",
    "timetz": "04:05:06.7-08 | 4:05 PM | 040506+07:30 | 2003-04-12 04:05 CET",
    "interval": "1.5 years 2 mons ago | -1-2 +3 4:05:06 | P1Y2M3DT4H5.5S | @ 3 days 12 h | 1:30.5",
    "jsonb": '{"a": [1, -2.5e3, "\\u00e9\\n"], "": null} | [true, {}]',
    "jsonpath": 'strict $.a[0 to last] ? (@.b >= 1 && !exists(@."c")) | -$.*.size() * (2 + $x)',
    "text[]": '{{a, "b c"}, {NULL, d\\,}} | [0:1]={"", x}',
    "inet": "10.1.2.3/8 | 2001:db8::1/64",
    "numeric": "-1_000.50e-2 | 0x1F | +.5",
}

# Functions that allocate as much as a number says get theirs from here.
SMALL = ["-2", "-1", "0", "1", "2", "3", "7"]


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


LITERALS = (
    {
        kind: [f"{quoted(value)}::{kind}" for value in values.split(" | ")]
        for kind, values in VALUES.items()
    }
    | {kind: [quoted(word) for word in words.split(" | ")] for kind, words in WORDS.items()}
    | {"small": [f"({number})" for number in SMALL]}
)
