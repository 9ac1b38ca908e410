//! The text, binary, stored and key forms. The last two must never change.

use lockstep_values::key::{self, Order};
use lockstep_values::{BareEnv, Numeric, Type, Value, binary, stored, text};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::samples;

fn stored_bytes(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    stored::encode(value, &mut bytes);
    bytes
}

fn key_bytes(value: &Value, order: Order) -> Vec<u8> {
    let mut bytes = Vec::new();
    key::encode(value, order, &mut bytes);
    bytes
}

fn binary_bytes(ty: &Type, value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    binary::format(ty, value, &BareEnv, &mut bytes).unwrap();
    bytes
}

/// The samples, and for numbers also random ones of every size.
fn many_values(ty: &Type) -> Vec<Value> {
    let mut rng = StdRng::seed_from_u64(1);
    let random = (0..60).filter_map(|_| match ty {
        Type::Int8 => Some(Value::Int(rng.random::<i64>() >> rng.random_range(0..64))),
        Type::Float8 => Some(Value::Float(f64::from_bits(rng.random()))),
        Type::Numeric => {
            let coefficient = rng.random::<i128>() >> rng.random_range(0..128);
            let number = Numeric::new(coefficient, rng.random_range(0..45));
            Some(number.round(rng.random_range(-5..60)).unwrap().into())
        }
        _ => None,
    });
    random.chain(samples::values(ty)).collect()
}

#[test]
fn stored_and_key_bytes_are_pinned() {
    use Type::*;
    let golden = [
        (Bool, "t", "01", "0101"),
        (Int2, "0", "", "0180"),
        (Int4, "300", "5802", "0182012c"),
        (Int8, "300", "5802", "0182012c"),
        (Int8, "-2", "03", "017efe"),
        (Float4, "-1.5", "bff8000000000000", "014007ffffffffffff"),
        (Float8, "1.5", "3ff8000000000000", "01bff8000000000000"),
        (Numeric, "12.50", "05e204", "010381020d3300"),
        (Numeric, "-0.05", "05fb", "010180ccff"),
        (Numeric, "NaN", "00", "0105"),
        (Text, "é", "c3a9", "01c3a90000"),
        (Bpchar, "a ", "6120", "01610000"),
        (Bytea, r"\x0001", "0001", "0100ff010000"),
        (Date, "2000-01-03", "04", "018102"),
        (Time, "00:00:01", "80841e", "01830f4240"),
        (TimeTz, "00:00:00+00:01", "0078", "017bfc6c79007ec4"),
        (TimestampTz, "2000-01-01 00:00:01+00", "80841e", "01830f4240"),
        (Interval, "1 month 2 days 0.000003 seconds", "020406", "0181208103"),
        (Inet, "10.1.2.3/8", "080a010203", "01040a000000080a010203"),
        (Int4.array(), "{1,NULL}", "010202020200", "010181010200810181028101"),
    ];
    for (ty, literal, stored, key) in golden {
        let value = text::parse(&ty, literal, &BareEnv).unwrap();
        assert_eq!(hex::encode(stored_bytes(&value)), stored, "stored {ty} {literal}");
        assert_eq!(hex::encode(key_bytes(&value, Order::default())), key, "key {ty} {literal}");
    }
    let reversed = Order { descending: true, nulls_first: true };
    assert_eq!(key_bytes(&Value::Int(1), reversed), [0x01, 0x7e, 0xfe]);
    assert_eq!(key_bytes(&Value::Null, reversed), [0x00]);
    assert_eq!(key_bytes(&Value::Null, Order::default()), [0xff]);
}

#[test]
fn every_form_reads_back_what_was_written() {
    for ty in samples::types() {
        for value in many_values(&ty) {
            let mut copies = vec![stored::decode(&ty, &stored_bytes(&value))];
            copies.push(Ok(postcard::from_bytes(&postcard::to_stdvec(&value).unwrap()).unwrap()));
            if !matches!(ty, Type::Record(_)) {
                let shown = text::to_string(&ty, &value, &BareEnv).unwrap();
                copies.push(text::parse(&ty, &shown, &BareEnv));
                copies.push(binary::parse(&ty, &binary_bytes(&ty, &value), &BareEnv));
            }
            for copy in copies {
                let copy = copy.unwrap_or_else(|error| panic!("{ty} {value:?}: {error}"));
                assert!(stored::identical(&copy, &value), "{ty} {value:?} became {copy:?}");
            }
        }
    }
}

