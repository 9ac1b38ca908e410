//! Holds every backend to the store contract, then tests what is particular to each.

mod contract;
mod embedded;
mod etcd;
mod members;
mod model;
mod proxy;
mod remote;
mod support;
mod waiting;

/// Makes a test of each listed function, on the store that `support::$backend` opens.
macro_rules! run_on {
    ($backend:ident, $condition:meta: $($module:ident :: $test:ident),* $(,)?) => {
        $(#[test]
        #[$condition]
        fn $test() {
            let fixture = crate::support::$backend();
            crate::$module::$test(&*fixture.store);
        })*
    };
}

macro_rules! contract_tests {
    ($backend:ident, $condition:meta) => {
        run_on!($backend, $condition:
            contract::a_snapshot_does_not_see_later_commits,
            contract::a_refused_commit_has_no_effect,
            contract::range_checks_notice_puts_deletes_and_clears,
            contract::the_fence_refuses_versions_below_the_floor,
            contract::a_guarded_put_yields_to_a_newer_write,
            contract::large_values_and_many_keys_are_read_whole,
            contract::concurrent_increments_are_all_counted,
            contract::concurrent_inserts_into_a_checked_range_have_one_winner,
            model::random_commits_and_reads_match_a_model,
        );
    };
}

/// Reservations and watches are hints, which a backend that never waits may ignore.
macro_rules! waiting_tests {
    ($backend:ident, $condition:meta) => {
        run_on!($backend, $condition:
            waiting::holders_of_a_reservation_never_conflict,
            waiting::a_reservation_delays_only_writes_to_its_keys,
            waiting::an_abandoned_reservation_runs_out,
            waiting::a_watch_ends_when_its_range_or_the_versions_change,
        );
    };
}

mod in_memory {
    contract_tests!(in_memory, cfg(test));
}

mod on_disk {
    contract_tests!(on_disk, cfg(test));
    waiting_tests!(on_disk, cfg(test));
}

mod over_tcp {
    contract_tests!(over_tcp, cfg(test));
    waiting_tests!(over_tcp, cfg(test));
}

mod on_etcd {
    contract_tests!(on_etcd, ignore = "needs etcd");
    waiting_tests!(on_etcd, ignore = "needs etcd");
}
