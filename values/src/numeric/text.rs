//! Numerics to and from decimal text, and floats by way of it.

use std::fmt;
use std::str::FromStr;

use num_bigint::BigInt;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{MAX_INTEGER_DIGITS, MAX_SCALE, Numeric, Repr, overflow, power_of_ten, shift_small};
use crate::scalar::integer::{split_radix, split_sign, without_separators};
use crate::{Error, Result, Type};

impl FromStr for Numeric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Numeric> {
        let trimmed = crate::text::trim(text);
        let (negative, unsigned) = split_sign(trimmed);
        let magnitude = match split_radix(unsigned) {
            _ if trimmed.eq_ignore_ascii_case("nan") => Some(Ok(Numeric::NAN)),
            _ if ["inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) => {
                Some(Ok(Numeric::INFINITY))
            }
            (10, decimal) => parse_decimal(decimal),
            (radix, digits) => parse_in_radix(digits, radix),
        };
        let magnitude = magnitude.ok_or_else(|| Error::invalid_text(Type::Numeric, text))??;
        Ok(if negative { magnitude.neg() } else { magnitude })
    }
}

/// `None` for bad syntax, and an error for a number past the limits.
fn parse_decimal(text: &str) -> Option<Result<Numeric>> {
    let text = without_separators(text, 10)?;
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent_digits = split_sign(exponent).1;
    let all_digits = |part: &&str| part.bytes().all(|byte| byte.is_ascii_digit());
    if whole.len() + fraction.len() == 0
        || exponent_digits.is_empty()
        || ![whole, fraction, exponent_digits].iter().all(all_digits)
    {
        return None;
    }
    let Ok(exponent) = exponent.parse::<i32>() else { return Some(Err(overflow())) };
    let digits = whole.bytes().chain(fraction.bytes()).map(|digit| digit - b'0');
    Some(Numeric::from_digits(digits, fraction.len() as i64 - i64::from(exponent)))
}

fn parse_in_radix(digits: &str, radix: u32) -> Option<Result<Numeric>> {
    let digits = without_separators(digits, radix)?;
    if !digits.chars().all(|digit| digit.is_digit(radix)) {
        return None;
    }
    Some(Numeric::checked(BigInt::parse_bytes(digits.as_bytes(), radix)?, 0))
}

impl Numeric {
    /// The number with these decimal digits, of which the last `scale` follow the point.
    pub(super) fn from_digits(
        digits: impl Iterator<Item = u8> + Clone,
        scale: i64,
    ) -> Result<Numeric> {
        let digits = digits.skip_while(|&digit| digit == 0);
        let count = digits.clone().count() as i64;
        if scale > MAX_SCALE.into() || (count > 0 && count - scale > MAX_INTEGER_DIGITS) {
            return Err(overflow());
        }
        let zeros = if count == 0 { 0 } else { (-scale).max(0) as u32 };
        let scale = scale.max(0) as u16;
        if count <= 38 {
            let small = digits.clone().fold(0, |sum, digit| sum * 10 + i128::from(digit));
            if let Some(coefficient) = shift_small(small, zeros) {
                return Ok(Numeric::new(coefficient, scale));
            }
        }
        let digits: Vec<u8> = digits.collect();
        let big =
            BigInt::from_radix_be(num_bigint::Sign::Plus, &digits, 10).ok_or_else(overflow)?;
        Ok(Numeric::from_big(big * power_of_ten(zeros), scale))
    }

    /// The nearest float, which is infinite or zero if the number is out of range.
    pub fn to_f64(&self) -> f64 {
        // Integers up to 2^53 and powers of ten up to 10^22 are exact, and so is their quotient.
        if let (Some(small), scale @ ..=22) = (self.small(), self.scale())
            && small.unsigned_abs() <= 1 << 53
        {
            return small as i64 as f64 / super::POWERS_OF_TEN[usize::from(scale)] as f64;
        }
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    /// Keeps the 15 significant digits that a double always holds.
    pub fn from_f64(float: f64) -> Numeric {
        Numeric::from_float(float, f64::DIGITS as usize)
    }

    pub(crate) fn from_float(float: f64, significant_digits: usize) -> Numeric {
        let text = format!("{float:.*e}", significant_digits - 1);
        text.parse::<Numeric>().map_or(Numeric::NAN, |number| number.trim_scale())
    }
}

impl fmt::Display for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_negative() {
            f.write_str("-")?;
        }
        match self.0 {
            Repr::NaN => f.write_str("NaN"),
            Repr::Infinity | Repr::NegInfinity => f.write_str("Infinity"),
            Repr::Small(_, 0) | Repr::Big(_, 0) => f.write_str(&self.digits()),
            Repr::Small(_, scale) | Repr::Big(_, scale) => {
                let (digits, scale) = (self.digits(), usize::from(scale));
                let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
                let whole = if whole.is_empty() { "0" } else { whole };
                write!(f, "{whole}.{fraction:0>scale$}")
            }
        }
    }
}

impl fmt::Debug for Numeric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Numeric {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_string())
    }
}

impl<'de> Deserialize<'de> for Numeric {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
