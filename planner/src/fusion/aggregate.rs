//! Lowers aggregate calls: to DataFusion's own where they mean the same, and otherwise through an
//! adapter over our accumulators.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    self as df, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature,
};
use lockstep_values::{Accumulator, Callee, Env, Result, Type, Value};

use super::columns::{self, Decoder, Form, RowDecoder};
use super::lower::Lowering;
use super::runtime::{FusionResult, to_fusion};
use super::scalar::Adapter;

/// What an accumulator takes, beyond what it reports.
const ACCUMULATOR_BYTES: usize = 96;

impl Lowering<'_, '_> {
    /// The function that computes `callee` over arguments of these types.
    pub(super) fn aggregate_function(
        &self,
        callee: &Callee,
        types: Vec<Type>,
    ) -> Arc<AggregateUDF> {
        let form = types.first().map(Form::of);
        let ordered = form.is_some_and(|form| form.compares_natively() && form != Form::Bool);
        match (callee.name(), types.as_slice()) {
            ("count", _) => count_udaf(),
            ("min", _) if ordered => min_udaf(),
            ("max", _) if ordered => max_udaf(),
            // It would wrap only after four billion rows of the largest integer.
            ("sum", [Type::Int2 | Type::Int4]) => sum_udaf(),
            _ => self.adapted(Some(callee.clone()), types, callee.returns()),
        }
    }

    /// The aggregate that gives a group's first value, which stands for all that equal it.
    pub(super) fn first_value(&self, ty: &Type) -> Arc<AggregateUDF> {
        self.adapted(None, vec![ty.clone()], ty)
    }

    fn adapted(
        &self,
        callee: Option<Callee>,
        types: Vec<Type>,
        returns: &Type,
    ) -> Arc<AggregateUDF> {
        let adapter = Adapter::new(types, Form::of(returns), self);
        Arc::new(AggregateUDF::new_from_impl(Adapted { adapter, callee }))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Adapted {
    adapter: Adapter,
    /// `None` stands for [`First`].
    callee: Option<Callee>,
}

impl AggregateUDFImpl for Adapted {
    fn name(&self) -> &str {
        &self.adapter.name
    }

    fn signature(&self) -> &Signature {
        &self.adapter.signature
    }

    fn return_type(&self, _: &[DataType]) -> FusionResult<DataType> {
        Ok(self.adapter.result.data_type())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> FusionResult<Vec<FieldRef>> {
        let name = format!("{}[state]", args.name);
        Ok(vec![Arc::new(Field::new(name, Form::Tagged.data_type(), true))])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> FusionResult<Box<dyn df::Accumulator>> {
        let mut groups = Groups::new(self);
        groups.grow(1).map_err(to_fusion)?;
        Ok(Box::new(groups))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> FusionResult<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Groups::new(self)))
    }
}

/// An accumulator for each group.
struct Groups {
    function: Adapted,
    accumulators: Vec<Box<dyn Accumulator>>,
    heap_bytes: usize,
}

impl std::fmt::Debug for Groups {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.function.fmt(f)
    }
}

impl Groups {
    fn new(function: &Adapted) -> Groups {
        Groups { function: function.clone(), accumulators: Vec::new(), heap_bytes: 0 }
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        while self.accumulators.len() < groups {
            self.accumulators.push(match &self.function.callee {
                Some(callee) => callee.accumulator()?,
                None => Box::new(First::default()),
            });
        }
        Ok(())
    }

    /// Lets `change` at one group's accumulator, and follows its size.
    #[inline]
    fn change(
        &mut self,
        group: usize,
        change: impl FnOnce(&mut dyn Accumulator, &dyn Env) -> Result<()>,
    ) -> Result<()> {
        let accumulator = &mut *self.accumulators[group];
        let before = accumulator.heap_bytes();
        change(accumulator, &*self.function.adapter.execution)?;
        self.heap_bytes += accumulator.heap_bytes().saturating_sub(before);
        Ok(())
    }

    /// `rows` pairs positions in `args` with groups.
    fn update(
        &mut self,
        args: &[ArrayRef],
        rows: impl Iterator<Item = (usize, usize)>,
    ) -> Result<()> {
        let mut decoder = RowDecoder::new(&self.function.adapter.arg_types, args);
        for (row, group) in rows {
            let args = decoder.row(row)?;
            self.change(group, |accumulator, env| accumulator.update(args, env))?;
        }
        Ok(())
    }

