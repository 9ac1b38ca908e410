//! The stored and key forms of `jsonb`. Both are permanent: stores hold them.
//!
//! | Value | Stored | Key |
//! |---|---|---|
//! | null | 1 | 1 |
//! | string | 2, length, bytes | 2, the string's key |
//! | number | 3, length, the stored numeric | 3, the numeric's key |
//! | boolean | 4, then 0 or 1 | the same |
//! | array | 5, count, elements | the same; but 0 for an empty array at the top |
//! | object | 6, count, each key (a string without its tag) and value | the same |
//!
//! Lengths and counts are varints when stored, and key integers in a key.

use super::{Jsonb, MAX_DEPTH, Object};
use crate::stored::{read_varint, write_varint};
use crate::{Error, Numeric, Result, Text, key};

/// How one of the two forms writes the parts in which they differ.
struct Form {
    count: fn(usize, &mut Vec<u8>),
    string: fn(&[u8], &mut Vec<u8>),
    number: fn(&Numeric, &mut Vec<u8>),
}

const STORED: Form = Form {
    count: |count, out| write_varint(count as u64, out),
    string: write_sized,
    number: |number, out| {
        let mut bytes = Vec::new();
        number.encode_stored(&mut bytes);
        write_sized(&bytes, out);
    },
};

const KEY: Form = Form {
    count: |count, out| key::write_int(count as i64, out),
    string: key::write_bytes,
    number: Numeric::encode_key,
};

impl Jsonb {
    pub fn encode_stored(&self, out: &mut Vec<u8>) {
        self.encode(&STORED, out);
    }

    pub(crate) fn encode_key(&self, out: &mut Vec<u8>) {
        if self.sorts_first() { out.push(0) } else { self.encode(&KEY, out) }
    }

    fn encode(&self, form: &Form, out: &mut Vec<u8>) {
        out.push(self.kind() as u8);
        match self {
            Self::Null => {}
            Self::String(content) => (form.string)(content.as_bytes(), out),
            Self::Number(number) => (form.number)(number, out),
            Self::Bool(truth) => out.push((*truth).into()),
            Self::Array(elements) => {
                (form.count)(elements.len(), out);
                elements.iter().for_each(|element| element.encode(form, out));
            }
            Self::Object(object) => {
                (form.count)(object.0.len(), out);
                for (key, value) in &object.0 {
                    (form.string)(key.as_bytes(), out);
                    value.encode(form, out);
                }
            }
        }
    }

    pub(crate) fn decode_stored(mut bytes: &[u8]) -> Result<Self> {
        let tree = read(&mut bytes, MAX_DEPTH).filter(|_| bytes.is_empty());
        tree.ok_or_else(|| Error::corrupt("a stored jsonb value is damaged"))
    }
}

fn write_sized(bytes: &[u8], out: &mut Vec<u8>) {
    write_varint(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

fn read_sized<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(read_varint(input)?).ok()?;
    input.split_off(..length)
}

fn read_string(input: &mut &[u8]) -> Option<Text> {
    Text::from_utf8(read_sized(input)?).ok()
}

fn read_items<T>(input: &mut &[u8], item: impl Fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    let mut items = Vec::new();
    for _ in 0..read_varint(input)? {
        items.push(item(input)?);
    }
    Some(items)
}

fn read(input: &mut &[u8], depth_left: usize) -> Option<Jsonb> {
    let child = |input: &mut &[u8]| read(input, depth_left.checked_sub(1)?);
    Some(match input.split_off_first()? {
        1 => Jsonb::Null,
        2 => Jsonb::String(read_string(input)?),
        3 => Jsonb::Number(Numeric::decode_stored(read_sized(input)?).ok()?),
        4 => Jsonb::Bool(*input.split_off_first()? != 0),
        5 => Jsonb::Array(read_items(input, child)?),
        6 => Jsonb::Object(Object(read_items(input, |input| {
            Some((read_string(input)?, child(input)?))
        })?)),
        _ => return None,
    })
}
