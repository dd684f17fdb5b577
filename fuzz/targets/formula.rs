//! The text of a formula, which is read, and run if it can be.
#![no_main]

use feedbacknets::prelude::*;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let layer = Formula::new(text).into_layer();
    // A formula may ask for a huge tensor, as any layer may.
    let is_small = !text.contains("**") && text.bytes().filter(u8::is_ascii_digit).count() <= 6;
    if let (Ok(layer), true) = (layer, is_small) {
        layer.call(&Tensor::ones([2, 3])).ok();
    }
});
