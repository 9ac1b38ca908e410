//! Roots, powers and logarithms. Each picks its scale as PostgreSQL does, computes with guard
//! digits, and rounds once.

use std::f64::consts::{LN_10, LOG10_E};

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, Zero};

use super::arithmetic::{Rounding, inexact_scale};
use super::{MAX_INEXACT_SCALE, MAX_INTEGER_DIGITS, Numeric, overflow, power_of_ten};
use crate::scalar::math::{complex_power, logarithm_domain, negative_root, zero_to_negative};
use crate::{Env, Error, Result};

const GUARD_DIGITS: i64 = 30;
/// From here on `exp` overflows, or gives zero for a negative argument.
const MAX_EXP_ARGUMENT: f64 = 6000.0;

impl Numeric {
    pub(crate) fn sqrt(&self) -> Result<Numeric> {
        self.sqrt_to_scale(inexact_scale(self.leading_group().0 * 2 + 1, &[self]))
    }

    pub(crate) fn sqrt_to_scale(&self, scale: u16) -> Result<Numeric> {
        if self.is_negative() {
            return Err(negative_root());
        }
        if !self.is_finite() {
            return Ok(self.clone());
        }
        let square = &*self.coefficient() * power_of_ten(2 * (u32::from(scale) + 1));
        let root = (square / power_of_ten(self.scale().into())).sqrt();
        Numeric::from_big(root, scale + 1).round(scale.into())
    }

    pub(crate) fn exp(&self, env: &dyn Env) -> Result<Numeric> {
        if !self.is_finite() {
            return Ok(if self.is_negative() { Numeric::ZERO } else { self.clone() });
        }
        exponential(self.to_f64(), &[self], 0, env, |precision| Ok(precision.convert(self)))
    }

    pub(crate) fn ln(&self, env: &dyn Env) -> Result<Numeric> {
        logarithm_domain(self.is_zero(), self.is_negative())?;
        if !self.is_finite() {
            return Ok(self.clone());
        }
        self.ln_to_scale(inexact_scale(self.ln_exponent()?, &[self]), env)
    }

    fn ln_to_scale(&self, scale: u16, env: &dyn Env) -> Result<Numeric> {
        let precision = Precision::of_digits(scale.into(), env);
        ratio(&precision.ln(self)?, &precision.one(), scale)
    }

    pub(crate) fn log(&self, base: &Numeric, env: &dyn Env) -> Result<Numeric> {
        if self.is_nan() || base.is_nan() {
            return Ok(Numeric::NAN);
        }
        logarithm_domain(base.is_zero(), base.is_negative())?;
        logarithm_domain(self.is_zero(), self.is_negative())?;
        match (self.is_finite(), base.is_finite()) {
            (true, true) => {}
            (true, false) => return Ok(Numeric::ZERO),
            (false, true) => return Ok(Numeric::INFINITY),
            (false, false) => return Ok(Numeric::NAN),
        }
        let divisor_exponent = base.ln_exponent()?;
        let exponent = self.ln_exponent()? - divisor_exponent;
        let scale = inexact_scale(exponent, &[self, base]);
        let digits = i64::from(scale) + exponent.max(0) - divisor_exponent.min(0);
        let precision = Precision::of_digits(digits, env);
        ratio(&precision.ln(self)?, &precision.ln(base)?, scale)
    }

    pub(crate) fn pow(&self, exponent: &Numeric, env: &dyn Env) -> Result<Numeric> {
        if self.is_nan() || exponent.is_nan() {
            let is_one = *self == Numeric::ONE || exponent.is_zero();
            return Ok(if is_one { Numeric::ONE } else { Numeric::NAN });
        }
        if self.is_zero() && exponent.is_negative() {
            return Err(zero_to_negative());
        }
        let whole = exponent.trim_scale();
        if self.is_negative() && whole.scale() > 0 {
            return Err(complex_power());
        }
        let negative = self.is_negative() && whole.coefficient().is_odd();
        let small = whole.small().filter(|_| whole.scale() == 0).and_then(|n| n.try_into().ok());
        let base = self.abs();
        let magnitude = match small {
            _ if !base.is_finite() || !exponent.is_finite() => base.unbounded_power(exponent),
            Some(small) => base.integer_power(small, exponent, env)?,
            None if base.is_zero() => Numeric::new(0, inexact_scale(0, &[])),
            None => base.real_power(exponent, env)?,
        };
        Ok(if negative { magnitude.neg() } else { magnitude })
    }

