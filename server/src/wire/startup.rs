//! From a new socket to a session. Every error here is fatal, so none can let a client in.

use std::collections::BTreeMap;

use bytes::{Bytes, BytesMut};
use lockstep_planner::session::{Challenge, Login, Session};
use lockstep_values::{Error, Result, SqlState};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, GssEncRequest, NegotiateProtocolVersion, SecretKey, SslRequest,
    Startup,
};
use pgwire::messages::{DecodeContext, Message, ProtocolVersion};

use super::backend::Backend;
use super::frontend::violation;
use super::listener::Shared;
use super::scram;

const MAX_PACKET_BYTES: usize = 10_000;
const CANCEL_REQUEST: i32 = 80_877_102;
/// A client may ask for each kind of encryption before it starts.
const MAX_PACKETS: usize = 3;
const EXTENSION_PREFIX: &str = "_pq_.";

/// Logs the client in. There is no session if it only came to cancel another's statement.
pub(super) fn admit(backend: &mut Backend, server: &Shared) -> Result<Option<Session>> {
    backend.socket.set_patience(server.limits.login_timeout())?;
    let mut packet = Vec::new();
    for _ in 0..MAX_PACKETS {
        backend.socket.read_body(&mut packet, MAX_PACKET_BYTES).map_err(hide_length)?;
        let Some((code, rest)) = packet.split_first_chunk() else { break };
        match i32::from_be_bytes(*code) {
            _ if backend.socket.is_encrypted() && is_encryption_request(code) => break,
            SslRequest::BODY_MAGIC_NUMBER if let Some(tls) = &server.guard.tls => {
                backend.socket.write(b"S")?;
                backend.socket.start_tls(&tls.config)?;
            }
            SslRequest::BODY_MAGIC_NUMBER | GssEncRequest::BODY_MAGIC_NUMBER => {
                backend.socket.write(b"N")?;
            }
            CANCEL_REQUEST => {
                if let Some((pid, secret)) = rest.split_first_chunk() {
                    server.sessions.cancel_with_secret(i32::from_be_bytes(*pid), secret);
                }
                return Ok(None);
            }
            version => return log_in(decode(version, &packet)?, backend, server).map(Some),
        }
    }
    Err(invalid_packet())
}

fn is_encryption_request(code: &[u8; 4]) -> bool {
    [SslRequest::BODY_MAGIC_NUMBER, GssEncRequest::BODY_MAGIC_NUMBER]
        .contains(&i32::from_be_bytes(*code))
}

fn decode(version: i32, packet: &[u8]) -> Result<Startup> {
    let (major, minor) = (version >> 16, version & 0xFFFF);
    if major != i32::from(Startup::PG_PROTOCOL_LATEST) {
        return Err(Error::new(
            SqlState::FEATURE_NOT_SUPPORTED,
            format!("unsupported frontend protocol {major}.{minor}: server supports 3.0 to 3.2"),
        ));
    }
    if packet.last() != Some(&0) {
        return Err(violation("invalid startup packet layout: expected terminator as last byte"));
    }
    Startup::decode_body(&mut BytesMut::from(packet), packet.len() + 4, &DecodeContext::default())
        .map_err(|_| invalid_packet())
}

