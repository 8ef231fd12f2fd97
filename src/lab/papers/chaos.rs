//! Phase-space reconstruction, and Wolf's Lyapunov exponents.

use crate::signal::math::{dot, quantile};

#[derive(Clone, Copy)]
pub struct Embedding {
    pub dimension: usize,
    pub delay: usize,
}

impl Embedding {
    fn points(self, series: &[f32]) -> Vec<Vec<f32>> {
        let count = series.len().saturating_sub((self.dimension - 1) * self.delay);
        (0..count).map(|at| series[at..].iter().step_by(self.delay).take(self.dimension).copied().collect()).collect()
    }
}

fn distance(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f32>().sqrt()
}

/// In nats, between a series and itself `lag` later, over eight bins of equal count.
pub fn mutual_information(series: &[f32], lag: usize) -> f32 {
    const BINS: usize = 8;
    let edges: Vec<f32> = (1..BINS).map(|edge| quantile(series.iter().copied(), edge as f32 / BINS as f32)).collect();
    let bin = |x: &f32| edges.partition_point(|edge| edge < x);
    let share = 1.0 / (series.len() - lag) as f32;
    let (mut joint, mut first, mut second) = ([[0.0; BINS]; BINS], [0.0; BINS], [0.0; BINS]);
    for (a, b) in series.iter().map(bin).zip(series[lag..].iter().map(bin)) {
        joint[a][b] += share;
        first[a] += share;
        second[b] += share;
    }
    let cells =
        (0..BINS * BINS).map(|cell| (joint[cell / BINS][cell % BINS], first[cell / BINS] * second[cell % BINS]));
    cells.filter(|(both, _)| *both > 0.0).map(|(both, apart): (f32, f32)| both * (both / apart).ln()).sum()
}

/// The first minimum of the mutual information (Fraser and Swinney).
pub fn delay(series: &[f32], longest: usize) -> usize {
    (1..longest).find(|&lag| mutual_information(series, lag) < mutual_information(series, lag + 1)).unwrap_or(longest)
}

/// The slope of log C(r) against log r (Grassberger and Procaccia), between the closest 1% and 10% of pairs.
pub fn correlation_dimension(series: &[f32], embedding: Embedding) -> f32 {
    let points = embedding.points(series);
    let pairs = points.iter().enumerate().flat_map(|(at, a)| points[..at].iter().map(move |b| distance(a, b)));
    let distances: Vec<f32> = pairs.collect();
    let [near, far] = [0.01, 0.1].map(|share| quantile(distances.iter().copied(), share).max(1e-12));
    10_f32.ln() / (far / near).ln().max(1e-6)
}

/// The least dimension after which the correlation dimension stops growing.
pub fn dimension(series: &[f32], delay: usize, largest: usize) -> usize {
    let slope = |dimension| correlation_dimension(series, Embedding { dimension, delay });
    (2..largest).find(|&dimension| slope(dimension + 1) < 1.05 * slope(dimension)).unwrap_or(largest)
}

/// Wolf's estimate of the largest exponent after each step along the orbit, in nats a step.
/// It follows a neighbour until they drift apart, then takes a close one in much the same direction.
pub fn wolf(series: &[f32], embedding: Embedding) -> Vec<f32> {
    let points = embedding.points(series);
    let steps = points.len().saturating_sub(1);
    let extent = points.iter().map(|point| distance(point, &points[0])).fold(1e-12, f32::max);
    let (too_close, too_far) = (1e-4 * extent, 0.05 * extent);
    let offset = |from: usize, to: usize| -> Vec<f32> {
        points[to].iter().zip(&points[from]).map(|(to, from)| to - from).collect()
    };
    let replace = |at: usize, old: Option<usize>| {
        let direction = old.map(|old| offset(at, old));
        let cost = |other: usize| {
            let apart = distance(&points[at], &points[other]);
            let turn = |direction: &Vec<f32>| {
                let along = dot(direction, &points[other]) - dot(direction, &points[at]);
                1.0 - along.abs() / (apart * dot(direction, direction).sqrt()).max(1e-20)
            };
            match apart {
                _ if apart < too_close => f32::MAX,
                _ if apart > too_far => 2.0 + apart / extent,
                _ => direction.as_ref().map_or(0.0, turn) + 0.1 * apart / too_far,
            }
        };
        // Points that are close in time lie on the same part of the orbit, and say nothing of divergence.
        let others = (0..steps).filter(|other| other.abs_diff(at) > embedding.delay);
        others.map(|other| (cost(other), other)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(at, |best| best.1)
    };
    let (mut neighbour, mut total) = (None, 0.0);
    let estimate = |at: usize| {
        let kept = neighbour.filter(|&other: &usize| other < steps && distance(&points[at], &points[other]) <= too_far);
        let other = kept.unwrap_or_else(|| replace(at, neighbour));
        let apart = |step: usize| distance(&points[at + step], &points[other + step]).max(too_close);
        total += (apart(1) / apart(0)).ln();
        neighbour = Some(other + 1);
        total / (at + 1) as f32
    };
    (0..steps).map(estimate).collect()
}