    /// For a base that is not negative, when it or the exponent is infinite.
    fn unbounded_power(&self, exponent: &Numeric) -> Numeric {
        if *self == Numeric::ONE || exponent.is_zero() {
            Numeric::ONE
        } else if (*self > Numeric::ONE) == exponent.is_negative() {
            Numeric::ZERO
        } else {
            Numeric::INFINITY
        }
    }

    fn integer_power(&self, power: i32, written: &Numeric, env: &dyn Env) -> Result<Numeric> {
        let exponent = if self.is_zero() { 0.0 } else { f64::from(power) * self.log10_estimate() };
        if exponent > MAX_INTEGER_DIGITS as f64 {
            return Err(overflow());
        }
        if exponent + 1.0 < -MAX_INEXACT_SCALE as f64 {
            return Ok(Numeric::new(0, MAX_INEXACT_SCALE as u16));
        }
        let scale = inexact_scale(exponent as i64, &[self, written]);
        let digits = (exponent as i64 + i64::from(scale)).max(0) + GUARD_DIGITS;
        let base = Truncated(self.coefficient().into_owned(), -i64::from(self.scale()));
        let mut product = Truncated(BigInt::one(), 0);
        let bits = power.unsigned_abs();
        for bit in (0..u32::BITS - bits.leading_zeros()).rev() {
            env.check_interrupt()?;
            product = product.times(&product, digits);
            if bits >> bit & 1 == 1 {
                product = product.times(&base, digits);
            }
        }
        let Truncated(coefficient, tens) = product;
        let above = coefficient * power_of_ten(tens.max(0) as u32);
        let below = power_of_ten((-tens).max(0) as u32);
        if power < 0 { ratio(&below, &above, scale) } else { ratio(&above, &below, scale) }
    }

    /// PostgreSQL takes the result's size from a logarithm of about eight digits.
    fn real_power(&self, exponent: &Numeric, env: &dyn Env) -> Result<Numeric> {
        let rough_scale = (8 - self.ln_exponent()?).max(0) as u16;
        let estimate =
            self.ln_to_scale(rough_scale, env)?.mul(exponent)?.round(rough_scale.into())?;
        let lost_digits = exponent.integer_digits().max(0);
        exponential(estimate.to_f64(), &[self, exponent], lost_digits, env, |precision| {
            let product = precision.ln(self)? * &*exponent.coefficient();
            Ok(product / power_of_ten(exponent.scale().into()))
        })
    }

    /// Near log10 |self|, for a finite number that is not zero.
    fn log10_estimate(&self) -> f64 {
        let digits = self.digits();
        let leading = &digits[..digits.len().min(16)];
        let mantissa =
            leading.parse::<f64>().unwrap_or(1.0) / 10_f64.powi(leading.len() as i32 - 1);
        mantissa.log10() + (self.integer_digits() - 1) as f64
    }

    /// The power of ten that ln(self) is near.
    fn ln_exponent(&self) -> Result<i64> {
        if !(Numeric::new(9, 1)..=Numeric::new(11, 1)).contains(self) {
            return Ok((self.log10_estimate() * LN_10).abs().log10() as i64);
        }
        let excess = self.sub(&Numeric::ONE)?;
        Ok(if excess.is_zero() { 0 } else { excess.integer_digits() - 1 })
    }
}

