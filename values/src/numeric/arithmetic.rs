//! The four operations and rounding, with the scale that PostgreSQL gives each result.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::Signed;

use super::{
    MAX_INEXACT_SCALE, MAX_INTEGER_DIGITS, MAX_SCALE, MIN_SIGNIFICANT_DIGITS, Numeric, Repr,
    power_of_ten, shift_small,
};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Rounding {
    HalfAwayFromZero,
    TowardZero,
    Down,
    Up,
}

impl Rounding {
    pub(super) fn divide<T: Integer + Signed + Clone>(self, dividend: &T, divisor: &T) -> T {
        let (quotient, remainder) = dividend.div_rem(divisor);
        let negative = dividend.is_negative() != divisor.is_negative();
        let away = !remainder.is_zero()
            && match self {
                Rounding::HalfAwayFromZero => remainder.abs() >= divisor.abs() - remainder.abs(),
                Rounding::TowardZero => false,
                Rounding::Down => negative,
                Rounding::Up => !negative,
            };
        match (away, negative) {
            (false, _) => quotient,
            (true, false) => quotient + T::one(),
            (true, true) => quotient - T::one(),
        }
    }
}

impl Numeric {
    #[inline]
    pub fn add(&self, other: &Numeric) -> Result<Numeric> {
        if let Some((left, right, scale)) = self.align_small(other)
            && let Some(sum) = left.checked_add(right)
        {
            return Ok(Numeric::new(sum, scale));
        }
        self.add_slowly(other)
    }

    fn add_slowly(&self, other: &Numeric) -> Result<Numeric> {
        match (self.is_finite(), other.is_finite()) {
            (true, true) => {
                let (left, right, scale) = self.align_big(other);
                Numeric::checked(left + right, scale)
            }
            (true, false) => Ok(other.clone()),
            (false, false) if self != other => Ok(Numeric::NAN),
            (false, _) => Ok(self.clone()),
        }
    }

    #[inline]
    pub fn sub(&self, other: &Numeric) -> Result<Numeric> {
        self.add(&other.neg())
    }

    #[inline]
    pub fn neg(&self) -> Numeric {
        match (self.small().and_then(i128::checked_neg), &self.0) {
            (Some(negated), _) => Numeric::new(negated, self.scale()),
            (_, Repr::NaN) => Numeric::NAN,
            (_, Repr::Infinity | Repr::NegInfinity) => Numeric::infinity(!self.is_negative()),
            _ => Numeric::from_big(-&*self.coefficient(), self.scale()),
        }
    }

    pub fn abs(&self) -> Numeric {
        if self.is_negative() { self.neg() } else { self.clone() }
    }

    #[inline]
    pub fn mul(&self, other: &Numeric) -> Result<Numeric> {
        let scale = self.scale() + other.scale();
        if let (Some(left), Some(right), ..=MAX_SCALE) = (self.small(), other.small(), scale)
            && let Some(product) = left.checked_mul(right)
        {
            return Ok(Numeric::new(product, scale));
        }
        self.mul_slowly(other, scale)
    }

    fn mul_slowly(&self, other: &Numeric, scale: u16) -> Result<Numeric> {
        if self.is_finite() && other.is_finite() {
            let product = Numeric::checked(&*self.coefficient() * &*other.coefficient(), scale)?;
            return product.round(scale.into());
        }
        Ok(match [self, other].iter().any(|factor| factor.is_nan() || factor.is_zero()) {
            true => Numeric::NAN,
            false => Numeric::infinity(self.is_negative() != other.is_negative()),
        })
    }

    /// Rounds to at least 16 significant digits, and to no fewer decimals than either operand has.
    pub fn div(&self, divisor: &Numeric) -> Result<Numeric> {
        self.div_to_scale(divisor, self.quotient_scale(divisor), Rounding::HalfAwayFromZero)
    }

    /// The quotient without its fraction.
    pub fn div_trunc(&self, divisor: &Numeric) -> Result<Numeric> {
        self.div_to_scale(divisor, 0, Rounding::TowardZero)
    }

    /// PostgreSQL estimates the quotient's size in its own digits, which are base 10,000.
    fn quotient_scale(&self, divisor: &Numeric) -> u16 {
        let (weight, first) = self.leading_group();
        let (divisor_weight, divisor_first) = divisor.leading_group();
        let weight = weight - divisor_weight - i64::from(first <= divisor_first);
        inexact_scale(weight * 4, &[self, divisor])
    }

