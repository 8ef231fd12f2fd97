//! Trains an encoder so that one threshold parts the owners' pairs of recordings from everyone else's.

mod augment;
mod exertion;
pub mod gate;
mod pairs;

use anyhow::{Result, ensure};
use pairs::Pairs;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tch::{
    Device, Kind, Tensor,
    nn::{self, OptimizerConfig},
};

use super::{corpus::Corpus, progress};
use crate::model::{Card, Cell, INPUT_LEN, ModelFile, Network, Shape};

const PAIRS_A_BATCH: usize = 192;
const TEMPERATURE: f64 = 0.17;
/// Added to each distance before its logarithm is taken: bringing a close pair closer gains nothing.
const NEAR: f64 = 0.1;
/// How far an owner's pair must beat the impostors, as if the batch held twelve times as many.
const MARGIN: f64 = 2.5;

pub fn shape(cell: Cell) -> Shape {
    Shape { cell, hop: 16, features: 64, units: 64, dimensions: 64 }
}

/// Starts from `base`'s weights if there is one, and then moves them gently. The result has no thresholds yet.
pub fn train(corpora: &[Corpus], card: &Card, base: Option<&ModelFile>, device: Device) -> Result<ModelFile> {
    let pairs = Pairs::new(corpora)?;
    let mut rng = ChaCha8Rng::seed_from_u64(card.seed);
    tch::manual_seed(card.seed as i64);
    let variables = nn::VarStore::new(device);
    let network = Network::new(&variables.root(), &card.shape);
    base.map(|base| base.load_into(&variables)).transpose()?;
    let peak_rate = if base.is_some() { 2e-4 } else { 4e-3 };
    let mut optimiser = nn::AdamW::default().wd(0.05).build(&variables, 0.0)?;

    let bar = progress::bar(card.steps, &format!("Training {}", card.name));
    for step in 0..card.steps {
        let batch = pairs.batch(PAIRS_A_BATCH, &mut rng);
        let samples: Vec<f32> = batch.iter().flat_map(|pair| &pair.inputs).flat_map(|input| input.samples).collect();
        let people: Vec<i64> = batch.iter().flat_map(|pair| [pair.person; 2]).collect();
        let vectors = network.forward(&Tensor::from_slice(&samples).view([-1, INPUT_LEN as i64]).to(device), true);
        let loss = loss(&vectors, &Tensor::from_slice(&people).to(device));
        optimiser.set_lr(peak_rate * progress::warm_then_cool(step, card.steps));
        optimiser.backward_step_clip_norm(&loss, 2.0);
        let loss = loss.double_value(&[]);
        ensure!(loss.is_finite(), "the training diverged at step {step}; try another --seed");
        bar.set_message(format!("loss {loss:.3}"));
        bar.inc(1);
        if bar.is_hidden() && (step + 1) % card.steps.div_ceil(10) == 0 {
            eprintln!("step {}, loss {loss:.3}", step + 1);
        }
    }
    bar.finish_and_clear();
    Ok(ModelFile::new(card, &variables)?)
}

/// Rows 2n and 2n+1 are one person. Each such pair must outscore the impostor pairs of the whole
/// batch, not only its own: the server has one threshold for everybody. The distance is the server's too.
/// In a small set one person is often drawn twice, and must not be taken for their own impostor.
fn loss(vectors: &Tensor, people: &Tensor) -> Tensor {
    let (rows, width) = (vectors.size()[0], vectors.size()[1] - 1);
    let (directions, penalties) = (vectors.narrow(1, 0, width), vectors.narrow(1, width, 1));
    let distances = (-directions.matmul(&directions.tr()) + 1.0).clamp_min(0.0) * (&penalties + penalties.tr()).exp();
    let scores = -(distances + NEAR).log() / TEMPERATURE;
    let impostors =
        scores.masked_fill(&people.unsqueeze(0).eq_tensor(&people.unsqueeze(1)), -60.0).logsumexp([0, 1], false)
            - (rows as f64).ln();
    let genuine = scores.diagonal(1, 0, 1).slice(0, 0, None, 2);
    (impostors - genuine + MARGIN).softplus().mean(Kind::Float)
}
