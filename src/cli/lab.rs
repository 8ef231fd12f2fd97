//! `heartgate train`, `calibrate`, `evaluate`, `fit-constants` and `train-gate`

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand};
use serde_json::json;
use tch::Device;

use super::{
    block_on,
    database::Settings,
    output::{say, say_json, table},
};
use crate::{
    formats::LeadSet,
    lab::{
        calibrate::{FEWEST_PEOPLE, calibrate, is_held_out},
        corpus::{Corpus, Person},
        evaluate,
        interference::{Interference, Source},
        manifest, train,
    },
    matching::DEFAULT_SENSOR,
    model::{Card, Cell, DeviceChoice, Encoder, ModelFile},
};

#[derive(Subcommand)]
pub enum Command {
    /// Train an encoder from manifests, or fine-tune one on the enrolled recordings
    Train(Train),
    /// Fit the thresholds that a model uses on a sensor that is not yet measured
    Calibrate(Fit),
    /// Measure a model's error rates on a data set
    Evaluate(Evaluate),
    /// Fit the score's constants again, and print them beside the shipped ones
    FitConstants(FitConstants),
    /// Train the network by which the quality gate tells a heartbeat from an artefact. It takes a rebuild to use it
    TrainGate(TrainGate),
}

#[derive(Args)]
pub struct Fit {
    /// A manifest, one for each sensor; may be repeated. Its `test` split is never read
    #[arg(long, required_unless_present = "from_database")]
    data: Vec<PathBuf>,
    /// Use the enrolled recordings
    #[arg(long)]
    from_database: bool,
    /// With --from-database, the sensor whose recordings to use
    #[arg(long, default_value = DEFAULT_SENSOR)]
    sensor: String,
    /// The model to start from: blstm, bgru or a file [default: with --from-database, the active one]
    #[arg(long)]
    model: Option<String>,
    /// Make the thresholds hold under other sensors' filters too, as the shipped models' do
    #[arg(long)]
    any_sensor: bool,
    /// The model file to write
    #[arg(long, default_value = "model.safetensors")]
    out: PathBuf,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    #[command(flatten)]
    database: Settings,
}

#[derive(Args)]
pub struct Train {
    /// The network, when there is no model to start from
    #[arg(long, default_value = "blstm", value_parser = ["blstm", "bgru"])]
    network: String,
    /// [default: 14000, or 300 to fine-tune]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    steps: Option<u32>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// A manifest to train on whole, but for its `test` split; may be repeated. None of it sets the thresholds
    #[arg(long, value_name = "DATA")]
    train_on: Vec<PathBuf>,
    /// The same, with its `test` split. The model can then never be measured on that set
    #[arg(long, value_name = "DATA")]
    train_on_all: Vec<PathBuf>,
    #[command(flatten)]
    fit: Fit,
}

#[derive(Args)]
pub struct Evaluate {
    /// A manifest
    #[arg(long)]
    data: PathBuf,
    /// Which of its splits, or `all` [default: test, if it has one]
    #[arg(long)]
    split: Option<String>,
    /// The leads to use: I, or I,II
    #[arg(long, default_value = "I")]
    leads: LeadSet,

    /// blstm, bgru or a model file
    #[arg(long, env = "HEARTGATE_MODEL", default_value = "blstm")]
    model: String,
    /// Add this recording of noise to every recording
    #[arg(long)]
    noise: Option<PathBuf>,
    /// Add mains hum of this frequency to every recording
    #[arg(long, value_name = "HZ", conflicts_with = "noise")]
    hum: Option<f64>,
    /// The ECG's power over that of the noise or hum, in decibels
    #[arg(long, default_value_t = 6.0, allow_negative_numbers = true)]
    snr: f64,
    /// A manifest of another sensor, of whose people small groups are enrolled among these; may be repeated
    #[arg(long, value_name = "DATA")]
    guests: Vec<PathBuf>,
    /// Also cut each probe where a live stream would stop, and report what that costs
    #[arg(long, conflicts_with_all = ["noise", "hum"])]
    live: bool,
    /// The folder for the DET curves and the score histograms
    #[arg(long, default_value = "figures")]
    plots: PathBuf,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct FitConstants {
    /// A manifest, one for each sensor; may be repeated. Its `test` split is never read
    #[arg(long, required = true)]
    data: Vec<PathBuf>,
    /// blstm, bgru or a model file
    #[arg(long, default_value = "blstm")]
    model: String,
    /// The leads to use: I, or I,II
    #[arg(long, default_value = "I")]
    leads: LeadSet,
}

#[derive(Args)]
pub struct TrainGate {
    /// A manifest, of which only the `train` split is read; may be repeated
    #[arg(long, required = true)]
    data: Vec<PathBuf>,
    /// A recording of noise, to add to hearts and artefacts alike; may be repeated
    #[arg(long)]
    noise: Vec<PathBuf>,
    #[arg(long, default_value = "heartbeat.f32")]
    out: PathBuf,
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Train(args) => run_train(&args),
        Command::Calibrate(args) => run_calibrate(&args),
        Command::Evaluate(args) => run_evaluate(&args),
        Command::FitConstants(args) => run_fit_constants(&args),
        Command::TrainGate(args) => run_train_gate(&args),
    }
}

