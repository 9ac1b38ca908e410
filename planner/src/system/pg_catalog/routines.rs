//! Functions and operators, as the registry in `values` lists them.

use std::collections::HashMap;
use std::sync::LazyLock;

use lockstep_catalog::{Oid, Role};
use lockstep_values::function::{self, Body};
use lockstep_values::{Function, Result, Type, Volatility};

use crate::session::Context;
use crate::system::objects::{LOCKSTEP, PG_CATALOG, system_schema_oid};
use crate::system::rows::{Rows, set};
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[PROC, OPERATOR, LANGUAGE];

const INTERNAL_LANGUAGE: Oid = 12;

/// A row of `pg_proc` or `pg_operator`.
pub(in crate::system) struct Routine {
    /// Its place in the list, so it holds for one build of the server only.
    pub oid: Oid,
    pub schema: &'static str,
    pub name: String,
    pub params: Vec<Type>,
    /// `None` for those that read and write a type's values. SQL cannot call them, but drivers
    /// recognize types by their names.
    pub function: Option<&'static Function>,
}

impl Routine {
    pub(in crate::system) fn is_operator(&self) -> bool {
        self.function.is_some_and(Function::is_operator)
    }

    pub(in crate::system) fn returns_set(&self) -> bool {
        self.function.is_some_and(|function| matches!(function.body, Body::Set(_)))
    }
}

pub(in crate::system) fn routines() -> &'static [Routine] {
    static ROUTINES: LazyLock<Vec<Routine>> = LazyLock::new(|| {
        let types = Type::built_in().chain([Type::Int4.array(), Type::Enum(0)]);
        let conversions = types.flat_map(|ty| conversion_names(&ty)).map(|name| (name, None));
        let callable = function::all().filter(|function| function.schema != LOCKSTEP.name);
        let all = conversions.chain(callable.map(|it| (it.name.to_owned(), Some(it))));
        let routine = |((name, function), oid): ((_, Option<&'static Function>), _)| Routine {
            oid,
            schema: function.map_or(PG_CATALOG.name, |function| function.schema),
            name,
            params: function.map(|function| function.params.clone()).unwrap_or_default(),
            function,
        };
        all.zip(1..).map(routine).collect()
    });
    &ROUTINES
}

pub(in crate::system) fn routine_with_oid(oid: Oid) -> Option<&'static Routine> {
    routines().get((oid as usize).checked_sub(1)?)
}

/// The oids of a type's input, output, receive and send functions.
pub(super) fn conversion_routines(ty: &Type) -> [Oid; 4] {
    static BY_NAME: LazyLock<HashMap<&str, Oid>> = LazyLock::new(|| {
        let conversions = routines().iter().filter(|routine| routine.function.is_none());
        conversions.map(|routine| (routine.name.as_str(), routine.oid)).collect()
    });
    conversion_names(ty).map(|name| BY_NAME.get(name.as_str()).copied().unwrap_or(0))
}

fn conversion_names(ty: &Type) -> [String; 4] {
    use Type::*;
    let stem = match ty {
        Array(_) => "array_".to_owned(),
        Bool | Int2 | Int4 | Int8 | Float4 | Float8 | Text | Varchar | Bpchar | Name | Char
        | Bytea | Oid | Int2Vector | OidVector | Xid | Tid | AclItem | Unknown => ty.name(),
        _ if ty.is_reg() => ty.name(),
        _ => ty.name() + "_",
    };
    ["in", "out", "recv", "send"].map(|direction| format!("{stem}{direction}"))
}

const PROC: Declaration = Declaration::table(
    "pg_proc",
    1255,
    "oid oid, proname name, pronamespace oid, proowner oid, prolang oid, procost float4 = 1,
     prorows float4 = 0, provariadic oid = 0, prosupport regproc = 0, prokind char = f,
     prosecdef bool = f, proleakproof bool = f, proisstrict bool = t, proretset bool,
     provolatile char = i, proparallel char = s, pronargs int2, pronargdefaults int2 = 0,
     prorettype oid = 0, proargtypes oidvector, proallargtypes oid[], proargmodes char[],
     proargnames text[], proargdefaults pg_node_tree, protrftypes oid[], prosrc text, probin text,
     prosqlbody pg_node_tree, proconfig text[], proacl aclitem[]",
)
.filled_by(procedures);

fn procedures(_: &Context, rows: &mut Rows<'_>) -> Result<()> {
    for routine in routines().iter().filter(|routine| !routine.is_operator()) {
        let mut row = rows.add();
        set!(row, oid: routine.oid, proname: &routine.name,
            pronamespace: system_schema_oid(routine.schema), proowner: Role::POSTGRES,
            prolang: INTERNAL_LANGUAGE, proretset: routine.returns_set(),
            pronargs: routine.params.len(), proargtypes: Vec::from_iter(&routine.params),
            prosrc: &routine.name);
        let Some(function) = routine.function else { continue };
        let kind = match function.body {
            Body::Aggregate(_) => 'a',
            Body::Window(_) => 'w',
            Body::Scalar(_) | Body::Comparison(_) | Body::Set(_) => 'f',
        };
        let volatility = match function.volatility {
            Volatility::Immutable => 'i',
            Volatility::Stable => 's',
            Volatility::Volatile => 'v',
        };
        let variadic = function.params.last().filter(|_| function.variadic);
        set!(row, provariadic: variadic.map_or(0, Type::oid), prokind: kind,
            proisstrict: function.strict, provolatile: volatility,
            pronargdefaults: function.defaults.len(), prorettype: &function.returns,
            proargnames: Some(function.param_names.to_vec()).filter(|names| !names.is_empty()));
    }
    Ok(())
}

const OPERATOR: Declaration = Declaration::table(
    "pg_operator",
    2617,
    "oid oid, oprname name, oprnamespace oid, oprowner oid, oprkind char, oprcanmerge bool = f,
     oprcanhash bool = f, oprleft oid, oprright oid, oprresult oid, oprcom oid = 0,
     oprnegate oid = 0, oprcode regproc, oprrest regproc = 0, oprjoin regproc = 0",
)
.filled_by(|_, rows| {
    for routine in routines().iter().filter(|routine| routine.is_operator()) {
        let left = routine.params.iter().nth_back(1);
        set!(rows.add(), oid: routine.oid, oprname: &routine.name, oprnamespace: PG_CATALOG.oid,
            oprowner: Role::POSTGRES, oprkind: if left.is_some() { 'b' } else { 'l' },
            oprleft: left.map_or(0, Type::oid), oprright: routine.params.last(),
            oprresult: routine.function.map(|function| &function.returns), oprcode: routine.oid);
    }
    Ok(())
});

const LANGUAGE: Declaration = Declaration::table(
    "pg_language",
    2612,
    "oid oid, lanname name, lanowner oid, lanispl bool = f, lanpltrusted bool = f,
     lanplcallfoid oid = 0, laninline oid = 0, lanvalidator oid = 0, lanacl aclitem[]",
)
.filled_by(|_, rows| {
    set!(rows.add(), oid: INTERNAL_LANGUAGE, lanname: "internal", lanowner: Role::POSTGRES);
    Ok(())
});
