//! What is kept of a password: its SCRAM-SHA-256 verifier (RFC 5802 §3, RFC 5803).

use std::borrow::Cow;
use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use lockstep_catalog::Role;
use lockstep_values::{Error, Result};
use ring::{digest, hmac, pbkdf2};

const PREFIX: &str = "SCRAM-SHA-256$";
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const SALT_BYTES: usize = 16;

type Key = [u8; digest::SHA256_OUTPUT_LEN];

pub struct Verifier {
    pub iterations: NonZeroU32,
    pub salt: Vec<u8>,
    pub stored_key: Key,
    pub server_key: Key,
}

impl Verifier {
    fn of(password: &str) -> Verifier {
        // As in PostgreSQL, a password that SASLprep refuses is taken as it is.
        let password = stringprep::saslprep(password).unwrap_or(Cow::Borrowed(password));
        let (salt, mut salted) = (rand::random::<[u8; SALT_BYTES]>(), Key::default());
        let algorithm = pbkdf2::PBKDF2_HMAC_SHA256;
        pbkdf2::derive(algorithm, ITERATIONS, &salt, password.as_bytes(), &mut salted);
        let client_key = sign(&salted, b"Client Key");
        let mut stored_key = Key::default();
        stored_key.copy_from_slice(digest::digest(&digest::SHA256, &client_key).as_ref());
        let server_key = sign(&salted, b"Server Key");
        Verifier { iterations: ITERATIONS, salt: salt.into(), stored_key, server_key }
    }

    /// One that no password matches, whose salt is always the same for a name.
    pub(crate) fn decoy(seed: &[u8], user: &str) -> Verifier {
        let salt = sign(seed, user.as_bytes())[..SALT_BYTES].into();
        let (stored_key, server_key) = rand::random();
        Verifier { iterations: ITERATIONS, salt, stored_key, server_key }
    }

    pub(crate) fn parse(text: &str) -> Option<Verifier> {
        let (parameters, keys) = text.strip_prefix(PREFIX)?.split_once('$')?;
        let ((iterations, salt), (stored, server)) =
            (parameters.split_once(':')?, keys.split_once(':')?);
        let key = |text| STANDARD.decode(text).ok()?.try_into().ok();
        Some(Verifier {
            iterations: iterations.parse().ok()?,
            salt: STANDARD.decode(salt).ok()?,
            stored_key: key(stored)?,
            server_key: key(server)?,
        })
    }

    fn to_text(&self) -> String {
        let [salt, stored, server] =
            [&self.salt[..], &self.stored_key, &self.server_key].map(|it| STANDARD.encode(it));
        format!("{PREFIX}{}:{salt}${stored}:{server}", self.iterations)
    }
}

/// HMAC-SHA-256.
pub fn sign(key: &[u8], message: &[u8]) -> Key {
    let mut signature = Key::default();
    let key = hmac::Key::new(hmac::HMAC_SHA256, key);
    signature.copy_from_slice(hmac::sign(&key, message).as_ref());
    signature
}

/// Gives a role a password, which the client may have made a verifier of already.
pub(crate) fn set(role: &mut Role, password: &str) -> Result<()> {
    let is_md5 = |digits: &str| digits.len() == 32 && digits.bytes().all(|b| b.is_ascii_hexdigit());
    if password.strip_prefix("md5").is_some_and(is_md5) {
        return Err(Error::unsupported("an MD5 password"));
    }
    role.verifier =
        Some(Verifier::parse(password).unwrap_or_else(|| Verifier::of(password)).to_text());
    if role.id == Role::POSTGRES && role.decoy_seed.is_empty() {
        role.decoy_seed = rand::random::<Key>().into();
    }
    Ok(())
}

/// Shown in place of a statement that may hold a password.
pub(crate) const WITHHELD: &str = "(withheld, since it may hold a password)";

/// It goes by the words alone, so that it also knows a statement that does not parse.
pub(crate) fn may_be_in(sql: &str) -> bool {
    let has = |wanted: &[&str]| {
        let mut words = sql.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        words.any(|word| wanted.iter().any(|it| it.eq_ignore_ascii_case(word)))
    };
    has(&["password"]) && has(&["role", "user", "group"]) && has(&["create", "alter"])
}
