//! PostgreSQL's `numeric`: an exact decimal of up to 131,072 digits before the point and 16,383
//! after it, or NaN, or an infinity.
//!
//! A finite number is an integer coefficient and a scale, the count of digits after the point.
//! A coefficient that fits an `i128` is always held as one, and its arithmetic does not allocate.

mod arithmetic;
mod encoding;
mod functions;
mod text;
mod transcendental;

use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub use encoding::StoredArithmetic;
pub(crate) use functions::register;
use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

use crate::{Error, Result, SqlState};

const MAX_INTEGER_DIGITS: i64 = 131_072;
const MAX_SCALE: u16 = 16_383;
/// The most digits after the point that an inexact operation gives.
const MAX_INEXACT_SCALE: i64 = 1000;
/// An inexact operation gives at least this many significant digits.
const MIN_SIGNIFICANT_DIGITS: i64 = 16;

#[derive(Clone)]
pub struct Numeric(Repr);

#[derive(Clone)]
enum Repr {
    Small(Packed, u16),
    Big(Arc<BigInt>, u16),
    NaN,
    Infinity,
    NegInfinity,
}

/// Without its 16-byte alignment, an `i128` leaves a `Value` at 32 bytes.
#[derive(Clone, Copy)]
#[repr(Rust, packed(8))]
struct Packed(i128);

const POWERS_OF_TEN: [i128; 39] = {
    let mut powers = [1; 39];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// `coefficient` × 10^`digits`, if it fits.
#[inline]
fn shift_small(coefficient: i128, digits: u32) -> Option<i128> {
    match digits {
        0 => Some(coefficient),
        _ => coefficient.checked_mul(*POWERS_OF_TEN.get(digits as usize)?),
    }
}

/// Bounds the [`Numeric::heap_bytes`] that one literal may hold, and so the time to read it.
pub(crate) fn check_total_size(heap_bytes: usize) -> Result<()> {
    const MAX_BYTES: usize = 4 << 20;
    if heap_bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "the numbers in this value are too large")
        .with_detail("Those of over 38 digits may have about ten million digits in all."))
}

fn power_of_ten(exponent: u32) -> BigInt {
    BigInt::from(10).pow(exponent)
}

fn overflow() -> Error {
    Error::out_of_range("value overflows numeric format")
}

impl Numeric {
    pub const NAN: Numeric = Numeric(Repr::NaN);
    pub const INFINITY: Numeric = Numeric(Repr::Infinity);
    pub const NEG_INFINITY: Numeric = Numeric(Repr::NegInfinity);
    pub const ZERO: Numeric = Numeric::new(0, 0);
    pub const ONE: Numeric = Numeric::new(1, 0);

    /// `coefficient` / 10^`scale`, shown with `scale` digits after the point.
    #[inline]
    pub const fn new(coefficient: i128, scale: u16) -> Numeric {
        Numeric(Repr::Small(Packed(coefficient), scale))
    }

    /// Does not check the limits of the format, so it suits intermediate results.
    fn from_big(coefficient: BigInt, scale: u16) -> Numeric {
        match coefficient.to_i128() {
            Some(small) => Numeric::new(small, scale),
            None => Numeric(Repr::Big(Arc::new(coefficient), scale)),
        }
    }

    fn checked(coefficient: BigInt, scale: u16) -> Result<Numeric> {
        // A digit is between three and four bits, so most numbers need no exact count.
        let (bits, max_digits) = (coefficient.bits() as i64, MAX_INTEGER_DIGITS + i64::from(scale));
        let number = Numeric::from_big(coefficient, scale);
        if bits > 4 * max_digits
            || (bits > 3 * max_digits && number.integer_digits() > MAX_INTEGER_DIGITS)
        {
            return Err(overflow());
        }
        Ok(number)
    }

    fn infinity(negative: bool) -> Numeric {
        if negative { Numeric::NEG_INFINITY } else { Numeric::INFINITY }
    }

    #[inline]
    fn small(&self) -> Option<i128> {
        match self.0 {
            Repr::Small(Packed(coefficient), _) => Some(coefficient),
            _ => None,
        }
    }

