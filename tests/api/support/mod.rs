//! Starts servers on databases of their own, and talks to them.

mod http;
mod postgres;
mod proxy;

use std::{
    fs::{self, File},
    net::TcpListener,
    process::{Child, Command, Output},
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

pub use http::{Answer, Caller, begin, status};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
pub use postgres::{Database, Postgres};
pub use proxy::{Fault, Proxy};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::simulate::Person;

pub const ADMIN_KEY: &str = "an-admin-key-for-the-tests-only";
pub const MASTER_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
pub const OTHER_MASTER_KEY: &str = "Hx4dHBsaGRgXFhUUExIREA8ODQwLCgkIBwYFBAMCAQA=";
pub const RATE: f64 = 250.0;

pub type Settings<'a> = [(&'a str, &'a str)];

/// A simulated recording that has not been made before.
pub fn samples(person: u64) -> Vec<f32> {
    thread_local!(static TAKES: AtomicU64 = const { AtomicU64::new(0) });
    Person::new(person).record(TAKES.with(|takes| takes.fetch_add(1, Ordering::Relaxed)), 12.0, RATE)
}

pub fn ecg(person: u64) -> Value {
    json!({ "samples": samples(person), "sample_rate": RATE })
}

pub fn claim(user: &str, person: u64) -> Value {
    json!({ "user_id": user, "samples": samples(person), "sample_rate": RATE })
}

/// The codes of an answer's warnings.
pub fn warnings(answer: &Value) -> Vec<&str> {
    answer["warnings"].as_array().unwrap().iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

/// The binary, with nothing in its environment but `settings`.
pub fn heartgate(settings: &Settings<'_>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_heartgate"));
    let finds_postgres = |(name, _): &(String, String)| {
        ["PATH", "HOME", "XDG_CACHE_HOME", "HEARTGATE_CACHE", "HEARTGATE_POSTGRES_BIN"].contains(&name.as_str())
    };
    command
        .env_clear()
        .envs(std::env::vars().filter(finds_postgres))
        .envs(settings.iter().copied())
        .current_dir(env!("CARGO_TARGET_TMPDIR"));
    command
}

/// Runs a command to its end: its exit code, and all that it printed.
pub fn run(settings: &Settings<'_>, args: &[&str]) -> (i32, String) {
    let Output { status, stdout, stderr } = heartgate(settings).args(args).output().unwrap();
    (status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

/// Runs a command that must succeed, and gives its standard output.
pub fn output(settings: &Settings<'_>, args: &[&str]) -> String {
    let Output { status, stdout, stderr } = heartgate(settings).args(args).output().unwrap();
    assert!(status.success(), "{args:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// The limit only keeps a broken test from hanging.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < Duration::from_secs(120), "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub struct Server {
    process: Child,
    logs: TempDir,
    pub url: String,
    pub admin: Caller,
}

impl Server {
    pub async fn start(settings: &Settings<'_>) -> Self {
        let logs = TempDir::new().unwrap();
        let log = File::create(logs.path().join("log")).unwrap();
        let defaults =
            [("HEARTGATE_LISTEN", "127.0.0.1:0"), ("HEARTGATE_LOG_FORMAT", "json"), ("HEARTGATE_LOG", "trace")];
        let process = heartgate(&[&defaults, settings].concat())
            .arg("serve")
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let mut server = Self { process, logs, url: String::new(), admin: Caller::new("", "") };
        eventually("the server listens", async || {
            assert!(server.process.try_wait().unwrap().is_none(), "the server stopped: {}", server.log());
            server.logged("listening").is_some()
        })
        .await;
        server.url = server.logged("listening").unwrap()["url"].as_str().unwrap().into();
        server.admin = server.caller(ADMIN_KEY);
        server
    }

    pub fn caller(&self, key: &str) -> Caller {
        Caller::new(&self.url, key)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.logs.path().join("log")).unwrap()
    }

    pub fn logged(&self, message: &str) -> Option<Value> {
        self.log()
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .find(|line| line["message"] == message)
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.process.id() as i32), signal).unwrap();
    }

    /// Asks it to stop, and expects a clean exit.
    pub async fn stop(mut self) {
        self.signal(Signal::SIGTERM);
        eventually("the server exits", async || self.process.try_wait().unwrap().is_some()).await;
        assert!(self.process.wait().unwrap().success(), "{}", self.log());
    }

    /// Adds a user, and enrols one recording of the simulated `person`.
    pub async fn enrol(&self, id: &str, person: u64) -> Value {
        self.admin.post("/users", json!({ "id": id })).await.expect(201);
        self.admin.post(&format!("/users/{id}/recordings"), ecg(person)).await.expect(201)
    }

    pub async fn client(&self, client: Value) -> Caller {
        self.caller(self.admin.post("/clients", client).await.expect(201)["api_key"].as_str().unwrap())
    }

    /// It must have been started with `HEARTGATE_METRICS_LISTEN`.
    pub async fn metrics(&self) -> String {
        let address = self.logged("serving metrics").unwrap()["address"].as_str().unwrap().to_owned();
        self.admin.http.get(format!("http://{address}/metrics")).send().await.unwrap().text().await.unwrap()
    }

    pub async fn audit(&self, query: &str) -> Vec<Value> {
        self.admin.get(&format!("/audit?{query}")).await.expect(200)["items"].as_array().unwrap().clone()
    }
}

/// `kill -9`.
impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// A server on its own database, with `ann` (simulated person 1) and `bob` (2) enrolled, and the client `door`.
pub struct Site {
    pub server: Server,
    pub door: Caller,
    pub database: Database,
}

impl Site {
    pub async fn new() -> Self {
        Self::with(&[]).await
    }

    pub async fn with(settings: &Settings<'_>) -> Self {
        Self::on(Database::new().await, settings).await
    }

    pub async fn on(database: Database, settings: &Settings<'_>) -> Self {
        let server = database.serve(settings).await;
        server.enrol("ann", 1).await;
        server.enrol("bob", 2).await;
        let door = server.client(json!({ "id": "door", "rate_limit": 1_000_000 })).await;
        Self { server, door, database }
    }
}
