//! What applying a file would do.

use std::fmt;

use postgres::{Client, SimpleQueryMessage};

use super::file::SchemaFile;

pub(super) struct Plan {
    /// The MD5 of the schema that it was made for.
    pub fingerprint: String,
    statements: Vec<String>,
    /// Versions and reorganizations.
    steps: Vec<String>,
    destroyed: Vec<String>,
}

impl Plan {
    pub(super) fn make(node: &mut Client, file: &SchemaFile) -> Result<Plan, postgres::Error> {
        let mut snapshot = node.transaction()?;
        let fingerprint: String =
            snapshot.query_one("SELECT md5(lockstep.schema_dump())", &[])?.try_get(0)?;
        let mut plan = Plan { fingerprint, statements: vec![], steps: vec![], destroyed: vec![] };
        let changes = "SELECT statement, destroys FROM lockstep.schema_changes($1)";
        for row in snapshot.query(changes, &[&file.text])? {
            plan.statements.push(row.try_get(0)?);
            plan.destroyed.extend(row.try_get::<_, Option<String>>(1)?);
        }
        if !plan.is_empty() {
            let explain = format!("EXPLAIN {}", file.apply_statement(&plan.fingerprint));
            for message in snapshot.simple_query(&explain)? {
                if let SimpleQueryMessage::Row(row) = message {
                    plan.steps.extend(row.try_get(0)?.map(str::to_owned));
                }
            }
        }
        Ok(plan)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.statements.is_empty()
    }

    pub(super) fn destroys_data(&self) -> bool {
        !self.destroyed.is_empty()
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("Nothing to do: the database has this schema.");
        }
        let section = |f: &mut fmt::Formatter<'_>, title: &str, items: &[String], end: &str| {
            f.write_str(title)?;
            items.iter().try_for_each(|item| write!(f, "\n  {}{end}", item.replace('\n', "\n  ")))
        };
        section(f, "Changes:", &self.statements, ";")?;
        section(f, "\n\nVersions and reorganizations:", &self.steps, "")?;
        match self.destroys_data() {
            true => section(f, "\n\nData that would be destroyed:", &self.destroyed, ""),
            false => f.write_str("\n\nNo data would be destroyed."),
        }
    }
}
