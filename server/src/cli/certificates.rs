//! TLS configurations from PEM files.

use std::path::Path;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::Result;

/// For a server, with its chain of certificates and its key.
#[expect(deprecated, reason = "ring, the provider that it picks, needs only a C compiler")]
pub(super) fn presenting(chain: &Path, key: &Path) -> Result<ServerConfig> {
    let certificates = certificates(chain)?;
    // The cause may quote a line of the file.
    let private_key = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
        pem::Error::Io(error) => format!("cannot read {}: {error}", key.display()),
        _ => format!("{} holds no unencrypted private key in PEM", key.display()),
    })?;
    let config =
        ServerConfig::builder().with_no_client_auth().with_single_cert(certificates, private_key);
    Ok(config
        .map_err(|it| format!("cannot use {} with {}: {it}", chain.display(), key.display()))?)
}

/// For a client that trusts these authorities alone.
#[expect(deprecated, reason = "ring, the provider that it picks, needs only a C compiler")]
pub(super) fn trusting(authorities: &Path) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(authorities)? {
        roots
            .add(certificate)
            .map_err(|it| format!("cannot use {}: {it}", authorities.display()))?;
    }
    Ok(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth())
}

pub(super) fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(all) if !all.is_empty() => Ok(all),
        Err(pem::Error::Io(error)) => {
            Err(format!("cannot read {}: {error}", file.display()).into())
        }
        _ => Err(format!("{} holds no certificate in PEM", file.display()).into()),
    }
}
