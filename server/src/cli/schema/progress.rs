//! Runs a schema change, showing its job's progress, and cancels it on Ctrl-C.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use postgres::Client;

use crate::cli::client::Config;
use crate::cli::process::Stop;
use crate::cli::{Result, client};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
const TEMPLATE: &str = "{msg:11} [{bar:30}] {human_pos}/{human_len} rows, {per_sec:0}, {eta} left";
const JOB: &str = "SELECT coalesce(phase, status), rows_done, rows_total FROM lockstep.jobs \
    WHERE statement = $1 AND status IN ('queued', 'running', 'paused') ORDER BY id DESC LIMIT 1";

/// The inner result is the statement's own.
pub(super) fn run(config: &Config, statement: &str) -> Result<Result<(), postgres::Error>> {
    let (mut worker, mut watcher) = (client::connect(config)?, client::connect(config)?);
    let (stop, canceller) = (Stop::on_signals()?, worker.cancel_token());
    let style = ProgressStyle::with_template(TEMPLATE)?.progress_chars("=> ");
    let bar = ProgressBar::no_length().with_style(style);
    let (sender, outcome) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || sender.send(worker.batch_execute(statement)));
        loop {
            match outcome.recv_timeout(POLL_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {}
                finished => {
                    bar.finish_and_clear();
                    return Ok(finished?);
                }
            }
            // Whatever goes wrong with these two, the statement's own outcome tells.
            if stop.comes_within(Duration::ZERO) {
                bar.println("Cancelling, and walking the change back...");
                _ = canceller.cancel_query(config.tls());
            }
            if !bar.is_hidden() {
                _ = show_job(&mut watcher, statement, &bar);
            }
        }
    })
}

fn show_job(watcher: &mut Client, statement: &str, bar: &ProgressBar) -> Result<()> {
    if let Some(job) = watcher.query_opt(JOB, &[&statement])? {
        let count = |at| Ok::<_, postgres::Error>(job.try_get::<_, i64>(at)?.unsigned_abs());
        let done = count(1)?;
        bar.set_length(count(2)?.max(done));
        bar.set_position(done);
        bar.set_message(job.try_get::<_, String>(0)?);
    }
    Ok(())
}
