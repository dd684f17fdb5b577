//! `chain!`, and what many layers and their modules write alike.

/// `Layer::forward`, for a layer that has a `forward_fused`.
macro_rules! fusing {
    () => {
        fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
            self.forward_fused(x, &mut Default::default(), context)
        }
    };
}

/// `Layer::is_pure` and `Layer::facts`, for a layer that is always pure and has these facts.
macro_rules! pure {
    ($($fact:ident $(($axes:ident))?),*) => {
        fn is_pure(&self) -> bool {
            true
        }

        fn facts(&self) -> feedbacknets_core::Facts {
            [$(feedbacknets_core::Fact::$fact $((feedbacknets_core::Axes::$axes))?),*].into()
        }
    };
}

/// Declares modules of layers, and gathers their kinds and all that is public in them in a module `exported`.
macro_rules! modules {
    ($($module:ident,)*) => {
        $(mod $module;)*

        mod exported {
            $(pub use super::$module::*;)*

            pub(crate) fn kinds() -> Vec<crate::registry::Kind> {
                [$(super::$module::kinds()),*].into_iter().flatten().collect()
            }
        }
    };
}

/// Lets files name the layers of a module, and prints each as its description.
///
/// A layer that is not its own settings is followed by `=` and the function that builds it from them.
/// After `cells:`, each is followed by `=` and its settings, which have a method `build`.
macro_rules! register {
    ($($layer:ident $(= $build:expr)?),* $(,)?) => {
        $(feedbacknets_core::print_as!($layer, describe);)*

        pub(crate) fn kinds() -> Vec<crate::registry::Kind> {
            vec![$(crate::registry::Kind::layer(register!(@build $layer $($build)?))),*]
        }
    };
    (cells: $($cell:ident = $settings:ident),*) => {
        $(feedbacknets_core::print_as!($cell, architecture);)*

        pub(crate) fn kinds() -> Vec<crate::registry::Kind> {
            vec![$(crate::registry::Kind::cell($settings::build)),*]
        }
    };
    (@build $layer:ident) => { Ok::<$layer, _> };
    (@build $layer:ident $build:expr) => { $build };
}

/// A [`Chain`](crate::Chain) of the given layers, functions and closures. `name = layer` labels one.
#[macro_export]
macro_rules! chain {
    (@add $chain:expr;) => { $chain };
    (@add $chain:expr; $label:ident = $layer:expr $(, $($rest:tt)*)?) => {
        $crate::chain!(@add $chain.then_named(stringify!($label), $layer); $($($rest)*)?)
    };
    (@add $chain:expr; $layer:expr $(, $($rest:tt)*)?) => {
        $crate::chain!(@add $chain.then($layer); $($($rest)*)?)
    };
    ($($layers:tt)*) => { $crate::chain!(@add $crate::Chain::new(); $($layers)*) };
}
