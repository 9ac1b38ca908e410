//! Schema changes that are made and undone at random, and that the transfers must not notice.

use std::thread;
use std::time::{Duration, Instant};

use lockstep_tests::eventually;
use postgres::error::SqlState;
use rand::RngExt;

use super::clients::{Client, Failure};

const PAUSE: Duration = Duration::from_millis(150);

struct Change {
    make: &'static str,
    undo: &'static str,
    /// Words of [`DESCRIBE`], which appear together or not at all.
    signs: &'static [&'static str],
}

const DESCRIBE: &str = "
    SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace;
    SELECT conname FROM pg_constraint WHERE connamespace = 'public'::regnamespace;
    SELECT concat_ws(' ', attname, format_type(atttypid, NULL), CASE WHEN attnotnull THEN 'required' END)
    FROM pg_attribute WHERE attrelid IN ('account'::regclass, 'transfer'::regclass)";

const CHANGES: &[Change] = &[
    Change {
        make: "CREATE INDEX by_balance ON account (balance DESC) INCLUDE (moves)",
        undo: "DROP INDEX by_balance",
        signs: &["by_balance"],
    },
    Change {
        make: "CREATE UNIQUE INDEX by_move ON transfer (payer, payer_move)",
        undo: "DROP INDEX by_move",
        signs: &["by_move"],
    },
    Change {
        make: "CREATE INDEX by_sum ON transfer ((payer + payee)) WHERE id > 0",
        undo: "DROP INDEX by_sum",
        signs: &["by_sum"],
    },
    Change {
        make: "ALTER TABLE account ADD note text NOT NULL DEFAULT 'none'",
        undo: "ALTER TABLE account DROP note",
        signs: &["note text required"],
    },
    Change {
        make: "ALTER TABLE transfer ADD token uuid NOT NULL DEFAULT gen_random_uuid() UNIQUE",
        undo: "ALTER TABLE transfer DROP token",
        signs: &["token uuid required", "transfer_token_key"],
    },
    Change {
        make: "ALTER TABLE account ADD twice bigint GENERATED ALWAYS AS (moves * 2) STORED,
                                   ADD CONSTRAINT doubled CHECK (twice = moves * 2)",
        undo: "ALTER TABLE account DROP twice",
        signs: &["twice bigint", "doubled"],
    },
    Change {
        make: "ALTER TABLE transfer ADD CONSTRAINT positive CHECK (amount > 0),
                                    ALTER payee SET NOT NULL",
        undo: "ALTER TABLE transfer DROP CONSTRAINT positive, ALTER payee DROP NOT NULL",
        signs: &["positive", "payee integer required"],
    },
    Change {
        make: "ALTER TABLE transfer ADD CONSTRAINT known FOREIGN KEY (payer) REFERENCES account",
        undo: "ALTER TABLE transfer DROP CONSTRAINT known",
        signs: &["known"],
    },
    Change {
        make: "ALTER TABLE account ALTER balance TYPE numeric",
        undo: "ALTER TABLE account ALTER balance TYPE bigint",
        signs: &["balance numeric"],
    },
    Change {
        make: "ALTER TABLE transfer ALTER amount TYPE numeric",
        undo: "ALTER TABLE transfer ALTER amount TYPE int",
        signs: &["amount numeric"],
    },
    Change {
        make: "ALTER TABLE transfer ADD PRIMARY KEY (id)",
        undo: "ALTER TABLE transfer DROP CONSTRAINT transfer_pkey",
        signs: &["transfer_pkey"],
    },
    Change {
        make: "ALTER TABLE account ADD visits int; ALTER TABLE account ADD OPTIMISTIC LOCK hot (moves)",
        undo: "ALTER TABLE account DROP OPTIMISTIC LOCK hot; ALTER TABLE account DROP visits",
        signs: &["visits integer"],
    },
    Change {
        make: "CREATE TABLE branch (id int PRIMARY KEY); INSERT INTO branch VALUES (1);
               ALTER TABLE account ADD branch int DEFAULT 1 REFERENCES branch",
        undo: "ALTER TABLE account DROP branch; DROP TABLE branch",
        signs: &["branch", "branch integer", "account_branch_fkey"],
    },
    Change { make: DOOMED, undo: "", signs: &["doomed"] },
];

/// The standing rows all have one amount.
const DOOMED: &str = "CREATE UNIQUE INDEX doomed ON transfer (amount) WHERE id < 0";

pub(super) struct Changer<'a> {
    client: Client<'a>,
    /// For each of [`CHANGES`]. One whose fate is unknown is left alone until the round ends.
    is_made: Vec<Option<bool>>,
}

impl<'a> Changer<'a> {
    pub(super) fn new(client: Client<'a>) -> Changer<'a> {
        Changer { client, is_made: vec![Some(false); CHANGES.len()] }
    }

    pub(super) fn work_until(&mut self, end: Instant) {
        while Instant::now() < end {
            let chosen = self.client.random.random_range(0..CHANGES.len());
            if let Some(is_made) = self.is_made[chosen] {
                self.is_made[chosen] = self.toggle(&CHANGES[chosen], is_made);
                self.client.move_to_any_node();
                self.look();
            }
            thread::sleep(PAUSE);
        }
    }

    fn toggle(&mut self, change: &Change, is_made: bool) -> Option<bool> {
        let sql = if is_made { change.undo } else { change.make };
        match self.client.send("change", &[sql]) {
            Ok(_) => {
                assert_ne!(sql, DOOMED);
                Some(!is_made)
            }
            Err(Failure::Refused) => Some(is_made),
            Err(Failure::Unknown) => (sql == DOOMED).then_some(false),
            Err(Failure::Rejected(error)) => {
                let is_doomed = sql == DOOMED && error.code() == Some(&SqlState::UNIQUE_VIOLATION);
                assert!(is_doomed, "{sql}\nfailed: {error:?}");
                Some(false)
            }
        }
    }

    /// Checks that the node shows each change whole or not at all, and as its client was told.
    fn look(&mut self) -> Vec<bool> {
        let words = self.client.insist(DESCRIBE);
        let check = |(change, told): (&Change, &Option<bool>)| {
            let shown = change.signs.iter().filter(|sign| words.iter().any(|it| it == *sign));
            let (shown, sql) = (shown.count(), change.make);
            assert!([0, change.signs.len()].contains(&shown), "{sql}\nis half made: {words:?}");
            assert!(told.is_none_or(|it| it == (shown > 0)), "{sql}\nmade: {told:?}; {words:?}");
            shown > 0
        };
        CHANGES.iter().zip(&self.is_made).map(check).collect()
    }

    /// Waits for the jobs that faults interrupted, and learns how they ended.
    pub(super) fn settle(&mut self) {
        let unfinished = "SELECT id FROM lockstep.jobs WHERE status IN ('queued', 'running')";
        eventually("every job ends", || {
            thread::sleep(PAUSE);
            self.client.insist(unfinished).is_empty()
        });
        self.is_made = self.look().into_iter().map(Some).collect();
    }
}
