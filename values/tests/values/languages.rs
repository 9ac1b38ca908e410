//! The small languages inside values: dates, templates, JSON and its paths.

use lockstep_values::json::MAX_DEPTH;
use lockstep_values::{BareEnv, Expr, Result, SqlState, Type, Value, key, stored, text};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::samples;

const NUMBERS: &str = "0 1 12 007 2024 040506 20240229 2147483647 99999999999999999999 .5 é";

/// Up to eight words of a vocabulary, run together with numbers and spaces.
fn babble(vocabulary: &str, rng: &mut StdRng) -> String {
    let words: Vec<_> = vocabulary.split(' ').chain(NUMBERS.split(' ')).chain([" "; 4]).collect();
    (0..rng.random_range(1..=8)).map(|_| *words.choose(rng).unwrap()).collect()
}

fn parse(ty: &Type, input: &str) -> Result<Value> {
    text::parse(ty, input, &BareEnv)
}

fn call(name: &str, args: [(Value, Type); 2]) -> Result<Value> {
    let args = args.map(|(value, ty)| Expr::constant(value, ty));
    Expr::call(name, args.into(), &BareEnv).unwrap().eval_constant(&BareEnv)
}

fn assert_not_our_fault(result: &Result<Value>, input: &str) {
    assert!(!matches!(result, Err(error) if error.state() == SqlState::INTERNAL_ERROR), "{input}");
}

#[test]
fn whatever_is_accepted_is_shown_in_a_form_that_reads_back() {
    let moments = "- - / : : + . t z j jan pm bc today utc Europe/Berlin 2024-01-02 10:20";
    let languages = [
        (Type::Date, moments),
        (Type::TimeTz, moments),
        (Type::TimestampTz, moments),
        (Type::Interval, "- + : . P T Y M D H S @ ago year mon days h ms millennium"),
        (Type::Jsonb, r#"[ ] { } : , "a" " \u00e9 \ null - e"#),
        (Type::JsonPath, r#"$ $ .a .* .** [ ] ?( ( ) @ == && - * last to "s" .abs() strict"#),
        (Type::Text.array(), r#"{ { } } , " \ NULL [ ] : = a"#),
        (Type::Cidr, ". . / : :: ff"),
    ];
    let mut rng = StdRng::seed_from_u64(1);
    for (ty, vocabulary) in languages {
        let mut accepted = 0;
        for _ in 0..10_000 {
            let input = babble(vocabulary, &mut rng);
            let result = parse(&ty, &input);
            assert_not_our_fault(&result, &input);
            if let Ok(value) = result {
                let shown = text::to_string(&ty, &value, &BareEnv).unwrap();
                assert_eq!(parse(&ty, &shown), Ok(value), "{ty} {input:?} shown as {shown:?}");
                accepted += 1;
            }
        }
        assert!(accepted > 0, "no {ty} was accepted");
    }
}

#[test]
fn any_template_gives_a_result_or_a_clear_error() {
    let dates =
        "YYYY Y,YYY IYYY CC MM Mon RM DD DDD IW ID W J HH HH24 SSSS MS FF2 TZ OF BC FM FX th \" -";
    let numbers = "9 9 0 . , S MI PR SG FM RN th V EEEE L \"";
    let mut rng = StdRng::seed_from_u64(2);
    let cases = [
        (Type::TimestampTz, dates, "to_timestamp"),
        (Type::Interval, dates, "to_date"),
        (Type::Numeric, numbers, "to_number"),
        (Type::Float8, numbers, "to_number"),
    ];
    for (ty, vocabulary, reader) in cases {
        for value in samples::values(&ty).iter().cycle().take(2000) {
            let template = babble(vocabulary, &mut rng);
            let with_template =
                |name, first| call(name, [first, (template.as_str().into(), Type::Text)]);
            let written = with_template("to_char", (value.clone(), ty.clone()));
            assert_not_our_fault(&written, &template);
            for input in [written.unwrap_or_default(), babble("- + , jan x", &mut rng).into()] {
                assert_not_our_fault(&with_template(reader, (input, Type::Text)), &template);
            }
        }
    }
}

#[test]
fn jsonb_bytes_are_pinned() {
    let golden = [
        ("[]", "0500", "0100"),
        ("[[], null, true]", "05030500010401", "010581030580010401"),
        (
            r#"{"bb": "x", "c": 12.50}"#,
            "06020163030305e204026262020178",
            "01068102630000030381020d33006262000002780000",
        ),
    ];
    for (literal, stored_hex, key_hex) in golden {
        let value = parse(&Type::Jsonb, literal).unwrap();
        let (mut stored, mut key) = (Vec::new(), Vec::new());
        stored::encode(&value, &mut stored);
        key::encode(&value, key::Order::default(), &mut key);
        assert_eq!([hex::encode(stored), hex::encode(key)], [stored_hex, key_hex], "{literal}");
    }
}

#[test]
fn json_nests_to_its_limit_and_no_further() {
    let nested = |depth| r#"{"a":"#.repeat(depth) + "0" + &"}".repeat(depth);
    let too_deep =
        |result: Result<Value>| result.unwrap_err().state() == SqlState::STATEMENT_TOO_COMPLEX;
    let deepest = parse(&Type::Jsonb, &nested(MAX_DEPTH)).unwrap();
    let mut bytes = Vec::new();
    stored::encode(&deepest, &mut bytes);
    assert_eq!(stored::decode(&Type::Jsonb, &bytes).as_ref(), Ok(&deepest));

    assert!(too_deep(parse(&Type::Json, &nested(MAX_DEPTH + 1))));
    assert!(too_deep(parse(&Type::JsonPath, &"(".repeat(100_000))));
    let empty = parse(&Type::Jsonb, "[]").unwrap();
    assert!(too_deep(call("||", [(deepest, Type::Jsonb), (empty, Type::Jsonb)])));
}
