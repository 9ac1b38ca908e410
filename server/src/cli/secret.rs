//! The secret that opens a store. It is never a flag's value, since others can list those.

use std::path::Path;

use lockstep_storage::Secret;

use super::Result;

pub(super) const VARIABLE: &str = "LOCKSTEP_STORE_SECRET";
pub(super) const FILE_VARIABLE: &str = "LOCKSTEP_STORE_SECRET_FILE";

const HOW_TO_MAKE: &str = "`openssl rand -hex 32 > FILE` makes one";

/// From `file`, less the line break at its end, or else from [`VARIABLE`].
pub(super) fn read(file: Option<&Path>) -> Result<Option<String>> {
    let Some(file) = file else { return Ok(std::env::var(VARIABLE).ok()) };
    let text = std::fs::read_to_string(file)
        .map_err(|error| format!("cannot read the secret in {}: {error}", file.display()))?;
    Ok(Some(text.trim_end_matches(['\r', '\n']).to_owned()))
}

/// As [`read`], for a store server and its nodes.
pub(super) fn shared(file: Option<&Path>) -> Result<Option<Secret>> {
    let too_short = || {
        format!("the store's secret needs at least {} characters; {HOW_TO_MAKE}", Secret::MIN_BYTES)
    };
    Ok(read(file)?.map(|text| Secret::new(text.as_bytes()).ok_or_else(too_short)).transpose()?)
}

pub(super) fn how_to_set_up() -> String {
    format!(
        "give it --secret-file FILE and each node --store-secret-file FILE ({HOW_TO_MAKE}), or set \
         {VARIABLE} for all"
    )
}
