//! An index of short runs of rhythm, which finds the past recordings that a noisy copy could be from.

use std::collections::HashMap;

use super::Mark;

/// How finely a change of interval is told apart, as the log of the two intervals' ratio.
const CELL: f32 = 0.008;

/// Three changes of interval in a row, in cells. A change of tempo leaves them as they are.
fn cadences(marks: &[Mark]) -> impl Iterator<Item = [f32; 3]> {
    let change = |three: &[Mark]| (three[1].seconds_to(&three[2]) / three[0].seconds_to(&three[1])).ln() / CELL;
    marks.windows(5).map(move |five| [change(five), change(&five[1..]), change(&five[2..])])
}

#[derive(Default)]
pub struct Cadences(HashMap<[i16; 3], Vec<u32>>);

impl Cadences {
    pub fn add(&mut self, part: u32, marks: &[Mark]) {
        for cadence in cadences(marks) {
            let parts = self.0.entry(cadence.map(|change| change.round() as i16)).or_default();
            if parts.last() != Some(&part) {
                parts.push(part);
            }
        }
    }

    /// Each part that shares a cadence with `marks`, once for each, with a weight that is higher for a rarer one.
    pub fn votes(&self, marks: &[Mark]) -> impl Iterator<Item = (usize, f32)> {
        let cells_around = |cadence: [f32; 3]| {
            (0..8).map(move |corner: i16| {
                std::array::from_fn(|at| (cadence[at].floor() as i16).saturating_add(corner >> at & 1))
            })
        };
        cadences(marks).flat_map(cells_around).filter_map(|cell: [i16; 3]| self.0.get(&cell)).flat_map(|parts| {
            let weight = 1.0 / (parts.len() as f32 + 2.0).ln();
            parts.iter().map(move |part| (*part as usize, weight))
        })
    }
}
