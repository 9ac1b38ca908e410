//! `inet` and `cidr`: an IP address with the length of its network prefix (manual, 8.9).

mod forms;
mod functions;

use std::cmp::Ordering;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

pub(crate) use forms::{format_binary, format_text, parse_binary, parse_text};
pub(crate) use functions::register;

/// As a `cidr`, it has no bits set after the prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Inet {
    pub address: IpAddr,
    pub prefix: u8,
}

impl From<IpAddr> for Inet {
    fn from(address: IpAddr) -> Self {
        Self { address, prefix: if address.is_ipv4() { 32 } else { 128 } }
    }
}

impl Inet {
    /// The number of bits in the address.
    fn width(self) -> u8 {
        Self::from(self.address).prefix
    }

    fn bits(self) -> u128 {
        match self.address {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        }
    }

    /// Bits beyond the width are dropped.
    fn with_bits(self, bits: u128) -> Self {
        let address = match self.address {
            IpAddr::V4(_) => Ipv4Addr::from_bits(bits as u32).into(),
            IpAddr::V6(_) => Ipv6Addr::from_bits(bits).into(),
        };
        Self { address, ..self }
    }

    fn host_mask(self) -> u128 {
        let fixed = 128 - u32::from(self.width()) + u32::from(self.prefix);
        u128::MAX.checked_shr(fixed).unwrap_or(0)
    }

    /// The network with this prefix that holds the address.
    fn network(self, prefix: u8) -> Self {
        let wider = Self { prefix, ..self };
        wider.with_bits(self.bits() & !wider.host_mask())
    }

    /// Whether one of the two networks holds the other.
    fn overlaps(self, other: Self) -> bool {
        let shared = self.prefix.min(other.prefix);
        self.network(shared) == other.network(shared)
    }
}

/// By family, then the bits within both prefixes, then prefix length, then the whole address.
impl Ord for Inet {
    fn cmp(&self, other: &Self) -> Ordering {
        let shared = self.prefix.min(other.prefix);
        let rank = |inet: &Self| (inet.network(shared).address, inet.prefix, inet.address);
        rank(self).cmp(&rank(other))
    }
}

impl PartialOrd for Inet {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
