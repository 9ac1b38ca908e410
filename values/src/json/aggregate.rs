//! Aggregates that gather rows into a JSON array or object.

use super::{both, build, write};
use crate::function::Registry;
use crate::{Accumulator, Callee, Env, Result, Type, Value};

pub(super) fn register(r: &mut Registry) {
    use Type::{Any, AnyElement};
    let arrays = [both("json_agg", "jsonb_agg"), both("json_agg_strict", "jsonb_agg_strict")];
    for (name, ty) in arrays.concat() {
        r.aggregate(name, [AnyElement], ty, start).stable();
    }
    let objects = [
        both("json_object_agg", "jsonb_object_agg"),
        both("json_object_agg_strict", "jsonb_object_agg_strict"),
    ];
    for (name, ty) in objects.concat() {
        r.aggregate(name, [Any, Any], ty, start).stable();
    }
}

fn start(callee: &Callee) -> Box<dyn Accumulator> {
    let skips_nulls = callee.name().ends_with("_strict");
    Box::new(Gathered { callee: callee.clone(), skips_nulls, items: None })
}

struct Gathered {
    callee: Callee,
    skips_nulls: bool,
    /// The text between the brackets, once there has been a row.
    items: Option<String>,
}

/// What goes before an item. Rows and arrays each start a line.
fn separator(types: &[Type], item_is_null: bool) -> &'static str {
    match types {
        [Type::Record(_) | Type::Array(_)] if !item_is_null => ", \n ",
        _ => ", ",
    }
}

impl Accumulator for Gathered {
    fn update(&mut self, args: &[Value], env: &dyn Env) -> Result<()> {
        let (items, types) = (self.items.get_or_insert_default(), self.callee.arg_types());
        let is_null = args.last().is_none_or(Value::is_null);
        if is_null && self.skips_nulls {
            return Ok(());
        }
        items.push_str(if items.is_empty() { "" } else { separator(types, is_null) });
        let mut typed = types.iter().zip(args);
        match (typed.next(), typed.next()) {
            (Some(key), Some(value)) => {
                build::member([key, value], self.callee.returns(), env, items)
            }
            (element, _) => {
                element.map_or(Ok(()), |(ty, value)| write::value(ty, value, env, items))
            }
        }
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        let Some(items) = &self.items else { return Ok(Value::Null) };
        let is_array = self.callee.arg_types().len() == 1;
        build::finish(
            self.callee.returns(),
            if is_array { format!("[{items}]") } else { format!("{{ {items} }}") },
        )
    }

    fn state(&self) -> Value {
        self.items.as_deref().into()
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        let Some(more) = state.as_str() else { return Ok(()) };
        let items = self.items.get_or_insert_default();
        if !items.is_empty() && !more.is_empty() {
            items.push_str(separator(self.callee.arg_types(), more.starts_with("null")));
        }
        items.push_str(more);
        Value::check_size(items.len())
    }

    fn heap_bytes(&self) -> usize {
        self.items.as_ref().map_or(0, String::capacity)
    }
}
