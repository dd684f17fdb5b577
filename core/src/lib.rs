//! The foundation of `feedbacknets`: tensors, devices, gradients, parameters, and the traits that
//! layers and recurrent cells implement. Only this crate knows which back end a tensor lives on.
//!
//! Depend on the `feedbacknets` crate, which re-exports [`api`]. The rest is for the crates between.

mod cpu;
mod describe;
mod device;
pub mod fused;
mod gradient;
pub mod listing;
mod messages;
mod model;
pub mod ops;
mod parameters;
mod pass;
mod primitive;
mod program;
mod random;
mod tensor;
mod unroll;

pub use api::*;
pub use by_name::*;
pub use cpu::census::Kept;
pub use describe::*;
pub use device::{
    Traffic, finish_queued_work, product_rounding, read_backs, thread_count, with_thread_count,
};
pub use feedbacknets_kernels::waiting;
pub use gradient::{
    Pending, custom_gradients, jacobian_vector_products, kept_for_backward, pull_back_all,
    repeatable_gradients, with_same_draws,
};
pub use messages::*;
pub use model::{Reuse, functions, outline};
pub use parameters::{
    check_names, constant, every_use, for_testing, is_inside, lent::is_burn_training, sharing,
};
pub use pass::{
    Change, MultiplyAdds,
    captured::as_closure,
    changed, changes_to, changing, evaluating, in_context, in_mode, in_running_context,
    on_own_clock, passed_on,
    tape::is_in_inner_gradient,
    trial::{checking_values, is_checking_values, on_trial},
    unseeded::reseed,
    watching,
};
pub use program::{
    Obstacle, Replayed,
    pointwise::{fusing, fusing_step},
    stepper::FEWEST_STEPS,
    trace::is_tracing,
};
pub use tensor::{dims, is_differentiated};
pub use unroll::{
    padding::{Padding, check_lengths, check_padding, padded_axis, padding_of, unpadded},
    part_of, run_in_parts, with_final_state, with_input_at_each_step,
};

/// Calling the operations by their names, as Python does.
mod by_name {
    pub use crate::ops::{
        table::{Family, Operation, Refusal, families, operation},
        value::{Value, Written},
    };
}

/// What users get from the `feedbacknets` crate.
pub mod api {
    pub use burn;
    pub use feedbacknets_derive::Parameters;

    /// For the code that `#[derive(Parameters)]` writes, and for nothing else.
    #[doc(hidden)]
    pub mod for_derive {
        pub use crate::{
            model::outline::{Field, OfCell, OfOther},
            parameters::holders::{Members, Unboxed},
        };
    }

    pub use crate::{
        describe::for_users::*,
        device::{Device, DeviceInfo, DeviceMemory, set_threads, with_threads},
        gradient::{
            Differentiable, Gradients, custom_gradient, gradient, hessian, hessian_vector_product,
            jacobian, pullback, with_gradient, with_gradient_mut,
        },
        messages::for_users::*,
        model::{
            BurnLayer, BurnModule, Cell, IntoTensor, Layer, autosize,
            functions::{
                elu, flatten, gelu, identity, leaky_relu, log_softmax, relu, sigmoid, softmax,
                softplus, swish, tanh,
            },
            output_size,
        },
        ops,
        parameters::{
            AUTO, CustomInit, GivenInit, Init, Loaded, Param, Parameters, Walk, WalkMut,
            constraint::Constraint,
        },
        pass::{Context, Precision, unseeded::with_seed},
        random::Rng,
        tensor::{State, Tensor, TensorMap, Weights},
        unroll::{Trace, Unroll},
    };
}
