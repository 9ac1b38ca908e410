//! An etcd cluster on loopback, at its default settings. It needs `etcd` and `etcdctl` installed.

#[path = "ports.rs"]
mod ports;

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

pub(crate) const USER: &str = "root";
pub(crate) const PASSWORD: &str = "a test's password";
const START_PATIENCE: Duration = Duration::from_secs(90);

pub(crate) struct Members {
    folder: TempDir,
    /// For clients and for peers.
    ports: Vec<[u16; 2]>,
    processes: Vec<Child>,
    is_secure: bool,
    has_users: bool,
}

impl Members {
    pub(crate) fn start(count: usize) -> Members {
        Members::launch(count, false)
    }

    /// With TLS, and [`USER`] as the only user.
    pub(crate) fn start_secure(count: usize) -> Members {
        let mut members = Members::launch(count, true);
        let user = format!("{USER}:{PASSWORD}");
        for command in [
            &["user", "add", &user][..],
            &["user", "grant-role", USER, "root"],
            &["auth", "enable"],
        ] {
            members.control(command).expect("etcdctl failed");
        }
        members.has_users = true;
        members
    }

    fn launch(count: usize, is_secure: bool) -> Members {
        let ports =
            (0..count).map(|_| [(); 2].map(|()| ports::spare_port(20_000..30_000))).collect();
        let mut members = Members {
            folder: TempDir::new().unwrap(),
            ports,
            processes: Vec::new(),
            is_secure,
            has_users: false,
        };
        members.write_certificates();
        members.processes = (0..count).map(|member| members.spawn(member)).collect();
        members.await_health();
        members
    }

    fn write_certificates(&self) {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["127.0.0.1".to_owned()])
            .unwrap()
            .signed_by(&key, &authority)
            .unwrap();
        for (name, pem) in [
            ("ca.pem", authority.pem()),
            ("cert.pem", certificate.pem()),
            ("key.pem", key.serialize_pem()),
        ] {
            std::fs::write(self.folder.path().join(name), pem).unwrap();
        }
    }

    pub(crate) fn authority(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    pub(crate) fn addresses(&self) -> Vec<String> {
        self.ports.iter().map(|[client, _]| format!("127.0.0.1:{client}")).collect()
    }

    /// What `lockstep serve --store` takes.
    #[allow(dead_code, reason = "the end-to-end tests use it")]
    pub(crate) fn url(&self) -> String {
        format!("etcd://{}", self.addresses().join(","))
    }

    fn client_urls(&self) -> Vec<String> {
        let scheme = if self.is_secure { "https" } else { "http" };
        self.addresses().iter().map(|address| format!("{scheme}://{address}")).collect()
    }

    fn spawn(&self, member: usize) -> Child {
        let peer = |member: usize| format!("http://127.0.0.1:{}", self.ports[member][1]);
        let all: Vec<String> =
            (0..self.ports.len()).map(|member| format!("m{member}={}", peer(member))).collect();
        let client = &self.client_urls()[member];
        let mut command = Command::new("etcd");
        command.current_dir(self.folder.path()).args(["--name", &format!("m{member}")]);
        command.args(["--listen-client-urls", client, "--advertise-client-urls", client]);
        command.args([
            "--listen-peer-urls",
            &peer(member),
            "--initial-advertise-peer-urls",
            &peer(member),
        ]);
        command.args(["--initial-cluster", &all.join(",")]);
        if self.is_secure {
            command.args(["--cert-file", "cert.pem", "--key-file", "key.pem"]);
        }
        command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("etcd is not installed")
    }

    /// What `etcdctl` prints, if it succeeds.
    fn control(&self, arguments: &[&str]) -> Option<String> {
        let mut command = Command::new("etcdctl");
        command.args(["--endpoints", &self.client_urls().join(","), "--command-timeout", "20s"]);
        command.args(self.is_secure.then(|| format!("--cacert={}", self.authority().display())));
        command.args(self.has_users.then(|| format!("--user={USER}:{PASSWORD}")));
        let output = command.args(arguments).output().expect("etcdctl is not installed");
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
    }

    fn await_health(&self) {
        wait_for("etcd did not become healthy", || self.control(&["endpoint", "health"]));
    }

    pub(crate) fn leader(&self) -> usize {
        let leads = |line: &str| line.split(", ").nth(4) == Some("true");
        wait_for("there is no leader", || {
            self.control(&["endpoint", "status"])?.lines().position(leads)
        })
    }

    pub(crate) fn kill(&mut self, member: usize) {
        self.processes[member].kill().unwrap();
        self.processes[member].wait().unwrap();
    }

    pub(crate) fn restart(&mut self, member: usize) {
        self.processes[member] = self.spawn(member);
        self.await_health();
    }
}

fn wait_for<T>(failure: &str, find: impl Fn() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = find() {
            return found;
        }
        assert!(began.elapsed() < START_PATIENCE, "{failure}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl Drop for Members {
    fn drop(&mut self) {
        (0..self.processes.len()).for_each(|member| self.kill(member));
    }
}
