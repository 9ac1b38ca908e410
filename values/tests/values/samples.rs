//! Values of each type, with an emphasis on the edges.

use lockstep_values::{BareEnv, Callee, Field, Type, Value, function, text};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

/// Separated by `;`.
fn literals(ty: &Type) -> &'static str {
    use Type::*;
    match ty {
        Bool => "f;t",
        Int2 => "0;1;-1;2;7;-32768;32767",
        Int4 => "0;1;-1;2;3;-2;5;255;256;-256;-257;-2147483648;2147483647",
        Int8 => "0;1;-1;3;10;4294967296;-9223372036854775808;9223372036854775807",
        Float4 => "0;-0;1;-2.5;0.1;1e6;1e-45;3.4e38;Infinity;-Infinity;NaN",
        Float8 => {
            "0;-0;1;-1;0.5;2.5;-0.3;30;45;270;1e-5;1e15;123456.789;5e-324;1.7e308;Infinity;\
             -Infinity;NaN"
        }
        Numeric => {
            "0;0.00;1;1.000;-1;2;10;0.5;-2.5;0.95;1.0001;9999;10000;0.00012;-12345.678;1e-30;1e50;\
             170141183460469231731687303715884105727;-170141183460469231731687303715884105728;\
             3.14159265358979323846264338327950288419716939937510;Infinity;-Infinity;NaN"
        }
        Text | Varchar | Name | Bpchar => {
            ";a;a ; ab;abc;Hello, World;naïve café;é;a,b,,c;%;_;a%c;\\;(a)(b)?;[^a]+;g;i;hex;%s|%L"
        }
        Char => ";a;Z",
        Bytea => r"\x;\x00;\x0000;\x00ff;\x01;\x61;\x616263;\xff;\xdeadbeef",
        Uuid => "00000000-0000-0000-0000-000000000000;a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
        Oid => "0;1;4294967295",
        Date => "2000-01-01;2024-02-29;4713-01-01 BC;5874897-12-31;infinity;-infinity",
        Time => "00:00;12:34:56.789;24:00",
        TimeTz => "00:00+00;01:00+01;12:34:56.789-05:30;24:00-15",
        Timestamp | TimestampTz => {
            "2000-01-01;2024-02-29 12:34:56.789;4713-01-01 BC;294276-12-31 23:59;infinity;-infinity"
        }
        Interval => "0;1 month;30 days;720:00;-1 day 00:00:01;1.5 seconds;178000000 years;infinity",
        Json | Jsonb => {
            r#"null;true;1;1.0;-2;"a";"";[];[1];[1,[2]];{};{"a":1};{"a":{"b":[]},"c":2}"#
        }
        Inet => "0.0.0.0/0;10.0.0.0/8;10.1.2.3/8;10.0.0.0/16;10.1.2.3;::1;ffff::/16",
        Cidr => "0.0.0.0/0;10.0.0.0/8;10.1.2.3/32;ffff::/16",
        Array(element) if element.is_integer() || element.is_string() => {
            "{};{1};{1,2};{2,NULL};{NULL};[0:1]={1,2};{{1},{2}};{{1,2},{3,4}}"
        }
        Array(_) => "{};{NULL}",
        _ => "",
    }
}

/// Empty for a type that has no values of its own.
pub(crate) fn values(ty: &Type) -> Vec<Value> {
    if let Type::Record(fields) = ty {
        let [first, second] = &**fields else { return Vec::new() };
        let pairs = with_null(&first.ty).into_iter().flat_map(|first| {
            with_null(&second.ty).into_iter().map(move |second| [first.clone(), second])
        });
        return pairs.map(|pair| Value::Record(pair.into())).collect();
    }
    let literals = literals(ty).split_terminator(';');
    literals.map(|literal| text::parse(ty, literal, &BareEnv).expect(literal)).collect()
}

pub(crate) fn with_null(ty: &Type) -> Vec<Value> {
    values(ty).into_iter().chain([Value::Null]).collect()
}

/// Every type that has samples.
pub(crate) fn types() -> Vec<Type> {
    let pair = Type::Record([Field::new("a", Type::Int2), Field::new("b", Type::Bytea)].into());
    let composite = [Type::Int4.array(), Type::Text.array(), pair];
    Type::built_in().chain(composite).filter(|ty| !values(ty).is_empty()).collect()
}

/// Every overload, with integers for its polymorphic parameters.
pub(crate) fn callees() -> impl Iterator<Item = Callee> {
    let actual = |param: &Type| match param {
        Type::AnyArray | Type::AnyCompatibleArray => Type::Int4.array(),
        _ if param.is_polymorphic() => Type::Int4,
        _ => param.clone(),
    };
    function::all().filter_map(move |overload| {
        let types: Vec<Type> = overload.params.iter().map(actual).collect();
        let arguments = function::Arguments { types: &types, ..Default::default() };
        let resolution = function::resolve_among(overload.name, [overload], &arguments, &BareEnv);
        Some(resolution.ok()?.callee)
    })
}

/// `count` lists of arguments of these types.
pub(crate) fn arguments(types: &[Type], count: usize, rng: &mut StdRng) -> Vec<Vec<Value>> {
    let choices: Vec<Vec<Value>> = types.iter().map(with_null).collect();
    let mut pick = |values: &Vec<Value>| values.choose(rng).cloned().unwrap_or_default();
    (0..count).map(|_| choices.iter().map(&mut pick).collect()).collect()
}
