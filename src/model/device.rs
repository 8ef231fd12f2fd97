//! Which device runs the networks.

use std::str::FromStr;

use tch::{Cuda, Device, Kind, Tensor};

use super::ModelError;

const NEEDS: &str = "It takes NVIDIA's driver 580 or later, and a GPU of the Turing generation or later";
const TF32_OVERRIDE: &str = "NVIDIA_TF32_OVERRIDE";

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
            Self::Auto => Ok(match Device::cuda_if_available() {
                gpu @ Device::Cuda(_) => first_usable(gpu, try_out),
                cpu => cpu,
            }),
            Self::Cpu => Ok(Device::Cpu),
            Self::Cuda(index) if index < Cuda::device_count() as usize => {
                try_out(Device::Cuda(index)).map(|()| Device::Cuda(index)).map_err(|cause| {
                    ModelError(format!(
                        "the device cuda:{index} cannot be used ({cause}). {NEEDS}, or set HEARTGATE_DEVICE=cpu"
                    ))
                })
            }
            Self::Cuda(index) => Err(ModelError(format!(
                "the device cuda:{index} was asked for, but {} CUDA GPUs were found. Check the NVIDIA driver, and that this \
                 is a CUDA build (`heartgate doctor` says), or set HEARTGATE_DEVICE=cpu",
                Cuda::device_count()
            ))),
        }
    }
}

/// A GPU or a driver that is too old is counted by libtorch, and fails only at its first kernel.
fn try_out(device: Device) -> Result<(), ModelError> {
    let ones = Tensor::f_ones([2, 2], (Kind::Float, device))?;
    Ok(ones.f_matmul(&ones)?.f_tanh()?.f_double_value(&[0, 0]).map(drop)?)
}

fn first_usable(gpu: Device, try_out: fn(Device) -> Result<(), ModelError>) -> Device {
    let complain = |cause| eprintln!("The GPU cannot be used ({cause}), so the CPU is. {NEEDS}.");
    try_out(gpu).map_err(complain).map_or(Device::Cpu, |()| gpu)
}

pub fn tf32_is_off() -> bool {
    std::env::var_os(TF32_OVERRIDE).is_some_and(|value| value == "0")
}

/// cuDNN rounds to TF32 unless told not to, and the thresholds were fitted in full precision. NVIDIA's libraries take
/// that only from the environment, which a process cannot safely change. So a CUDA build starts itself again with it set.
pub fn turn_tf32_off() -> std::io::Result<()> {
    use std::os::unix::process::CommandExt;

    if cfg!(cuda) && !tf32_is_off() {
        let mut arguments = std::env::args_os();
        let mut again = std::process::Command::new(std::env::current_exe()?);
        return Err(again.arg0(arguments.next().unwrap_or_default()).args(arguments).env(TF32_OVERRIDE, "0").exec());
    }
    Ok(())
}

pub fn device_name(device: Device) -> String {
    match device {
        Device::Cuda(index) => format!("cuda:{index}"),
        other => format!("{other:?}").to_lowercase(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_that_fails_its_first_kernel_gives_way_to_the_cpu() {
        assert!(try_out(Device::Cpu).is_ok());
        assert_eq!(first_usable(Device::Cuda(99), try_out), Device::Cpu);
        assert_eq!(first_usable(Device::Cuda(0), |_| Ok(())), Device::Cuda(0));
    }
}