    /// Zero if the number is not finite.
    fn coefficient(&self) -> Cow<'_, BigInt> {
        match &self.0 {
            Repr::Big(coefficient, _) => Cow::Borrowed(coefficient),
            _ => Cow::Owned(self.small().unwrap_or(0).into()),
        }
    }

    /// The digits after the point; zero if the number is not finite.
    #[inline]
    pub fn scale(&self) -> u16 {
        match self.0 {
            Repr::Small(_, scale) | Repr::Big(_, scale) => scale,
            _ => 0,
        }
    }

    /// The memory that it holds outside itself. Eight characters, `1e131071`, can ask for 54 kB.
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Repr::Big(coefficient, _) => (coefficient.bits() / 8) as usize,
            _ => 0,
        }
    }

    pub fn is_nan(&self) -> bool {
        matches!(self.0, Repr::NaN)
    }

    pub fn is_finite(&self) -> bool {
        matches!(self.0, Repr::Small(..) | Repr::Big(..))
    }

    pub fn is_zero(&self) -> bool {
        self.small() == Some(0)
    }

    pub fn is_negative(&self) -> bool {
        match &self.0 {
            Repr::Big(coefficient, _) => coefficient.is_negative(),
            Repr::NegInfinity => true,
            _ => self.small().is_some_and(i128::is_negative),
        }
    }

    /// The `n` for which 10^(n-1) <= |self| < 10^n; zero for zero.
    fn integer_digits(&self) -> i64 {
        let digits = match self.small() {
            Some(0) => return 0,
            Some(small) => small.unsigned_abs().ilog10() as usize + 1,
            None => self.digits().len(),
        };
        digits as i64 - i64::from(self.scale())
    }

    /// The decimal digits of the coefficient, without its sign.
    fn digits(&self) -> crate::Text {
        match self.small() {
            Some(small) => itoa::Buffer::new().format(small.unsigned_abs()).into(),
            None => self.coefficient().magnitude().to_string().into(),
        }
    }

    /// The same number with no zeros at the end of its fraction.
    pub fn trim_scale(&self) -> Numeric {
        let scale = self.scale();
        if scale == 0 || self.is_zero() {
            return if self.is_zero() { Numeric::ZERO } else { self.clone() };
        }
        let digits = self.digits();
        let zeros = digits.bytes().rev().take(scale.into()).take_while(|&d| d == b'0').count();
        match self.small() {
            Some(small) => Numeric::new(small / POWERS_OF_TEN[zeros], scale - zeros as u16),
            None => {
                let coefficient = &*self.coefficient() / power_of_ten(zeros as u32);
                Numeric::from_big(coefficient, scale - zeros as u16)
            }
        }
    }

    /// Both coefficients at the larger scale, if they are small there.
    #[inline]
    fn align_small(&self, other: &Numeric) -> Option<(i128, i128, u16)> {
        let scale = self.scale().max(other.scale());
        let at_scale = |n: &Numeric| shift_small(n.small()?, (scale - n.scale()).into());
        Some((at_scale(self)?, at_scale(other)?, scale))
    }

    fn align_big(&self, other: &Numeric) -> (BigInt, BigInt, u16) {
        let scale = self.scale().max(other.scale());
        let at_scale = |n: &Numeric| &*n.coefficient() * power_of_ten((scale - n.scale()).into());
        (at_scale(self), at_scale(other), scale)
    }

    /// Orders the numbers that are not finite around those that are.
    fn class(&self) -> i8 {
        match self.0 {
            Repr::NegInfinity => -1,
            Repr::Small(..) | Repr::Big(..) => 0,
            Repr::Infinity => 1,
            Repr::NaN => 2,
        }
    }

    /// The nearest integer, with halves away from zero, if it fits.
    pub fn to_i64(&self) -> Option<i64> {
        self.round(0).ok()?.small()?.try_into().ok()
    }
}

impl Ord for Numeric {
    fn cmp(&self, other: &Self) -> Ordering {
        if let Some((left, right, _)) = self.align_small(other) {
            return left.cmp(&right);
        }
        self.class().cmp(&other.class()).then_with(|| {
            let (left, right, _) = self.align_big(other);
            left.cmp(&right)
        })
    }
}

impl PartialOrd for Numeric {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Numeric {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Numeric {}

impl Hash for Numeric {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.trim_scale().0 {
            Repr::Small(Packed(coefficient), scale) => (coefficient, scale).hash(state),
            Repr::Big(coefficient, scale) => (coefficient, scale).hash(state),
            _ => self.class().hash(state),
        }
    }
}

impl Default for Numeric {
    fn default() -> Self {
        Numeric::ZERO
    }
}

impl From<i128> for Numeric {
    fn from(int: i128) -> Self {
        Numeric::new(int, 0)
    }
}

impl From<i64> for Numeric {
    fn from(int: i64) -> Self {
        Numeric::new(int.into(), 0)
    }
}

impl From<i32> for Numeric {
    fn from(int: i32) -> Self {
        Numeric::new(int.into(), 0)
    }
}
