//! The settings that lead to the database, shared by the server and the commands that run on its host.

use std::{
    env,
    fs::{self, DirBuilder, File},
    io::Write,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail};
use sqlx::postgres::PgConnectOptions;
use tch::Device;
use zeroize::Zeroizing;

use crate::{
    model::ModelFile,
    pace::Pace,
    services::{Policy, Services},
    store::{Embedded, MasterKey, Store, StoreError, Vault, connect_options, has_private_database},
};

pub const KEY_FILE: &str = "master.key";
pub const NEXT_KEY_FILE: &str = "master.key.next";
/// How long a start waits for a Postgres that is starting too.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Database")]
pub struct Settings {
    /// Postgres. Unset: a private one under the data folder
    #[arg(long, env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// Where the private Postgres and its master key live [default: the user's data folder]
    #[arg(long, env = "HEARTGATE_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// 32 bytes in base64, which encrypt the biometrics. Required with a database URL
    #[arg(long, env = "HEARTGATE_MASTER_KEY", hide_env_values = true)]
    master_key: Option<String>,
    /// A file that holds the master key
    #[arg(long, env = "HEARTGATE_MASTER_KEY_FILE")]
    pub master_key_file: Option<PathBuf>,
    /// The key that `rotate-master-key` moves to
    #[arg(long, env = "HEARTGATE_NEXT_MASTER_KEY", hide_env_values = true)]
    next_master_key: Option<String>,
    /// A file that holds the next master key
    #[arg(long, env = "HEARTGATE_NEXT_MASTER_KEY_FILE")]
    next_master_key_file: Option<PathBuf>,
    /// The most connections to Postgres
    #[arg(long, env = "HEARTGATE_POOL_SIZE", default_value_t = 16, value_parser = clap::value_parser!(u16).range(2..))]
    pool_size: u16,
}

pub struct Database {
    pub store: Store,
    pub pace: Pace,
    pub embedded: Option<Embedded>,
}

/// Compose and Kubernetes pass an unset variable on as an empty one.
pub fn given(setting: &Option<String>) -> Option<&str> {
    setting.as_deref().map(str::trim).filter(|text| !text.is_empty())
}

impl Settings {
    pub fn private(data_dir: &Path) -> Self {
        Self { data_dir: Some(data_dir.into()), pool_size: 8, ..Self::default() }
    }

