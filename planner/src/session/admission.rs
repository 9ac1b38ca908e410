//! Who may have a session, and what of an error its role may see.

use std::sync::Arc;

use lockstep_catalog::{Oid, Privileges, Role, Schema};
use lockstep_tables::{Check, Job, Node};
use lockstep_values::{BareEnv, Error, Result, SqlState, datetime};

use super::registry::now;
use super::{Login, Registry, Session};
use crate::authority::Authority;
use crate::bind::error;
use crate::password::{self, Verifier};

/// Under this name, a job's origin has the id of the role that made it.
pub(super) const JOB_ROLE: &str = "role id";
/// Nodes that start together may all try to set the first password.
const FIRST_PASSWORD_ATTEMPTS: usize = 10;

/// What a client must do to log in as the user that it named.
pub enum Challenge {
    /// Nothing. It is this role.
    Waived(Oid),
    /// Prove that it knows the password. Without a role it fails all the same, and cannot tell why.
    Password { verifier: Verifier, role: Option<Oid> },
}

impl Registry {
    /// Goes by the newest roles in the store. While `postgres` has no password, a client that
    /// `is_local` could be that superuser anyway, so it may be any role that has none.
    pub fn challenge(&self, user: &str, is_local: bool) -> Result<Challenge> {
        let catalog = self.node.current_catalog()?;
        let (postgres, role) = (postgres(catalog.public())?, catalog.public().role_named(user));
        let decoy = Verifier::decoy(&postgres.decoy_seed, user);
        let Some(role) = role else {
            return Ok(Challenge::Password { verifier: decoy, role: None });
        };
        if is_local && postgres.verifier.is_none() && role.verifier.is_none() {
            return Ok(Challenge::Waived(role.id));
        }
        let is_valid = role.valid_until.is_none_or(|end| datetime::from_unix(now()) <= end);
        Ok(match role.verifier.as_deref().and_then(Verifier::parse) {
            Some(verifier) => Challenge::Password { verifier, role: is_valid.then_some(role.id) },
            None => Challenge::Password { verifier: decoy, role: None },
        })
    }

    /// For a client that has met its challenge, and is among the node's sessions.
    pub(super) fn check_admission(&self, login: &Login, schema: &Schema) -> Result<()> {
        let user = &login.user;
        let role = schema.role(login.role).filter(|role| role.login).ok_or_else(|| {
            error!(
                INVALID_AUTHORIZATION_SPECIFICATION,
                "role \"{user}\" is not permitted to log in"
            )
        })?;
        if let Some(limit) = role.connection_limit.filter(|_| !role.superuser)
            && self.activity().iter().filter(|it| it.role == role.id).count() > limit as usize
        {
            return Err(error!(TOO_MANY_CONNECTIONS, "too many connections for role \"{user}\""));
        }
        schema.database_named(&login.database).map_or(Ok(()), |database| {
            let authority = Authority { schema, database: database.id, role: role.id };
            authority.require(database.id, Privileges::CONNECT)
        })
    }
}

fn postgres(schema: &Schema) -> Result<&Arc<Role>> {
    schema.role(Role::POSTGRES).ok_or_else(|| Error::internal("there is no role postgres"))
}

/// Gives `postgres` the password unless it has one, and returns whether it has one now.
pub fn set_first_password(node: &Arc<Node>, password: Option<&str>) -> Result<bool> {
    let attempt = || {
        let mut transaction = node.begin()?;
        let mut schema = transaction.schema().clone();
        let mut role = Role::clone(postgres(&schema)?);
        let Some(password) = password.filter(|_| role.verifier.is_none()) else {
            return Ok(role.verifier.is_some());
        };
        password::set(&mut role, password)?;
        schema.put(role);
        transaction.alter(schema, Check::AtCommit, &BareEnv)?;
        transaction.commit(&())?;
        Ok::<_, Error>(true)
    };
    for _ in 1..FIRST_PASSWORD_ATTEMPTS {
        match attempt() {
            Err(error) if error.state() == SqlState::SERIALIZATION_FAILURE => {}
            outcome => return outcome,
        }
    }
    attempt()
}

/// A job that no client made counts as the first superuser's.
pub(crate) fn role_of(job: &Job) -> Oid {
    role_in(&job.origin.settings)
}

pub(super) fn role_in(settings: &[(String, String)]) -> Oid {
    let id = settings.iter().find(|(name, _)| name == JOB_ROLE);
    id.map_or(Role::POSTGRES, |(_, id)| id.parse().unwrap_or(Role::PUBLIC))
}

impl Session {
    /// A violation's detail shows a row, which only those who may read its table are sent.
    pub fn censor(&self, error: Error) -> Error {
        let catalog = self.shared.registry.node.catalog();
        let schema =
            self.pending.work.as_ref().map_or(catalog.public(), |it| it.transaction.schema());
        let authority = self.shared.authority(schema).of(self.options().planning.role);
        error.censored(|table, owner| {
            authority.acts_for(owner) || authority.holds_any(table, Privileges::SELECT)
        })
    }
}
