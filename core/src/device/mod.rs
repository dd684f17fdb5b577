//! Where tensors live.

mod cards;
#[cfg(feature = "cube")]
mod cube;
mod faults;
mod info;
mod threads;
mod traffic;
#[cfg(feature = "cube")]
mod tuning;
mod uploads;

use std::{fmt, str::FromStr};

use burn::backend::{Backend, Dispatch, DispatchDevice, FlexDevice};
use cards::CARDS;
use feedbacknets_kernels::Isa;

use crate::{Error, Result, note::doubt};

pub use info::{DeviceInfo, DeviceMemory};
pub use threads::{set_threads, thread_count, with_thread_count, with_threads};
pub use traffic::{Traffic, read_backs};
pub(crate) use uploads::remembered;

/// Where a tensor lives and is computed on.
///
/// It parses from `auto`, `cpu`, `gpu`, `gpu:N`, `cuda`, `cuda:N` and `ndarray`.
///
/// ```
/// # use feedbacknets_core::*;
/// let device: Device = "cpu".parse()?;
/// assert_eq!(Tensor::ones([2]).to(&device).device(), Device::cpu());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Device(pub(crate) DispatchDevice);

impl Device {
    /// The processor, with this library's own kernels. New tensors and layers start here.
    pub fn cpu() -> Self {
        Self(FlexDevice.into())
    }

    /// The best graphics adapter that a scheduler has not held back, even one that is emulated in software.
    pub fn gpu() -> Result<Self> {
        Self::in_turn("gpu", 0)
    }

    /// A graphics adapter by its number in [`Device::available`].
    pub fn gpu_at(index: usize) -> Result<Self> {
        cards::named("gpu", index)?.open().map(Self)
    }

    /// A slow CPU back end that shares no code with the others: a reference for tests.
    pub fn ndarray() -> Result<Self> {
        #[cfg(feature = "ndarray")]
        #[allow(deprecated, reason = "its independence is the point")]
        return Ok(Self(burn::backend::NdArrayDevice::default().into()));
        #[cfg(not(feature = "ndarray"))]
        Err(Error::device(
            "this build has no ndarray device; rebuild with `--features ndarray`, or use `cpu`",
        ))
    }

    /// The best hardware GPU, or else the CPU. Never a GPU that is emulated in software.
    pub fn auto() -> Self {
        Self::in_turn("auto", 0).unwrap_or_default()
    }

    /// The device of this `name` for one of several processes, which take the cards of `auto`, `gpu` and `cuda` in `turn`.
    ///
    /// `auto` is an error here if there is a hardware GPU that cannot be had.
    pub fn in_turn(name: &str, turn: usize) -> Result<Self> {
        let card = match name {
            "auto" if !cards::may_exist() => None,
            "auto" => match cards::dealt("cuda", turn)?.map(|card| (card, card.open())) {
                Some((card, Ok(_))) => Some(card),
                Some((_, Err(error))) => {
                    let Ok(Some(other)) = cards::dealt("gpu", turn) else { return Err(error) };
                    doubt(format!("this runs without CUDA: {error}")).about("device").tell_once();
                    Some(other)
                }
                None => cards::dealt("gpu", turn)?,
            },
            "gpu" | "cuda" => {
                Some(cards::dealt(name, turn)?.map_or_else(|| cards::named(name, 0), Ok)?)
            }
            _ => return name.parse(),
        };
        card.map_or_else(|| Ok(Self::cpu()), |card| card.open().map(Self))
    }

    /// Every device that this build can use here.
    pub fn available() -> Vec<DeviceInfo> {
        let reference = Self::ndarray().ok().map(|device| device.info());
        let cards = CARDS.iter().map(|card| card.info.clone());
        [Self::cpu().info()].into_iter().chain(cards).chain(reference).collect()
    }

    /// The name and hardware of this device.
    pub fn info(&self) -> DeviceInfo {
        if self.is_cpu() {
            let threads = rayon::current_num_threads();
            let plural = if threads == 1 { "" } else { "s" };
            DeviceInfo::new("cpu", format!("{}, {threads} thread{plural}", Isa::best().name()))
        } else if Self::ndarray().is_ok_and(|ndarray| ndarray == *self) {
            DeviceInfo::new("ndarray", "slow reference for tests".into())
        } else {
            let card = CARDS.iter().find(|card| card.is(&self.0));
            card.map(|card| card.info.clone())
                .unwrap_or_else(|| DeviceInfo::new("burn", format!("{:?}", self.0)))
        }
    }

    /// Whether this is [`Device::cpu`].
    pub fn is_cpu(&self) -> bool {
        matches!(self.0, DispatchDevice::Flex(_))
    }

    /// Whether this is a GPU, even one in software.
    pub fn is_gpu(&self) -> bool {
        #[cfg(feature = "cube")]
        return matches!(self.0, DispatchDevice::Cube(_));
        #[cfg(not(feature = "cube"))]
        false
    }

    /// The memory of this device, if it is a GPU.
    pub fn memory(&self) -> Option<DeviceMemory> {
        #[cfg(feature = "cube")]
        return cube::memory(&self.0);
        #[cfg(not(feature = "cube"))]
        None
    }

    /// Waits until the work queued on this device is done.
    pub fn synchronize(&self) -> Result<()> {
        Dispatch::sync(&self.0).map_err(|error| self.failure(error))
    }

    /// Drops the mark by which Burn tells that a tensor is being differentiated.
    pub(crate) fn of(device: DispatchDevice) -> Self {
        Self(device.inner())
    }
}

/// Waits for the work that is queued on any GPU. A driver that is still at work when the process ends can crash it.
pub fn finish_queued_work() {
    // Looking for cards now would load a driver that nothing has asked for.
    let Some(cards) = std::sync::LazyLock::get(&CARDS) else { return };
    for device in cards.iter().filter_map(|card| card.opened()).map(Device) {
        // A fault has been told where it mattered.
        _ = device.guarded(|| device.synchronize());
    }
}

/// The share by which products of `f32` on `device` may round their factors. Recent cards of NVIDIA keep 11 bits, as TF32.
#[cfg_attr(not(feature = "cube"), allow(unused_variables))]
pub fn product_rounding(device: &Device) -> f32 {
    #[cfg(feature = "cube")]
    if cube::has_tf32(&device.0) {
        return 0.5_f32.powi(11);
    }
    0.0
}

impl Default for Device {
    fn default() -> Self {
        Self::cpu()
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "auto" => Ok(Self::auto()),
            "cpu" => Ok(Self::cpu()),
            "gpu" | "cuda" => Self::in_turn(name, 0),
            "ndarray" => Self::ndarray(),
            _ => match name.split_once(':').map(|(family, index)| (family, index.parse())) {
                Some((family @ ("gpu" | "cuda"), Ok(index))) => {
                    cards::named(family, index)?.open().map(Self)
                }
                _ => Err(Error::unknown(
                    "device",
                    name,
                    ["auto", "cpu", "gpu", "gpu:N", "cuda:N", "ndarray"],
                )),
            },
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.info().name)
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl From<&Device> for burn::tensor::Device {
    fn from(device: &Device) -> Self {
        Self::new(device.0.clone())
    }
}

impl From<&burn::tensor::Device> for Device {
    fn from(device: &burn::tensor::Device) -> Self {
        Self::of(device.as_dispatch().clone())
    }
}