    /// The position and value of the first base 10,000 digit that is not zero.
    pub(super) fn leading_group(&self) -> (i64, u32) {
        if self.is_zero() || !self.is_finite() {
            return (0, 0);
        }
        let digits = self.digits();
        let exponent = digits.len() as i64 - i64::from(self.scale()) - 1;
        let padded = digits.bytes().chain(std::iter::repeat(b'0'));
        let group = padded.take(exponent.rem_euclid(4) as usize + 1);
        (exponent.div_euclid(4), group.fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')))
    }

    pub(super) fn div_to_scale(
        &self,
        divisor: &Numeric,
        scale: u16,
        rounding: Rounding,
    ) -> Result<Numeric> {
        match (self.is_finite(), divisor.is_finite()) {
            _ if self.is_nan() || divisor.is_nan() => return Ok(Numeric::NAN),
            _ if divisor.is_zero() => return Err(Error::division_by_zero()),
            (false, false) => return Ok(Numeric::NAN),
            (false, true) => {
                return Ok(Numeric::infinity(self.is_negative() != divisor.is_negative()));
            }
            (true, false) => return Ok(Numeric::ZERO),
            (true, true) => {}
        }
        let shift = i32::from(scale) + i32::from(divisor.scale()) - i32::from(self.scale());
        let (up, down) = (shift.max(0) as u32, (-shift).max(0) as u32);
        let small = |n: &Numeric, by| shift_small(n.small()?, by).filter(|n| *n != i128::MIN);
        if let (Some(dividend), Some(divisor)) = (small(self, up), small(divisor, down)) {
            return Ok(Numeric::new(rounding.divide(&dividend, &divisor), scale));
        }
        let big = |n: &Numeric, by| &*n.coefficient() * power_of_ten(by);
        Numeric::checked(rounding.divide(&big(self, up), &big(divisor, down)), scale)
    }

    /// The remainder, which has the sign of the dividend.
    pub fn rem(&self, divisor: &Numeric) -> Result<Numeric> {
        match (self.is_finite(), divisor.is_finite()) {
            _ if self.is_nan() || divisor.is_nan() => Ok(Numeric::NAN),
            _ if divisor.is_zero() => Err(Error::division_by_zero()),
            (false, _) => Ok(Numeric::NAN),
            (true, false) => Ok(self.clone()),
            (true, true) => Ok(match self.align_small(divisor) {
                Some((left, right, scale)) => Numeric::new(left.wrapping_rem(right), scale),
                None => {
                    let (left, right, scale) = self.align_big(divisor);
                    Numeric::from_big(left % right, scale)
                }
            }),
        }
    }

    pub fn gcd(&self, other: &Numeric) -> Numeric {
        if !self.is_finite() || !other.is_finite() {
            return Numeric::NAN;
        }
        let (left, right, scale) = self.align_big(other);
        Numeric::from_big(left.gcd(&right), scale)
    }

    /// Keeps `scale` digits after the point; if it is negative, clears that many before it.
    pub fn round(&self, scale: i32) -> Result<Numeric> {
        self.rescale(scale, Rounding::HalfAwayFromZero)
    }

    pub fn trunc(&self, scale: i32) -> Result<Numeric> {
        self.rescale(scale, Rounding::TowardZero)
    }

    pub fn floor(&self) -> Result<Numeric> {
        self.rescale(0, Rounding::Down)
    }

    pub fn ceil(&self) -> Result<Numeric> {
        self.rescale(0, Rounding::Up)
    }

    fn rescale(&self, scale: i32, rounding: Rounding) -> Result<Numeric> {
        let scale = scale.clamp(-(MAX_INTEGER_DIGITS as i32) - 1, MAX_SCALE.into());
        if !self.is_finite() || scale == i32::from(self.scale()) {
            return Ok(self.clone());
        }
        let dropped = (i32::from(self.scale()) - scale).max(0) as u32;
        let new_scale = scale.max(0) as u16;
        let added = dropped + u32::from(new_scale) - u32::from(self.scale());
        if let (Some(small), Some(unit)) = (self.small(), shift_small(1, dropped))
            && let Some(rounded) = shift_small(rounding.divide(&small, &unit), added)
        {
            return Ok(Numeric::new(rounded, new_scale));
        }
        let rounded: BigInt = rounding.divide(&*self.coefficient(), &power_of_ten(dropped));
        Numeric::checked(rounded * power_of_ten(added), new_scale)
    }

    /// Rounds for a `numeric(precision, scale)`, or fails if too many digits remain.
    pub(crate) fn fit(&self, precision: i32, scale: i32) -> Result<Numeric> {
        let rounded = self.round(scale)?;
        let room = i64::from(precision - scale);
        let demand = match rounded.0 {
            Repr::NaN => return Ok(rounded),
            Repr::Infinity | Repr::NegInfinity => "cannot hold an infinite value".to_owned(),
            _ if rounded.is_zero() || rounded.integer_digits() <= room => return Ok(rounded),
            _ if room == 0 => "must round to an absolute value less than 1".to_owned(),
            _ => format!("must round to an absolute value less than 10^{room}"),
        };
        Err(Error::out_of_range("numeric field overflow")
            .with_detail(format!("A field with precision {precision}, scale {scale} {demand}.")))
    }
}

/// The scale of an inexact result that is near 10^`exponent`.
pub(super) fn inexact_scale(exponent: i64, operands: &[&Numeric]) -> u16 {
    let scales = operands.iter().map(|operand| i64::from(operand.scale()));
    scales.fold(MIN_SIGNIFICANT_DIGITS - exponent, i64::max).clamp(0, MAX_INEXACT_SCALE) as u16
}
