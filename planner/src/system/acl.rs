//! Owners and grants, as the catalogs show them.

use std::borrow::Cow;

use lockstep_catalog::{Access, Grant, Object, Oid, Privileges, Role};

use super::pg_catalog::PG_AUTHID;
use crate::bind::{Names, Relation};

impl<'a> Names<'a> {
    /// The system's own objects belong to the first superuser, and an index to its table's owner.
    pub(super) fn owner(self, id: Oid) -> Oid {
        let id = self.schema.index(id).map_or(id, |(table, _)| table.id);
        self.schema.get(id).map_or(Role::POSTGRES, |object| object.access().owner)
    }

    pub(super) fn owner_name(self, id: Oid) -> Option<&'a str> {
        self.role_name(self.owner(id))
    }

    pub(super) fn role_name(self, role: Oid) -> Option<&'a str> {
        self.schema.role(role).map(|role| role.name.as_str())
    }

    /// An `aclitem[]`, which is NULL while an object has its defaults.
    pub(super) fn acl(self, id: Oid) -> Option<Vec<String>> {
        let Access { grants, .. } = self.schema.get(id)?.access();
        Some(grants.as_ref()?.iter().map(|grant| self.acl_item(grant)).collect())
    }

    fn acl_item(self, grant: &Grant) -> String {
        let mut item = format!("{}=", self.acl_name(grant.grantee));
        for (privilege, _, letter) in grant.privileges.each() {
            item.push(letter);
            item.extend(grant.grantable.contains(privilege).then_some('*'));
        }
        format!("{item}/{}", self.acl_name(grant.grantor))
    }

    /// An `aclitem` quotes a name only for its characters, and not for being a keyword.
    pub(super) fn acl_name(self, role: Oid) -> Cow<'a, str> {
        match self.role_name(role) {
            Some(name) if name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_') => {
                name.into()
            }
            Some(name) => format!("\"{}\"", name.replace('"', "\"\"")).into(),
            None if role == Role::PUBLIC => "".into(),
            None => role.to_string().into(),
        }
    }

    /// What the role may do with a relation, and what of that it may pass on.
    pub(super) fn privileges_on(self, relation: Relation<'_>) -> (Privileges, Privileges) {
        let (authority, none) = (self.authority(), Privileges::NONE);
        match self.schema.get(relation.oid()) {
            Some(object) => self.privileges_on_object(object),
            None if authority.is_superuser() => (Privileges::OF_TABLE, Privileges::OF_TABLE),
            None if matches!(relation, Relation::System(it) if it.oid != PG_AUTHID) => {
                (Privileges::SELECT, none)
            }
            None => (none, none),
        }
    }

    pub(super) fn privileges_on_object(self, object: &Object) -> (Privileges, Privileges) {
        (self.authority().privileges(object), self.authority().grantable(object))
    }

    /// Whether `information_schema` shows it to the role, which must own it or hold a privilege.
    pub(super) fn is_accessible(self, id: Oid) -> bool {
        let access = self.schema.get(id).map(|object| self.privileges_on_object(object));
        access.is_none_or(|(held, grantable)| !(held | grantable).is_empty())
    }
}

/// The name that an `aclitem` has at the start of `text`, and what follows it.
pub(super) fn split_acl_name(text: &str) -> Option<(String, &str)> {
    if text.starts_with('"') {
        return super::reg::first_part(text);
    }
    let (name, rest) = text.split_at(text.find('=').unwrap_or(text.len()));
    Some((name.to_owned(), rest))
}
