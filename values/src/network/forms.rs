//! The text and binary forms of network addresses.

use std::net::{IpAddr, Ipv4Addr};

use super::Inet;
use crate::{Env, Error, Result, SqlState, Type, Value};

const FAMILY_V4: u8 = 2;
const FAMILY_V6: u8 = 3;

pub(crate) fn parse_text(ty: &Type, text: &str, _: &dyn Env) -> Result<Value> {
    let is_cidr = *ty == Type::Cidr;
    let inet = parse(text, is_cidr).ok_or_else(|| Error::invalid_text(ty, text))?;
    if is_cidr && inet != inet.network(inet.prefix) {
        return Err(Error::new(
            SqlState::INVALID_TEXT_REPRESENTATION,
            format!("invalid cidr value: \"{text}\""),
        )
        .with_detail("Value has bits set to right of mask."));
    }
    Ok(inet.into())
}

fn byte(digits: &str) -> Option<u8> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// An IPv4 address may leave out the zero bytes at its end, as far as its prefix allows.
fn parse(text: &str, is_cidr: bool) -> Option<Inet> {
    let (address, prefix) = match text.split_once('/') {
        Some((address, prefix)) => (address, Some(byte(prefix)?)),
        None => (text, None),
    };
    if address.contains(':') {
        let inet =
            Inet { address: IpAddr::V6(address.parse().ok()?), prefix: prefix.unwrap_or(128) };
        return (inet.prefix <= 128).then_some(inet);
    }
    let (mut octets, mut written_bits) = ([0; 4], 0);
    for (position, digits) in address.split_terminator('.').enumerate() {
        *octets.get_mut(position)? = byte(digits)?;
        written_bits += 8;
    }
    let prefix =
        prefix.unwrap_or(if is_cidr { classful_prefix(octets[0], written_bits) } else { 32 });
    (written_bits > 0 && prefix <= 32 && (is_cidr || prefix / 8 <= written_bits / 8))
        .then(|| Inet { address: octets.into(), prefix })
}

/// The prefix of the address's old network class, widened to cover the bytes that were written.
fn classful_prefix(first: u8, written_bits: u8) -> u8 {
    match first {
        224 if written_bits == 8 => 4,
        0..128 | 224..240 => written_bits,
        128..192 => written_bits.max(16),
        192..224 => written_bits.max(24),
        240.. => 32,
    }
}

pub(crate) fn format_text(ty: &Type, value: &Value, _: &dyn Env, out: &mut String) -> Result<()> {
    let inet = value.inet()?;
    out.push_str(&if *ty == Type::Cidr || inet.prefix != inet.width() {
        with_prefix(inet)
    } else {
        host(inet)
    });
    Ok(())
}

pub(super) fn host(inet: Inet) -> String {
    match inet.address {
        IpAddr::V6(_) if (1 << 16..1 << 32).contains(&inet.bits()) => {
            format!("::{}", Ipv4Addr::from_bits(inet.bits() as u32))
        }
        address => address.to_string(),
    }
}

pub(super) fn with_prefix(inet: Inet) -> String {
    format!("{}/{}", host(inet), inet.prefix)
}

/// A network with only the parts of its address that the prefix reaches: `10.1/16`.
pub(super) fn abbreviated(network: Inet) -> String {
    let host = host(network);
    let kept = match network.address {
        IpAddr::V4(_) => {
            let octets = host.split('.').take(network.prefix.div_ceil(8).max(1).into());
            octets.collect::<Vec<_>>().join(".")
        }
        IpAddr::V6(address) => match address.segments().get(..network.prefix.div_ceil(16).into()) {
            Some(groups) if groups.len() > 1 && !groups.contains(&0) => {
                host.trim_end_matches(':').to_owned()
            }
            _ => host,
        },
    };
    format!("{kept}/{}", network.prefix)
}

pub(crate) fn parse_binary(ty: &Type, bytes: &[u8], _: &dyn Env) -> Result<Value> {
    let inet = match *bytes {
        [FAMILY_V4, prefix @ ..=32, _, 4, a, b, c, d] => {
            Some(Inet { address: [a, b, c, d].into(), prefix })
        }
        [FAMILY_V6, prefix @ ..=128, _, 16, ref octets @ ..] => {
            <[u8; 16]>::try_from(octets).ok().map(|octets| Inet { address: octets.into(), prefix })
        }
        _ => None,
    };
    let inet = inet.filter(|inet| *ty != Type::Cidr || *inet == inet.network(inet.prefix));
    inet.map(Value::from).ok_or_else(|| {
        Error::new(
            SqlState::INVALID_BINARY_REPRESENTATION,
            format!("invalid external \"{ty}\" value"),
        )
    })
}

pub(crate) fn format_binary(
    ty: &Type,
    value: &Value,
    _: &dyn Env,
    out: &mut Vec<u8>,
) -> Result<()> {
    let inet = value.inet()?;
    let (family, length) = if inet.address.is_ipv4() { (FAMILY_V4, 4) } else { (FAMILY_V6, 16) };
    out.extend([family, inet.prefix, u8::from(*ty == Type::Cidr), length]);
    out.extend(&inet.bits().to_be_bytes()[usize::from(16 - length)..]);
    Ok(())
}
