//! A file from `heartgate simulate`, played in place of the sensor.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use tokio::sync::mpsc;

use crate::sensor::{Seconds, Signal};

/// After the last whole second, the person lets go.
pub fn play(path: &Path) -> Result<Seconds> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let Signal { rate, leads } = parse(&text).with_context(|| {
        format!(
            "{} is not as `heartgate simulate` writes it: a header, and rows of a time and one or two leads",
            path.display()
        )
    })?;
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        for start in (0..).step_by(rate) {
            let second = |lead: &Vec<f32>| lead.get(start..start + rate).map_or(vec![f32::NAN; rate], Vec::from);
            sender.send(Ok(Signal { rate, leads: leads.iter().map(second).collect() })).await.ok();
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    });
    Ok(receiver)
}

fn parse(text: &str) -> Option<Signal> {
    let mut lines = text.trim_start_matches('\u{feff}').lines().filter(|line| !line.trim().is_empty());
    let leads = ["time_s,ecg_mv", "time_s,lead_I_mv,lead_II_mv"];
    let header = lines.next()?.trim();
    let count = 1 + leads.iter().position(|known| *known == header)?;
    let numbers = |line: &str| line.split(',').map(|cell| cell.trim().parse().ok()).collect::<Option<Vec<f32>>>();
    let rows: Vec<Vec<f32>> =
        lines.map(|line| numbers(line).filter(|row| row.len() == 1 + count)).collect::<Option<_>>()?;
    let rate = (rows.len().checked_sub(1)? as f32 / (rows.last()?[0] - rows[0][0])).round();
    let leads = (1..=count).map(|lead| rows.iter().map(|row| row[lead]).collect()).collect();
    (100.0..=10_000.0).contains(&rate).then_some(Signal { rate: rate as usize, leads })
}
