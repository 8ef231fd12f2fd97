//! `heartgate backup` and `heartgate restore`, for the private Postgres.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use tokio::process::Command;

use super::{
    database::{KEY_FILE, Settings, make_data_dir, write_key},
    output::say,
};
use crate::store::{Embedded, has_private_database};

fn private_dir(settings: &Settings) -> Result<PathBuf> {
    settings
        .private_dir()?
        .context("this command is for the private Postgres. With DATABASE_URL, use pg_dump and pg_restore")
}

async fn run(name: &str, command: &mut Command) -> Result<()> {
    let running = command.stderr(std::process::Stdio::piped()).spawn().with_context(|| format!("cannot run {name}"))?;
    let output = running.wait_with_output().await?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(())
}

/// It neither migrates nor needs the master key, so it is safe before an upgrade.
pub async fn backup(settings: &Settings, file: &Path) -> Result<()> {
    let folder = private_dir(settings)?;
    ensure!(has_private_database(&folder), "there is no database in {}", folder.display());
    ensure!(!file.exists(), "{} is there already. Choose another name", file.display());
    let cannot_write = || format!("cannot write {}", file.display());
    let beside = file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::NamedTempFile::new_in(beside).with_context(cannot_write)?;
    let postgres = Embedded::open(&folder).await?;
    let dumped = run("pg_dump", postgres.tool("pg_dump")?.arg("--format=custom").stdout(draft.reopen()?)).await;
    postgres.stop().await;
    dumped?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    draft.persist_noclobber(file).with_context(cannot_write)?;
    say(format_args!(
        "Wrote {}. It cannot be restored without the master key, so keep a copy of that, apart from it.",
        file.display()
    ));
    Ok(())
}

pub async fn restore(settings: &Settings, file: &Path) -> Result<()> {
    let folder = private_dir(settings)?;
    ensure!(
        !folder.join("postgres").exists(),
        "{} has a database already. Restore into another folder, with --data-dir",
        folder.display()
    );
    let dump = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    settings.vault(Some(&folder))?;
    make_data_dir(&folder)?;
    let postgres = Embedded::open(&folder).await?;
    ensure!(postgres.is_ours(), "a server has just started in {}", folder.display());
    let restoring = async {
        run(
            "pg_restore",
            postgres.tool("pg_restore")?.args(["--no-owner", "--no-privileges", "--single-transaction"]).stdin(dump),
        )
        .await?;
        // This proves that it is Heartgate's, and that the master key is its own.
        settings.with_existing(async |_| Ok(())).await
    };
    let restored = restoring.await;
    postgres.stop().await;
    if restored.is_err() {
        fs::remove_dir_all(folder.join("postgres"))?;
    }
    restored.with_context(|| format!("nothing was restored from {}", file.display()))?;
    if let Some(key_file) = &settings.master_key_file {
        write_key(&folder.join(KEY_FILE), &fs::read(key_file)?)?;
    }
    say(format_args!("Restored. To serve it: heartgate serve --data-dir {}", folder.display()));
    Ok(())
}
