//! The DDL that turns a database's schema into a file's.
//!
//! It goes in phases. Each compares what is there now with what is wanted, and its statements run
//! before the next looks. So whatever one phase had to take down, even by CASCADE, a later one
//! finds missing and creates.

mod build;
mod clear;
mod columns;

use lockstep_tables::Check;
use lockstep_values::{Env, Result, SqlState};

use super::load::{self, SchemaFile};
use super::outline::{Outline, Table};
use crate::bind::Names;
use crate::ddl::Editor;
use crate::sql::{self, Ddl, Statement};

/// One statement of a migration.
pub(super) struct Change {
    pub statement: String,
    /// The data that it loses.
    pub destroys: Option<String>,
}

/// What a phase sees, and the statements it has written.
struct Comparison<'a> {
    now: &'a Outline,
    wanted: &'a Outline,
    changes: Vec<Change>,
}

impl<'a> Comparison<'a> {
    /// The tables on both sides: each one's name, and what it is now and is wanted to be.
    fn common_tables(&self) -> impl Iterator<Item = (&'a str, &'a Table, &'a Table)> + use<'a> {
        let wanted = &self.wanted.tables;
        self.now
            .tables
            .iter()
            .filter_map(|(name, now)| Some((name.as_str(), now, wanted.get(name)?)))
    }

    fn emit(&mut self, statement: String) {
        self.changes.push(Change { statement, destroys: None });
    }

    fn destroy(&mut self, statement: String, data: String) {
        self.changes.push(Change { statement, destroys: Some(data) });
    }
}

type Phase = fn(&mut Comparison);

const PHASES: &[Phase] = &[
    clear::rename_sequences,
    clear::drop_views,
    clear::drop_foreign_keys,
    clear::drop_elements,
    clear::drop_tables,
    clear::drop_columns,
    clear::drop_sequences,
    build::rename_elements,
    build::enums,
    build::sequences,
    build::tables,
    columns::alter,
    columns::add,
    columns::order,
    build::elements,
    build::sequence_settings,
    build::locks,
    clear::drop_containers,
    build::views,
    build::comments,
];

/// Edits the schema until it is the one in `file`, and returns the statements that did it.
pub(super) fn migrate(editor: &mut Editor, file: &str) -> Result<Vec<Change>> {
    let SchemaFile { outline: wanted, renames } = load::load(file, editor.context, editor.names())?;
    let mut migration =
        Migration { now: Outline::of(editor.names())?, editor, wanted, changes: Vec::new() };
    // A rename may name a new schema, and a schema may be new only by a rename.
    migration.rename(&renames)?;
    migration.run(build::schemas)?;
    migration.rename(&renames)?;
    build::check_enums(&migration.now, &migration.wanted)?;
    PHASES.iter().try_for_each(|phase| migration.run(*phase))?;
    migration.editor.notices.clear();
    Ok(migration.changes)
}

struct Migration<'m, 'e> {
    editor: &'m mut Editor<'e>,
    now: Outline,
    wanted: Outline,
    changes: Vec<Change>,
}

impl Migration<'_, '_> {
    /// A declared rename counts where the old name exists and the new one does not.
    fn rename(&mut self, renames: &[(String, Ddl)]) -> Result<()> {
        let (count, search_path) = (self.changes.len(), load::search_path());
        for (statement, ddl) in renames {
            let names = Names { search_path: &search_path, ..self.editor.names() };
            let mut trial = Editor::draft(self.editor.context, names);
            match trial.apply(ddl) {
                Ok(_) if trial.schema.differences(names.schema).next().is_some() => {
                    self.editor.schema = trial.schema;
                    self.changes.push(Change { statement: statement.clone(), destroys: None });
                }
                Err(error) if error.state() == SqlState::WRONG_OBJECT_TYPE => {
                    return Err(error.without_position());
                }
                _ => {}
            }
        }
        self.look_again(count)
    }

    fn run(&mut self, phase: Phase) -> Result<()> {
        let count = self.changes.len();
        let mut comparison =
            Comparison { now: &self.now, wanted: &self.wanted, changes: Vec::new() };
        phase(&mut comparison);
        for change in comparison.changes {
            execute(self.editor, &change.statement).map_err(|error| {
                error.without_position().with_context(format!("while running {}", change.statement))
            })?;
            self.changes.push(change);
        }
        self.look_again(count)
    }

    /// Brings `now` up to date, if there are more than `count` changes.
    fn look_again(&mut self, count: usize) -> Result<()> {
        if self.changes.len() > count {
            self.now = Outline::of(self.editor.names())?;
        }
        Ok(())
    }
}

fn execute(editor: &mut Editor, text: &str) -> Result<()> {
    for parsed in sql::parse(text)? {
        if let Statement::Ddl(ddl) = parsed.statement {
            editor.context.check_interrupt()?;
            editor.settle(Check::AtCommit)?;
            editor.apply(&ddl)?;
        }
    }
    Ok(())
}
