//! The encoder's layers: frames of a beat, a BLSTM or BGRU, and the mean over its steps (late fusion).

use serde::{Deserialize, Serialize};
use tch::{
    Kind, Tensor,
    nn::{self, Init, Module, ModuleT, RNN},
};

use super::INPUT_LEN;

/// The range of the logarithm of a beat's crowding.
const PENALTY: [f64; 2] = [-0.8, 0.4];

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cell {
    Lstm,
    Gru,
}

pub enum Recurrent {
    Lstm(nn::LSTM),
    Gru(nn::GRU),
}

impl Recurrent {
    /// One layer, with no dropout: tch would leave that on at inference.
    pub fn new(path: &nn::Path<'_>, cell: Cell, inputs: i64, units: i64, bidirectional: bool) -> Self {
        let init = within(units);
        let config = nn::RNNConfig { bidirectional, w_ih_init: init, w_hh_init: init, ..Default::default() };
        match cell {
            Cell::Lstm => Self::Lstm(nn::lstm(path, inputs, units, config)),
            Cell::Gru => Self::Gru(nn::gru(path, inputs, units, config)),
        }
    }

    /// From `[batch, steps, inputs]` to every step's output.
    pub fn forward(&self, steps: &Tensor) -> Tensor {
        match self {
            Self::Lstm(lstm) => lstm.seq(steps).0,
            Self::Gru(gru) => gru.seq(steps).0,
        }
    }
}

fn within(inputs: i64) -> Init {
    let bound = 1.0 / (inputs as f64).sqrt();
    Init::Uniform { lo: -bound, up: bound }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Shape {
    pub cell: Cell,
    /// Samples from one frame to the next. A frame is twice as long.
    pub hop: i64,
    /// Numbers that each frame is turned into.
    pub features: i64,
    /// In each direction.
    pub units: i64,
    /// Of a vector's direction.
    pub dimensions: i64,
}

impl Shape {
    pub(super) fn is_sane(&self) -> bool {
        [8, 10, 16, 20].contains(&self.hop)
            && [self.features, self.units, self.dimensions].iter().all(|size| (1..=1024).contains(size))
    }
}

pub struct Network {
    hop: i64,
    frames: nn::Linear,
    /// Tells each frame where in the beat it is.
    places: Tensor,
    recurrent: Recurrent,
    norm: nn::BatchNorm,
    direction: nn::Linear,
    penalty: [nn::Linear; 2],
}

impl Network {
    pub fn new(path: &nn::Path<'_>, shape: &Shape) -> Self {
        let linear = |name: &str, inputs, outputs| {
            nn::linear(path / name, inputs, outputs, nn::LinearConfig { ws_init: within(inputs), ..Default::default() })
        };
        let fused = 2 * shape.units;
        Self {
            hop: shape.hop,
            frames: linear("frames", 4 * shape.hop, shape.features),
            places: path.zeros("places", &[INPUT_LEN as i64 / shape.hop, shape.features]),
            recurrent: Recurrent::new(&(path / "recurrent"), shape.cell, shape.features, shape.units, true),
            norm: nn::batch_norm1d(
                path / "norm",
                fused,
                nn::BatchNormConfig { ws_init: Init::Const(1.0), ..Default::default() },
            ),
            direction: linear("direction", fused, shape.dimensions),
            penalty: [linear("penalty_hidden", fused, 32), linear("penalty", 32, 1)],
        }
    }

    /// From `[batch, INPUT_LEN]` to rows of a unit direction and a penalty: the logarithm of its crowding.
    pub fn forward(&self, beats: &Tensor, training: bool) -> Tensor {
        let slopes = beats.diff(1, 1, Some(beats.narrow(1, 0, 1)), None) * 2.0;
        // Compressed, or the R wave would drown the small waves that tell people apart.
        let both = Tensor::stack(&[beats, &slopes], 2).asinh().flatten(1, 2);
        let frames = both.constant_pad_nd([self.hop, self.hop]).unfold(1, 4 * self.hop, 2 * self.hop).contiguous();
        let steps = (self.frames.forward(&frames) + &self.places).gelu("none");
        let fused = self.norm.forward_t(&self.recurrent.forward(&steps).mean_dim(1, false, Kind::Float), training);
        let direction = self.direction.forward(&fused);
        let penalty = self.penalty[1].forward(&self.penalty[0].forward(&fused).gelu("none")).sigmoid();
        let penalty = penalty * (PENALTY[1] - PENALTY[0]) + PENALTY[0];
        Tensor::cat(&[&direction / direction.norm_scalaropt_dim(2.0, 1, true).clamp_min(1e-12), penalty], 1)
    }
}