fn run_fit_constants(args: &FitConstants) -> Result<()> {
    let model = ModelFile::named(&args.model)?;
    let encoder = Encoder::new(&model, Device::Cpu)?;
    let corpora = args
        .data
        .iter()
        .map(|path| Ok(unseen_by(&model, read_for_fitting(path, args.leads)?)))
        .collect::<Result<Vec<_>>>()?;
    let sensors = corpora.iter().map(|corpus| corpus.encode(&encoder, None)).collect::<Result<Vec<_>>>()?;
    let constants = evaluate::constants::fit(&sensors, args.leads, &model.card().calibration);
    ensure!(!constants.is_empty(), "no manifest has people enough: it takes six");
    let rows: Vec<_> = constants.iter().map(|constant| json!(constant)).collect();
    say(table(&rows, &["name", "shipped", "fitted", "mean_left_out", "worst_left_out"]));
    Ok(())
}

/// Of a set that was split for the model's training, the people who were held out.
fn unseen_by(model: &ModelFile, corpus: Corpus) -> Corpus {
    if !model.card().trained_on.contains(&corpus.name) {
        return corpus;
    }
    let [_, held] = hold_out(corpus);
    held
}

fn run_train_gate(args: &TrainGate) -> Result<()> {
    let hearts = args.data.iter().map(|path| manifest::only_split(manifest::read(path)?, Some("train")));
    let noise = args.noise.iter().map(|path| manifest::first_channel(path));
    let weights =
        train::gate::train(&hearts.collect::<Result<Vec<_>>>()?.concat(), &noise.collect::<Result<Vec<_>>>()?)?;
    std::fs::write(&args.out, weights).with_context(|| format!("cannot write {}", args.out.display()))
}

impl Fit {
    /// The people, and the model to start from if there is one.
    fn load(&self) -> Result<(Vec<Corpus>, Option<ModelFile>)> {
        self.draft()?;
        let mut model = self.model.as_deref().map(ModelFile::named).transpose()?;
        let mut corpora = Vec::new();
        for path in &self.data {
            corpora.push(read_for_fitting(path, LeadSet::One)?);
        }
        if self.from_database {
            block_on(self.database.with_existing(async |database| {
                corpora.push(Corpus::from_database(&database.store, &self.sensor).await?);
                if let (None, Some((active, _))) = (&model, database.store.model_state().await?) {
                    model = Some(ModelFile::parse(database.store.model_file(&active).await?)?);
                }
                Ok(())
            }))?;
        }
        Ok((corpora, model))
    }

    /// Tried before the work too, so that an hour's training is not lost to a wrong path.
    fn draft(&self) -> Result<tempfile::NamedTempFile> {
        ensure!(!self.out.is_dir(), "--out names a folder; give it a file's name");
        let folder = self.out.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let readable = std::os::unix::fs::PermissionsExt::from_mode(0o644);
        tempfile::Builder::new()
            .permissions(readable)
            .tempfile_in(folder)
            .with_context(|| format!("cannot write {}", self.out.display()))
    }

    fn calibrate_and_save(&self, model: &ModelFile, people: &[Corpus], device: Device) -> Result<()> {
        let mut card = model.card().clone();
        card.calibration = calibrate(people, &Encoder::new(model, device)?, self.any_sensor)?;
        let model = model.with_card(&card)?;
        let mut draft = self.draft()?;
        draft.write_all(model.bytes())?;
        draft.persist(&self.out)?;
        let sensors: Vec<_> = card.calibration.sensors.iter().map(|sensor| json!(sensor)).collect();
        let points: Vec<_> = card.calibration.points.iter().map(|point| json!(point)).collect();
        say(table(&sensors, &["name", "people", "impostor_comparisons"]));
        say(table(&points, &["far", "threshold", "false_rejects"]));
        say(format_args!(
            "Wrote the model {}. To serve it: heartgate model activate {}",
            model.id(),
            self.out.display()
        ));
        Ok(())
    }
}

fn read_for_fitting(path: &Path, leads: LeadSet) -> Result<Corpus> {
    let mut entries = manifest::read(path)?;
    entries.retain(|entry| entry.split != "test");
    ensure!(!entries.is_empty(), "{} has only a `test` split, which is never fitted on", path.display());
    Corpus::read(manifest::name(path), manifest::with_leads(entries, leads), None)
}

/// The people to train on, and those to calibrate on: the `dev` split, or without one nearly half.
fn hold_out(corpus: Corpus) -> [Corpus; 2] {
    let is_dev = |person: &Person| person.iter().any(|sample| sample.entry.split == "dev");
    let has_dev = corpus.people.iter().any(is_dev);
    let (held, trained) = corpus
        .people
        .into_iter()
        .partition(|person| if has_dev { is_dev(person) } else { is_held_out(&person[0].entry.person) });
    [trained, held].map(|people| Corpus { name: corpus.name.clone(), people })
}