/// e^x, where x is near `estimate` and `argument` computes it, losing up to `lost_digits`.
fn exponential(
    estimate: f64,
    operands: &[&Numeric],
    lost_digits: i64,
    env: &dyn Env,
    argument: impl Fn(&Precision) -> Result<BigInt>,
) -> Result<Numeric> {
    if estimate >= MAX_EXP_ARGUMENT {
        return Err(overflow());
    }
    let exponent = (estimate.max(-MAX_EXP_ARGUMENT) * LOG10_E) as i64;
    let scale = inexact_scale(exponent, operands);
    if estimate <= -MAX_EXP_ARGUMENT {
        return Ok(Numeric::new(0, scale));
    }
    let digits = (exponent + i64::from(scale)).max(0) + lost_digits;
    let precision = Precision::of_digits(digits, env);
    let argument = argument(&precision)?;
    let (growth, one) = (precision.exp(argument.abs())?, precision.one());
    if argument.is_negative() { ratio(&one, &growth, scale) } else { ratio(&growth, &one, scale) }
}

fn ratio(above: &BigInt, below: &BigInt, scale: u16) -> Result<Numeric> {
    if below.is_zero() {
        return Err(Error::division_by_zero());
    }
    let scaled = above * power_of_ten(scale.into());
    Numeric::checked(Rounding::HalfAwayFromZero.divide(&scaled, below), scale)
}

/// A coefficient times a power of ten.
struct Truncated(BigInt, i64);

impl Truncated {
    /// The product, cut to no fewer than `digits` significant digits.
    fn times(&self, other: &Truncated, digits: i64) -> Truncated {
        let product = &self.0 * &other.0;
        let excess = (product.bits() as i64 * 3 / 10 - digits).max(0);
        Truncated(product / power_of_ten(excess as u32), self.1 + other.1 + excess)
    }
}

/// Binary fixed-point arithmetic: an integer n stands for n / 2^`bits`.
struct Precision<'a> {
    bits: u64,
    env: &'a dyn Env,
}

impl<'a> Precision<'a> {
    fn of_digits(digits: i64, env: &'a dyn Env) -> Self {
        Self { bits: (digits + GUARD_DIGITS) as u64 * 10 / 3, env }
    }

    fn one(&self) -> BigInt {
        BigInt::one() << self.bits
    }

    fn convert(&self, number: &Numeric) -> BigInt {
        (&*number.coefficient() << self.bits) / power_of_ten(number.scale().into())
    }

    /// Halves `x`, which is not negative, until Taylor's series is quick; then squares back.
    fn exp(&self, x: BigInt) -> Result<BigInt> {
        let halvings = (x.bits() + 8).saturating_sub(self.bits);
        let x = x >> halvings;
        let (mut sum, mut term, mut index) = (self.one(), self.one(), 0_u32);
        while !term.is_zero() {
            self.env.check_interrupt()?;
            index += 1;
            term = ((term * &x) >> self.bits) / index;
            sum += &term;
        }
        Ok((0..halvings).fold(sum, |sum, _| (&sum * &sum) >> self.bits))
    }

    /// Writes a positive number as m × 2^k with m near 1, and adds ln m to k ln 2.
    fn ln(&self, number: &Numeric) -> Result<BigInt> {
        let twos = (number.log10_estimate() * std::f64::consts::LOG2_10).round() as i64;
        let above = &*number.coefficient() << (-twos).max(0);
        let below = power_of_ten(number.scale().into()) << twos.max(0);
        let ln_two = if twos == 0 { BigInt::ZERO } else { self.ln_ratio(&2.into(), &1.into())? };
        Ok(self.ln_ratio(&above, &below)? + ln_two * twos)
    }

    /// ln(a / b) = 2 (z + z³/3 + z⁵/5 + …), where z = (a - b) / (a + b).
    fn ln_ratio(&self, a: &BigInt, b: &BigInt) -> Result<BigInt> {
        let mut power = ((a - b).abs() << self.bits) / (a + b);
        let square = (&power * &power) >> self.bits;
        let (mut sum, mut index) = (BigInt::ZERO, 1_u32);
        while !power.is_zero() {
            self.env.check_interrupt()?;
            sum += &power / index;
            power = (power * &square) >> self.bits;
            index += 2;
        }
        Ok(sum * if a < b { -2 } else { 2 })
    }
}
