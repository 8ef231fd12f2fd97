//! The error rates that the product promises, on real recordings. They need the data sets: see `make test-real`.

use super::{
    corpus::Corpus,
    evaluate::{Extras, Report, evaluate, new_site},
    interference::{Interference, Source},
    manifest,
    real_data::folder,
};
use crate::{
    formats::LeadSet,
    judge::DEFAULT_PIN_FAR,
    matching::{DEFAULT_IDENTIFY_FAR, DEFAULT_VERIFY_FAR},
    model::{Encoder, ModelFile},
};

const CROSS_DAY: [&str; 3] = ["heartprint", "ptbxl", "ecgiddb"];
const SENSORS: [&str; 10] =
    ["ptbdb", "cipa", "staff3", "cybhi_short", "cebs", "pttppg", "lviv", "unam", "usst", "ludb"];
/// `pin_far` is promised as the mean over sensors. No one sensor may be over this.
const WORST_SENSOR_WITH_PIN: f64 = 0.08;
const ADDED: [&str; 6] = ["nothing", "bw", "em", "ma", "50", "60"];

/// The `test` split where there is one, with one of `ADDED` in every recording.
fn corpus(set: &str, added: &str) -> Corpus {
    corpus_with(LeadSet::One, set, added)
}

fn corpus_with(leads: LeadSet, set: &str, added: &str) -> Corpus {
    let interference = match added {
        "nothing" => None,
        "50" | "60" => Some(Interference { source: Source::Hum { hz: added.parse().unwrap() }, snr_db: -6.0 }),
        _ => Some(Interference {
            source: Source::Noise(manifest::first_channel(&folder("nstdb").join(added)).unwrap()),
            snr_db: 0.0,
        }),
    };
    let path = if SENSORS.contains(&set) { folder("sensors").join(set) } else { folder(set) };
    Corpus::read(
        set.into(),
        manifest::with_leads(manifest::only_split(manifest::read(&path).unwrap(), None).unwrap(), leads),
        interference.as_ref(),
    )
    .unwrap()
}

/// `blstm` gives way to its twin on people whom it has trained on.
fn model(name: &str, corpus: &Corpus) -> (ModelFile, Encoder) {
    tch::set_num_threads(1);
    let mut model = ModelFile::named(name).unwrap();
    if name == "blstm" && model.card().has_trained_on_all_of(&corpus.name, &corpus.people[0][0].entry.split) {
        model = ModelFile::named(concat!(env!("CARGO_MANIFEST_DIR"), "/models/blstm-twin.safetensors")).unwrap();
    }
    let encoder = Encoder::new(&model, tch::Device::Cpu).unwrap();
    (model, encoder)
}

fn report(name: &str, corpus: &Corpus, extras: &Extras) -> Report {
    let (model, encoder) = model(name, corpus);
    evaluate(corpus, extras, &model, &encoder).unwrap()
}

/// Fails at the end if any figure was over its limit, or could not be measured.
#[derive(Default)]
struct Limits(Vec<String>);

impl Limits {
    fn check(&mut self, what: impl std::fmt::Display, rate: f64, most: f64) {
        let line = format!("{what}: {:.3}%, of at most {}%", 100.0 * rate, 100.0 * most);

        self.0.extend((rate.is_nan() || rate > most).then_some(line));
    }

    /// A rate that was seen in so many tries may pass its promise by chance, but only once in twenty by more than this allows.
    fn check_promise(&mut self, what: impl std::fmt::Display, rate: f64, tries: usize, promise: f64) {
        self.check(what, rate, promise + 1.645 * (promise * (1.0 - promise) / tries as f64).sqrt());
    }

    fn hold(self) {
        assert!(self.0.is_empty(), "{:#?}", self.0);
    }
}

