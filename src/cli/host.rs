//! Commands that need the database and the master key, and no running server.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Subcommand;
use indicatif::ProgressBar;
use serde_json::json;

use super::{
    backup::{backup, restore},
    database::{Database, KEY_FILE, NEXT_KEY_FILE, Settings, write_new_key},
    output::{say, table},
};
use crate::{
    admin::AdminKeys,
    model::{DeviceChoice, ModelFile},
    names::Id,
    services::Policy,
    store::{Action, Event, has_private_database},
};

#[derive(Subcommand)]
pub enum Command {
    /// List, change or roll back the model of every replica
    #[command(subcommand)]
    Model(ModelCommand),
    /// Make an admin key from the host, in place of any with that name
    AdminKey {
        #[arg(default_value = "recovery")]
        name: String,
        #[command(flatten)]
        database: Settings,
    },
    /// Bring the schema up to date, for a server whose own role may not change it
    Migrate(Settings),
    /// Encrypt everything under the next master key. Run it again if it is interrupted
    RotateMasterKey(Settings),
    /// Write the private Postgres to a new file, also while the server runs
    Backup {
        file: PathBuf,
        #[command(flatten)]
        database: Settings,
    },
    /// Make a private Postgres from a backup, in a data folder that has none. It needs the backup's master key
    Restore {
        file: PathBuf,
        #[command(flatten)]
        database: Settings,
    },
}

#[derive(Subcommand)]
pub enum ModelCommand {
    /// List the models in the database
    List(Settings),
    /// Re-read the enrolled recordings with a model, then switch to it
    Activate {
        /// blstm, bgru, a model file, or an id from the list
        model: String,
        #[command(flatten)]
        switch: Switch,
    },
    /// Go back to the model that was active before this one
    Rollback(Switch),
}

#[derive(clap::Args)]
pub struct Switch {
    /// Only name the clients that the change would stop, and exit with 1 if there are any
    #[arg(long)]
    check: bool,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    #[command(flatten)]
    database: Settings,
}

pub async fn run(command: Command) -> Result<()> {
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr)
        .without_time()
        .with_target(false)
        .init();
    match command {
        Command::Model(ModelCommand::List(database)) => {
            let models = database.with_existing(async |database| Ok(database.store.models().await?)).await?;
            say(table(
                &models.iter().map(|model| json!(model)).collect::<Vec<_>>(),
                &["id", "name", "active", "activated_at"],
            ));
        }
        Command::Model(ModelCommand::Activate { model, switch }) => activate(&switch, Some(&model)).await?,
        Command::Model(ModelCommand::Rollback(switch)) => activate(&switch, None).await?,
        Command::AdminKey { name, database } => {
            let name = Id::try_from(name).map_err(|rule| anyhow!("the name is not valid: {rule}"))?;
            say(database
                .with_existing(async |database| {
                    Ok(AdminKeys { store: database.store.clone() }.replace_from_host(&name).await?)
                })
                .await?);
        }
        Command::Migrate(settings) => {
            settings.migrate().await?;
            say("The schema is up to date.");
        }
        Command::RotateMasterKey(settings) => rotate(&settings).await?,
        Command::Backup { file, database } => backup(&database, &file).await?,
        Command::Restore { file, database } => restore(&database, &file).await?,
    }
    Ok(())
}

/// With no name, the model before the active one.
async fn activate(switch: &Switch, name: Option<&str>) -> Result<()> {
    let device = switch.device.resolve()?;
    let job = async |database: &Database| {
        let models = database.store.models().await?;
        let stored = models
            .iter()
            .find(|model| name.map_or(!model.active && model.activated_at.is_some(), |name| model.id == name));
        let file = match stored {
            Some(stored) => ModelFile::parse(database.store.model_file(&stored.id).await?)?,
            None => ModelFile::named(name.context("no other model has been active, so there is none to go back to")?)?,
        };
        let services =
            database.services(device, &file, Policy { issuer: String::new(), adapt: false, queue: 1 }).await?;
        let bar = ProgressBar::no_length()
            .with_style(indicatif::ProgressStyle::with_template("{spinner} {pos} users re-read")?);
        let stranded = services.models.prepare(&file, || bar.inc(1)).await?;
        for client in &stranded {
            bar.suspend(|| eprintln!("Under this model, {client}."));
        }
        if switch.check {
            bar.finish_and_clear();
            ensure!(stranded.is_empty(), "{} clients would stop working. Nothing was changed", stranded.len());
            say("Every client would go on working. Nothing was changed.");
            return Ok(());
        }
        services.models.activate(&file, || bar.inc(1)).await?;
        bar.finish_and_clear();
        say(format_args!(
            "The active model is {} {}. {} users were re-read.",
            file.card().name,
            file.id(),
            bar.position()
        ));
        Ok(())
    };
    switch.database.with_existing(job).await
}

async fn rotate(settings: &Settings) -> Result<()> {
    // The private database's own key file is rotated in place.
    let own_key = settings
        .private_dir()?
        .filter(|folder| !settings.has_master_key() && !settings.has_next_key() && has_private_database(folder));
    match &own_key {
        Some(folder) => write_new_key(&folder.join(NEXT_KEY_FILE))?,
        None => {
            ensure!(settings.has_next_key(), "set HEARTGATE_NEXT_MASTER_KEY to the new key, here and on every replica")
        }
    }
    let job = async |database: &Database| {
        let is_alone = database.embedded.as_ref().is_none_or(|embedded| embedded.is_ours());
        ensure!(own_key.is_none() || is_alone, "stop the server first: it would not learn of the new key");
        Ok(database.store.rotate_master_key(Event::from_host(Action::MasterKeyRotate)).await?)
    };
    say(format_args!("{} values were encrypted again.", settings.with_existing(job).await?));
    match own_key {
        Some(folder) => {
            fs::rename(folder.join(NEXT_KEY_FILE), folder.join(KEY_FILE))?;
            say(format_args!("The new key is in {}. Back it up.", folder.join(KEY_FILE).display()));
        }
        None => say("Now set HEARTGATE_MASTER_KEY to the new key, and unset HEARTGATE_NEXT_MASTER_KEY."),
    }
    Ok(())
}
