//! One `lockstep` process.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};

use crate::{PATIENCE, eventually};

/// A command that runs `LOCKSTEP_TEST_BINARY`, or else the binary which cargo built for these
/// tests, with no `LOCKSTEP_*` flags from our own environment.
pub fn lockstep() -> Command {
    let binary =
        ["LOCKSTEP_TEST_BINARY", "CARGO_BIN_EXE_lockstep"].iter().find_map(std::env::var_os);
    let mut command = Command::new(binary.expect("run the tests with cargo test"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("LOCKSTEP_") && name != "LOCKSTEP_LOG" {
            command.env_remove(name);
        }
    }
    command
}

/// A server. Dropping it kills it, and shows its log if the test is failing.
pub struct Process {
    child: Child,
    output: Mutex<Receiver<String>>,
    log: Arc<Mutex<String>>,
}

impl Process {
    /// Starts `serve`, `store` or `cluster`. It also ends if the test's own process does.
    pub fn start(command: &mut Command) -> Process {
        command.arg("--supervised").stdin(Stdio::piped());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (sender, output) = mpsc::channel();
        for_each_line(child.stdout.take().unwrap(), move |line| _ = sender.send(line));
        let log = Arc::new(Mutex::new(String::new()));
        let appended = log.clone();
        for_each_line(child.stderr.take().unwrap(), move |line| {
            appended.lock().unwrap().push_str(&(line + "\n"));
        });
        Process { child, output: Mutex::new(output), log }
    }

    /// Waits for the next URL that it prints, which it does once it is ready.
    pub fn next_url(&self) -> String {
        let output = self.output.lock().unwrap();
        loop {
            let line = output.recv_timeout(PATIENCE).expect("the server did not become ready");
            if let Some(url) = line.split_whitespace().find(|word| word.contains("://")) {
                return url.to_owned();
            }
        }
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Zero on a system without `/proc`.
    pub fn resident_megabytes(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()));
        let status = status.unwrap_or_default();
        let kilobytes = status.split_whitespace().skip_while(|word| *word != "VmRSS:").nth(1);
        kilobytes.map_or(0, |it| it.parse::<u64>().unwrap() >> 10)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGKILL, and waits until the process is gone.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || !self.is_running());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() && !self.log().is_empty() {
            eprintln!("--- log of process {}:\n{}", self.child.id(), self.log());
        }
    }
}

fn for_each_line(pipe: impl Read + Send + 'static, handle: impl FnMut(String) + Send + 'static) {
    thread::spawn(move || BufReader::new(pipe).lines().map_while(Result::ok).for_each(handle));
}
