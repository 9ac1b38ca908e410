//! What belongs to the server as a whole: databases and time zones.

use lockstep_catalog::{Oid, Role};
use lockstep_values::datetime::{self, Interval, Zone};
use lockstep_values::{Env, Value};

use super::PG_DATABASE;
use crate::bind::Names;
use crate::system::rows::set;
use crate::system::table::Declaration;

pub(super) const TABLES: &[Declaration] = &[DATABASE, TABLESPACE, TIMEZONE_NAMES];

const DEFAULT_TABLESPACE: Oid = 1663;

const DATABASE: Declaration = Declaration::table(
    "pg_database",
    PG_DATABASE,
    "oid oid, datname name, datdba oid, encoding int4 = 6, datlocprovider char = c,
     datistemplate bool = f, datallowconn bool = t, datconnlimit int4 = -1, datfrozenxid xid = 0,
     datminmxid xid = 0, dattablespace oid, datcollate text = C, datctype text = C,
     daticulocale text, datcollversion text, datacl aclitem[]",
)
.filled_by(|context, rows| {
    for database in context.schema().databases() {
        set!(rows.add(), oid: database.id, datname: &database.name, datdba: database.access.owner,
            dattablespace: DEFAULT_TABLESPACE, datacl: Names::of(context).acl(database.id));
    }
    Ok(())
});

const TABLESPACE: Declaration = Declaration::table(
    "pg_tablespace",
    1213,
    "oid oid, spcname name, spcowner oid, spcacl aclitem[], spcoptions text[]",
)
.filled_by(|_, rows| {
    set!(rows.add(), oid: DEFAULT_TABLESPACE, spcname: "pg_default", spcowner: Role::POSTGRES);
    Ok(())
});

const TIMEZONE_NAMES: Declaration = Declaration::view(
    "pg_timezone_names",
    "name text, abbrev text, utc_offset interval, is_dst bool",
)
.filled_by(|context, rows| {
    let now = datetime::from_unix(context.transaction_time());
    for zone in Zone::names().filter_map(|name| Zone::from_setting(&name)) {
        let offset = Interval::from_micros(i64::from(zone.offset_at(now)) * 1_000_000);
        set!(rows.add(), name: zone.name(), abbrev: zone.abbreviation_at(now),
            utc_offset: Value::from(offset), is_dst: zone.is_daylight_at(now));
    }
    Ok(())
});
