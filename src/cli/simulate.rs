//! `heartgate simulate`

use std::{
    fmt::Write,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use chrono::{Days, NaiveDate};

use super::output::say;
use crate::{
    formats::{LeadSet, SampleRate},
    lab::simulate::Person,
};

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write into
    #[arg(default_value = "simulated")]
    pub folder: PathBuf,
    #[arg(long, default_value_t = 10)]
    pub people: u32,
    /// Visits by each person, a week apart
    #[arg(long, default_value_t = 2)]
    pub days: u16,
    /// Recordings at each visit
    #[arg(long, default_value_t = 2)]
    pub recordings: u16,
    #[arg(long, default_value_t = 15.0)]
    pub seconds: f64,
    #[arg(long, default_value_t = 250.0)]
    pub sample_rate: f64,
    /// The leads to write: I, or I,II
    #[arg(long, default_value = "I")]
    pub leads: LeadSet,
    /// Another seed gives other people
    #[arg(long, default_value_t = 0)]
    pub seed: u32,
}

pub fn run(args: &Args) -> Result<()> {
    let manifest = write(args)?;
    say(format_args!("Wrote simulated ECG of {} made-up people, listed in {}", args.people, manifest.display()));
    Ok(())
}

/// Returns the manifest's path.
pub fn write(args: &Args) -> Result<PathBuf> {
    const FIRST_DAY: NaiveDate = NaiveDate::from_ymd_opt(2025, 1, 6).expect("a real date");
    let rate = SampleRate::new(args.sample_rate)?.hz();
    ensure!((1.0..=3600.0).contains(&args.seconds), "--seconds must be from 1 to 3600");
    let save = |path: &Path, text: &str| {
        let writing = fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| fs::write(path, text));
        writing.with_context(|| format!("cannot write {}", path.display()))
    };
    let manifest_path = args.folder.join("manifest.csv");
    let is_ours = |text: String| text.lines().skip(1).all(|line| line.starts_with("simulated-"));
    ensure!(
        fs::read_to_string(&manifest_path).map_or(!manifest_path.exists(), is_ours),
        "{} lists other recordings; choose another folder",
        manifest_path.display()
    );

    let mut manifest = String::from("record,person,date,split\n");
    for number in 0..args.people {
        let (person, id) =
            (Person::new(u64::from(args.seed) << 32 | u64::from(number)), format!("simulated-{:03}", number + 1));
        for take in 0..u64::from(args.days) * u64::from(args.recordings) {
            let mut leads = vec![person.record(take, args.seconds, rate)];
            let mut text = String::from(if args.leads == LeadSet::One {
                "time_s,ecg_mv\n"
            } else {
                "time_s,lead_I_mv,lead_II_mv\n"
            });
            leads.extend((args.leads == LeadSet::Two).then(|| person.in_lead_two().record(take, args.seconds, rate)));
            for at in 0..leads[0].len() {
                write!(text, "{:.6}", at as f64 / rate)?;
                leads.iter().try_for_each(|lead| write!(text, ",{}", lead[at]))?;
                text.push('\n');
            }
            let record = format!("{id}/{}.csv", take + 1);
            save(&args.folder.join(&record), &text)?;
            writeln!(manifest, "{record},{id},{},", FIRST_DAY + Days::new(7 * (take / u64::from(args.recordings))))?;
        }
    }
    save(&manifest_path, &manifest)?;
    Ok(manifest_path)
}
