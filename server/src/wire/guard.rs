//! How a node protects its clients' connections.

use std::sync::Arc;

use ring::digest::{self, Algorithm};
use rustls::ServerConfig;

/// The contents of the object identifiers of signature algorithms, less their last byte.
const RSA: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1];
const ECDSA: &[u8] = &[0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3];

pub(crate) struct Guard {
    pub tls: Option<Tls>,
    pub requires_tls: bool,
    /// Whether only this machine can reach the node.
    pub is_loopback_only: bool,
}

pub(crate) struct Tls {
    pub(super) config: Arc<ServerConfig>,
    /// What ties a login to the certificate (RFC 5929 §4.1), if its signature names a hash.
    pub(super) binding: Option<Vec<u8>>,
}

impl Tls {
    /// `certificate` is the one that `config` presents, in DER.
    pub(crate) fn new(config: ServerConfig, certificate: &[u8]) -> Tls {
        let hash = signature_hash(certificate).map(|hash| digest::digest(hash, certificate));
        Tls { config: Arc::new(config), binding: hash.map(|hash| hash.as_ref().to_vec()) }
    }
}

fn signature_hash(certificate: &[u8]) -> Option<&'static Algorithm> {
    let (fields, _) = element(certificate)?;
    let (_signed, rest) = element(fields)?;
    let (identifier, _) = element(element(rest)?.0)?;
    match identifier.split_last()? {
        (5 | 11, RSA) | (2, ECDSA) => Some(&digest::SHA256),
        (12, RSA) | (3, ECDSA) => Some(&digest::SHA384),
        (13, RSA) | (4, ECDSA) => Some(&digest::SHA512),
        _ => None,
    }
}

/// The contents of the first DER element, and what follows it.
fn element(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&[_tag, length], rest) = bytes.split_first_chunk()?;
    let Some(count) = length.checked_sub(0x80) else { return rest.split_at_checked(length.into()) };
    let (digits, rest) = rest.split_at_checked(count.into())?;
    rest.split_at_checked(digits.iter().fold(0, |length, digit| length << 8 | usize::from(*digit)))
}