#[test]
fn keys_sort_as_values_do_and_none_begins_another() {
    let orders = [(false, false), (false, true), (true, false), (true, true)];
    for ty in samples::types() {
        let mut values = many_values(&ty);
        values.push(Value::Null);
        for (descending, nulls_first) in orders {
            let order = Order { descending, nulls_first };
            let keyed: Vec<_> =
                values.iter().map(|value| (value, key_bytes(value, order))).collect();
            for (a, a_key) in &keyed {
                for (b, b_key) in &keyed {
                    assert_eq!(a_key.cmp(b_key), order.compare(a, b), "{a:?} {b:?} {order:?}");
                    assert_eq!(a_key.starts_with(b_key), a == b, "{a:?} {b:?} {order:?}");
                }
            }
        }
    }
}

#[test]
fn equal_values_hash_alike() {
    use std::hash::{BuildHasher, RandomState};
    let hasher = RandomState::new();
    for values in samples::types().iter().map(many_values) {
        for a in &values {
            for b in values.iter().filter(|b| a == *b) {
                assert_eq!(hasher.hash_one(a), hasher.hash_one(b), "{a:?} {b:?}");
            }
        }
    }
}

fn damage(mut bytes: Vec<u8>, rng: &mut StdRng) -> Vec<u8> {
    for _ in 0..rng.random_range(1..4) {
        let at = rng.random_range(0..=bytes.len());
        let byte = *b"\x00\x7f\x80\xff09-+.e_:,\"\\{}[] ".choose(rng).unwrap();
        match rng.random_range(0..4) {
            0 => bytes.truncate(at),
            1 if at < bytes.len() => bytes[at] = byte,
            2 if at < bytes.len() => bytes[at] = rng.random(),
            _ => bytes.insert(at, byte),
        }
    }
    bytes
}

#[test]
fn damaged_input_is_refused_or_gives_a_value_that_can_be_stored() {
    let mut rng = StdRng::seed_from_u64(2);
    for ty in samples::types() {
        for value in samples::values(&ty).iter().cycle().take(300) {
            let shown = text::to_string(&ty, value, &BareEnv).unwrap();
            let shown = damage(shown.into_bytes(), &mut rng);
            let readings = [
                stored::decode(&ty, &damage(stored_bytes(value), &mut rng)),
                binary::parse(&ty, &damage(binary_bytes(&ty, value), &mut rng), &BareEnv),
                text::parse(&ty, &String::from_utf8_lossy(&shown), &BareEnv),
            ];
            for read in readings.into_iter().flatten() {
                assert_eq!(stored::decode(&ty, &stored_bytes(&read)), Ok(read));
            }
        }
    }
}

#[test]
fn arithmetic_on_stored_numbers_gives_what_it_gives_on_values() {
    use stored::StoredArithmetic::{Add, Multiply, Subtract};
    let extremes =
        [i64::MIN, i64::MAX].map(|it| [0, 18, 19, 124].map(|scale| Numeric::new(it.into(), scale)));
    let mut numbers = many_values(&Type::Numeric);
    numbers.extend(extremes.into_iter().flatten().map(Value::from));
    let mut applied = 0;
    for (left, right) in
        numbers.iter().flat_map(|left| numbers.iter().map(move |right| (left, right)))
    {
        let (a, b) = (left.numeric().unwrap(), right.numeric().unwrap());
        for (operator, expected) in [(Add, a.add(b)), (Subtract, a.sub(b)), (Multiply, a.mul(b))] {
            let mut result = Vec::new();
            if operator.apply(&stored_bytes(left), &stored_bytes(right), &mut result).is_some() {
                assert_eq!(result, stored_bytes(&expected.unwrap().into()), "{a} {operator:?} {b}");
                applied += 1;
            }
        }
    }
    assert!(applied > 1000);
}
