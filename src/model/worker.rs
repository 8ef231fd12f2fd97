//! The thread that runs the encoder for a server.
//!
//! A batch is whatever has queued while the last one ran, so batches grow with load. Only in a crowd does one wait for more.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use parking_lot::Mutex;
use tch::Device;
use tokio::sync::{mpsc, oneshot};

use super::{Encoder, Input, ModelError, ModelFile, Vector, device_name};
use crate::{metrics::METRICS, pace::Pace};

/// Admission keeps the queue far shorter; this is the backstop.
const MAX_QUEUED: usize = 4096;

struct Job {
    model: Arc<ModelFile>,
    input: Input,
    reply: oneshot::Sender<Result<Vector, ModelError>>,
}

pub struct Worker {
    jobs: mpsc::Sender<Job>,
    runner: Arc<Mutex<Runner>>,
    device: Device,
}

impl Worker {
    pub fn start(device: Device, pace: Pace) -> std::io::Result<Self> {
        Self::start_with(device, pace, |encoder, inputs| encoder.encode(inputs))
    }

    fn start_with(
        device: Device,
        pace: Pace,
        encode: fn(&Encoder, &[Input]) -> Result<Vec<Vector>, ModelError>,
    ) -> std::io::Result<Self> {
        let (jobs, mut queue) = mpsc::channel::<Job>(MAX_QUEUED);
        let runner = Arc::new(Mutex::new(Runner { device, encode, loaded: Vec::new() }));
        let shared = runner.clone();
        let work = move || {
            // The matrices are too small to share out; more threads would only spin.
            tch::set_num_threads(1);
            while let Some(first) = queue.blocking_recv() {
                let size = shared.lock().batch_size();
                if let Some(time) = pace.gathering_time().filter(|_| 1 + queue.len() < size) {
                    std::thread::sleep(time);
                }
                let more = std::iter::from_fn(|| queue.try_recv().ok());
                let mut waiting: Vec<Job> =
                    [first].into_iter().chain(more).filter(|job| !job.reply.is_closed()).take(size).collect();
                while let Some(model) = waiting.first().map(|job| job.model.clone()) {
                    shared.lock().answer(&model, waiting.extract_if(.., |job| job.model.id() == model.id()).collect());
                }
            }
        };
        std::thread::Builder::new().name("encoder".into()).spawn(work)?;
        Ok(Self { jobs, runner, device })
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

    /// One pass on the caller's thread. `None` if that might take long: on a GPU, with a model to load, or behind other work.
    pub fn encode_here(&self, model: &ModelFile, inputs: &[Input]) -> Option<Result<Vec<Vector>, ModelError>> {
        let mut runner =
            self.runner.try_lock().filter(|runner| !self.device.is_cuda() && runner.find(model).is_some())?;
        // This makes libtorch apply the limit of one thread to the thread that asks.
        tch::get_num_threads();
        Some(runner.run(model, inputs))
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
        let inputs: Vec<Input> = jobs.iter().map(|job| job.input.clone()).collect();
        match self.run(model, &inputs) {
            Ok(vectors) => jobs.into_iter().zip(vectors).for_each(|(job, vector)| drop(job.reply.send(Ok(vector)))),
            // One at a time, so that only the request at fault fails.
            Err(_) if jobs.len() > 1 => jobs.into_iter().for_each(|job| self.answer(model, vec![job])),
            Err(error) => jobs.into_iter().for_each(|job| drop(job.reply.send(Err(error.clone())))),
        }
    }

    fn find(&self, model: &ModelFile) -> Option<&Encoder> {
        self.loaded.iter().find(|(id, _)| id == model.id()).map(|(_, encoder)| encoder)
    }

    fn run(&mut self, model: &ModelFile, inputs: &[Input]) -> Result<Vec<Vector>, ModelError> {
        METRICS.batch_size.observe(inputs.len() as f64);
        let pass = || {
            if let Some(encoder) = self.find(model) {
                return (self.encode)(encoder, inputs);
            }
            self.loaded.insert(0, (model.id().into(), Encoder::new(model, self.device)?));
            self.loaded.truncate(2);
            (self.encode)(&self.loaded[0].1, inputs)
        };
        catch_unwind(AssertUnwindSafe(pass)).unwrap_or_else(|_| Err(ModelError("the encoder panicked".into())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::INPUT_LEN;

    #[tokio::test]
    async fn a_panic_fails_one_request_and_not_its_batch_or_the_worker() {
        let worker = Worker::start_with(Device::Cpu, Pace::default(), |encoder, inputs| {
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

    #[tokio::test]
    async fn a_pass_on_the_caller_s_thread_gives_the_worker_s_bits_and_never_loads_a_model() {
        let (worker, model) =
            (Worker::start(Device::Cpu, Pace::default()).unwrap(), Arc::new(ModelFile::named("blstm").unwrap()));
        let input = Input::standardised(std::array::from_fn(|at| (at as f32 * 0.2).sin()));
        assert!(worker.encode_here(&model, std::slice::from_ref(&input)).is_none());
        let theirs = worker.encode(&model, input.clone()).await.unwrap();
        // The worker answers before it lets go of the runner.
        drop(worker.runner.lock());
        assert!(worker.encode_here(&model, std::slice::from_ref(&input)).unwrap().unwrap() == [theirs]);
    }
}
