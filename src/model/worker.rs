//! The one thread that runs the encoder for a server.
//!
//! A batch is whatever has queued while the last one ran, so batches grow with load and nobody waits for a timer.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use tch::Device;
use tokio::sync::{mpsc, oneshot};

use super::{Encoder, Input, ModelError, ModelFile, Vector, device_name};
use crate::metrics::METRICS;

/// Admission keeps the queue far shorter; this is the backstop.
const MAX_QUEUED: usize = 4096;

struct Job {
    model: Arc<ModelFile>,
    input: Input,
    reply: oneshot::Sender<Result<Vector, ModelError>>,
}

pub struct Worker {
    jobs: mpsc::Sender<Job>,
    device: Device,
}

impl Worker {
    pub fn start(device: Device) -> std::io::Result<Self> {
        Self::start_with(device, |encoder, inputs| encoder.encode(inputs))
    }

    fn start_with(
        device: Device,
        encode: fn(&Encoder, &[Input]) -> Result<Vec<Vector>, ModelError>,
    ) -> std::io::Result<Self> {
        let (jobs, mut queue) = mpsc::channel::<Job>(MAX_QUEUED);
        let work = move || {
            // The matrices are too small to share out; more threads would only spin.
            tch::set_num_threads(1);
            let mut runner = Runner { device, encode, loaded: Vec::new() };
            let mut waiting = Vec::new();
            while queue.blocking_recv_many(&mut waiting, runner.batch_size()) > 0 {
                waiting.retain(|job| !job.reply.is_closed());
                while let Some(model) = waiting.first().map(|job| job.model.clone()) {
                    runner.answer(&model, waiting.extract_if(.., |job| job.model.id() == model.id()).collect());
                }
            }
        };
        std::thread::Builder::new().name("encoder".into()).spawn(work)?;
        Ok(Self { jobs, device })
    }

    pub fn device_name(&self) -> String {
        device_name(self.device)
    }

    pub async fn encode(&self, model: &Arc<ModelFile>, input: Input) -> Result<Vector, ModelError> {
        let stopped = || ModelError("the encoder's thread has stopped".into());
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job { model: model.clone(), input, reply }).await.map_err(|_| stopped())?;
        answer.await.map_err(|_| stopped())?
    }
}

struct Runner {
    device: Device,
    encode: fn(&Encoder, &[Input]) -> Result<Vec<Vector>, ModelError>,
    /// The newest two, which covers a change of model.
    loaded: Vec<(String, Encoder)>,
}

impl Runner {
    fn batch_size(&self) -> usize {
        self.loaded.first().map_or(1, |(_, encoder)| encoder.batch_size())
    }

    fn answer(&mut self, model: &ModelFile, jobs: Vec<Job>) {
        METRICS.batch_size.observe(jobs.len() as f64);
        let inputs: Vec<Input> = jobs.iter().map(|job| job.input.clone()).collect();
        let result = catch_unwind(AssertUnwindSafe(|| self.run(model, &inputs)));
        match result.unwrap_or_else(|_| Err(ModelError("the encoder panicked".into()))) {
            Ok(vectors) => jobs.into_iter().zip(vectors).for_each(|(job, vector)| drop(job.reply.send(Ok(vector)))),
            // One at a time, so that only the request at fault fails.
            Err(_) if jobs.len() > 1 => jobs.into_iter().for_each(|job| self.answer(model, vec![job])),
            Err(error) => jobs.into_iter().for_each(|job| drop(job.reply.send(Err(error.clone())))),
        }
    }

    fn run(&mut self, model: &ModelFile, inputs: &[Input]) -> Result<Vec<Vector>, ModelError> {
        if let Some((_, encoder)) = self.loaded.iter().find(|(id, _)| id == model.id()) {
            return (self.encode)(encoder, inputs);
        }
        self.loaded.insert(0, (model.id().into(), Encoder::new(model, self.device)?));
        self.loaded.truncate(2);
        (self.encode)(&self.loaded[0].1, inputs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::INPUT_LEN;

    #[tokio::test]
    async fn a_panic_fails_one_request_and_not_its_batch_or_the_worker() {
        let worker = Worker::start_with(Device::Cpu, |encoder, inputs| {
            assert!(inputs.iter().all(|input| input.samples[0] != 7.0), "poisoned");
            encoder.encode(inputs)
        });
        let (worker, model) = (worker.unwrap(), Arc::new(ModelFile::named("blstm").unwrap()));
        let answers = futures_util::future::join_all(
            (0..20).map(|n| worker.encode(&model, Input { samples: [n as f32; INPUT_LEN], noise: 0.0 })),
        )
        .await;
        let failed: Vec<usize> = (0..20).filter(|n| answers[*n].is_err()).collect();
        assert_eq!(failed, [7]);
    }
}
