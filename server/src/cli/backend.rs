//! `--store` and its companions: which backend holds the data, and how to reach it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use lockstep_storage::{
    EmbeddedStore, Error, EtcdOptions, EtcdStore, EtcdTls, NodeSecurity, RemoteStore, Store,
};

use super::flags::{self, Cache};
use super::{Result, certificates, secret};

pub(super) const SERVER_SCHEME: &str = "lockstep://";
const ETCD_SCHEME: &str = "etcd://";
const DEFAULT_ETCD_PREFIX: &str = "lockstep";

/// How long a call waits for a store that is restarting or choosing a leader.
const PATIENCE: Duration = Duration::from_secs(30);

/// How long a store may take to answer at first, before we say that we are waiting.
const QUIET_WAIT: Duration = Duration::from_secs(1);

#[derive(Args)]
#[group(skip)]
#[command(next_help_heading = "Store")]
pub(super) struct Flags {
    /// A data folder for this process alone, the lockstep://HOST:PORT of a `lockstep store`, or
    /// etcd://HOST:PORT[,HOST:PORT...][/PREFIX]
    #[arg(long, env = "LOCKSTEP_STORE", hide_env_values = true, value_name = "DIR|URL")]
    #[arg(default_value = flags::DEFAULT_DATA)]
    store: String,

    /// A file with the store server's secret, or with the password of --store-user. Without it,
    /// the variable LOCKSTEP_STORE_SECRET is used
    #[arg(long, env = secret::FILE_VARIABLE, value_name = "FILE")]
    store_secret_file: Option<PathBuf>,

    /// Use TLS, and trust only the authorities in this PEM file
    #[arg(long, env = "LOCKSTEP_STORE_CA", value_name = "FILE")]
    store_ca: Option<PathBuf>,

    /// The user to log in to etcd as
    #[arg(long, env = "LOCKSTEP_STORE_USER", value_name = "NAME")]
    store_user: Option<String>,

    /// The certificate to show etcd, in PEM
    #[arg(long, env = "LOCKSTEP_STORE_CERT", value_name = "FILE")]
    #[arg(requires_all = ["store_key", "store_ca"])]
    store_cert: Option<PathBuf>,

    /// The key of --store-cert, in PEM
    #[arg(long, env = "LOCKSTEP_STORE_KEY", value_name = "FILE", requires = "store_cert")]
    store_key: Option<PathBuf>,

    #[command(flatten)]
    cache: Cache,
}

/// A store that is not open yet.
pub(super) enum Backend {
    Folder(PathBuf, Cache),
    /// With its `HOST:PORT`.
    Server(String, NodeSecurity),
    Etcd(EtcdOptions),
}

impl Flags {
    /// Checks the flags and reads the files that they name. A URL is never echoed, since someone
    /// may have put a password in it.
    pub(super) fn backend(&self) -> Result<Backend> {
        if let Some(rest) = self.store.strip_prefix(ETCD_SCHEME) {
            return self.etcd(rest).map(Backend::Etcd);
        }
        if self.store_user.is_some() || self.store_cert.is_some() {
            return Err(format!("--store-user and --store-cert are only for {ETCD_SCHEME}").into());
        }
        if let Some(address) = self.store.strip_prefix(SERVER_SCHEME) {
            return self.server(address.trim_end_matches('/'));
        }
        let folder = flags::folder(&self.store).map_err(|_| {
            format!("--store expected a folder, {SERVER_SCHEME}HOST:PORT or {ETCD_SCHEME}HOST:PORT")
        })?;
        if self.store_ca.is_some() || self.store_secret_file.is_some() {
            return Err("--store-ca and --store-secret-file need a URL in --store".into());
        }
        Ok(Backend::Folder(folder, self.cache))
    }

    fn server(&self, address: &str) -> Result<Backend> {
        if !is_address(address) {
            return Err(format!("--store expected {SERVER_SCHEME}HOST:PORT").into());
        }
        let security = NodeSecurity {
            secret: secret::shared(self.store_secret_file.as_deref())?,
            tls: self.store_ca.as_deref().map(certificates::trusting).transpose()?.map(Arc::new),
        };
        Ok(Backend::Server(address.to_owned(), security))
    }

    fn etcd(&self, location: &str) -> Result<EtcdOptions> {
        let (members, prefix) = location.split_once('/').unwrap_or((location, ""));
        if !members.split(',').all(is_address) || prefix.contains(['@', '?']) {
            let form = "HOST:PORT[,HOST:PORT...][/PREFIX], with any credentials in --store-user \
                        and --store-secret-file";
            return Err(format!("--store expected {ETCD_SCHEME}{form}").into());
        }
        let password = secret::read(self.store_secret_file.as_deref())?;
        let credentials = match (self.store_user.clone(), password) {
            (Some(user), Some(password)) => Some((user, password)),
            (None, None) => None,
            _ => return Err("etcd needs both --store-user and --store-secret-file".into()),
        };
        Ok(EtcdOptions {
            sweeps: true,
            members: members.split(',').map(str::to_owned).collect(),
            prefix: if prefix.is_empty() { DEFAULT_ETCD_PREFIX } else { prefix }.to_owned(),
            tls: self.store_ca.as_deref().map(|authority| self.etcd_tls(authority)).transpose()?,
            credentials,
            patience: PATIENCE,
        })
    }

    fn etcd_tls(&self, authority: &Path) -> Result<EtcdTls> {
        let identity = match self.store_cert.as_ref().zip(self.store_key.as_ref()) {
            Some((certificate, key)) => Some((read(certificate)?, read(key)?)),
            None => None,
        };
        // etcd's client would take a file with no certificate in it, and then trust nobody.
        certificates::trusting(authority)?;
        Ok(EtcdTls { authority: read(authority)?, identity })
    }
}

fn read(file: &Path) -> Result<Vec<u8>> {
    Ok(std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?)
}

fn is_address(text: &str) -> bool {
    text.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty()
            && !host.contains(['@', '/', ','])
            && port.parse().is_ok_and(|port: u16| port > 0)
    })
}

impl Backend {
    /// Opens the store for as long as `work` takes. It waits for one that cannot be reached yet.
    pub(super) fn with<T>(self, work: impl FnOnce(Arc<dyn Store>) -> Result<T>) -> Result<T> {
        match self {
            Backend::Folder(folder, cache) => {
                let store: Arc<EmbeddedStore> = Arc::new(cache.open(&folder)?);
                let result = work(store.clone());
                store.close();
                result
            }
            Backend::Server(address, security) => {
                let probe = RemoteStore::new(&address, QUIET_WAIT, security.clone())?;
                let store = RemoteStore::new(&address, PATIENCE, security)?;
                wait_for(move || probe.snapshot().map(drop), || store.snapshot().map(drop))?;
                work(Arc::new(store))
            }
            Backend::Etcd(options) => {
                let hasty = EtcdOptions { patience: QUIET_WAIT, ..options.clone() };
                let probe = || EtcdStore::open(&hasty).map(drop);
                work(Arc::new(wait_for(probe, || EtcdStore::open(&options))?))
            }
        }
    }
}

/// Repeats `reach` while the store is unavailable. A hasty `probe` comes first, to say so early.
fn wait_for<T>(
    probe: impl FnOnce() -> Result<(), Error>,
    reach: impl Fn() -> Result<T, Error>,
) -> Result<T, Error> {
    let mut attempt = probe().and_then(|()| reach());
    while let Err(Error::Unavailable(cause)) = attempt {
        tracing::warn!("waiting for the store: {cause}");
        std::thread::sleep(QUIET_WAIT / 10);
        attempt = reach();
    }
    attempt
}