    fn merge(&mut self, states: &ArrayRef, groups: impl Iterator<Item = usize>) -> Result<()> {
        let decoder = Decoder::new(&Type::any_record(), states);
        for (row, group) in groups.enumerate() {
            let state = decoder.value(row)?;
            self.change(group, |accumulator, _| accumulator.merge(&state))?;
        }
        Ok(())
    }

    fn take(&mut self, emit: EmitTo) -> Vec<Box<dyn Accumulator>> {
        let taken = emit.take_needed(&mut self.accumulators);
        let bytes = taken.iter().map(|accumulator| accumulator.heap_bytes()).sum();
        self.heap_bytes = self.heap_bytes.saturating_sub(bytes);
        taken
    }

    fn results(&self, of: &[Box<dyn Accumulator>]) -> FusionResult<ArrayRef> {
        let Adapter { result, execution, .. } = &self.function.adapter;
        columns::encode(*result, of.iter().map(|each| each.finish(&**execution))).map_err(to_fusion)
    }

    fn bytes(&self) -> usize {
        self.accumulators.len() * ACCUMULATOR_BYTES + self.heap_bytes
    }
}

fn states(of: &[Box<dyn Accumulator>]) -> FusionResult<ArrayRef> {
    columns::encode(Form::Tagged, of.iter().map(|each| Ok(each.state()))).map_err(to_fusion)
}

impl GroupsAccumulator for Groups {
    fn update_batch(
        &mut self,
        args: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> FusionResult<()> {
        let passes =
            |row: usize| filter.is_none_or(|filter| filter.is_valid(row) && filter.value(row));
        let rows = groups.iter().copied().enumerate().filter(|(row, _)| passes(*row));
        self.grow(group_count).and_then(|()| self.update(args, rows)).map_err(to_fusion)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> FusionResult<()> {
        let groups = groups.iter().copied();
        self.grow(group_count).and_then(|()| self.merge(&states[0], groups)).map_err(to_fusion)
    }

    fn evaluate(&mut self, emit: EmitTo) -> FusionResult<ArrayRef> {
        let taken = self.take(emit);
        self.results(&taken)
    }

    fn state(&mut self, emit: EmitTo) -> FusionResult<Vec<ArrayRef>> {
        Ok(vec![states(&self.take(emit))?])
    }

    fn convert_to_state(
        &self,
        args: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> FusionResult<Vec<ArrayRef>> {
        let rows: Vec<usize> = (0..args[0].len()).collect();
        let mut each_alone = Groups::new(&self.function);
        GroupsAccumulator::update_batch(&mut each_alone, args, &rows, filter, rows.len())?;
        GroupsAccumulator::state(&mut each_alone, EmitTo::All)
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}

/// With no `GROUP BY`, all rows are in the first group.
impl df::Accumulator for Groups {
    fn update_batch(&mut self, args: &[ArrayRef]) -> FusionResult<()> {
        self.update(args, (0..args[0].len()).map(|row| (row, 0))).map_err(to_fusion)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> FusionResult<()> {
        self.merge(&states[0], std::iter::repeat_n(0, states[0].len())).map_err(to_fusion)
    }

    fn evaluate(&mut self) -> FusionResult<ScalarValue> {
        ScalarValue::try_from_array(&self.results(&self.accumulators)?, 0)
    }

    fn state(&mut self) -> FusionResult<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&states(&self.accumulators)?, 0)?])
    }

    fn size(&self) -> usize {
        self.bytes()
    }
}

#[derive(Default)]
struct First(Value);

impl Accumulator for First {
    fn update(&mut self, args: &[Value], _: &dyn Env) -> Result<()> {
        self.merge(&args[0])
    }

    fn finish(&self, _: &dyn Env) -> Result<Value> {
        Ok(self.state())
    }

    fn state(&self) -> Value {
        self.0.clone()
    }

    fn merge(&mut self, state: &Value) -> Result<()> {
        if self.0.is_null() {
            self.0 = state.clone();
        }
        Ok(())
    }
}