/// Where nobody has two recordings, as in CinC 2017, one person may stand behind two ids.
fn has_sure_impostors(corpus: &Corpus) -> bool {
    corpus.people.iter().any(|person| person.len() > 1 || person[0].date().is_some())
}

fn run_train(args: &Train) -> Result<()> {
    let device = args.fit.device.resolve()?;
    let (corpora, base) = args.fit.load()?;
    let (mut trained, mut held): (Vec<Corpus>, Vec<Corpus>) =
        corpora.into_iter().map(hold_out).map(|[trained, held]| (trained, held)).unzip();
    held.retain(has_sure_impostors);
    let mut trained_on: Vec<String> = base.iter().flat_map(|base| base.card().trained_on.clone()).collect();
    trained_on.extend(trained.iter().filter(|corpus| !corpus.people.is_empty()).map(|corpus| corpus.name.clone()));
    for path in &args.train_on {
        trained_on.push(format!("{}:train", manifest::name(path)));
        trained.push(read_for_fitting(path, LeadSet::One)?);
    }
    for path in &args.train_on_all {
        trained_on.push(format!("{}:all", manifest::name(path)));
        trained.push(Corpus::read(manifest::name(path), manifest::read(path)?, None)?);
    }
    trained_on.sort();
    trained_on.dedup();
    let (name, shape, steps) = match &base {
        Some(base) => {
            (format!("{}-tuned", base.card().name.trim_end_matches("-tuned")), base.card().shape.clone(), 300)
        }
        None => {
            (args.network.clone(), train::shape(if args.network == "bgru" { Cell::Gru } else { Cell::Lstm }), 14_000)
        }
    };
    // Found out now, rather than after the training.
    crate::lab::calibrate::check_size(&held).with_context(|| {
        format!(
            "nearly half the people are kept out of training for the thresholds, so it takes about {}",
            2 * FEWEST_PEOPLE + 10
        )
    })?;
    let card = Card::new(name, shape, trained_on, args.seed, args.steps.unwrap_or(steps) as usize);
    args.fit.calibrate_and_save(&train::train(&trained, &card, base.as_ref(), device)?, &held, device)
}

fn run_calibrate(args: &Fit) -> Result<()> {
    let device = args.device.resolve()?;
    let (corpora, model) = args.load()?;
    let model = model.map_or_else(|| ModelFile::named("blstm"), Ok)?;
    if let Some(seen) = corpora.iter().find(|corpus| model.card().has_trained_on_all_of(&corpus.name, "train")) {
        bail!("the model was trained on the people of {}, so they cannot set its thresholds", seen.name);
    }

    args.calibrate_and_save(
        &model,
        &corpora.into_iter().map(|corpus| unseen_by(&model, corpus)).collect::<Vec<_>>(),
        device,
    )
}

fn run_evaluate(args: &Evaluate) -> Result<()> {
    let model = ModelFile::named(&args.model)?;
    tch::set_num_threads(1);
    let encoder = Encoder::new(&model, args.device.resolve()?)?;
    let source = args
        .noise
        .as_deref()
        .map(manifest::first_channel)
        .transpose()?
        .map(Source::Noise)
        .or(args.hum.map(|hz| Source::Hum { hz }));
    let interference = source.map(|source| Interference { source, snr_db: args.snr });
    let entries = manifest::only_split(manifest::read(&args.data)?, args.split.as_deref())?;
    let name = manifest::name(&args.data);
    let is_seen = |split: &str| {
        model.card().has_trained_on_all_of(&name, split) || (model.card().trained_on.contains(&name) && split != "test")
    };
    if entries.iter().any(|entry| is_seen(&entry.split)) {
        eprintln!("The model was trained or calibrated on some of these people, so the figures will flatter it.");
    }
    let corpus = Corpus::read(name, manifest::with_leads(entries, args.leads), interference.as_ref())?;
    let guests = |path: &PathBuf| {
        Corpus::read(
            manifest::name(path),
            manifest::with_leads(manifest::only_split(manifest::read(path)?, None)?, args.leads),
            None,
        )
    };
    let extras = evaluate::Extras {
        guests: args.guests.iter().map(guests).collect::<Result<_>>()?,
        streamed: args.live.then(|| corpus.as_streamed()).transpose()?,
    };
    let report = evaluate::evaluate(&corpus, &extras, &model, &encoder)?;
    if args.json {
        say_json(&report)?
    } else {
        say(evaluate::table(&report))
    }
    match evaluate::draw(&report, &args.plots) {
        Ok(()) => eprintln!("The DET curves and the score histograms are in {}", args.plots.display()),
        Err(error) => eprintln!("The plots were not saved: {error:#}"),
    }
    Ok(())
}
