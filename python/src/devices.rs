//! Operands on the CPU follow those on a card, so that a script runs on both without naming a device.

use feedbacknets::{
    Device, Tensor,
    binding::{Value, dims},
    ops::Kind,
};

/// These look at their places on the CPU, and would have to wait for them on a card.
const READ_PLACES: [&str; 7] =
    ["assign", "cross_entropy", "embedding", "gather", "index", "index_select", "scatter_add"];

fn card_of(value: &Value) -> Option<Device> {
    match value {
        Value::Tensor(own) => Some(own.device()).filter(|own| !own.is_cpu()),
        Value::List(items) => items.iter().find_map(card_of),
        _ => None,
    }
}

/// `x` on the `device`, if it is on the CPU. A single number stays, since it goes with any tensor as it is.
pub fn following(x: Tensor, device: &Device) -> Tensor {
    if device.is_cpu() || !x.device().is_cpu() || dims(&x).is_empty() {
        x
    } else {
        x.to_again(device)
    }
}

/// Moves the `arguments` of this `operation` to the card that one of them is on.
pub fn to_one_device(operation: &str, arguments: Vec<&mut Value>) {
    let Some(card) = arguments.iter().find_map(|own| card_of(own)) else { return };
    let stays = |own: &Tensor| {
        !own.device().is_cpu() || own.kind() != Kind::Numbers && READ_PLACES.contains(&operation)
    };
    for argument in arguments {
        match argument {
            Value::Tensor(own) if !stays(own) => *own = following(own.clone(), &card),
            Value::List(items) => items.iter_mut().for_each(|item| match item {
                Value::Tensor(own) if !stays(own) => *own = own.to_again(&card),
                _ => {}
            }),
            _ => {}
        }
    }
}
