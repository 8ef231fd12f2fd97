//! `heartgate doctor`

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tch::Device;

use super::{
    database::Settings,
    output::{cell, say, say_json},
};
use crate::{
    admin::{Sensor, describe_sensors},
    formats::{Recording, SampleRate},
    lab::simulate::Person,
    model::{DeviceChoice, Encoder, Input, ModelFile, device_name, tf32_is_off},
    recognition::ActiveModel,
    signal,
    store::has_private_database,
};

/// The most that a GPU's scores may differ from the CPU's.
const SCORE_TOLERANCE: f32 = 0.002;

#[derive(clap::Args)]
pub struct Args {
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    /// blstm, bgru or a model file
    #[arg(long, env = "HEARTGATE_MODEL", default_value = "blstm")]
    model: String,
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: Settings,
}

pub async fn run(args: Args) -> Result<()> {
    let device = args.device.resolve().map_err(anyhow::Error::from);
    let mut checks =
        vec![("libtorch", libtorch()), ("model", model(&args.model, *device.as_ref().unwrap_or(&Device::Cpu)))];
    let fell_back = |device: Device| matches!(args.device, DeviceChoice::Auto) && !device.is_cuda();
    let note = |device| {
        if fell_back(device) { "no usable CUDA GPU was found, so `auto` falls back to the CPU" } else { "as asked" }
    };
    checks.push(("device", device.map(|device| json!({ "using": device_name(device), "why": note(device) }))));
    let mut sensors = Vec::new();
    checks.push(("database and keys", database(&args.database, &mut sensors).await));

    let failed = checks.iter().filter(|(_, result)| result.is_err()).count();
    let mut report = json!({});
    for (name, result) in checks {
        let (verdict, facts) =
            result.map_or_else(|error| ("FAIL", json!({ "error": format!("{error:#}") })), |facts| ("ok  ", facts));
        if !args.json {
            let facts: Vec<String> = facts
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, value)| format!("{name}: {}", cell(value)))
                .collect();
            say(format_args!("{verdict} {name:18} {}", facts.join("; ")));
        }
        report[name.split(' ').next().unwrap_or(name)] = facts;
    }
    report["sensors"] = json!(sensors);
    for sensor in sensors.iter().filter(|_| !args.json) {
        let verdict = if sensor.warnings.is_empty() { "ok  " } else { "WARN" };
        say(format_args!(
            "{verdict} {:18} state: {}; users: {}",
            format!("sensor {}", sensor.id),
            cell(&json!(sensor.state)),
            sensor.users
        ));
        sensor.warnings.iter().for_each(|warning| say(format_args!("     {}", warning.detail)));
    }
    if args.json {
        say_json(&report)?;
    }
    ensure!(failed == 0, "{failed} of the checks failed");
    Ok(())
}

fn libtorch() -> Result<Value> {
    let maps = std::fs::read_to_string("/proc/self/maps")?;
    let loaded = |name: &str| {
        maps.lines().find(|line| line.ends_with(name)).and_then(|line| line.find('/').map(|at| &line[at..]))
    };
    Ok(
        json!({ "path": loaded("/libtorch_cpu.so"), "cuda_loaded": loaded("/libtorch_cuda.so").is_some(), "tf32": !tf32_is_off() && loaded("/libtorch_cuda.so").is_some(), "gpus": tch::Cuda::device_count() }),
    )
}

fn model(name: &str, device: Device) -> Result<Value> {
    tch::set_num_threads(1);
    let file = ModelFile::named(name)?;
    let input = |person| {
        Ok(Input::new(
            &signal::analyse(&Recording::new(Person::new(person).record(0, 10.0, 250.0), SampleRate::new(250.0)?)?)
                .stretch,
        ))
    };
    let inputs: Vec<Input> = (0..16).map(input).collect::<Result<_>>()?;
    let encoder = Encoder::new(&file, device)?;
    let mut times = Vec::new();
    for _ in 0..301 {
        let start = Instant::now();
        encoder.encode(&inputs[..1])?;
        times.push(start.elapsed());
    }
    times.sort();
    let mut facts = json!({ "id": file.id(), "name": file.card().name, "forward_ms": times[150].as_secs_f64() * 1e3 });
    if device.is_cuda() {
        let (here, on_cpu) = (encoder.encode(&inputs)?, Encoder::new(&file, Device::Cpu)?.encode(&inputs)?);
        let pairs = here
            .iter()
            .zip(&on_cpu)
            .flat_map(|(here, same)| on_cpu.iter().map(|other| (here.score(other) - same.score(other)).abs()));
        let difference = pairs.fold(0.0, f32::max);
        ensure!(difference <= SCORE_TOLERANCE, "the GPU's scores differ from the CPU's by {difference}; use the CPU");
        facts["difference_from_cpu"] = json!(difference);
    }
    Ok(facts)
}

async fn database(settings: &Settings, sensors: &mut Vec<Sensor>) -> Result<Value> {
    if let Some(folder) = settings.private_dir()?.filter(|folder| !has_private_database(folder)) {
        return Ok(
            json!({ "private": format!("will be made in {}", folder.display()), "programs": crate::store::postgres_programs(None)? }),
        );
    }
    let database = settings.open().await?;
    let checking = async {
        let store = &database.store;
        let Some((model, _)) = store.model_state().await? else {
            return Ok(json!({ "state": "reachable and empty; the first start makes the keys" }));
        };
        *sensors = describe_sensors(&store.patient(), &ActiveModel::load(store, &model).await?).await?;
        let (version, commit) = store.probe().await?;
        let (signing_keys, admin_keys) = (store.signing_keys().await?.len(), store.admin_keys().await?.len());
        ensure!(
            signing_keys > 0 && admin_keys > 0,
            "there are {signing_keys} signing keys and {admin_keys} admin keys; start the server once"
        );
        Ok(json!({
            "postgres": version, "commit_ms": commit.as_secs_f64() * 1e3, "active_model": model,
            "master_key": "right", "signing_keys": signing_keys, "admin_keys": admin_keys,
        }))
    };
    let result = checking.await;
    database.close().await;
    result
}
