//! The papers' classifiers, and their training.

use anyhow::{Result, ensure};
use tch::{
    Device, Kind, Tensor,
    nn::{self, Module, OptimizerConfig},
};

use super::{
    examples::Example,
    recipe::{Cut, Network, Recipe},
};
use crate::{lab::progress, model::Recurrent};

/// A small data set gets more than the recipe's epochs, to make at least this many updates.
const FEWEST_UPDATES: usize = 500;

pub type Labelled<'a> = (&'a Example, usize);

pub struct Classifier {
    variables: nn::VarStore,
    body: Body,
    last: nn::Linear,
    /// The training examples' mean and spread.
    scale: (Tensor, Tensor),
    /// The mean training loss of each epoch.
    pub losses: Vec<f64>,
}

enum Body {
    Recurrent { layers: Vec<Recurrent>, both_ways: bool, late_fusion: bool, dropout: f64 },
    Convolutional(nn::Sequential),
}

fn stack<'a>(examples: impl ExactSizeIterator<Item = &'a Example>, shape: &Example, device: Device) -> Tensor {
    let size = [examples.len(), shape.len(), shape[0].len()].map(|n| n as i64);
    Tensor::from_slice(&examples.flatten().flatten().copied().collect::<Vec<f32>>()).view(size).to(device)
}

impl Body {
    /// Returns the width of its output too.
    fn new(path: &nn::Path<'_>, network: Network, width: i64) -> (Self, i64) {
        match network {
            Network::Recurrent { cell, both_ways, layers, units, late_fusion, dropout } => {
                let output = if both_ways { 2 * units } else { units };
                let layer =
                    |at| Recurrent::new(&(path / at), cell, if at == 0 { width } else { output }, units, both_ways);
                (Self::Recurrent { layers: (0..layers).map(layer).collect(), both_ways, late_fusion, dropout }, output)
            }
            Network::Convolutional => {
                let convolution = |name, inputs| {
                    nn::conv1d(
                        path / name,
                        inputs,
                        30,
                        5,
                        nn::ConvConfig { stride: 2, padding: 2, ..Default::default() },
                    )
                };
                let pooled = |x: &Tensor| x.relu().max_pool1d(2, 2, 0, 1, false);
                let length = (0..2).fold(width, |length, _| (length + 1) / 2 / 2);
                let layers =
                    nn::seq().add(convolution("first", 1)).add_fn(pooled).add(convolution("second", 30)).add_fn(pooled);
                let dense = nn::linear(path / "dense", 30 * length, 40, Default::default());
                (Self::Convolutional(layers.add_fn(Tensor::flat_view).add(dense).add_fn(Tensor::relu)), 40)
            }
        }
    }

    fn forward(&self, input: &Tensor, training: bool) -> Tensor {
        match self {
            Self::Convolutional(layers) => layers.forward(input),
            Self::Recurrent { layers, both_ways, late_fusion, dropout } => {
                let output =
                    layers.iter().fold(input.shallow_clone(), |x, layer| layer.forward(&x).dropout(*dropout, training));
                if *late_fusion {
                    // The last layer is linear, so this is the sum rule over each step's scores.
                    output.mean_dim(1, false, Kind::Float)
                } else if *both_ways {
                    let tracks = output.chunk(2, 2);
                    Tensor::cat(&[tracks[0].select(1, -1), tracks[1].select(1, 0)], 1)
                } else {
                    output.select(1, -1)
                }
            }
        }
    }
}

impl Classifier {
    pub fn train(
        recipe: &Recipe,
        examples: &[Labelled<'_>],
        classes: usize,
        epochs: Option<usize>,
        device: Device,
    ) -> Result<Self> {
        ensure!(
            examples.len() > 1,
            "the recordings give no training examples for {}: they are too short, or hold no beats",
            recipe.name
        );
        let inputs = stack(examples.iter().map(|example| example.0), examples[0].0, device);
        let labels =
            Tensor::from_slice(&examples.iter().map(|example| example.1 as i64).collect::<Vec<_>>()).to(device);
        let scale = match recipe.cut {
            // Their features have different units.
            Cut::Morphology | Cut::Lyapunov | Cut::Autocorrelations { .. } => {
                (inputs.mean_dim(0, false, Kind::Float), inputs.std_dim(0, true, false) + 0.05)
            }
            _ => (inputs.mean(Kind::Float), inputs.std(true)),
        };
        let variables = nn::VarStore::new(device);
        let (body, width) = Body::new(&variables.root(), recipe.network, examples[0].0[0].len() as i64);
        let last = nn::linear(variables.root() / "last", width, classes as i64, Default::default());
        let mut classifier = Self { variables, body, last, scale, losses: Vec::new() };

        let batches = examples.len().div_ceil(recipe.batch);
        let epochs = epochs.unwrap_or(recipe.epochs.max(FEWEST_UPDATES.div_ceil(batches).min(100)));
        let mut optimiser = nn::Adam::default().build(&classifier.variables, 0.0)?;
        let bar = progress::bar(epochs * batches, &recipe.name);
        for epoch in 0..epochs {
            let mut total = 0.0;
            let order = Tensor::randperm(examples.len() as i64, (Kind::Int64, device));
            for (batch, rows) in order.split(recipe.batch as i64, 0).iter().enumerate() {
                optimiser.set_lr(3e-3 * progress::warm_then_cool(epoch * batches + batch, epochs * batches));
                let loss = classifier
                    .logits(&inputs.index_select(0, rows), true)
                    .cross_entropy_for_logits(&labels.index_select(0, rows));
                optimiser.backward_step_clip_norm(&loss, 1.0);
                total += loss.double_value(&[]);
                bar.inc(1);
            }
            classifier.losses.push(total / batches as f64);
            bar.set_message(format!("loss {:.3}", total / batches as f64));
        }
        bar.finish_and_clear();
        Ok(classifier)
    }

    fn logits(&self, inputs: &Tensor, training: bool) -> Tensor {
        self.last.forward(&self.body.forward(&((inputs - &self.scale.0) / &self.scale.1), training))
    }

    /// For each example, each class's probability.
    pub fn probabilities(&self, examples: &[&Example]) -> Result<Vec<Vec<f32>>> {
        let mut rows = Vec::new();
        for batch in examples.chunks(500) {
            let inputs = stack(batch.iter().copied(), batch[0], self.variables.device());
            rows.extend(Vec::<Vec<f32>>::try_from(tch::no_grad(|| {
                self.logits(&inputs, false).softmax(1, Kind::Float)
            }))?);
        }
        Ok(rows)
    }
}
