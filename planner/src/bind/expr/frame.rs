//! Window frames: their bounds, and the offsets in those.

use lockstep_values::types::typmod;
use lockstep_values::{Coercion, Expr, Result, Type, cast};
use sqlparser::ast::{self, WindowFrameBound};

use crate::bind::Binder;
use crate::bind::coerce::Operand;
use crate::bind::error::{Locate, error};
use crate::plan::{Frame, FrameBound, FrameExclusion, FrameOffset, FrameUnits, SortKey};
use crate::sql::{self, Exclusion};

impl Binder<'_> {
    /// May widen the window's sort key, to a type in which offsets can be added to it.
    pub(super) fn frame(&mut self, spec: &ast::WindowSpec, order: &mut [SortKey]) -> Result<Frame> {
        let exclude = match sql::window_order(spec).1 {
            Exclusion::Nothing => FrameExclusion::NoOthers,
            Exclusion::CurrentRow => FrameExclusion::CurrentRow,
            Exclusion::Group => FrameExclusion::Group,
            Exclusion::Ties => FrameExclusion::Ties,
        };
        let Some(ast::WindowFrame { units, start_bound, end_bound }) = &spec.window_frame else {
            let (start, end) = (FrameBound::UnboundedPreceding, FrameBound::CurrentRow);
            return Ok(Frame { units: FrameUnits::Range, start, end, exclude });
        };
        let end_bound = end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow);
        check_bounds(start_bound, end_bound)?;
        let units = match units {
            ast::WindowFrameUnits::Rows => FrameUnits::Rows,
            ast::WindowFrameUnits::Range => FrameUnits::Range,
            ast::WindowFrameUnits::Groups if order.is_empty() => {
                return Err(error!(WINDOWING_ERROR, "GROUPS mode requires an ORDER BY clause"));
            }
            ast::WindowFrameUnits::Groups => FrameUnits::Groups,
        };
        let start = self.frame_bound(start_bound, units, order)?;
        let end = self.frame_bound(end_bound, units, order)?;
        Ok(Frame { units, start, end, exclude })
    }

    fn frame_bound(
        &mut self,
        written: &WindowFrameBound,
        units: FrameUnits,
        order: &mut [SortKey],
    ) -> Result<FrameBound> {
        Ok(match written {
            WindowFrameBound::CurrentRow => FrameBound::CurrentRow,
            WindowFrameBound::Preceding(None) => FrameBound::UnboundedPreceding,
            WindowFrameBound::Following(None) => FrameBound::UnboundedFollowing,
            WindowFrameBound::Preceding(Some(by)) => {
                FrameBound::Preceding(self.frame_offset(by, units, order, true)?)
            }
            WindowFrameBound::Following(Some(by)) => {
                FrameBound::Following(self.frame_offset(by, units, order, false)?)
            }
        })
    }

    fn frame_offset(
        &mut self,
        written: &ast::Expr,
        units: FrameUnits,
        order: &mut [SortKey],
        precedes: bool,
    ) -> Result<FrameOffset> {
        let construct = match units {
            FrameUnits::Rows => "ROWS",
            FrameUnits::Range => "RANGE",
            FrameUnits::Groups => "GROUPS",
        };
        let operand = self.row_independent(written, construct)?;
        if units != FrameUnits::Range {
            let distance = self.require(operand, &Type::Int8, construct)?;
            return Ok(FrameOffset { distance, edge: None });
        }
        let [key] = order else {
            return Err(error!(
                WINDOWING_ERROR,
                "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"
            ));
        };
        let position = operand.position;
        let distance = self.range_distance(key, operand).at(position)?;
        let symbol = if precedes == key.descending { "+" } else { "-" };
        let operands = vec![self.copy(&key.expr)?.into(), self.copy(&distance)?.into()];
        Ok(FrameOffset { edge: Some(self.operator(symbol, operands)?), distance })
    }

    fn range_distance(&mut self, key: &mut SortKey, offset: Operand) -> Result<Expr> {
        let column = self.type_name(key.expr.ty());
        let unsupported = "RANGE with offset PRECEDING/FOLLOWING is not supported for column type";
        let (key_type, offset_type) = match key.expr.ty() {
            ty if ty.is_integer() => (ty.clone(), Type::Int8),
            Type::Float4 | Type::Float8 => (Type::Float8, Type::Float8),
            Type::Numeric => (Type::Numeric, Type::Numeric),
            Type::Date | Type::Timestamp => (Type::Timestamp, Type::Interval),
            Type::TimestampTz => (Type::TimestampTz, Type::Interval),
            // A time of day would wrap around at midnight.
            Type::Time | Type::Interval => (Type::Interval, Type::Interval),
            _ => return Err(error!(FEATURE_NOT_SUPPORTED, "{unsupported} {column}")),
        };
        if !cast::exists(offset.ty(), &offset_type, Coercion::Implicit) {
            let offset = self.type_name(offset.ty());
            return Err(error!(
                FEATURE_NOT_SUPPORTED,
                "{unsupported} {column} and offset type {offset}"
            ));
        }
        let narrow = key.expr.clone().into();
        key.expr = self.convert(narrow, &key_type, typmod::NONE, Coercion::Explicit)?;
        self.coerce(offset, &offset_type)
    }
}

fn check_bounds(start: &WindowFrameBound, end: &WindowFrameBound) -> Result<()> {
    use WindowFrameBound::{CurrentRow, Following, Preceding};
    let problem = match (start, end) {
        (Following(None), _) => "frame start cannot be UNBOUNDED FOLLOWING",
        (_, Preceding(None)) => "frame end cannot be UNBOUNDED PRECEDING",
        (CurrentRow, Preceding(_)) => "frame starting from current row cannot have preceding rows",
        (Following(_), Preceding(_) | CurrentRow) => {
            "frame starting from following row cannot have preceding rows"
        }
        _ => return Ok(()),
    };
    Err(error!(WINDOWING_ERROR, "{problem}"))
}
