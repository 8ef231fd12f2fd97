//! Figures, as SVG files.

use std::{ops::Range, path::Path};

use anyhow::{Context, Result, ensure};
use plotters::{coord::types::RangedCoordf64, prelude::*};

use crate::signal::{Analysis, RATE_HZ};

const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(120, 120, 120)];

type Chart<'a> = ChartContext<'a, SVGBackend<'a>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub type Series = (String, Vec<(f64, f64)>);

pub struct Axis {
    title: &'static str,
    range: Range<f64>,
    label: fn(&f64) -> String,
}

impl Axis {
    pub fn linear(title: &'static str, range: Range<f64>) -> Self {
        Self { title, range, label: |value| format!("{}", (value * 1000.0).round() / 1000.0) }
    }

    /// For values that have been through [`deviate`], as on a DET curve.
    pub fn rate(title: &'static str, range: Range<f64>) -> Self {
        let label = |position: &f64| {
            let mut rates = (0..4000).map(|step| 10_f64.powf(-6.0 + f64::from(step) * 0.0015));
            let percent = 100.0 * rates.find(|rate| deviate(*rate) >= *position).unwrap_or(1.0);
            format!("{percent:.*}%", (1.0 - percent.log10().floor()).max(0.0) as usize)
        };
        Self { title, range: deviate(range.start)..deviate(range.end), label }
    }
}

/// The normal deviate of a rate, by Tukey's approximation.
pub fn deviate(rate: f64) -> f64 {
    4.91 * (rate.powf(0.14) - (1.0 - rate).powf(0.14))
}

fn figure(
    path: &Path,
    title: &str,
    size: (u32, u32),
    [x, y]: [Axis; 2],
    draw: impl FnOnce(&mut Chart<'_>) -> Result<()>,
) -> Result<()> {
    ensure!(
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")),
        "figures are SVG: give {} the ending .svg",
        path.display()
    );
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        area.fill(&WHITE)?;
        let mut builder = ChartBuilder::on(&area);
        builder.caption(title, ("sans-serif", 22)).margin(18).x_label_area_size(48).y_label_area_size(64);
        let mut chart = builder.build_cartesian_2d(x.range, y.range)?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.1)).label_style(("sans-serif", 16));
        mesh.x_desc(x.title).y_desc(y.title).x_label_formatter(&x.label).y_label_formatter(&y.label).draw()?;
        draw(&mut chart)?;
    }
    let writing = std::fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| std::fs::write(path, svg));
    writing.with_context(|| format!("cannot write {}", path.display()))
}

fn legend(chart: &mut Chart<'_>) -> Result<()> {
    let mut labels = chart.configure_series_labels();
    Ok(labels
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE.mix(0.85))
        .label_font(("sans-serif", 16))
        .draw()?)
}

pub fn lines(path: &Path, title: &str, axes: [Axis; 2], series: &[Series]) -> Result<()> {
    let [x, y] = [0, 1].map(|axis| axes[axis].range.clone());
    figure(path, title, (720, 560), axes, |chart| {
        for ((name, points), colour) in series.iter().zip(COLOURS.into_iter().cycle()) {
            let inside = points.iter().filter(|point| point.0.is_finite() && point.1.is_finite());
            let mut points: Vec<(f64, f64)> =
                inside.map(|point| (point.0.clamp(x.start, x.end), point.1.clamp(y.start, y.end))).collect();
            points.dedup_by_key(|point| chart.backend_coord(point));
            let line = chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
            line.label(name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
        }
        legend(chart)
    })
}

/// Each row is shaded by its own total.
pub fn matrix(path: &Path, title: &str, counts: &[Vec<f64>]) -> Result<()> {
    let axis = |title| Axis::linear(title, 0.0..counts.len() as f64);
    figure(path, title, (680, 680), [axis("Chosen person"), axis("True person")], |chart| {
        for (row, y) in counts.iter().zip(0..) {
            let total: f64 = row.iter().sum();
            let cell = |(count, x): (&f64, i32)| {
                let (x, y) = (f64::from(x), f64::from(y));
                Rectangle::new([(x, y), (x + 1.0, y + 1.0)], COLOURS[0].mix((count / total).sqrt()).filled())
            };
            chart.draw_series(row.iter().zip(0..).filter(|(count, _)| **count > 0.0).map(cell))?;
        }
        Ok(())
    })
}

/// The stretch that was used, upright, with its beats.
pub fn trace(path: &Path, title: &str, analysis: &Analysis) -> Result<()> {
    let (stretch, trace) = (&analysis.stretch, &analysis.trace);
    let height = |at: usize| trace.samples.get(at).map_or(0.0, |x| f64::from(x * stretch.polarity) * trace.scale);
    let points: Vec<(f64, f64)> = stretch.span.clone().map(|at| (trace.time_s(at as f64), height(at))).collect();
    let (low, high) =
        points.iter().fold((-1e-9, 1e-9), |(low, high): (f64, f64), point| (low.min(point.1), high.max(point.1)));
    let seconds = points.first().zip(points.last()).map_or(0.0..1.0, |(first, last)| first.0..last.0 + 1.0 / RATE_HZ);
    let axes = [Axis::linear("Seconds", seconds), Axis::linear("Filtered signal", low..high + 0.4 * (high - low))];
    figure(path, title, (1400, 460), axes, |chart| {
        chart.draw_series(LineSeries::new(points, BLACK))?;
        for (kept, name, colour) in [(true, "kept", COLOURS[2]), (false, "dropped", COLOURS[1])] {
            let style = if kept { colour.filled() } else { colour.stroke_width(2) };
            let beats = stretch.beats.iter().filter(|beat| beat.kept() == kept);
            let marks = chart.draw_series(
                beats.map(|beat| Circle::new((trace.time_s(beat.position), high + 0.06 * (high - low)), 5, style)),
            )?;
            marks.label(name).legend(move |(x, y)| Circle::new((x + 8, y), 5, style));
        }
        legend(chart)
    })
}
