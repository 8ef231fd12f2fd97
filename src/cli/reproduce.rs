//! `heartgate reproduce`

use std::{path::PathBuf, time::Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use super::output::{fields, say, say_json};
use crate::{
    lab::{
        manifest,
        papers::{
            Run,
            recipe::{self, Cut, Network, Recipe, Split},
        },
    },
    model::{DeviceChoice, device_name},
};

#[derive(clap::Args)]
pub struct Args {
    #[arg(required_unless_present = "list")]
    recipe: Option<String>,
    /// Name the recipes
    #[arg(long)]
    list: bool,
    /// A manifest
    #[arg(long, required_unless_present = "list")]
    data: Option<PathBuf>,
    /// Which of its splits, or `all` [default: test, if it has one]
    #[arg(long)]
    split: Option<String>,
    #[arg(long, default_value = "paper")]
    protocol: Protocol,
    /// [default: the recipe's, and more for a small data set]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    epochs: Option<u32>,
    /// Beats in each example. The papers use 3, 6 or 9
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    beats: Option<u8>,
    /// Units in each recurrent layer. kim2020 uses 128 or 250
    #[arg(long, value_parser = clap::value_parser!(i64).range(1..=4096))]
    units: Option<i64>,
    /// The share of each person's examples that is used for training
    #[arg(long)]
    train_share: Option<f64>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    /// The folder for the loss curve, the ROC curve and the confusion matrix
    #[arg(long, default_value = "figures")]
    plots: PathBuf,
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Protocol {
    /// The paper's own split
    Paper,
    /// Enrol on one day; probe on later days, and with strangers
    CrossDay,
}

pub fn run(args: Args) -> Result<()> {
    let (Some(name), Some(data), false) = (&args.recipe, &args.data, args.list) else {
        recipe::all().iter().for_each(|recipe| say(&recipe.name));
        return Ok(());
    };
    let recipe = recipe::all().into_iter().find(|recipe| recipe.name == *name);
    let recipe = adjusted(recipe.with_context(|| format!("there is no recipe `{name}`; --list names them"))?, &args)?;
    let entries = manifest::only_split(manifest::read(data)?, args.split.as_deref())?;
    let run = Run {
        recipe,
        epochs: args.epochs.map(|epochs| epochs as usize),
        seed: args.seed,
        device: args.device.resolve()?,
        plots: &args.plots,
    };
    let start = Instant::now();
    let mut report = match args.protocol {
        Protocol::Paper => run.paper_split(&entries)?,
        Protocol::CrossDay => run.later_days(&entries)?,
    };
    report["recipe"] = json!(name);
    report["data"] = json!(manifest::name(data));
    report["seed"] = json!(args.seed);
    report["device"] = json!(device_name(run.device));
    report["seconds"] = json!(start.elapsed().as_secs());
    if args.json {
        return say_json(&report);
    }
    say(fields(&report));
    Ok(())
}

fn adjusted(mut recipe: Recipe, args: &Args) -> Result<Recipe> {
    match (args.beats.map(usize::from), &mut recipe.cut) {
        (None, _) => {}
        (Some(beats), Cut::Beats { count, .. }) => *count = beats,
        (Some(count), cut @ Cut::Windows { .. }) => *cut = Cut::Beats { count, stride: None, most: usize::MAX },
        _ => bail!("{} takes no groups of beats, so --beats does not apply", recipe.name),
    }
    match (args.units, &mut recipe.network) {
        (None, _) => {}
        (Some(wanted), Network::Recurrent { units, .. }) => *units = wanted,
        _ => bail!("{} is not recurrent, so --units does not apply", recipe.name),
    }
    match (args.train_share, &mut recipe.split) {
        (None, _) => {}
        (Some(wanted), Split::Random { train_share, .. }) => {
            ensure!(wanted > 0.0 && wanted < 1.0, "--train-share must be between 0 and 1");
            *train_share = wanted;
        }
        _ => bail!("{} splits its beats in order, so --train-share does not apply", recipe.name),
    }
    Ok(recipe)
}