/// The promise is the mean. The limit on the worst sensor is a regression guard.
#[test]
#[ignore = "needs the real data sets"]
fn a_new_site_keeps_the_promise_on_every_sensor_with_and_without_shared_noise() {
    let mut limits = Limits::default();
    for added in ADDED {
        let corpora: Vec<Corpus> = CROSS_DAY.iter().chain(&SENSORS).map(|set| corpus(set, added)).collect();
        let rates = [(DEFAULT_VERIFY_FAR, 0.003), (DEFAULT_PIN_FAR, WORST_SENSOR_WITH_PIN)]
            .into_iter()
            .take(if added == "nothing" { 2 } else { 1 });
        for (name, (far, most)) in rates.flat_map(|rate| [("blstm", rate), ("bgru", rate)]) {
            // The model card owns up to this one. In the smallest sets it leaves room for two pairs of people, and not one.
            let most = if (name, added) == ("bgru", "ma") { 2.0 * most } else { most };
            let sites = |corpus: &Corpus| {
                let (model, encoder) = model(name, corpus);
                let figures =
                    new_site::measure(&corpus.encode(&encoder, None).unwrap(), &model.card().calibration, far);
                figures
                    .into_iter()
                    .map(|site| (site.size, corpus.name.clone(), site.false_accepts.rate()))
                    .collect::<Vec<_>>()
            };
            let rates: Vec<_> = corpora.iter().flat_map(sites).collect();
            for size in ["5", "10", "20", "half"] {
                let of_size: Vec<_> = rates.iter().filter(|rate| rate.0 == size).collect();
                let (_, set, worst) = of_size.iter().max_by(|a, b| a.2.total_cmp(&b.2)).unwrap();
                assert!(of_size.len() >= 9);
                let mean = of_size.iter().map(|rate| rate.2).sum::<f64>() / of_size.len() as f64;
                limits.check(
                    format_args!("{name} + {added}, {size} enrolled, mean of {} sets", of_size.len()),
                    mean,
                    far,
                );
                limits.check(format_args!("{name} + {added}, {size} enrolled, worst ({set})"), *worst, most);
            }
        }
    }
    limits.hold();
}

/// A regression guard: nothing is promised here.
#[test]
#[ignore = "needs the real data sets"]
fn a_small_group_on_a_sensor_that_nobody_named_lets_in_under_one_in_a_hundred() {
    let guests = ["cybhi_short", "cebs", "pttppg", "lviv", "unam", "usst"].map(|set| corpus(set, "nothing"));
    let mut limits = Limits::default();
    for hosts in ["heartprint", "ptbxl", "ecgiddb", "ptbdb"].map(|set| corpus(set, "nothing")) {
        let (model, encoder) = model("blstm", &hosts);
        let people = hosts.encode(&encoder, None).unwrap();
        for guests in &guests {
            let groups = new_site::measure_guests(
                &people,
                &guests.name,
                &guests.encode(&encoder, None).unwrap(),
                &model.card().calibration,
            );
            let worst = groups.iter().map(|group| group.false_accepts.rate()).fold(f64::NAN, f64::max);
            limits.check(format_args!("{} among {}", guests.name, hosts.name), worst, 0.01);
        }
    }
    limits.hold();
}

#[test]
#[ignore = "needs the real data sets"]
fn false_accepts_stay_within_the_promise_on_another_day_with_and_without_shared_noise() {
    let mut limits = Limits::default();
    for (set, added) in CROSS_DAY.iter().flat_map(|set| ADDED.map(|added| (set, added))) {
        let corpus = corpus(set, added);
        for name in ["blstm", "bgru"] {
            let Report { cross_day, strangers, large_gallery, .. } = report(name, &corpus, &Extras::default());
            let what = |figure| format!("{name} on {set} + {added}, {figure}");
            limits.check_promise(
                what("false accepts"),
                cross_day.false_accepts.value,
                cross_day.impostor_comparisons,
                DEFAULT_VERIFY_FAR,
            );
            let tries = strangers.attempts - strangers.failures_to_acquire;
            limits.check_promise(
                what("strangers identified"),
                strangers.strangers_identified.value,
                tries,
                DEFAULT_IDENTIFY_FAR,
            );
            if let Some(among_1000) = large_gallery.map(|large| large.strangers_identified) {
                limits.check_promise(what("among 1,000"), among_1000.rate(), among_1000.of, DEFAULT_IDENTIFY_FAR);
            }
        }
    }
    limits.hold();
}

