//! What the polymorphic types of a signature stand for in one call (section 36.2.5 of
//! PostgreSQL's manual).

use crate::{Coercion, Error, Field, Result, SqlState, Type, cast};

#[derive(Default)]
pub(super) struct Bindings {
    /// For `anyelement` and its family, which must agree exactly.
    element: Option<Type>,
    /// For `anycompatible` and its family, which convert to a common type.
    compatible: Option<Type>,
}

impl Bindings {
    /// `None` if the arguments contradict the signature or each other.
    pub(super) fn of(params: &[Type], types: &[Type]) -> Option<Self> {
        let mut element: Option<&Type> = None;
        let mut compatibles = Vec::new();
        for (param, ty) in params.iter().zip(types).filter(|(_, ty)| **ty != Type::Unknown) {
            let implied = match param {
                Type::AnyElement | Type::AnyNonArray | Type::AnyEnum | Type::AnyCompatible => ty,
                Type::AnyArray | Type::AnyCompatibleArray => ty.element()?,
                _ => continue,
            };
            if matches!(param, Type::AnyCompatible | Type::AnyCompatibleArray) {
                compatibles.push(implied.clone());
            } else if element.get_or_insert(implied).oid() != implied.oid() {
                return None;
            }
        }
        let compatible = cast::select_common(&compatibles).ok()?;
        let is_array = |ty: Option<&Type>| ty.is_some_and(|ty| ty.element().is_some());
        let fits = |param: &Type| match param {
            Type::AnyEnum => matches!(element, Some(Type::Enum(_))),
            Type::AnyNonArray | Type::AnyArray => !is_array(element),
            Type::AnyCompatibleArray => !is_array(Some(&compatible)),
            _ => true,
        };
        let converts = |ty| cast::exists(ty, &compatible, Coercion::Implicit);
        (params.iter().all(fits) && compatibles.iter().all(converts))
            .then(|| Self { element: element.cloned(), compatible: Some(compatible) })
    }

    /// The type that an argument of type `ty` must have for the parameter `param`.
    pub(super) fn target(&self, param: &Type, ty: &Type) -> Result<Type> {
        match (param, ty) {
            (Type::Any, _) | (Type::Record(_), Type::Record(_)) => Ok(ty.clone()),
            (_, Type::Unknown) => self.substitute(param),
            (Type::AnyArray | Type::AnyElement | Type::AnyNonArray, _) => Ok(ty.clone()),
            _ => self.substitute(param),
        }
    }

    /// `declared` with actual types in place of polymorphic ones.
    pub(super) fn substitute(&self, declared: &Type) -> Result<Type> {
        let bound = |ty: &Option<Type>| {
            ty.clone().ok_or_else(|| {
                let message = "could not determine polymorphic type because input has type unknown";
                Error::new(SqlState::DATATYPE_MISMATCH, message)
            })
        };
        Ok(match declared {
            Type::AnyElement | Type::AnyNonArray | Type::AnyEnum => bound(&self.element)?,
            Type::AnyArray => bound(&self.element)?.array(),
            Type::AnyCompatible => bound(&self.compatible)?,
            Type::AnyCompatibleArray => bound(&self.compatible)?.array(),
            Type::Record(fields) => Type::Record(
                fields
                    .iter()
                    .map(|field| Ok(Field::new(&field.name, self.substitute(&field.ty)?)))
                    .collect::<Result<_>>()?,
            ),
            _ => declared.clone(),
        })
    }
}
