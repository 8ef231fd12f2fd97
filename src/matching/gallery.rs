//! Every enabled user's template under one model, in memory, for identification and `/match`.

use std::collections::{HashMap, HashSet};

use super::Template;
use crate::model::{Vector, score};

/// Unit vectors are held as 16-bit whole numbers: half the memory to scan, and scores within 0.0005.
const SCALE: f32 = 32_767.0;

#[derive(Default)]
pub struct Gallery {
    /// The last change that has been applied.
    pub revision: i64,
    members: Vec<Member>,
    /// The members' directions, one after the other.
    vectors: Vec<i16>,
    crowdings: Vec<f32>,
    places: HashMap<i64, usize>,
    groups: HashMap<String, HashSet<i64>>,
}

struct Member {
    number: i64,
    revision: i64,
    id: Box<str>,
    groups: Vec<String>,
}

/// A user as they now are. With no template, they leave the gallery.
pub struct GalleryChange {
    pub revision: i64,
    pub number: i64,
    pub id: String,
    pub groups: Vec<String>,
    pub template: Option<Template>,
}

pub struct Ranked {
    pub user_id: String,
    pub revision: i64,
    pub score: f32,
}

fn whole_numbers(vector: &Vector) -> Vec<i16> {
    vector.direction().iter().map(|value| (value * SCALE).round() as i16).collect()
}

impl Gallery {
    pub fn apply(&mut self, change: GalleryChange) {
        self.revision = change.revision;
        self.remove(change.number);
        let Some(template) = change.template else { return };
        for group in &change.groups {
            self.groups.entry(group.clone()).or_default().insert(change.number);
        }
        self.places.insert(change.number, self.members.len());
        let vector = template.vector();
        self.vectors.extend(whole_numbers(&vector));
        self.crowdings.push(vector.crowding());
        self.members.push(Member {
            number: change.number,
            revision: change.revision,
            id: change.id.into(),
            groups: change.groups,
        });
    }

    fn remove(&mut self, number: i64) {
        let Some(place) = self.places.remove(&number) else { return };
        let width = self.vectors.len() / self.members.len();
        let last = self.vectors.len() - width;
        self.vectors.copy_within(last.., place * width);
        self.vectors.truncate(last);
        self.crowdings.swap_remove(place);
        for group in self.members.swap_remove(place).groups {
            self.groups.entry(group).or_default().remove(&number);
        }
        if let Some(moved) = self.members.get(place) {
            self.places.insert(moved.number, place);
        }
    }

    pub fn size(&self, group: Option<&str>) -> usize {
        group.map_or(self.members.len(), |group| self.groups.get(group).map_or(0, HashSet::len))
    }

    /// The best `limit` members, best first.
    pub fn rank(&self, probe: &Vector, group: Option<&str>, limit: usize) -> Vec<Ranked> {
        let (crowding, probe) = (probe.crowding(), whole_numbers(probe));
        let mut best: Vec<(f32, usize)> = Vec::with_capacity(2 * limit);
        let mut bar = f32::MIN;
        let keep_best = |best: &mut Vec<(f32, usize)>| {
            best.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
            best.truncate(limit);
        };
        let consider = |place: usize| {
            let vector = &self.vectors[place * probe.len()..][..probe.len()];
            let product: i32 = vector.iter().zip(&probe).map(|(a, b)| i32::from(*a) * i32::from(*b)).sum();
            let score = score(product as f32 / (SCALE * SCALE), [self.crowdings[place], crowding]);
            if score >= bar {
                best.push((score, place));
                if best.len() == 2 * limit {
                    keep_best(&mut best);
                    bar = best[limit - 1].0;
                }
            }
        };
        match group {
            None => (0..self.members.len()).for_each(consider),
            Some(group) => {
                self.groups.get(group).into_iter().flatten().map(|number| self.places[number]).for_each(consider)
            }
        }
        keep_best(&mut best);
        let ranked = |(score, place): (f32, usize)| {
            let member = &self.members[place];
            Ranked { user_id: member.id.to_string(), revision: member.revision, score }
        };
        best.into_iter().map(ranked).collect()
    }
}
