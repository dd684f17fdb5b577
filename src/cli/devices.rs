//! `devices`

use clap::Args;
use feedbacknets_core::Traffic;
use serde_json::json;

use super::{
    Global,
    device_test::{Finding, test_device},
    messages::say,
};
use crate::prelude::*;

const FAMILY: &str = if cfg!(feature = "cuda") { "cuda" } else { "gpu" };

/// List the devices that this build can use here
#[derive(Args)]
#[command(after_help = "Example: feedbacknets devices --test --device gpu:1")]
pub struct Devices {
    /// Compare a device's results with the CPU's, and time it. That is --device, or else the best GPU
    #[arg(long)]
    test: bool,
}

impl Devices {
    pub fn run(&self, global: &Global) -> Result<()> {
        let automatic = Ranks::default().device("auto")?;
        if self.test {
            let has_none = global.device == "auto" && automatic.is_cpu();
            let device: Device = if has_none { FAMILY } else { &global.device }.parse()?;
            return test(global, &device);
        }
        let automatic = automatic.info();
        for info in Device::available() {
            let mut json = json!(info);
            json["auto"] = json!(info == automatic);
            let remark = match (info == automatic, info.software) {
                (true, _) => "  (chosen by auto)",
                (_, true) => "  (emulated in software; never chosen by auto)",
                _ => "",
            };
            global.print(json, format_args!("{:<8} {}{remark}", info.name, info.description))?;
        }
        if let Err(error) = FAMILY.parse::<Device>() {
            say(format_args!("no GPU: {error}"));
        }
        Ok(())
    }
}

fn test(global: &Global, device: &Device) -> Result<()> {
    let features = [
        ("gpu", cfg!(feature = "gpu")),
        ("gpu-wgsl", cfg!(feature = "gpu-wgsl")),
        ("wgpu", cfg!(feature = "wgpu")),
        ("cuda", cfg!(feature = "cuda")),
        ("debug", cfg!(debug_assertions)),
    ];
    let features =
        Vec::from_iter(features.into_iter().filter_map(|(name, is_on)| is_on.then_some(name)));
    let precisions = [Precision::F32, Precision::Bf16, Precision::F16]
        .into_iter()
        .filter(|own| own.check(device).is_ok());
    let precisions = Vec::from_iter(precisions.map(|own| own.to_string()));
    let (version, info) = (env!("CARGO_PKG_VERSION"), device.info());
    let system = format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH);
    let memory = device.memory().map(|memory| {
        let total =
            memory.total.map(|total| format!("{} MB, ", total / 1_000_000)).unwrap_or_default();
        format!("\nmemory: {total}up to {} MB a tensor", memory.largest_buffer / 1_000_000)
    });
    global.print(
        json!({ "version": version, "features": features, "system": system, "device": info, "precisions": precisions }),
        format_args!(
            "feedbacknets {version} {features:?}, {system}\n{}: {}{}\nprecisions: {}\n",
            info.name, info.description, memory.unwrap_or_default(), precisions.join(", ")
        ),
    )?;
    let is_sound = test_device(device, |finding| global.print(json!(finding), line(finding)))?;
    if !is_sound {
        return Err(Error::invalid(format!(
            "{device} has failed the test; please send this report with your bug report"
        )));
    }
    global.print(json!({ "passed": true }), format_args!("\n{device} has passed"))
}

fn line(finding: &Finding) -> String {
    match finding {
        Finding::Compared { family, values, gradients, passed } => {
            let verdict = if *passed { "ok" } else { "WRONG" };
            format!(
                "{family:<20}{verdict:<7}off by {values:.0e} in values and {gradients:.0e} in gradients"
            )
        }
        Finding::Timed {
            workload,
            batch,
            ms,
            traffic: Traffic { read_backs, uploads, launches },
        } => format!(
            "{workload:<20}{ms} ms a step of {batch} samples; {launches} launches, {uploads} uploads and {read_backs} read-backs"
        ),
        Finding::Skipped { skipped } => format!("{skipped:<20}not timed, since the minute is up"),
        Finding::Failed { failed, error } => format!("{failed:<20}FAILED {error}"),
    }
}
