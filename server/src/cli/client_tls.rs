//! `sslmode` and `sslrootcert` in a connection string, with the meanings that psql gives them.

use std::path::Path;
use std::sync::Arc;

use postgres::config::SslMode;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use super::{Result, certificates};

/// The string without the two, which the driver knows only in part, and what they ask for.
pub(super) fn take_from(url: &str) -> Result<(String, SslMode, ClientConfig)> {
    let (start, parameters, separator) = match url.contains("://") {
        true => url.split_once('?').map_or((url, "", "&"), |(start, rest)| (start, rest, "&")),
        false => ("", url, " "),
    };
    let mut parameters: Vec<&str> = parameters.split(separator).collect();
    let mut take = |prefix: &str, variable: &str| {
        let given = parameters.extract_if(.., |it| it.starts_with(prefix)).last();
        given.map(|it| it[prefix.len()..].to_owned()).or_else(|| std::env::var(variable).ok())
    };
    let (mode, authorities) =
        (take("sslmode=", "PGSSLMODE"), take("sslrootcert=", "PGSSLROOTCERT"));
    let rest = parameters.join(separator);
    // In some spelling that was not understood here, and which must not be overruled.
    if rest.contains("sslmode") {
        return Err("write sslmode=MODE, without spaces".into());
    }
    let mode = match mode.as_deref().unwrap_or("prefer") {
        "disable" => SslMode::Disable,
        "allow" | "prefer" => SslMode::Prefer,
        "require" => SslMode::Require,
        "verify-ca" | "verify-full" if authorities.is_some() => SslMode::Require,
        "verify-ca" | "verify-full" => return Err("this sslmode needs sslrootcert=FILE".into()),
        _ => return Err("sslmode must be disable, prefer, require or verify-full".into()),
    };
    let config = match authorities {
        Some(file) => certificates::trusting(Path::new(&file))?,
        None => trusting_anyone(),
    };
    let mark = if start.is_empty() || rest.is_empty() { "" } else { "?" };
    Ok((format!("{start}{mark}{rest}"), mode, config))
}

#[allow(deprecated, reason = "ring is the one provider that we build")]
fn trusting_anyone() -> ClientConfig {
    let verifier =
        AnyCertificate(crypto::ring::default_provider().signature_verification_algorithms);
    ClientConfig::builder()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth()
}

/// The server must still hold its certificate's key, which SCRAM's channel binding builds on.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
