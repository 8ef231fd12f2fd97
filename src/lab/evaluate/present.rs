//! A report as tables and figures.

use std::path::Path;

use anyhow::Result;
use comfy_table::{Table, presets::ASCII_MARKDOWN};

use super::{Estimate, Figures, Report, Tally, curve, with_pin};
use crate::lab::plot::{self, Axis, deviate};

fn percent(rate: f64) -> String {
    match 100.0 * rate {
        percent if percent.is_nan() => "-".into(),
        percent if percent < 0.01 && percent > 0.0 => format!("{percent:.3}%"),
        percent if percent < 0.995 && percent > 0.0 => format!("{percent:.2}%"),
        percent => format!("{percent:.1}%"),
    }
}

fn with_interval(estimate: &Estimate) -> String {
    let [low, high] = estimate.interval.map(percent);
    if estimate.value.is_nan() { "-".into() } else { format!("{} ({low} to {high})", percent(estimate.value)) }
}

fn counted(tally: Tally) -> String {
    if tally.of == 0 { "-".into() } else { format!("{} of {}", percent(tally.rate()), tally.of) }
}

fn rows<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    Table::new().load_preset(ASCII_MARKDOWN).set_header(header).add_rows(rows).to_string()
}

impl Report {
    fn protocols(&self) -> [(&'static str, &Figures); 3] {
        [("Cross-day", &self.cross_day), ("Same-day", &self.same_day), ("Multi-day enrolment", &self.multi_day)]
    }
}

pub fn table(report: &Report) -> String {
    let row = |name: &str, cell: fn(&Figures) -> String| {
        let [cross, same, multi] = report.protocols().map(|(_, figures)| cell(figures));
        [name.to_owned(), cross, same, multi]
    };
    let protocols = rows(
        ["", "Cross-day", "Same-day", "Multi-day enrolment"],
        [
            row("People (failed to enrol)", |f| format!("{} ({})", f.people, f.failures_to_enrol)),
            row("Probes (refused)", |f| format!("{} ({})", f.probes, f.failures_to_acquire)),
            row("Impostor comparisons", |f| f.impostor_comparisons.to_string()),
            row("EER", |f| with_interval(&f.eer)),
            row("Rank-1", |f| with_interval(&f.rank_1)),
            row("False rejects", |f| with_interval(&f.false_rejects)),
            row("False accepts", |f| with_interval(&f.false_accepts)),
        ],
    );
    let thresholds = rows(
        ["Cross-day, promised", "Threshold", "False accepts", "False rejects"],
        report.cross_day.thresholds.iter().map(|at| {
            [
                format!("1 in {:.0}", 1.0 / at.far),
                format!("{:.3}", at.threshold),
                percent(at.false_accepts),
                percent(at.false_rejects),
            ]
        }),
    );
    let groups = rows(
        ["Cross-day", "Probes", "EER", "False rejects", "False accepts"],
        report.groups.iter().map(|g| {
            [g.group.clone(), g.probes.to_string(), percent(g.eer), percent(g.false_rejects), percent(g.false_accepts)]
        }),
    );
    let open = &report.strangers;
    let strangers = rows(
        ["Identification", &format!("Gallery of {}", open.gallery)],
        [
            ("Threshold", open.threshold.map_or("gallery_too_large".into(), |threshold| format!("{threshold:.3}"))),
            ("Strangers' attempts (refused)", format!("{} ({})", open.attempts, open.failures_to_acquire)),
            ("Strangers identified", with_interval(&open.strangers_identified)),
            ("Owners identified, later day", with_interval(&open.owners_identified)),
            ("Owners taken for another", with_interval(&open.owners_taken_for_another)),
        ]
        .map(|(name, value)| [name.to_owned(), value]),
    );
    let updates = rows(
        ["Templates, in date order", "False rejects", "False accepts", "Moved by owners", "Moved by impostors"],
        [("Fixed", &report.template_updates.fixed), ("Following", &report.template_updates.following)].map(
            |(name, r)| {
                [
                    name.into(),
                    percent(r.false_rejects),
                    percent(r.false_accepts),
                    r.updates_by_owners.to_string(),
                    r.updates_by_impostors.to_string(),
                ]
            },
        ),
    );
    let Report { data, model, threshold, .. } = report;
    let title = format!(
        "{data}, model {model}, threshold {threshold:.3}. In brackets: 95% intervals, by bootstrap over people."
    );
    [
        title,
        protocols,
        thresholds,
        groups,
        strangers,
        with_pin(report),
        new_site(report),
        other_protocols(report),
        updates,
    ]
    .join("\n\n")
}

fn with_pin(report: &Report) -> String {
    let row = |name: &str, tally: fn(&with_pin::Figures) -> Tally| {
        [name.to_owned(), counted(tally(&report.with_pin)), counted(tally(&report.with_pin_without_learning))]
    };
    rows(
        ["With a PIN, on a later day", "With learning", "Without"],
        [
            row("Owners in by ECG alone", |f| f.owners_in_by_ecg),
            row("Owners in with the PIN", |f| f.owners_in_with_pin),
            row("Owners turned away, also for noise", |f| f.owners_turned_away),
            row("Strangers let in", |f| f.strangers_in),
            row("Thieves with the PIN let in", |f| f.thieves_in),
            row("Owners found with no id", |f| f.owners_found),
            row("Owners taken for another", |f| f.owners_taken_for_another),
        ],
    )
}

fn new_site(report: &Report) -> String {
    let sites = [(&report.new_site, ""), (&report.new_site_with_pin, ", knowing the PIN")];
    let own =
        sites.into_iter().flat_map(|(sites, how)| sites.iter().map(move |site| (site, how))).map(|(site, how)| {
            [
                format!("{} people, {} draws{how}", site.enrolled, site.draws),
                counted(site.false_accepts),
                counted(site.false_rejects),
            ]
        });
    let guests = report.guests.iter().map(|guests| {
        [format!("{} guests from {}", guests.enrolled, guests.data), counted(guests.false_accepts), "-".into()]
    });
    rows(["A new site", "False accepts", "False rejects, later day"], own.chain(guests))
}

/// Those that the data set has recordings for.
fn other_protocols(report: &Report) -> String {
    let regulars = &report.regulars;
    let mut tallies = vec![
        ("Regulars: second visit refused".to_owned(), regulars.second_visit),
        ("Regulars: later visits refused".into(), regulars.later_visits),
        ("The same without learning".into(), regulars.later_visits_without_learning),
        ("Regulars: false accepts at the end".into(), regulars.false_accepts),
        ("Thieves who pass after one confirmation".into(), regulars.thieves_confirmed_once),
        ("Thieves who pass after up to ten".into(), regulars.thieves_confirmed_ten_times),
        ("Refused after exercise".into(), report.after_exercise),
        ("The same, enrolled after exercise too".into(), report.enrolled_in_both_states.false_rejects),
        ("False accepts then".into(), report.enrolled_in_both_states.false_accepts),
    ];
    if let Some(large) = &report.large_gallery {
        tallies.push((format!("Strangers identified among {}", large.gallery), large.strangers_identified));
        tallies.push((format!("Owners identified among {}", large.gallery), large.owners_identified));
    }
    if let Some(whole) = &report.whole_gallery {
        let name = |figure| format!("False {figure} at 1 in {:.0}, with {} enrolled", 1.0 / whole.far, whole.enrolled);
        tallies.extend([(name("accepts"), whole.false_accepts), (name("rejects"), whole.false_rejects)]);
    }
    if let Some(live) = &report.live {
        tallies
            .push((format!("Refused when streamed, for a median of {:.1} s", live.median_seconds), live.false_rejects));
    }
    rows(
        ["Other protocols", "Share"],
        tallies.into_iter().filter(|(_, tally)| tally.of > 0).map(|(name, tally)| [name, counted(tally)]),
    )
}

/// Writes `DATA-det.svg` and `DATA-scores.svg`.
pub fn draw(report: &Report, folder: &Path) -> Result<()> {
    let file = |figure: &str| folder.join(format!("{}-{figure}.svg", report.data));
    let det = |(name, figures): (&str, &Figures)| {
        let people = figures.comparisons.iter().map(|comparison| comparison.owner + 1).max().unwrap_or(0);
        let points = curve(&figures.comparisons, &vec![1.0; people]).into_iter();
        (name.to_owned(), points.map(|(accepts, rejects)| (deviate(accepts), deviate(rejects))).collect())
    };
    let curves: Vec<_> =
        report.protocols().into_iter().filter(|(_, figures)| figures.genuine_comparisons > 0).map(det).collect();
    plot::lines(
        &file("det"),
        &report.data,
        [Axis::rate("False accepts", 0.0001..0.5), Axis::rate("False rejects", 0.002..0.85)],
        &curves,
    )?;

    const WIDTH: f64 = 0.025;
    let figures = if report.cross_day.genuine_comparisons > 0 { &report.cross_day } else { &report.same_day };
    let histogram = |name: &str, genuine: bool| {
        let scores: Vec<f64> =
            figures.comparisons.iter().filter(|c| c.is_genuine() == genuine).map(|c| f64::from(c.score)).collect();
        let step = |bin: i32| {
            let share = scores.iter().filter(|score| (*score / WIDTH).floor() as i32 == bin).count() as f64
                / scores.len() as f64;
            [bin, bin + 1].map(|edge| (f64::from(edge) * WIDTH, share))
        };
        (name.to_owned(), (-40..40).flat_map(step).collect::<Vec<_>>())
    };
    let mut series = vec![histogram("owners", true), histogram("impostors", false)];
    let top = 1.3 * series.iter().flat_map(|(_, points)| points).map(|point| point.1).fold(0.01, f64::max);
    series.push(("threshold".into(), [0.0, top].map(|y| (f64::from(report.threshold), y)).into()));
    plot::lines(
        &file("scores"),
        &report.data,
        [Axis::linear("Score", -1.0..1.0), Axis::linear("Share of comparisons", 0.0..top)],
        &series,
    )
}