#[test]
#[ignore = "needs the real data sets"]
fn a_pin_lets_nearly_every_owner_in_and_few_thieves() {
    let mut limits = Limits::default();
    for set in CROSS_DAY {
        let Report { with_pin, with_pin_without_learning, .. } =
            report("blstm", &corpus(set, "nothing"), &Extras::default());
        for figures in [with_pin, with_pin_without_learning] {
            let (thieves, mistakes) = (figures.thieves_in, figures.owners_taken_for_another);
            limits.check(format_args!("{set}, thieves let in"), thieves.rate(), WORST_SENSOR_WITH_PIN);
            limits.check_promise(
                format_args!("{set}, owners taken for another"),
                mistakes.rate(),
                mistakes.of,
                DEFAULT_IDENTIFY_FAR,
            );
            limits.check(
                format_args!("regression guard: {set}, owners turned away"),
                figures.owners_turned_away.rate(),
                0.14,
            );
        }
    }
    limits.hold();
}

#[test]
#[ignore = "needs the real data sets"]
fn learning_lets_owners_in_and_neither_strangers_nor_thieves() {
    let thumbs = corpus("heartprint", "nothing");
    let report =
        report("blstm", &thumbs, &Extras { streamed: Some(thumbs.as_streamed().unwrap()), ..Extras::default() });
    let (regulars, live, mut limits) = (report.regulars, report.live.unwrap(), Limits::default());
    let still_refused = regulars.later_visits.rate() / regulars.later_visits_without_learning.rate();
    limits.check("regression guard: refusals of third and later visits that learning leaves", still_refused, 0.8);
    limits.check_promise(
        "false accepts at the end",
        regulars.false_accepts.rate(),
        regulars.false_accepts.of,
        DEFAULT_VERIFY_FAR,
    );
    limits.check("thieves who pass after one confirmation", regulars.thieves_confirmed_once.rate(), 0.05);
    limits.check(
        "regression guard: further refusals when streamed",
        live.false_rejects.rate() - report.cross_day.false_rejects.value,
        0.03,
    );
    assert!(live.median_seconds <= 8.0, "regression guard: the median stream takes {} s", live.median_seconds);
    limits.hold();
}

#[test]
#[ignore = "needs the real data sets"]
fn two_leads_keep_the_promise_down_to_one_in_10000_as_one_does_and_refuse_fewer_owners() {
    let mut limits = Limits::default();
    let [one, two] = [LeadSet::One, LeadSet::Two]
        .map(|leads| report("blstm", &corpus_with(leads, "ptbxl", "nothing"), &Extras::default()));
    for (leads, report) in [("one lead", &one), ("two leads", &two)] {
        let strict = report.whole_gallery.as_ref().unwrap();
        limits.check_promise(
            format_args!("{leads}, everyone enrolled"),
            strict.false_accepts.rate(),
            strict.false_accepts.of,
            strict.far,
        );
        limits.check(format_args!("{leads}, on another day"), report.cross_day.false_accepts.value, DEFAULT_VERIFY_FAR);
        for site in &report.new_site {
            limits.check(
                format_args!("{leads}, {} enrolled", site.size),
                site.false_accepts.rate(),
                DEFAULT_VERIFY_FAR,
            );
        }
    }
    let still_refused = two.cross_day.false_rejects.value / one.cross_day.false_rejects.value;
    limits.check("regression guard: refusals that the second lead leaves", still_refused, 0.75);
    limits.hold();
}
