//! Flags that several commands share, and the parsers of their values.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use lockstep_storage::EmbeddedStore;

pub(super) const DEFAULT_DATA: &str = "./lockstep-data";
pub(super) const DEFAULT_LISTEN: &str = "127.0.0.1:5433";

const LEASE_MIN: Duration = Duration::from_millis(100);
const LEASE_MAX: Duration = Duration::from_secs(3600);

#[derive(Args)]
pub(super) struct Lease {
    /// The schema lease: how long a dead or frozen node can delay a schema change
    #[arg(long = "lease", env = "LOCKSTEP_LEASE", value_name = "DURATION")]
    #[arg(default_value = "10s", value_parser = lease_period)]
    pub period: Duration,
}

#[derive(Args, Clone, Copy)]
pub(super) struct Cache {
    /// The memory for caching a data folder's pages, in megabytes
    #[arg(long = "cache-mb", env = "LOCKSTEP_CACHE_MB", value_name = "MB", default_value_t = 1024)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub megabytes: u32,
}

impl Cache {
    pub(super) fn open(&self, folder: &Path) -> lockstep_storage::Result<EmbeddedStore> {
        EmbeddedStore::open(folder, (self.megabytes as usize).saturating_mul(1 << 20))
    }
}

/// Refuses a URL, which would otherwise become a strangely named folder.
pub(super) fn folder(text: &str) -> Result<PathBuf, String> {
    if text.is_empty() || text.contains("://") {
        return Err("expected the path of a folder".into());
    }
    Ok(text.into())
}

pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().ok();
    let address = addresses.and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| format!("expected HOST:PORT, such as {DEFAULT_LISTEN}"))
}

fn lease_period(text: &str) -> Result<Duration, String> {
    let period = text.parse::<jiff::SignedDuration>().ok().and_then(|it| it.try_into().ok());
    period
        .filter(|period| (LEASE_MIN..=LEASE_MAX).contains(period))
        .ok_or_else(|| "expected a duration from 100ms to 1h, such as 10s".into())
}