    /// The data folder, when the database is the private one.
    pub fn private_dir(&self) -> Result<Option<PathBuf>> {
        if given(&self.database_url).is_some() {
            return Ok(None);
        }
        let shared = env::var_os("XDG_DATA_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
        let default =
            shared.or_else(|| Some(env::home_dir()?.join(".local/share"))).map(|folder| folder.join("heartgate"));
        self.data_dir.clone().or(default).context("there is no home folder: set HEARTGATE_DATA_DIR").map(Some)
    }

    pub fn has_master_key(&self) -> bool {
        given(&self.master_key).is_some() || self.master_key_file.is_some()
    }

    pub fn has_next_key(&self) -> bool {
        given(&self.next_master_key).is_some() || self.next_master_key_file.is_some()
    }

    pub fn vault(&self, private_dir: Option<&Path>) -> Result<Vault> {
        let own = |name: &str| private_dir.map(|folder| folder.join(name)).filter(|path| path.exists());
        let key = read_key("HEARTGATE_MASTER_KEY", &self.master_key, self.master_key_file.as_deref(), own(KEY_FILE))?;
        let next = read_key(
            "HEARTGATE_NEXT_MASTER_KEY",
            &self.next_master_key,
            self.next_master_key_file.as_deref(),
            own(NEXT_KEY_FILE),
        )?;
        match (key, private_dir) {
            (Some(key), _) => Ok(Vault::new(key, next)),
            (None, Some(folder)) => bail!(
                "the master key {} is missing. Restore it, or set HEARTGATE_MASTER_KEY",
                folder.join(KEY_FILE).display()
            ),
            (None, None) => bail!(
                "DATABASE_URL needs HEARTGATE_MASTER_KEY or HEARTGATE_MASTER_KEY_FILE. Make a key with `openssl rand -base64 32`, and keep it safe"
            ),
        }
    }

    /// Makes the private database if there is none.
    pub async fn open(&self) -> Result<Database> {
        let private_dir = self.private_dir()?;
        if let Some(folder) = private_dir.as_ref().filter(|folder| !has_private_database(folder)) {
            make_data_dir(folder)?;
            if !self.has_master_key() {
                write_new_key(&folder.join(KEY_FILE))?;
            }
        }
        self.vault(private_dir.as_deref())?;
        let embedded = match &private_dir {
            Some(folder) => Some(Embedded::open(folder).await?),
            None => None,
        };
        let options: PgConnectOptions = match (&embedded, given(&self.database_url)) {
            (Some(embedded), _) => embedded.options.clone(),
            (None, url) => connect_options(url.unwrap_or_default())?,
        };
        let (began, pace) = (Instant::now(), Pace::default());
        loop {
            match Store::open(options.clone(), self.pool_size.into(), self.vault(private_dir.as_deref())?, &pace).await
            {
                Ok(store) => return Ok(Database { store, pace, embedded }),
                Err(error) if is_starting(&error) && began.elapsed() < PATIENCE => {
                    tokio::time::sleep(Duration::from_millis(200)).await
                }
                Err(error) => {
                    if let Some(embedded) = embedded {
                        embedded.stop().await;
                    }
                    return Err(error).context("cannot open the database");
                }
            }
        }
    }

    /// Needs no master key, unless the database is the private one.
    pub async fn migrate(&self) -> Result<()> {
        match given(&self.database_url) {
            Some(url) => Ok(crate::store::migrate(connect_options(url)?).await?),
            None => self.with_existing(async |database| Ok(database.store.build_indexes().await?)).await,
        }
    }

    /// Runs a job on a database that the server has already set up.
    pub async fn with_existing<T>(&self, job: impl AsyncFnOnce(&Database) -> Result<T>) -> Result<T> {
        if let Some(folder) = self.private_dir()?.filter(|folder| !has_private_database(folder)) {
            bail!(
                "there is no database in {}. Run `heartgate serve` first, or set DATABASE_URL or HEARTGATE_DATA_DIR",
                folder.display()
            );
        }
        let mut database = self.open().await?;
        database.store = database.store.patient();
        let result = match database.store.model_state().await? {
            Some(_) => job(&database).await,
            None => Err(anyhow!("the database is empty. Run `heartgate serve` on it first")),
        };
        database.close().await;
        result
    }
}

impl Database {
    pub async fn services(&self, device: Device, first_model: &ModelFile, policy: Policy) -> Result<Services> {
        Ok(Services::open(self.store.clone(), self.pace.clone(), device, first_model, policy).await?)
    }

    pub async fn close(self) {
        if let Some(embedded) = self.embedded {
            embedded.stop().await;
        }
    }
}

fn is_starting(error: &StoreError) -> bool {
    const CANNOT_CONNECT_NOW: &str = "57P03";
    match error {
        StoreError::Database(sqlx::Error::Io(io)) => io.kind() != std::io::ErrorKind::InvalidData,
        StoreError::Database(sqlx::Error::Database(refusal)) => refusal.code().as_deref() == Some(CANNOT_CONNECT_NOW),
        _ => false,
    }
}

fn read_key(
    name: &str,
    value: &Option<String>,
    file: Option<&Path>,
    fallback: Option<PathBuf>,
) -> Result<Option<MasterKey>> {
    let text = Zeroizing::new(match (given(value), file.or(fallback.as_deref())) {
        (Some(_), _) if file.is_some() => bail!("set {name} or {name}_FILE, not both"),
        (Some(text), _) => text.to_owned(),
        (None, Some(path)) => {
            let bytes = Zeroizing::new(
                fs::read(path).with_context(|| format!("cannot read the master key {}", path.display()))?,
            );
            crate::formats::decode_text(&bytes).unwrap_or_default().into_owned()
        }
        (None, None) => return Ok(None),
    });
    text.parse().map(Some).map_err(|advice| anyhow!("{name} is not valid: {advice}"))
}

pub fn make_data_dir(folder: &Path) -> Result<()> {
    let making = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    making.with_context(|| format!("cannot make the data folder {}", folder.display()))
}

pub fn write_new_key(path: &Path) -> Result<()> {
    write_key(path, Zeroizing::new(format!("{}\n", *MasterKey::generate())).as_bytes())
}

/// Whole or not at all, readable by its owner only, and never over a key that is there.
pub fn write_key(path: &Path, key: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut draft =
        tempfile::NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
    draft.write_all(key)?;
    draft.as_file().sync_all()?;
    match draft.persist_noclobber(path) {
        Err(_) if path.exists() => Ok(()),
        result => Ok(result.map_err(std::io::Error::from).and_then(|_| File::open(folder)?.sync_all())?),
    }
}
