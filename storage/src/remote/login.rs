//! How a connection begins: greetings, the server's terms, TLS, and proofs of the shared secret.
//!
//! Each end proves that it knows the secret by signing both ends' random challenges, so the secret
//! never travels and a proof is good only once. Under TLS the proof also covers the session, so it
//! cannot be passed on to another. A node accepts no weaker terms than it was given.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use ring::hmac;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, ServerConfig, ServerConnection};

use super::channel::Channel;
use super::protocol::{Challenge, Hello, Terms, Welcome};

const MESSAGE_MAX_BYTES: usize = 256;

/// What nodes and their store server share.
#[derive(Clone)]
pub struct Secret(hmac::Key);

impl Secret {
    /// Anyone who sees a login can try guesses at leisure, so a secret must be long and random.
    pub const MIN_BYTES: usize = 16;

    /// `None` if it is too short.
    pub fn new(bytes: &[u8]) -> Option<Secret> {
        (bytes.len() >= Secret::MIN_BYTES).then(|| Secret(hmac::Key::new(hmac::HMAC_SHA256, bytes)))
    }
}

/// What a store server asks of nodes.
#[derive(Clone, Default)]
pub struct ServerSecurity {
    pub secret: Option<Secret>,
    pub tls: Option<Arc<ServerConfig>>,
}

/// What a node asks of its store server.
#[derive(Clone, Default)]
pub struct NodeSecurity {
    pub secret: Option<Secret>,
    pub tls: Option<Arc<ClientConfig>>,
}

#[derive(Clone, Copy)]
enum Signer {
    Node,
    Server,
}

/// What both ends sign.
struct Transcript<'a> {
    secret: &'a Secret,
    challenges: [Challenge; 2],
    tls_binding: [u8; 32],
}

impl Transcript<'_> {
    fn text(&self, signer: Signer) -> Vec<u8> {
        [&[signer as u8][..], self.challenges.as_flattened(), &self.tls_binding].concat()
    }

    fn sign(&self, signer: Signer) -> Vec<u8> {
        hmac::sign(&self.secret.0, &self.text(signer)).as_ref().to_vec()
    }

    fn is_signed(&self, signer: Signer, proof: &[u8]) -> bool {
        hmac::verify(&self.secret.0, &self.text(signer), proof).is_ok()
    }
}

/// An error after which trying again is of no use.
fn refusal(why: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, why.to_string())
}

impl ServerSecurity {
    /// Gives the session that the node names.
    pub(super) fn admit(&self, channel: &mut Channel) -> io::Result<u128> {
        channel.greet()?;
        let challenge = self.secret.as_ref().map(|_| rand::random());
        channel.send(&Terms { has_tls: self.tls.is_some(), challenge })?;
        let tls_binding = match self.tls.clone() {
            Some(tls) => channel.start_tls(ServerConnection::new(tls).map_err(refusal)?.into())?,
            None => Default::default(),
        };
        let Hello { session, answer } = channel.receive(MESSAGE_MAX_BYTES)?;
        let Some((secret, challenge)) = self.secret.as_ref().zip(challenge) else {
            return Ok(session);
        };
        let welcome = answer.and_then(|(nodes_challenge, proof)| {
            let challenges = [challenge, nodes_challenge];
            let transcript = Transcript { secret, challenges, tls_binding };
            transcript.is_signed(Signer::Node, &proof).then(|| transcript.sign(Signer::Server))
        });
        let is_admitted = welcome.is_some();
        channel.send(&Welcome { proof: welcome })?;
        if is_admitted { Ok(session) } else { Err(refusal("it does not know the secret")) }
    }
}

impl NodeSecurity {
    /// `address` is the `HOST:PORT` whose host the server's certificate must name.
    pub(super) fn log_in(
        &self,
        channel: &mut Channel,
        address: &str,
        session: u128,
    ) -> io::Result<()> {
        channel.greet()?;
        let terms = channel.receive(MESSAGE_MAX_BYTES)?;
        self.check(&terms).map_err(refusal)?;
        let tls_binding = match self.tls.clone() {
            Some(tls) => start_tls(channel, tls, address)?,
            None => Default::default(),
        };
        let Some((secret, challenge)) = self.secret.as_ref().zip(terms.challenge) else {
            return channel.send(&Hello { session, answer: None });
        };
        let ours = rand::random();
        let transcript = Transcript { secret, challenges: [challenge, ours], tls_binding };
        channel.send(&Hello { session, answer: Some((ours, transcript.sign(Signer::Node))) })?;
        match channel.receive::<Welcome>(MESSAGE_MAX_BYTES)?.proof {
            Some(proof) if transcript.is_signed(Signer::Server, &proof) => Ok(()),
            _ => Err(refusal("its secret is not the one that this node was given")),
        }
    }

    fn check(&self, terms: &Terms) -> Result<(), &'static str> {
        match (terms.has_tls, self.tls.is_some(), terms.challenge.is_some(), self.secret.is_some())
        {
            (true, false, ..) => Err("it requires TLS; name its authority with --store-ca"),
            (false, true, ..) => {
                Err("it does not offer TLS; start it with --tls-cert and --tls-key")
            }
            (.., true, false) => Err("it requires a secret; give it with --store-secret-file"),
            (.., false, true) => Err("it has no secret, but this node was given one"),
            _ => Ok(()),
        }
    }
}

fn start_tls(channel: &mut Channel, tls: Arc<ClientConfig>, address: &str) -> io::Result<[u8; 32]> {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    let name = ServerName::try_from(host.to_owned()).map_err(refusal)?;
    let started = channel.start_tls(ClientConnection::new(tls, name).map_err(refusal)?.into());
    started.map_err(|it| if it.kind() == ErrorKind::InvalidData { refusal(it) } else { it })
}
