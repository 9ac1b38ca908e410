//! The parser's limits, and its behaviour on damaged text.

use lockstep_values::SqlState;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::parse;

const SAMPLES: &[&str] = &[
    "WITH w ( a ) AS ( TABLE t ) SELECT DISTINCT ( w ) . a , - 1 :: numeric ( 3 , 1 ) [ ] FROM w",
    "SELECT sum ( a ) FILTER ( WHERE b ) OVER ( ORDER BY c RANGE '1' PRECEDING EXCLUDE TIES )",
    "SELECT E'\\u00e9\\x41' , U&'\\0061' UESCAPE '\\' , $q$é$q$ , N'n' , 0x1F , 1.5e3 , $1 /* c */",
    "SELECT CASE WHEN a NOT BETWEEN SYMMETRIC 1 AND 2 THEN ARRAY [ [ 1 ] ] END , interval '1' day",
    "SELECT * FROM f ( ) AS ( a double precision ) , ROWS FROM ( g ( ) ) FOR KEY SHARE OF a , b",
    "SELECT trim ( BOTH FROM a ) FROM t GROUP BY DISTINCT CUBE ( a ) FETCH FIRST ( 1 ) ROW ONLY",
    "INSERT INTO t VALUES ( 1 ) ON CONFLICT ( lower ( a ) ) WHERE b DO UPDATE SET c [ 1 : 2 ] = 3",
    "CREATE TABLE t ( a int GENERATED ALWAYS AS IDENTITY ( START 2 ) REFERENCES u , LIKE v )",
    "CREATE RECURSIVE VIEW v ( \"é\" ) AS ( ( SELECT 1 ) UNION SELECT 2 IN ( ( SELECT 3 ) ) )",
    "ALTER TABLE t ALTER a TYPE text USING a || 'x' , ADD CONSTRAINT c CHECK ( a ) NOT VALID",
    "COPY t ( a ) FROM STDIN ( FORMAT csv , FORCE_NULL * ) ; FETCH BACKWARD - 2 c ; SET a . b = 1",
];

#[test]
fn damaged_text_is_parsed_or_refused_but_never_panics() {
    let words: Vec<&str> = SAMPLES.iter().flat_map(|sample| sample.split(' ')).collect();
    let mut random = StdRng::seed_from_u64(1);
    for sample in SAMPLES {
        parse(sample).unwrap();
        for _ in 0..2_000 {
            let mut parts: Vec<&str> = sample.split(' ').collect();
            for _ in 0..random.random_range(1..4) {
                let at = random.random_range(0..parts.len());
                let word = *words.choose(&mut random).unwrap();
                match random.random_range(0..4) {
                    0 => parts[at] = word,
                    1 => parts.insert(at, word),
                    2 => parts[at] = super::clip(parts[at], random.random_range(0..8)),
                    _ => parts.truncate(at + 1),
                }
            }
            let text = parts.join([" ", " ", ""].choose(&mut random).unwrap());
            if let Err(error) = parse(&text) {
                assert_ne!(error.state(), SqlState::INTERNAL_ERROR, "{text}");
                assert!(error.position().is_none_or(|at| at <= text.chars().count() + 1), "{text}");
            }
        }
    }
}

#[test]
fn deep_nesting_is_refused_before_a_tree_is_built() {
    let deep =
        ["(", "1 + ", "NOT ", "- ", "CASE WHEN ", "ARRAY[", "1 UNION SELECT ", "1 BETWEEN 1 AND "];
    for part in deep {
        let error = parse(&format!("SELECT {}1", part.repeat(20_000))).unwrap_err();
        assert_eq!(error.state(), SqlState::STATEMENT_TOO_COMPLEX, "{part}");
    }
}

#[test]
fn long_lists_and_chains_are_not_nesting() {
    parse(&format!("SELECT 1 IN ({}1)", "-1, ".repeat(30_000))).unwrap();
    parse(&format!("SELECT {}true", "a = 1 AND b IS NULL OR ".repeat(2_000))).unwrap();
}

#[test]
fn a_syntax_error_quotes_its_token_and_counts_characters() {
    let error = parse("SELECT 'é'; SELECT a FROM t Oops Again").unwrap_err();
    assert_eq!(error.message(), "syntax error at or near \"Again\"");
    assert_eq!(error.position(), Some(34));
}
