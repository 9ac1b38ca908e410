//! The settings with which the sessions of a role or a database begin.

use lockstep_catalog::Database;
use lockstep_values::Result;

use crate::bind::error;
use crate::ddl::Editor;
use crate::sql::Name;
use crate::sql::access::Configure;
use crate::sql::ddl::ObjectKind;

/// Together they stay below what a session may hold, or nobody could log in.
const MAX_SETTINGS: usize = 200;

impl Editor<'_> {
    pub(super) fn configure_sessions(&mut self, configure: &Configure) -> Result<()> {
        let Configure { role, database, setting, values } = configure;
        let locate = |name| self.locate(ObjectKind::Database, &Name::unqualified(name));
        let database = database.as_ref().map(locate).transpose()?.unwrap_or(0);
        let check = |name: &String| self.context.stored_setting(name, values);
        let setting = setting.as_ref().map(check).transpose()?;
        let Some(role) = role else {
            self.authority().require_owner(database)?;
            if let Some(mut database) = self.schema.database(database).map(|it| Database::clone(it))
            {
                assign(&mut database.settings, setting)?;
                self.schema.put(database);
            }
            return Ok(());
        };
        let mut role = self.alterable(role)?;
        if role.id != self.names().role {
            self.require_manager(&role)?;
        }
        let earlier = role.settings.extract_if(.., |(id, _)| *id == database).last();
        let mut settings = earlier.map(|(_, settings)| settings).unwrap_or_default();
        assign(&mut settings, setting)?;
        role.settings.extend((!settings.is_empty()).then_some((database, settings)));
        role.settings.sort_by_key(|(database, _)| *database);
        self.schema.put(role);
        Ok(())
    }
}

/// No setting resets all, and no value resets one.
fn assign(
    settings: &mut Vec<(String, String)>,
    setting: Option<(String, Option<String>)>,
) -> Result<()> {
    settings.retain(|(other, _)| setting.as_ref().is_some_and(|(name, _)| other != name));
    settings.extend(setting.and_then(|(name, value)| Some((name, value?))));
    if settings.len() > MAX_SETTINGS {
        return Err(error!(
            PROGRAM_LIMIT_EXCEEDED,
            "a role or a database may keep {MAX_SETTINGS} settings"
        ));
    }
    Ok(())
}
