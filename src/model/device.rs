//! Which device runs the networks.

use std::str::FromStr;

use tch::{Cuda, Device};

use super::ModelError;

#[derive(Clone, Copy)]
pub enum DeviceChoice {
    Auto,
    Cpu,
    Cuda(usize),
}

impl FromStr for DeviceChoice {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.trim().to_ascii_lowercase().as_str() {
            "auto" | "" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda(0)),
            name => name
                .strip_prefix("cuda:")
                .and_then(|index| index.parse().ok())
                .map(Self::Cuda)
                .ok_or("the device must be auto, cpu, cuda or cuda:N"),
        }
    }
}

impl DeviceChoice {
    pub fn resolve(self) -> Result<Device, ModelError> {
        match self {
            Self::Auto => Ok(Device::cuda_if_available()),
            Self::Cpu => Ok(Device::Cpu),
            Self::Cuda(index) if index < Cuda::device_count() as usize => Ok(Device::Cuda(index)),
            Self::Cuda(index) => Err(ModelError(format!(
                "the device cuda:{index} was asked for, but {} CUDA GPUs were found. Check the NVIDIA driver, and that this \
                 is a CUDA build (`heartgate doctor` says), or set HEARTGATE_DEVICE=cpu",
                Cuda::device_count()
            ))),
        }
    }
}

pub fn device_name(device: Device) -> String {
    match device {
        Device::Cuda(index) => format!("cuda:{index}"),
        other => format!("{other:?}").to_lowercase(),
    }
}
