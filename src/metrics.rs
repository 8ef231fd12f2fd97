//! The process's Prometheus metrics.

use std::{sync::LazyLock, time::Instant};

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

type Labels<const N: usize> = [(&'static str, &'static str); N];
type BySensor = [(&'static str, String); 1];

pub struct Metrics {
    registry: Registry,
    attempts: Family<Labels<1>, Counter>,
    client_attempts: Family<[(&'static str, String); 2], Counter>,
    pub errors: Family<Labels<1>, Counter>,
    stages: Family<Labels<1>, Histogram, fn() -> Histogram>,
    pub batch_size: Histogram,
    pub queue_depth: Gauge,
    pub pool_busy: Gauge,
    pub pool_size: Gauge,
    pub sensor_measured: Family<BySensor, Gauge>,
    pub sensor_users: Family<BySensor, Gauge>,
    pub gain_changes: Family<BySensor, Counter>,
    pub implausible_with_pin: Counter,
    pub info: Family<[(&'static str, String); 3], Gauge>,
}

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let mut m = Metrics {
        registry: Registry::with_prefix("heartgate"),
        attempts: Family::default(),
        client_attempts: Family::default(),
        errors: Family::default(),
        stages: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.0001, 2.0, 16))),
        batch_size: Histogram::new(exponential_buckets(1.0, 2.0, 7)),
        queue_depth: Gauge::default(),
        pool_busy: Gauge::default(),
        pool_size: Gauge::default(),
        sensor_measured: Family::default(),
        sensor_users: Family::default(),
        gain_changes: Family::default(),
        implausible_with_pin: Counter::default(),
        info: Family::default(),
    };
    m.registry.register("attempts", "Authentication attempts by outcome", m.attempts.clone());
    m.registry.register("client_attempts", "Authentication attempts by client and outcome", m.client_attempts.clone());
    m.registry.register("errors", "Error answers on any route, by code", m.errors.clone());
    m.registry.register("stage_seconds", "Time in each stage of an authentication", m.stages.clone());
    m.registry.register("batch_size", "Recordings in each forward pass", m.batch_size.clone());
    m.registry.register("queue_depth", "Recordings that are being worked on or waiting", m.queue_depth.clone());
    m.registry.register("pool_busy", "Postgres connections in use", m.pool_busy.clone());
    m.registry.register("pool_size", "The most Postgres connections that may be open", m.pool_size.clone());
    m.registry.register(
        "sensor_measured",
        "1 if a sensor's false-accept rate is promised; 0 while it has too few people",
        m.sensor_measured.clone(),
    );
    m.registry.register("sensor_users", "Users who are enrolled with a sensor", m.sensor_users.clone());
    m.registry.register(
        "gain_changes",
        "Probes that had their user's shape at a quite different size",
        m.gain_changes.clone(),
    );
    m.registry.register(
        "implausible_with_pin",
        "Right PINs that came with a recording that is not plausibly their user's",
        m.implausible_with_pin.clone(),
    );
    m.registry.register("build", "The version, the device and the active model", m.info.clone());
    m
});

impl Metrics {
    pub fn observe(&self, stage: &'static str, start: Instant) {
        self.stages.get_or_create(&[("stage", stage)]).observe(start.elapsed().as_secs_f64());
    }

    pub fn count_attempt(&self, client_id: &str, outcome: &'static str) {
        self.attempts.get_or_create(&[("outcome", outcome)]).inc();
        self.client_attempts.get_or_create(&[("client", client_id.into()), ("outcome", outcome.into())]).inc();
    }

    pub fn render(&self) -> Result<String, std::fmt::Error> {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)?;
        Ok(text)
    }
}

pub async fn timed<T>(stage: &'static str, work: impl Future<Output = T>) -> T {
    let start = Instant::now();
    let result = work.await;
    METRICS.observe(stage, start);
    result
}

/// Adds one to a gauge for as long as it lives.
pub struct Counted(&'static Gauge);

impl Counted {
    pub fn new(gauge: &'static Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}
