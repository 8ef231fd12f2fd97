//! Model files: safetensors, with a JSON card in the metadata under `heartgate`.

use std::{collections::HashMap, fs, io::Read};

use aws_lc_rs::digest::{SHA256, digest};
use safetensors::{Dtype, SafeTensors, tensor::TensorView};
use serde::{Deserialize, Serialize};
use tch::{Device, Tensor, nn::VarStore};

use super::{Calibration, ModelError, Shape, input::FrontEnd};

const FORMAT: u32 = 1;
const CARD_KEY: &str = "heartgate";
const MAX_FILE_BYTES: u64 = 64 << 20;
const BUILT_IN: [(&str, &[u8]); 2] = [
    ("blstm", include_bytes!("../../models/blstm.safetensors")),
    ("bgru", include_bytes!("../../models/bgru.safetensors")),
];

#[derive(Clone, Serialize, Deserialize)]
pub struct Card {
    format: u32,
    pub name: String,
    pub shape: Shape,
    front_end: FrontEnd,
    pub calibration: Calibration,
    /// The data sets that it was trained on, so that calibration can keep to their held-out people.
    /// A name ends in `:train` if nobody but its `test` people was held out, and in `:all` if not even they were.
    pub trained_on: Vec<String>,
    pub seed: u64,
    pub steps: usize,
}

impl Card {
    pub fn new(name: String, shape: Shape, trained_on: Vec<String>, seed: u64, steps: usize) -> Self {
        Self {
            format: FORMAT,
            name,
            shape,
            front_end: FrontEnd::current(),
            calibration: Calibration::default(),
            trained_on,
            seed,
            steps,
        }
    }

    /// Whether it was trained on everyone of this set's split.
    pub fn has_trained_on_all_of(&self, set: &str, split: &str) -> bool {
        self.trained_on.contains(&format!("{set}:all"))
            || (split != "test" && self.trained_on.contains(&format!("{set}:train")))
    }
}

#[derive(Clone)]
pub struct ModelFile {
    id: String,
    card: Card,
    bytes: Vec<u8>,
}

fn damaged(cause: impl ToString) -> ModelError {
    ModelError(format!(
        "this is not a whole Heartgate model file ({:.200}). Make one with `heartgate train`",
        cause.to_string()
    ))
}

impl ModelFile {
    /// A built-in model, or the file at this path. It is checked, and has thresholds.
    pub fn named(name: &str) -> Result<Self, ModelError> {
        let mut bytes = Vec::new();
        if let Some((_, built_in)) = BUILT_IN.iter().find(|(built_in, _)| name.eq_ignore_ascii_case(built_in)) {
            bytes.extend_from_slice(built_in);
        } else if let Err(error) =
            fs::File::open(name).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        {
            return Err(ModelError(format!(
                "the model `{name}` is neither blstm, bgru nor a file that can be read: {error}"
            )));
        }
        let file = Self::parse(bytes).map_err(|error| ModelError(format!("{name}: {error}")))?;
        if file.card.calibration.points.is_empty() {
            return Err(ModelError(format!("{name} has no thresholds")));
        }
        Ok(file)
    }

    pub fn parse(bytes: Vec<u8>) -> Result<Self, ModelError> {
        let (_, metadata) = SafeTensors::read_metadata(&bytes).map_err(damaged)?;
        let text = metadata
            .metadata()
            .as_ref()
            .and_then(|entries| entries.get(CARD_KEY))
            .ok_or_else(|| damaged("it has no card"))?;
        let card: serde_json::Value = serde_json::from_str(text).map_err(damaged)?;
        if card["format"] != FORMAT {
            return Err(ModelError(format!(
                "the model file has format {}, and this Heartgate reads format {FORMAT}. Upgrade it",
                card["format"]
            )));
        }
        let card: Card = serde_json::from_value(card).map_err(damaged)?;
        if card.front_end != FrontEnd::current() {
            return Err(ModelError(
                "the model was trained behind another front end than this Heartgate's. Train it again".into(),
            ));
        }
        if !card.shape.is_sane() || !card.calibration.is_in_order() {
            return Err(damaged("its shape or its thresholds are out of range"));
        }
        let id = digest(&SHA256, &bytes).as_ref()[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        Ok(Self { id, card, bytes })
    }

    pub fn new(card: &Card, variables: &VarStore) -> Result<Self, ModelError> {
        let mut weights = Vec::new();
        for (name, tensor) in variables.variables() {
            let numbers = Vec::<f32>::try_from(tensor.to(Device::Cpu).reshape(-1))?;
            let shape: Vec<usize> = tensor.size().iter().map(|length| *length as usize).collect();
            weights.push((name, shape, numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>()));
        }
        let views = weights.iter().map(|(name, shape, bytes)| {
            Ok((name.clone(), TensorView::new(Dtype::F32, shape.clone(), bytes).map_err(damaged)?))
        });
        Self::assemble(card, views.collect::<Result<_, ModelError>>()?)
    }

    /// The same weights under another card.
    pub fn with_card(&self, card: &Card) -> Result<Self, ModelError> {
        Self::assemble(card, SafeTensors::deserialize(&self.bytes).map_err(damaged)?.tensors())
    }

    fn assemble(card: &Card, weights: Vec<(String, TensorView<'_>)>) -> Result<Self, ModelError> {
        let metadata = HashMap::from([(CARD_KEY.to_owned(), serde_json::to_string(card).map_err(damaged)?)]);
        Self::parse(safetensors::serialize(weights, Some(metadata)).map_err(damaged)?)
    }

    pub fn load_into(&self, variables: &VarStore) -> Result<(), ModelError> {
        let weights = SafeTensors::deserialize(&self.bytes).map_err(damaged)?;
        for (name, mut variable) in variables.variables() {
            let numbers =
                weights.tensor(&name).map_err(damaged)?.data().as_chunks().0.iter().copied().map(f32::from_le_bytes);
            let numbers: Vec<f32> = numbers.filter(|number| number.is_finite()).collect();
            if numbers.len() != variable.numel() {
                return Err(damaged(format_args!("`{name}` has the wrong size, or is not finite")));
            }
            tch::no_grad(|| variable.f_copy_(&Tensor::from_slice(&numbers).view_as(&variable)))?;
        }
        Ok(())
    }

    /// The start of the file's SHA-256.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn card(&self) -> &Card {
        &self.card
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
