//! The stored, key and wire forms of a numeric. [`crate::stored`] and [`crate::key`] describe the
//! first two.

use num_bigint::BigInt;

use super::{MAX_SCALE, Numeric, POWERS_OF_TEN, Repr};
use crate::binary::exactly;
use crate::stored::{read_varint, write_varint};
use crate::{Error, Result, SqlState, key};

/// The stored form begins with a position in this list, or with its length plus the scale.
const NOT_FINITE: [Numeric; 3] = [Numeric::NAN, Numeric::INFINITY, Numeric::NEG_INFINITY];

const WIRE_POSITIVE: u16 = 0x0000;
const WIRE_NEGATIVE: u16 = 0x4000;
const WIRE_NAN: u16 = 0xc000;
const WIRE_INFINITY: u16 = 0xd000;
const WIRE_NEG_INFINITY: u16 = 0xf000;

/// An operator that works on the stored form of numbers of up to 18 digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StoredArithmetic {
    Add,
    Subtract,
    Multiply,
}

impl StoredArithmetic {
    /// Appends what the operator on values would give. `None` if an operand is not short enough.
    #[inline]
    pub fn apply(self, left: &[u8], right: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let ((left, left_scale), (right, right_scale)) = (read_short(left)?, read_short(right)?);
        let scale = left_scale.max(right_scale);
        let aligned = |number: i64, own: u8| {
            let unit = i64::try_from(*POWERS_OF_TEN.get(usize::from(scale - own))?).ok()?;
            Some(i128::from(number) * i128::from(unit))
        };
        let (result, scale) = match self {
            Self::Add => (aligned(left, left_scale)? + aligned(right, right_scale)?, scale),
            Self::Subtract => (aligned(left, left_scale)? - aligned(right, right_scale)?, scale),
            Self::Multiply => (i128::from(left) * i128::from(right), left_scale + right_scale),
        };
        write_varint(3 + u64::from(scale), out);
        write_coefficient(result, out);
        Some(())
    }
}

/// The coefficient and the scale, if they take eight bytes at most and one.
#[inline]
fn read_short(bytes: &[u8]) -> Option<(i64, u8)> {
    let [header @ 3..0x80, low @ .., high] = bytes else { return None };
    let small = || low.iter().rfold(i64::from(*high as i8), |n, &byte| n << 8 | i64::from(byte));
    (low.len() < 8).then(|| (small(), header - 3))
}

#[inline]
fn write_coefficient(small: i128, out: &mut Vec<u8>) {
    let bits = 129 - (small ^ small >> 127).leading_zeros() as usize;
    // A copy of a fixed length needs no call.
    let end = out.len() + bits.div_ceil(8);
    out.extend_from_slice(&small.to_le_bytes());
    out.truncate(end);
}

impl Numeric {
    #[inline]
    pub(crate) fn encode_stored(&self, out: &mut Vec<u8>) {
        let header = match self.0 {
            Repr::NaN => 0,
            Repr::Infinity => 1,
            Repr::NegInfinity => 2,
            Repr::Small(_, scale) | Repr::Big(_, scale) => 3 + u64::from(scale),
        };
        write_varint(header, out);
        if let Repr::Big(coefficient, _) = &self.0 {
            out.extend(coefficient.to_signed_bytes_le());
        } else if let Some(small) = self.small() {
            write_coefficient(small, out);
        }
    }

    /// As `decode_stored`, for a finite number with a small scale and eight bytes at most.
    #[inline]
    pub(crate) fn decode_short(bytes: &[u8]) -> Option<Numeric> {
        read_short(bytes).map(|(coefficient, scale)| Numeric::new(coefficient.into(), scale.into()))
    }

    pub(crate) fn decode_stored(mut bytes: &[u8]) -> Result<Numeric> {
        let damaged = || Error::corrupt("a stored numeric value is damaged");
        let scale = match read_varint(&mut bytes).ok_or_else(damaged)? {
            header @ ..3 => return Ok(NOT_FINITE[header as usize].clone()),
            header => u16::try_from(header - 3).ok().filter(|scale| *scale <= MAX_SCALE),
        };
        let (scale, (&high, low)) = scale.zip(bytes.split_last()).ok_or_else(damaged)?;
        if bytes.len() > size_of::<i128>() {
            return Numeric::checked(BigInt::from_signed_bytes_le(bytes), scale);
        }
        let small = low.iter().rfold(i128::from(high as i8), |n, &byte| n << 8 | i128::from(byte));
        Ok(Numeric::new(small, scale))
    }

