//! The graphics cards of this machine, and which of them a process takes.

#[cfg(feature = "cuda")]
mod cuda;
#[cfg(feature = "wgpu")]
mod wgpu;

use std::{
    env,
    path::Path,
    sync::{LazyLock, OnceLock},
};

use burn::backend::DispatchDevice;

use super::info::DeviceInfo;
use crate::{Error, Result};

/// Where schedulers name the cards of a job, by their order on the bus.
const VISIBLE: [&str; 3] = ["CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL"];

type Opened = Result<DispatchDevice, String>;

pub(super) struct Card {
    pub info: DeviceInfo,
    sort: Sort,
    /// Its address on the PCI bus, if the driver says.
    bus: String,
    start: Box<dyn Fn() -> Opened + Send + Sync>,
    /// Burn can open a card only once in a process.
    opened: OnceLock<Opened>,
}

/// The best comes first.
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code, reason = "each feature finds only some")]
enum Sort {
    Cuda,
    Discrete,
    Integrated,
    Virtual,
    Software,
}

pub(super) static CARDS: LazyLock<Vec<Card>> = LazyLock::new(|| {
    let found = std::iter::empty();
    #[cfg(feature = "cuda")]
    let found = found.chain(cuda::find());
    #[cfg(feature = "wgpu")]
    let found = found.chain(wgpu::find());
    found.collect()
});

impl Card {
    /// Its device, if this process has opened it.
    pub fn opened(&self) -> Option<DispatchDevice> {
        self.opened.get()?.clone().ok()
    }

    pub fn open(&self) -> Result<DispatchDevice> {
        self.opened.get_or_init(&self.start).clone().map_err(|reason| {
            let DeviceInfo { name, description, .. } = &self.info;
            Error::device(format!(
                "cannot open {name} ({description}): {reason}; update its driver, or use the device `cpu`"
            ))
        })
    }

    pub fn is(&self, device: &DispatchDevice) -> bool {
        matches!(self.opened.get(), Some(Ok(open)) if open == device)
    }
}

/// Whether the system shows any sign of a card. Without one, no driver need be loaded to look for it.
pub(super) fn may_exist() -> bool {
    // Those of most drivers, of NVIDIA's before and after its first use, of WSL, and of three makers of ARM boards.
    let signs = [
        "/dev/dri",
        "/proc/driver/nvidia",
        "/dev/nvidiactl",
        "/dev/dxg",
        "/dev/nvmap",
        "/dev/mali0",
        "/dev/kgsl-3d0",
    ];
    !cfg!(target_os = "linux") || signs.iter().any(|sign| Path::new(sign).exists())
}

/// The card `family:index`, where the family is `gpu` or `cuda`.
pub(super) fn named(family: &str, index: usize) -> Result<&'static Card> {
    let own = Vec::from_iter(CARDS.iter().filter(|card| card.info.name.starts_with(family)));
    let problem = match family {
        _ if !own.is_empty() => {
            let names = own.iter().map(|card| &card.info.name);
            let unknown = || Error::unknown("device", &format!("{family}:{index}"), names);
            return own.get(index).copied().ok_or_else(unknown);
        }
        "cuda" if cfg!(feature = "cuda") => {
            "CUDA finds no card; install NVIDIA's driver, and see that `nvidia-smi` works and CUDA_VISIBLE_DEVICES hides nothing"
        }
        "cuda" => "this build has no CUDA support; rebuild with `--features cuda`",
        _ if cfg!(feature = "wgpu") => {
            "no graphics adapter was found; install the Vulkan driver of your card"
        }
        _ => "this build has no GPU support; rebuild with `--features gpu`",
    };
    Err(Error::device(format!("{problem}, or use the device `cpu`")))
}

/// The best hardware of a `family`, or of any, that the job was given. Its processes take those in `turn`.
///
/// There is none only if the machine has no such hardware.
pub(super) fn dealt(family: &str, turn: usize) -> Result<Option<&'static Card>> {
    let visible = VISIBLE.iter().find_map(|name| Some((*name, env::var(name).ok()?)));
    deal(CARDS.iter().filter(|card| card.info.name.starts_with(family)), visible, turn)
}

fn deal<'a>(
    cards: impl Iterator<Item = &'a Card>,
    visible: Option<(&str, String)>,
    turn: usize,
) -> Result<Option<&'a Card>> {
    let mut cards = Vec::from_iter(cards.filter(|card| card.sort != Sort::Software));
    let Some(best) = cards.first().map(|card| card.sort) else { return Ok(None) };
    cards.retain(|card| card.sort == best);
    // CUDA has left out the others already.
    if let Some((variable, list)) = visible.filter(|_| best == Sort::Discrete) {
        let given = Vec::from_iter(list.split(',').map(str::trim));
        cards.sort_by_key(|card| &card.bus);
        let numbered = given.iter().map(|number| cards.get(number.parse::<usize>().ok()?).copied());
        let is_whole = given.len() == cards.len() && !["", "-1", "NoDevFiles"].contains(&given[0]);
        // A scheduler that hides the other cards may go on naming its own by their old numbers.
        cards = numbered.collect::<Option<_>>().or(is_whole.then_some(cards)).ok_or_else(|| {
            Error::device(format!(
                "{variable} is {list:?}, which are no numbers of this machine's cards; name one as `gpu:N`"
            ))
        })?;
    }
    Ok(Some(cards[turn % cards.len()]))
}

#[cfg(test)]
mod tests {
    use super::{Sort::*, *};

    #[test]
    fn processes_take_turns_at_the_best_cards_of_their_job() {
        let cards = [
            (Discrete, "c1"),
            (Discrete, "41"),
            (Discrete, "81"),
            (Integrated, "00"),
            (Software, ""),
        ];
        let cards = cards.map(|(sort, bus)| Card {
            info: DeviceInfo::new("gpu", String::new()),
            sort,
            bus: bus.into(),
            start: Box::new(|| Err(String::new())),
            opened: OnceLock::new(),
        });
        let turns = |cards: &[Card], visible: Option<&str>| {
            let bus = |turn| {
                let card = deal(cards.iter(), visible.map(|list| ("V", list.into())), turn);
                card.map(|card| card.map_or("none", |card| &card.bus).to_owned())
            };
            (0..4).map(bus).collect::<Result<Vec<_>>>().ok().map(|all| all.join(" "))
        };
        assert_eq!(turns(&cards, None).unwrap(), "c1 41 81 c1");
        assert_eq!(turns(&cards, Some("2, 0")).unwrap(), "c1 41 c1 41");
        assert_eq!(turns(&cards, Some("5,6,7")).unwrap(), "41 81 c1 41");
        assert_eq!(turns(&cards[3..], None).unwrap(), "00 00 00 00");
        assert_eq!(turns(&cards[4..], None).unwrap(), "none none none none");
        for hidden in ["", "-1", "GPU-0123"] {
            assert_eq!(turns(&cards, Some(hidden)), None);
        }
        assert_eq!(turns(&cards[..1], Some("")), None);
    }
}
