//! Who owns an object, and what has been granted on it.

use std::borrow::Cow;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Object, Oid, Role};

/// A set of privileges. The bits are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Privileges(u16);

impl Privileges {
    pub const NONE: Self = Self(0);
    pub const INSERT: Self = Self(1);
    pub const SELECT: Self = Self(1 << 1);
    pub const UPDATE: Self = Self(1 << 2);
    pub const DELETE: Self = Self(1 << 3);
    pub const TRUNCATE: Self = Self(1 << 4);
    pub const REFERENCES: Self = Self(1 << 5);
    pub const TRIGGER: Self = Self(1 << 6);
    pub const EXECUTE: Self = Self(1 << 7);
    pub const USAGE: Self = Self(1 << 8);
    pub const CREATE: Self = Self(1 << 9);
    pub const TEMPORARY: Self = Self(1 << 10);
    pub const CONNECT: Self = Self(1 << 11);

    pub const OF_TABLE: Self = Self(Self::EXECUTE.0 - 1);
    pub const OF_SEQUENCE: Self = Self(Self::SELECT.0 | Self::UPDATE.0 | Self::USAGE.0);
    pub const OF_SCHEMA: Self = Self(Self::USAGE.0 | Self::CREATE.0);
    pub const OF_DATABASE: Self = Self(Self::CREATE.0 | Self::TEMPORARY.0 | Self::CONNECT.0);

    /// Each with its keyword and its letter in an `aclitem`.
    pub const EACH: [(Self, &str, char); 12] = [
        (Self::INSERT, "INSERT", 'a'),
        (Self::SELECT, "SELECT", 'r'),
        (Self::UPDATE, "UPDATE", 'w'),
        (Self::DELETE, "DELETE", 'd'),
        (Self::TRUNCATE, "TRUNCATE", 'D'),
        (Self::REFERENCES, "REFERENCES", 'x'),
        (Self::TRIGGER, "TRIGGER", 't'),
        (Self::EXECUTE, "EXECUTE", 'X'),
        (Self::USAGE, "USAGE", 'U'),
        (Self::CREATE, "CREATE", 'C'),
        (Self::TEMPORARY, "TEMPORARY", 'T'),
        (Self::CONNECT, "CONNECT", 'c'),
    ];

    pub fn named(word: &str) -> Option<Self> {
        let word = if word.eq_ignore_ascii_case("temp") { "temporary" } else { word };
        Self::EACH.iter().find(|(_, name, _)| name.eq_ignore_ascii_case(word)).map(|it| it.0)
    }

    pub fn each(self) -> impl Iterator<Item = (Self, &'static str, char)> {
        Self::EACH.into_iter().filter(move |(privilege, ..)| self.contains(*privilege))
    }

    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn contains(self, all: Self) -> bool {
        self & all == all
    }

    pub fn intersects(self, any: Self) -> bool {
        !(self & any).is_empty()
    }
}

impl BitOr for Privileges {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Privileges {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Privileges {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Privileges {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub owner: Oid,
    /// `None` until the first GRANT or REVOKE: see [`Object::grants`].
    pub grants: Option<Vec<Grant>>,
}

/// All that one role has given to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    pub grantee: Oid,
    pub grantor: Oid,
    pub privileges: Privileges,
    /// Those of them that the grantee may pass on.
    pub grantable: Privileges,
}

impl Grant {
    fn plain(grantee: Oid, grantor: Oid, privileges: Privileges) -> Grant {
        Grant { grantee, grantor, privileges, grantable: Privileges::NONE }
    }

    /// Adds it to a list, which has one entry for each pair of roles.
    pub fn add_to(self, grants: &mut Vec<Grant>) {
        match grants.iter_mut().find(|it| (it.grantee, it.grantor) == (self.grantee, self.grantor))
        {
            Some(earlier) => {
                earlier.privileges |= self.privileges;
                earlier.grantable |= self.grantable;
            }
            None => grants.push(self),
        }
    }
}

impl Default for Access {
    fn default() -> Access {
        Access::owned_by(Role::POSTGRES)
    }
}

impl Access {
    pub const fn owned_by(owner: Oid) -> Access {
        Access { owner, grants: None }
    }

    /// Everyone may use a new database's schema `public`, and its owner may create in it.
    pub fn of_public_schema() -> Access {
        let owner = Role::DATABASE_OWNER;
        let grants = vec![
            Grant::plain(owner, owner, Privileges::OF_SCHEMA),
            Grant::plain(Role::PUBLIC, owner, Privileges::USAGE),
        ];
        Access { owner, grants: Some(grants) }
    }

    /// The new owner takes the old one's place in every grant.
    pub fn transfer(&mut self, owner: Oid) {
        let former = std::mem::replace(&mut self.owner, owner);
        let heir = |role| if role == former { owner } else { role };
        if let Some(grants) = &mut self.grants {
            for it in std::mem::take(grants) {
                Grant { grantee: heir(it.grantee), grantor: heir(it.grantor), ..it }.add_to(grants);
            }
        }
    }

    pub(crate) fn roles(&self) -> impl Iterator<Item = Oid> + '_ {
        self.grants.iter().flatten().flat_map(|it| [it.grantee, it.grantor]).chain([self.owner])
    }
}

impl Object {
    pub fn access(&self) -> &Access {
        static OF_ROLE: Access = Access::owned_by(Role::POSTGRES);
        match self {
            Object::Database(it) => &it.access,
            Object::Namespace(it) => &it.access,
            Object::Table(it) => &it.access,
            Object::Sequence(it) => &it.access,
            Object::View(it) => &it.access,
            Object::Enum(it) => &it.access,
            Object::Role(_) => &OF_ROLE,
        }
    }

    /// A role has no access of its own, and stays as it is.
    #[must_use]
    pub fn with_access(&self, access: Access) -> Object {
        let mut object = self.clone();
        match &mut object {
            Object::Database(it) => Arc::make_mut(it).access = access,
            Object::Namespace(it) => Arc::make_mut(it).access = access,
            Object::Table(it) => Arc::make_mut(it).access = access,
            Object::Sequence(it) => Arc::make_mut(it).access = access,
            Object::View(it) => Arc::make_mut(it).access = access,
            Object::Enum(it) => Arc::make_mut(it).access = access,
            Object::Role(_) => {}
        }
        object
    }

    /// Every privilege that there is on an object of its kind.
    pub fn privileges(&self) -> Privileges {
        match self {
            Object::Database(_) => Privileges::OF_DATABASE,
            Object::Namespace(_) => Privileges::OF_SCHEMA,
            Object::Table(_) | Object::View(_) => Privileges::OF_TABLE,
            Object::Sequence(_) => Privileges::OF_SEQUENCE,
            Object::Enum(_) => Privileges::USAGE,
            Object::Role(_) => Privileges::NONE,
        }
    }

    /// The grants in force, which at first are PostgreSQL's defaults.
    pub fn grants(&self) -> Cow<'_, [Grant]> {
        let Access { owner, grants } = self.access();
        if let Some(grants) = grants {
            return Cow::Borrowed(grants);
        }
        let public = match self {
            Object::Database(_) => Some(Privileges::CONNECT | Privileges::TEMPORARY),
            Object::Enum(_) => Some(Privileges::USAGE),
            _ => None,
        };
        let public = public.map(|privileges| Grant::plain(Role::PUBLIC, *owner, privileges));
        public.into_iter().chain([Grant::plain(*owner, *owner, self.privileges())]).collect()
    }
}
