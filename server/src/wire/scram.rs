//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), with and without channel binding.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use lockstep_planner::password::{Verifier, sign};
use lockstep_planner::session::Client;
use lockstep_values::{Error, Result, SqlState};
use pgwire::messages::startup::Authentication;
use ring::digest::{SHA256, digest};
use subtle::ConstantTimeEq;

use super::backend::Backend;
use super::frontend::violation;

const PLAIN: &str = "SCRAM-SHA-256";
const BOUND: &str = "SCRAM-SHA-256-PLUS";
const RESPONSE: u8 = b'p';
const MAX_RESPONSE_BYTES: usize = 2048;

/// Challenges the client. If it knows the password, gives the message that shows that we did too.
/// `binding` identifies the certificate of an encrypted connection.
pub(super) fn exchange(
    backend: &mut Backend,
    verifier: &Verifier,
    binding: Option<&[u8]>,
) -> Result<Option<Authentication>> {
    let mechanisms = binding.map(|_| BOUND).into_iter().chain([PLAIN]).map(str::to_owned);
    let response = ask(backend, &Authentication::SASL(mechanisms.collect()))?;
    let opening = Opening::parse(&response).ok_or_else(malformed)?;
    let channel = [opening.header.as_bytes(), opening.bound_data(binding)?].concat();

    let nonce = format!("{}{}", opening.nonce, STANDARD.encode(rand::random::<[u8; 18]>()));
    let challenge =
        format!("r={nonce},s={},i={}", STANDARD.encode(&verifier.salt), verifier.iterations);
    let response = ask(backend, &Authentication::SASLContinue(challenge.clone().into()))?;
    let parts = str::from_utf8(&response).ok().and_then(|text| text.rsplit_once(",p="));
    let (answer, proof) = parts.ok_or_else(malformed)?;
    let expected = [format!("c={}", STANDARD.encode(channel)), format!("r={nonce}")];
    if !answer.split(',').take(expected.len()).eq(&expected) {
        return Err(violation("the SCRAM channel binding or nonce does not match"));
    }
    let proof = STANDARD.decode(proof).ok().filter(|it| it.len() == verifier.stored_key.len());

    let transcript = [opening.bare, &challenge, answer].join(",");
    let mask = sign(&verifier.stored_key, transcript.as_bytes());
    let key: Vec<u8> = proof.ok_or_else(malformed)?.iter().zip(mask).map(|(a, b)| a ^ b).collect();
    let is_proven = bool::from(digest(&SHA256, &key).as_ref().ct_eq(&verifier.stored_key));
    let signature = STANDARD.encode(sign(&verifier.server_key, transcript.as_bytes()));
    Ok(is_proven.then(|| Authentication::SASLFinal(format!("v={signature}").into())))
}

fn ask(backend: &mut Backend, request: &Authentication) -> Result<Vec<u8>> {
    backend.send(request)?;
    backend.flush()?;
    if backend.socket.read_type()? != RESPONSE {
        return Err(violation("expected a SASL response"));
    }
    let mut body = Vec::new();
    backend.socket.read_body(&mut body, MAX_RESPONSE_BYTES).map(|()| body)
}

/// The client's first message. The user that it names is not used: the startup packet's counts.
struct Opening<'a> {
    mechanism: &'a [u8],
    /// What it says of channel binding.
    header: &'a str,
    /// The rest.
    bare: &'a str,
    nonce: &'a str,
}

impl<'a> Opening<'a> {
    fn parse(body: &'a [u8]) -> Option<Opening<'a>> {
        let (mechanism, rest) = body.split_at(body.iter().position(|byte| *byte == 0)?);
        let (length, text) = rest[1..].split_first_chunk()?;
        let text = str::from_utf8(text)
            .ok()
            .filter(|it| it.len() as u32 == u32::from_be_bytes(*length))?;
        let (header, bare) = text.split_at(text.find(",,")? + 2);
        let nonce = bare.strip_prefix("n=")?.split(',').nth(1)?.strip_prefix("r=")?;
        let is_printable = !nonce.is_empty() && nonce.bytes().all(|byte| byte.is_ascii_graphic());
        is_printable.then_some(Opening { mechanism, header, bare, nonce })
    }

    /// What the client must bind its proof to.
    fn bound_data<'b>(&self, binding: Option<&'b [u8]>) -> Result<&'b [u8]> {
        match (str::from_utf8(self.mechanism), self.header, binding) {
            (Ok(BOUND), "p=tls-server-end-point,,", Some(binding)) => Ok(binding),
            (Ok(PLAIN), "n,,", _) | (Ok(PLAIN), "y,,", None) => Ok(&[]),
            (Ok(PLAIN), "y,,", Some(_)) => Err(Error::new(
                SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
                "the client was not offered channel binding, though the server offered it",
            )),
            _ => Err(violation("the client chose a SASL mechanism that was not offered")),
        }
    }
}

fn malformed() -> Error {
    violation("malformed SCRAM message")
}
