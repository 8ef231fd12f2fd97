//! The sensor on its serial port, as `examples/ad8232` prints it, taken a second at a time.

use std::{
    convert::Infallible,
    io::{BufRead, BufReader, Read},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tokio::sync::mpsc;

use crate::config::SensorSettings;

const LEAD_NAMES: [&str; 2] = ["I", "II"];
const LONGEST_LINE: u64 = 200;
const RATES: std::ops::RangeInclusive<usize> = 100..=2000;
/// Opening the port resets the board, which takes up to two seconds to start, and one more to send its first second.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);
/// More than pile up while a PIN is typed and the door is open.
const QUEUED_SECONDS: usize = 256;

/// Each next second of signal, or why there is none.
pub type Seconds = mpsc::Receiver<Result<Signal>>;

/// One or two leads of one length. NaN stands where there was no contact, or where a reading was lost.
#[derive(Clone)]
pub struct Signal {
    pub rate: usize,
    pub leads: Vec<Vec<f32>>,
}

impl Signal {
    pub fn named_leads(&self) -> impl Iterator<Item = (&'static str, &[f32])> {
        LEAD_NAMES.into_iter().zip(self.leads.iter().map(Vec::as_slice))
    }

    /// Whether someone held the electrodes for most of it. A flat line is nobody.
    pub fn is_touched(&self) -> bool {
        let readings: Vec<f32> = self.leads[0].iter().copied().filter(|sample| !sample.is_nan()).collect();
        readings.len() > self.rate / 2 && readings.iter().any(|sample| *sample != readings[0])
    }

    pub fn drop_last(&mut self, seconds: usize) {
        self.leads.iter_mut().for_each(|lead| lead.truncate(lead.len().saturating_sub(seconds * self.rate)));
    }

    pub fn append(&mut self, next: &Self) {
        self.leads.iter_mut().zip(&next.leads).for_each(|(lead, more)| lead.extend(more));
    }
}

/// Gathers the lines between one that states the rate and the next.
#[derive(Default)]
struct Parser {
    rate: Option<usize>,
    /// A line that is no reading is empty.
    rows: Vec<Vec<f32>>,
    /// As in the last second that had readings.
    leads: usize,
}

impl Parser {
    fn take(&mut self, line: &str) -> Option<Signal> {
        let stated = line.strip_prefix("# Sample rate:").and_then(|rest| rest.strip_suffix("Hz")?.trim().parse().ok());
        if let Some(rate) = stated.filter(|rate| RATES.contains(rate)) {
            let rows = std::mem::take(&mut self.rows);
            return self.rate.replace(rate).map(|rate| self.second(rate, &rows));
        }
        if !line.is_empty() && self.rows.len() <= *RATES.end() {
            let row: Option<Vec<f32>> = line.split(',').map(|cell| Some(cell.parse::<i32>().ok()? as f32)).collect();
            self.rows.push(row.unwrap_or_default());
        }
        None
    }

    fn second(&mut self, rate: usize, rows: &[Vec<f32>]) -> Signal {
        let usual_width =
            (1..=LEAD_NAMES.len()).find(|width| rows.iter().filter(|row| row.len() == *width).count() > rate / 2);
        self.leads = usual_width.unwrap_or(self.leads.max(1));
        // With a line too few or too many, bytes went missing somewhere, and no reading has a sure time.
        let sample = |lead: usize, at: usize| match rows.get(at) {
            Some(row) if rows.len() == rate && row.len() == self.leads => row[lead],
            _ => f32::NAN,
        };
        Signal { rate, leads: (0..self.leads).map(|lead| (0..rate).map(|at| sample(lead, at)).collect()).collect() }
    }
}

/// Opens the port again after any fault, for as long as anyone listens.
pub fn listen(settings: &SensorSettings) -> Seconds {
    let ((sender, receiver), settings) = (mpsc::channel(QUEUED_SECONDS), settings.clone());
    thread::spawn(move || {
        while !sender.is_closed() {
            let Err(fault) = read(&settings, |second| _ = sender.try_send(Ok(second)));
            sender.try_send(Err(fault.context(format!("the sensor on {}", settings.port)))).ok();
            thread::sleep(Duration::from_secs(1));
        }
    });
    receiver
}

fn read(settings: &SensorSettings, deliver: impl Fn(Signal)) -> Result<Infallible> {
    let port = serialport::new(&settings.port, settings.baud_rate).timeout(LONGEST_SILENCE).open();
    let (mut port, mut parser) = (BufReader::new(port.context("cannot be opened")?), Parser::default());
    let (mut line, mut last_second) = (Vec::new(), Instant::now());
    loop {
        line.clear();
        (&mut port).take(LONGEST_LINE).read_until(b'\n', &mut line).context("sends nothing")?;
        if let Some(second) = parser.take(String::from_utf8_lossy(&line).trim()) {
            last_second = Instant::now();
            deliver(second);
        }
        ensure!(
            last_second.elapsed() < LONGEST_SILENCE,
            "does not state its sample rate. Load the sketch in examples/ad8232, and check `baud_rate`"
        );
    }
}

pub async fn next(seconds: &mut Seconds) -> Result<Signal> {
    seconds.recv().await.context("the sensor has stopped")?
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second_of(lines: impl IntoIterator<Item = String>) -> Signal {
        let mut parser = Parser::default();
        for line in ["12".into(), "# Sample rate: 100 Hz".into()].into_iter().chain(lines) {
            assert!(parser.take(&line).is_none());
        }
        parser.take("# Sample rate: 100 Hz").unwrap()
    }

    #[test]
    fn each_lead_keeps_its_readings_and_its_gaps_in_their_places() {
        let line = |at: usize| ["!", "?", "5", "5,x"].get(at).map_or(format!("{at},{}", 2 * at), |&odd| odd.into());
        let second = second_of((0..100).map(line));
        assert!(second.is_touched() && second.leads.iter().all(|lead| lead[..4].iter().all(|sample| sample.is_nan())));
        assert_eq!([second.leads[0][99], second.leads[1][99]], [99.0, 198.0]);
    }

    #[test]
    fn no_contact_a_flat_line_and_a_second_with_a_line_lost_are_no_touch() {
        assert!(second_of((0..100).map(|at| at.to_string())).is_touched());
        assert!(!second_of((0..99).map(|at| at.to_string())).is_touched());
        assert!(!second_of(vec!["!".into(); 100]).is_touched());
        assert!(!second_of(vec!["1023".into(); 100]).is_touched());
    }
}