    pub(crate) fn encode_key(&self, out: &mut Vec<u8>) {
        match self.0 {
            Repr::NegInfinity => return out.push(0),
            Repr::Infinity => return out.push(4),
            Repr::NaN => return out.push(5),
            _ if self.is_zero() => return out.push(2),
            _ => out.push(if self.is_negative() { 1 } else { 3 }),
        }
        let start = out.len();
        let digits = self.digits();
        key::write_int(digits.len() as i64 - i64::from(self.scale()), out);
        let pairs = digits.trim_end_matches('0').as_bytes().chunks(2);
        out.extend(pairs.map(|pair| 1 + group_value(pair, 2) as u8));
        out.push(0);
        if self.is_negative() {
            key::invert(&mut out[start..]);
        }
    }

    /// Four 16-bit words (count, weight, sign and scale), then that many base 10,000 digits.
    pub(crate) fn format_binary(&self, out: &mut Vec<u8>) {
        let sign = match self.0 {
            Repr::NaN => WIRE_NAN,
            Repr::Infinity => WIRE_INFINITY,
            Repr::NegInfinity => WIRE_NEG_INFINITY,
            _ if self.is_negative() => WIRE_NEGATIVE,
            _ => WIRE_POSITIVE,
        };
        let exponent = if self.is_finite() { self.integer_digits() - 1 } else { 0 };
        let mut digits = "0".repeat(3 - exponent.rem_euclid(4) as usize);
        digits.push_str(&self.digits());
        let groups = digits.trim_end_matches('0').as_bytes().chunks(4);
        let weight = if groups.len() == 0 { 0 } else { exponent.div_euclid(4) };
        let header = [groups.len() as u16, weight as u16, sign, self.scale()];
        let words = header.into_iter().chain(groups.map(|group| group_value(group, 4)));
        out.extend(words.flat_map(u16::to_be_bytes));
    }

    pub(crate) fn parse_binary(bytes: &[u8]) -> Result<Numeric> {
        let invalid = |part: &str| {
            let message = format!("invalid {part} in external \"numeric\" value");
            Error::new(SqlState::INVALID_BINARY_REPRESENTATION, message)
        };
        let words = bytes.chunks(2).map(|word| exactly(word).map(u16::from_be_bytes));
        let words = words.collect::<Result<Vec<u16>>>()?;
        let (&[count, weight, sign, scale], groups) =
            words.split_first_chunk().ok_or_else(|| invalid("length"))?;
        match sign {
            WIRE_NAN => return Ok(Numeric::NAN),
            WIRE_INFINITY | WIRE_NEG_INFINITY => {
                return Ok(Numeric::infinity(sign != WIRE_INFINITY));
            }
            _ if sign != WIRE_POSITIVE && sign != WIRE_NEGATIVE => return Err(invalid("sign")),
            _ if groups.len() != usize::from(count) => return Err(invalid("length")),
            _ if scale > MAX_SCALE => return Err(invalid("scale")),
            _ if groups.iter().any(|&group| group > 9999) => return Err(invalid("digit")),
            _ => {}
        }
        let digits =
            groups.iter().flat_map(|n| [1000, 100, 10, 1].map(|unit| (n / unit % 10) as u8));
        let kept = (i64::from(weight as i16) + 1) * 4 + i64::from(scale);
        let digits = digits.chain(std::iter::repeat(0)).take(kept.max(0) as usize);
        let magnitude = Numeric::from_digits(digits, scale.into())?;
        Ok(if sign == WIRE_NEGATIVE { magnitude.neg() } else { magnitude })
    }
}

/// The value of ASCII `digits` with zeros added after them to make up `width`.
fn group_value(digits: &[u8], width: usize) -> u16 {
    (0..width).fold(0, |sum, i| sum * 10 + digits.get(i).map_or(0, |d| u16::from(d - b'0')))
}
