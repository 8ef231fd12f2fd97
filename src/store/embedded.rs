//! A private Postgres under the data folder, on a Unix socket, that lives as long as this process.
//!
//! Its folder is reached through an inherited descriptor (`/proc/self/fd/N`). That keeps the socket's
//! path within its limit of 107 bytes, and lets Postgres, which will not run as root, work under `/root`.

use std::{
    env,
    fs::{self, DirBuilder, File, TryLockError},
    os::unix::fs::{DirBuilderExt, MetadataExt, chown, lchown},
    path::{Path, PathBuf},
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use nix::{
    fcntl::{FcntlArg, fcntl},
    unistd::{User, geteuid},
};
use sqlx::{Connection, PgConnection, postgres::PgConnectOptions};
use tokio::{
    process::{Child, Command},
    sync::oneshot,
    task::JoinHandle,
    time::sleep,
};

const START_LIMIT: Duration = Duration::from_secs(90);

/// Becomes Postgres, and leaves a watcher that stops it when standard input closes.
/// That happens however this process ends, even by `kill -9`.
const LAUNCHER: &str = r#"exec 3<&0; (read -r _ <&3; kill -INT $$) 2>/dev/null & exec "$@" 3<&- </dev/null"#;

pub struct Embedded {
    pub options: PgConnectOptions,
    /// `None` when another Heartgate process runs this Postgres.
    supervisor: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

struct Cluster {
    folder: PathBuf,
    /// The same folder, by way of the descriptor.
    short: String,
    programs: PathBuf,
    owner: Option<(u32, u32)>,
    _lock: File,
}

pub fn exists(data_dir: &Path) -> bool {
    data_dir.join("postgres/data").exists()
}

impl Embedded {
    /// Starts it, or joins the one that another Heartgate process runs.
    pub async fn open(data_dir: &Path) -> Result<Self> {
        let folder = data_dir.join("postgres");
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        let short = format!("/proc/self/fd/{}", fcntl(File::open(&folder)?, FcntlArg::F_DUPFD(100))?);
        let options =
            PgConnectOptions::new_without_pgpass().socket(&short).port(5432).username("heartgate").database("postgres");
        let options = options.ssl_mode(sqlx::postgres::PgSslMode::Disable);
        let lock = File::create(data_dir.join("postgres.lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(Self { options, supervisor: None }),
            result => result?,
        }
        let version = fs::read_to_string(folder.join("data/PG_VERSION")).ok();
        let cluster = Cluster {
            programs: programs(version.as_deref().map(str::trim))?,
            owner: owner(&folder)?,
            folder,
            short,
            _lock: lock,
        };
        if version.is_none() {
            cluster.create().await?;
        }
        let child = cluster.start(&options).await?;
        let (stop, stopped) = oneshot::channel();
        let supervisor = tokio::spawn(cluster.supervise(child, options.clone(), stopped));
        Ok(Self { options, supervisor: Some((stop, supervisor)) })
    }

    /// One of Postgres's own programs, such as `pg_dump`, with the arguments that lead it here.
    pub fn tool(&self, program: &str) -> Result<Command> {
        let version = fs::read_to_string(format!(
            "{}/data/PG_VERSION",
            self.options.get_socket().context("no socket")?.display()
        ))?;
        let mut command = Command::new(programs(Some(version.trim()))?.join(program));
        command.env_clear().env("PATH", "/usr/bin:/bin").arg("--host").args(self.options.get_socket());
        command.args(["--username", "heartgate", "--dbname", "postgres"]);
        Ok(command)
    }

    pub fn is_ours(&self) -> bool {
        self.supervisor.is_some()
    }

    pub async fn stop(self) {
        if let Some((stop, supervisor)) = self.supervisor {
            drop(stop);
            supervisor.await.ok();
        }
    }
}

impl Cluster {
    fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        // In its own process group, so that Ctrl-C lets requests finish before Postgres goes.
        command.env_clear().env("PATH", "/usr/bin:/bin").current_dir("/").process_group(0);
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        command
    }

    /// Made under another name, so that a start that is killed leaves no half-made cluster.
    async fn create(&self) -> Result<()> {
        let draft = tempfile::Builder::new().prefix("new").tempdir_in(&self.folder)?;
        if let Some((user, group)) = self.owner {
            chown(draft.path(), Some(user), Some(group))?;
        }
        let mut initdb = self.command(self.programs.join("initdb"));
        initdb.arg("-D").arg(Path::new(&self.short).join(draft.path().file_name().unwrap_or_default()));
        let output = initdb.args(["-U", "heartgate", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8"]).output().await;
        let output = output.with_context(|| format!("cannot run initdb from {}", self.programs.display()))?;
        ensure!(output.status.success(), "initdb failed: {}", String::from_utf8_lossy(&output.stderr));
        Ok(fs::rename(draft.keep(), self.folder.join("data"))?)
    }

    async fn start(&self, options: &PgConnectOptions) -> Result<Child> {
        let began = Instant::now();
        // After a `kill -9`, the last one may still be shutting down.
        while self.has_live_postmaster() {
            ensure!(
                began.elapsed() < START_LIMIT,
                "another Postgres is using {}; stop it first",
                self.folder.display()
            );
            sleep(Duration::from_millis(20)).await;
        }
        let log_path = self.folder.join("log");
        let mut failures = 0;
        loop {
            // Postgres would take a zombie, or a reused process id, for a live owner of these.
            for stale in ["data/postmaster.pid", ".s.PGSQL.5432.lock"] {
                fs::remove_file(self.folder.join(stale)).ok();
            }
            let log = File::create(&log_path)?;
            let mut command = self.command("/bin/sh");
            command.args(["-c", LAUNCHER, "sh"]).arg(self.programs.join("postgres"));
            command.args(["-D", &format!("{}/data", self.short), "-k", &self.short, "-c", "listen_addresses="]);
            let mut child = command.stdin(Stdio::piped()).stdout(log.try_clone()?).stderr(log).spawn()?;
            while child.try_wait()?.is_none() && began.elapsed() < START_LIMIT {
                if let Ok(connection) = PgConnection::connect_with(options).await {
                    connection.close().await?;
                    return Ok(child);
                }
                sleep(Duration::from_millis(20)).await;
            }
            // The back ends of a killed Postgres hold its shared memory for a moment.
            failures += 1;
            if failures == 10 || began.elapsed() >= START_LIMIT {
                bail!("the private Postgres did not start:\n{}", fs::read_to_string(&log_path)?);
            }
            sleep(Duration::from_millis(300)).await;
        }
    }

    fn has_live_postmaster(&self) -> bool {
        let pid_file = fs::read_to_string(self.folder.join("data/postmaster.pid")).unwrap_or_default();
        let pid = pid_file.lines().next().and_then(|pid| pid.parse::<u32>().ok());
        let command_line = pid.and_then(|pid| fs::read_to_string(format!("/proc/{pid}/cmdline")).ok());
        command_line.is_some_and(|line| line.split('\0').next().is_some_and(|program| program.ends_with("/postgres")))
    }

    async fn supervise(self, mut child: Child, options: PgConnectOptions, mut stopped: oneshot::Receiver<()>) {
        loop {
            // Waiting on a child closes its standard input, which here would stop it.
            let lifeline = child.stdin.take();
            let stopping = tokio::select! {
                _ = &mut stopped => true,
                _ = child.wait() => false,
            };
            drop(lifeline);
            if stopping {
                child.wait().await.ok();
                return;
            }
            tracing::error!("the private Postgres stopped; starting it again");
            match self.start(&options).await {
                Ok(restarted) => child = restarted,
                Err(error) => tracing::error!("{error:#}"),
            }
        }
    }
}

/// Who runs Postgres when this process is root.
fn owner(folder: &Path) -> Result<Option<(u32, u32)>> {
    if !geteuid().is_root() {
        return Ok(None);
    }
    if let Some(data) = fs::metadata(folder.join("data")).ok().filter(|data| data.uid() != 0) {
        return Ok(Some((data.uid(), data.gid())));
    }
    let user = User::from_name("postgres")?.or(User::from_name("nobody")?);
    let user =
        user.context("Postgres does not run as root, and there is no user `postgres` or `nobody` to run it as")?;
    // A folder that root has copied is root's throughout.
    let owner = (user.uid.as_raw(), user.gid.as_raw());
    give(folder, owner).with_context(|| format!("cannot give {} to the user {}", folder.display(), user.name))?;
    Ok(Some(owner))
}

/// The folder last, so that a start that is killed meanwhile begins again. It follows no link.
fn give(path: &Path, (user, group): (u32, u32)) -> std::io::Result<()> {
    if fs::symlink_metadata(path)?.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| give(&entry?.path(), (user, group)))?;
    }
    lchown(path, Some(user), Some(group))
}

/// The folder of Postgres's programs: of the major version that made the data, else the first that is found.
pub fn programs(version: Option<&str>) -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let inside = |folder: &str| {
        let mut found: Vec<PathBuf> =
            fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path().join("bin")).collect();
        found.sort_by(|a, b| b.cmp(a));
        found
    };
    let cache = variable("XDG_CACHE_HOME")
        .or(variable("HOME").map(|home| home.join(".cache")))
        .map(|cache| cache.join("heartgate"));
    let fetched = [variable("HEARTGATE_CACHE").or(cache), Some("/var/cache/heartgate".into())];
    let folders: Vec<PathBuf> = match variable("HEARTGATE_POSTGRES_BIN") {
        Some(folder) => vec![folder],
        None => (inside("/usr/lib/postgresql").into_iter())
            .chain(env::split_paths(&env::var_os("PATH").unwrap_or_default()))
            .chain(inside("/usr"))
            .chain(fetched.into_iter().flatten().map(|cache| cache.join("postgres/bin")))
            .collect(),
    };
    let fits = |folder: &PathBuf| {
        let banner = || std::process::Command::new(folder.join("postgres")).arg("--version").output();
        let is = |version| {
            banner().is_ok_and(|output| String::from_utf8_lossy(&output.stdout).contains(&format!(") {version}.")))
        };
        folder.join("initdb").is_file() && version.is_none_or(is)
    };
    folders.into_iter().find(fits).with_context(|| {
        format!(
            "the programs of Postgres{} were not found. Install them (`apt-get install postgresql`, or `scripts/postgres` \
             in the source), name their folder in HEARTGATE_POSTGRES_BIN, or set DATABASE_URL",
            version.map(|version| format!(" {version}, which made this data folder,")).unwrap_or_default()
        )
    })
}
