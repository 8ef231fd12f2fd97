//! A network with a file's weights, ready to run.

use tch::{Device, Tensor, nn::VarStore};

use super::{INPUT_LEN, Input, ModelError, ModelFile, Network, Vector};

pub struct Encoder {
    network: Network,
    device: Device,
}

impl Encoder {
    /// Built on its device, since cuDNN lays the weights out at construction.
    pub fn new(file: &ModelFile, device: Device) -> Result<Self, ModelError> {
        let mut variables = VarStore::new(device);
        let network = Network::new(&variables.root(), &file.card().shape);
        file.load_into(&variables)?;
        variables.freeze();
        Ok(Self { network, device })
    }

    /// Every pass is padded to this size. libtorch picks its kernels by shape, so only with one
    /// shape does an input give the same bits whatever it is batched with.
    pub fn batch_size(&self) -> usize {
        if self.device.is_cuda() { 128 } else { 4 }
    }

    pub fn encode(&self, inputs: &[Input]) -> Result<Vec<Vector>, ModelError> {
        let mut vectors = Vec::with_capacity(inputs.len());
        for batch in inputs.chunks(self.batch_size()) {
            let mut samples: Vec<f32> = batch.iter().flat_map(|input| input.samples).collect();
            samples.resize(self.batch_size() * INPUT_LEN, 0.0);
            // One transfer to the device, and one back.
            let samples = Tensor::f_from_slice(&samples)?.f_view([-1, INPUT_LEN as i64])?.f_to(self.device)?;
            let output = Vec::<f32>::try_from(tch::no_grad(|| self.network.forward(&samples, false)).f_view(-1)?)?;
            if !output.iter().all(|value| value.is_finite()) {
                return Err(ModelError("the encoder gave a vector that is not finite".into()));
            }
            vectors.extend(output.chunks(output.len() / self.batch_size()).zip(batch).map(vector));
        }
        Ok(vectors)
    }
}

/// Noise makes a beat look rare, and strangers who share it look alike. So as the noise grows past
/// that of three in four clean recordings, a beat loses all credit for being rare.
fn vector((output, input): (&[f32], &Input)) -> Vector {
    const NOISY_PENALTY: f32 = 0.04;
    const NOISE: [f32; 2] = [0.002, 0.005];
    let distrust = ((input.noise - NOISE[0]) / (NOISE[1] - NOISE[0])).clamp(0.0, 1.0);
    let mut values = output.to_vec();
    if let Some(last) = values.last_mut() {
        *last = (*last + distrust * (NOISY_PENALTY - *last).max(0.0)).exp();
    }
    Vector::new(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_gives_the_same_bits_in_any_company() {
        let input = |n: usize| Input::standardised(std::array::from_fn(|i| ((i * (n + 3)) as f32 * 0.05).sin()));
        for name in ["blstm", "bgru"] {
            let encoder = Encoder::new(&ModelFile::named(name).unwrap(), Device::Cpu).unwrap();
            let together = encoder.encode(&(0..11).map(input).collect::<Vec<_>>()).unwrap();
            assert!((0..11).all(|n| encoder.encode(&[input(n)]).unwrap()[0] == together[n]), "{name}");
            assert!(together[0] != together[1]);
        }
    }
}
