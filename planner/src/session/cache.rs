//! Plans kept for statements that the client did not ask to keep.

use std::sync::Arc;

use foldhash::HashMap;
use lockstep_values::{Result, Type, Value, text};

use super::literals::Shape;
use super::prepared::{Basis, Prepared};
use super::{Session, Status};
use crate::sql;

const MAX_ENTRIES: usize = 256;
const MAX_TEXT_BYTES: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Cache {
    /// For Parse, by text, with the type oids that were declared.
    texts: HashMap<Arc<str>, (Vec<u32>, Arc<Prepared>)>,
    /// For Query, by the text of its shape.
    shapes: HashMap<String, Shaped>,
}

enum Shaped {
    /// Most shapes never return, so none is planned until it does.
    SeenOnce,
    Planned {
        literal_types: Vec<Type>,
        prepared: Arc<Prepared>,
    },
    /// Its literals matter to its plan.
    Unsuitable(Basis),
}

/// A working set that outgrows the cache is rare, so a full one simply starts again.
fn make_room<K, V>(entries: &mut HashMap<K, V>) {
    if entries.len() >= MAX_ENTRIES {
        entries.clear();
    }
}

impl Cache {
    pub(super) fn keep_text(&mut self, type_oids: &[u32], prepared: &Arc<Prepared>) {
        if prepared.is_reusable && prepared.text.len() <= MAX_TEXT_BYTES {
            make_room(&mut self.texts);
            self.texts
                .insert(Arc::clone(&prepared.text), (type_oids.to_vec(), Arc::clone(prepared)));
        }
    }

    fn planned(&self, shape: &Shape<'_>) -> Option<Arc<Prepared>> {
        match self.shapes.get(&shape.text)? {
            Shaped::Planned { literal_types, prepared } if *literal_types == shape.types => {
                Some(Arc::clone(prepared))
            }
            _ => None,
        }
    }

    pub(super) fn text(&self, text: &str, type_oids: &[u32]) -> Option<Arc<Prepared>> {
        let (declared, prepared) = self.texts.get(text)?;
        (declared == type_oids).then(|| Arc::clone(prepared))
    }
}

impl Session {
    /// Whether preparing the statement now would give the same.
    pub(super) fn is_current(&mut self, prepared: &Prepared) -> Result<bool> {
        self.check_accepts(prepared.statement.as_ref())?;
        if !prepared.has_plan() {
            return Ok(true);
        }
        let planning = Arc::clone(&self.options().planning);
        Ok(prepared.is_current(self.transaction()?, &planning))
    }

    /// A plan for all statements of the shape of `sql`, and its literals as arguments. Whatever
    /// goes wrong here is left for the statement itself to report.
    pub(super) fn cached_query(
        &mut self,
        sql: &str,
    ) -> Result<Option<(Arc<Prepared>, Vec<Value>)>> {
        let Some(shape) = Shape::of(sql).filter(|_| self.status != Status::Failed) else {
            return Ok(None);
        };
        if let Some(prepared) = self.cache.planned(&shape) {
            let Some(arguments) = self.arguments(&prepared, &shape)? else { return Ok(None) };
            self.begin_for(&prepared, &arguments)?;
            if self.is_current(&prepared)? {
                return Ok(Some((prepared, arguments)));
            }
        }
        self.study(&shape)?;
        let Some(prepared) = self.cache.planned(&shape) else { return Ok(None) };
        Ok(self.arguments(&prepared, &shape)?.map(|arguments| (prepared, arguments)))
    }

    fn arguments(&mut self, prepared: &Prepared, shape: &Shape<'_>) -> Result<Option<Vec<Value>>> {
        let context = self.reading_context(&prepared.parameters)?;
        let literals = prepared.parameters.iter().zip(&shape.literals);
        Ok(literals.map(|(ty, literal)| text::parse(ty, literal, &context).ok()).collect())
    }

    /// Brings up to date what is known of a shape that has no current plan.
    fn study(&mut self, shape: &Shape<'_>) -> Result<()> {
        let planning = &self.settings.current.options.planning;
        let schema = self.pending.work(&self.shared)?.transaction.schema();
        let entry = match self.cache.shapes.get(&shape.text) {
            None => Shaped::SeenOnce,
            Some(Shaped::Unsuitable(basis)) if basis.holds(schema, planning) => return Ok(()),
            Some(_) => {
                let basis = Basis::new(schema, planning);
                self.plan_shape(shape).unwrap_or(Shaped::Unsuitable(basis))
            }
        };
        make_room(&mut self.cache.shapes);
        self.cache.shapes.insert(shape.text.clone(), entry);
        Ok(())
    }

    fn plan_shape(&mut self, shape: &Shape<'_>) -> Option<Shaped> {
        let parsed = sql::parse(&shape.text).ok()?.pop().filter(|it| it.notices.is_empty())?;
        let prepared =
            self.prepare(parsed.statement, parsed.text.into(), shape.types.clone()).ok()?;
        let plan = prepared.last_plan()?;
        // How an interval literal reads depends on the column that it is for.
        let is_suitable = prepared.is_reusable
            && (shape.literals.is_empty() || plan.executable.is_by_key())
            && !prepared.parameters.contains(&Type::Interval);
        let literal_types = shape.types.clone();
        is_suitable.then(|| Shaped::Planned { literal_types, prepared: prepared.undescribed() })
    }
}
