//! `heartgate audit`

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use strum::VariantNames;

use super::{Api, Shown};
use crate::store::{Action, Outcome};

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    user: Option<String>,
    #[arg(long)]
    client: Option<String>,
    /// Such as verify, identify or user.create
    #[arg(long, value_parser = PossibleValuesParser::new(Action::VARIANTS), hide_possible_values = true)]
    action: Option<String>,
    /// Such as accepted, no_match or locked
    #[arg(long, value_parser = PossibleValuesParser::new(Outcome::VARIANTS), hide_possible_values = true)]
    outcome: Option<String>,
    #[arg(long)]
    request_id: Option<String>,
    /// A date in UTC, such as 2026-03-01, or a time, such as 2026-03-01T09:00:00Z
    #[arg(long, value_parser = date_or_time)]
    since: Option<String>,
    /// A date, which is included, or a time, which is not
    #[arg(long, value_parser = date_or_time)]
    until: Option<String>,
    #[arg(long, default_value_t = 50)]
    limit: usize,
    /// Print every event that matches, as CSV
    #[arg(long, conflicts_with_all = ["limit", "json"])]
    csv: bool,
}

fn date_or_time(text: &str) -> Result<String, &'static str> {
    let is_valid = text.parse::<chrono::NaiveDate>().is_ok() || text.parse::<chrono::DateTime<chrono::Utc>>().is_ok();
    is_valid.then(|| text.into()).ok_or("write it as 2026-03-01, or as 2026-03-01T09:00:00Z")
}

pub async fn run(api: &Api, args: Args) -> Result<Shown> {
    let filters = [
        ("user_id", args.user),
        ("client_id", args.client),
        ("action", args.action),
        ("outcome", args.outcome),
        ("request_id", args.request_id),
        ("since", args.since),
        ("until", args.until),
    ];
    if args.csv {
        return api.print(&["audit", "export"], &filters).await.map(|()| Shown::Nothing);
    }
    let columns = &["at", "action", "outcome", "reason", "user_id", "client_id", "admin", "score", "explanation"];
    Ok(Shown::List(api.list(&["audit"], &filters, args.limit).await?, columns))
}