fn log_in(startup: Startup, backend: &mut Backend, server: &Shared) -> Result<Session> {
    let (extensions, mut parameters): (BTreeMap<_, _>, BTreeMap<_, _>) =
        startup.parameters.into_iter().partition(|(name, _)| name.starts_with(EXTENSION_PREFIX));
    let version = negotiate(startup.protocol_number_minor, extensions, backend)?;

    let user = parameters.remove("user").filter(|user| !user.is_empty()).ok_or_else(|| {
        Error::new(
            SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
            "no PostgreSQL user name specified in startup packet",
        )
    })?;
    let database = parameters.remove("database").filter(|database| !database.is_empty());
    let replication = parameters.remove("replication");
    if replication.is_some_and(|mode| !matches!(mode.as_str(), "false" | "off" | "no" | "0")) {
        return Err(Error::unsupported("a replication connection"));
    }
    let mut settings = parse_options(&parameters.remove("options").unwrap_or_default())?;
    settings.extend(parameters);

    let role = authenticate(&user, backend, server)?;
    backend.send(&Authentication::Ok)?;

    let secret_bytes = if version == ProtocolVersion::PROTOCOL3_0 { 4 } else { 32 };
    let secret: Vec<u8> = rand::random_iter().take(secret_bytes).collect();
    let hangup = backend.socket.hangup();
    let mut session = server.sessions.open(Login {
        database: database.unwrap_or_else(|| user.clone()),
        user,
        role,
        settings,
        address: backend.socket.peer(),
        offers_tls: server.guard.tls.is_some(),
        cancel_secret: secret.clone(),
        hang_up: Box::new(move || hangup.hang_up()),
    })?;
    backend.report_settings(&mut session);
    backend.send(&BackendKeyData::new(session.pid(), SecretKey::Bytes(Bytes::from(secret))))?;
    Ok(session)
}

/// Gives the id of the role that the client has shown itself to be.
fn authenticate(user: &str, backend: &mut Backend, server: &Shared) -> Result<u32> {
    let (guard, is_encrypted) = (&server.guard, backend.socket.is_encrypted());
    if guard.requires_tls && !is_encrypted {
        let message = "this server accepts only connections that use TLS";
        return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message)
            .with_hint("Connect with sslmode=require or stricter."));
    }
    let (verifier, role) = match server.sessions.challenge(user, guard.is_loopback_only)? {
        Challenge::Waived(role) => return Ok(role),
        Challenge::Password { verifier, role } => (verifier, role),
    };
    let tls = guard.tls.as_ref().filter(|_| is_encrypted);
    let binding = tls.and_then(|tls| tls.binding.as_deref());
    let Some((role, signature)) = role.zip(scram::exchange(backend, &verifier, binding)?) else {
        // A mistyped user name may be a password, so only the address is logged.
        tracing::warn!(client = ?backend.socket.peer(), "password authentication failed");
        let message = format!("password authentication failed for user \"{user}\"");
        return Err(Error::new(SqlState::INVALID_PASSWORD, message));
    };
    backend.send(&signature).map(|()| role)
}

/// Settles on a version, and tells the client if it asked for more than there is.
fn negotiate(
    minor: u16,
    extensions: BTreeMap<String, String>,
    backend: &mut Backend,
) -> Result<ProtocolVersion> {
    let version =
        if minor < 2 { ProtocolVersion::PROTOCOL3_0 } else { ProtocolVersion::PROTOCOL3_2 };
    if version.version_number().1 != minor || !extensions.is_empty() {
        let unknown = extensions.into_keys().collect();
        backend.send(&NegotiateProtocolVersion::new(version.into(), unknown))?;
    }
    Ok(version)
}

/// Reads `-c name=value`, `-cname=value` and `--name=value`.
fn parse_options(options: &str) -> Result<Vec<(String, String)>> {
    let mut settings = Vec::new();
    let mut words = split_words(options).into_iter();
    while let Some(word) = words.next() {
        let assignment = match word.strip_prefix("-c").or_else(|| word.strip_prefix("--")) {
            Some("") => words.next(),
            attached => attached.map(str::to_owned),
        };
        let Some((name, value)) = assignment.as_deref().and_then(|text| text.split_once('='))
        else {
            let message = format!("invalid command-line argument for server process: {word}");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message)
                .with_hint("Write each option as -c name=value."));
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}

/// Splits at white space. A backslash makes the next character an ordinary one.
fn split_words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.extend(characters.next()),
            space if space.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            other => word.push(other),
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    words
}

/// What is not a startup packet at all, such as an HTTP request, shows as an absurd length.
fn hide_length(error: Error) -> Error {
    if error.state() == SqlState::PROGRAM_LIMIT_EXCEEDED { invalid_packet() } else { error }
}

fn invalid_packet() -> Error {
    violation("invalid startup packet")
}
