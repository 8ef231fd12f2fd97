//! A real Postgres on loopback, started by `scripts/scratch-postgres`.

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
};

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

use super::{ADMIN_KEY, MASTER_KEY, Server, Settings, free_port};

/// It stops, and its files go, when this process closes its standard input or ends.
pub struct Postgres {
    script: Child,
    pub port: u16,
    pub programs: PathBuf,
}

impl Postgres {
    /// With a PEM certificate and key, it takes only TLS connections.
    pub fn start(tls: Option<[&std::path::Path; 2]>) -> Self {
        let port = free_port();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/scratch-postgres"));
        command.arg(port.to_string()).args(tls.into_iter().flatten());
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let ready = BufReader::new(script.stdout.take().unwrap()).lines().next();
        Self { script, port, programs: ready.expect("Postgres did not start, so this test cannot run").unwrap().into() }
    }

    pub async fn database(&self) -> Database {
        static MADE: AtomicU32 = AtomicU32::new(0);
        self.named(&format!("test{}", MADE.fetch_add(1, Ordering::Relaxed))).await
    }

    pub async fn named(&self, name: &str) -> Database {
        let url = |name: &str| format!("postgres://heartgate@127.0.0.1:{}/{name}", self.port);
        let mut connection = PgConnection::connect(&url("postgres")).await.unwrap();
        connection.execute(AssertSqlSafe(format!("CREATE DATABASE {name}"))).await.unwrap();
        Database { url: url(name), port: self.port, programs: self.programs.clone() }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.script.wait().ok();
    }
}

#[derive(Clone)]
pub struct Database {
    pub url: String,
    pub port: u16,
    programs: PathBuf,
}

impl Database {
    pub async fn new() -> Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(|| Postgres::start(None));
        SHARED.database().await
    }

    pub fn settings<'a>(&'a self, more: &Settings<'a>) -> Vec<(&'a str, &'a str)> {
        [
            &[
                ("DATABASE_URL", self.url.as_str()),
                ("HEARTGATE_MASTER_KEY", MASTER_KEY),
                ("HEARTGATE_ADMIN_KEY", ADMIN_KEY),
            ],
            more,
        ]
        .concat()
    }

    pub async fn serve(&self, settings: &Settings<'_>) -> Server {
        Server::start(&self.settings(settings)).await
    }

    pub async fn connect(&self) -> PgConnection {
        PgConnection::connect(&self.url).await.unwrap()
    }

    pub async fn sql(&self, sql: &str) {
        self.connect().await.execute(AssertSqlSafe(sql)).await.unwrap();
    }

    /// `SELECT count(*) FROM {rows}`
    pub async fn count(&self, rows: &str) -> i64 {
        sqlx::query_scalar(AssertSqlSafe(format!("SELECT count(*) FROM {rows}")))
            .fetch_one(&mut self.connect().await)
            .await
            .unwrap()
    }

    /// Runs one of Postgres's own programs on this database.
    pub fn tool(&self, program: &str, args: &[&str]) -> Vec<u8> {
        let output =
            Command::new(self.programs.join(program)).args(["--dbname", &self.url]).args(args).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }
}
