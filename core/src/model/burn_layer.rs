//! Taking in a layer that was written for Burn.

use std::{
    any::type_name,
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, PoisonError},
};

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param as BurnParam, ParamId};
use feedbacknets_kernels::waiting;

use crate::{
    Context, Description, Device, Layer, Param, Parameters, Result, Tensor, Walk, WalkMut,
    gradient::through_burn, pass::tape::Tape, tensor::raw::Raw,
};

/// Any Burn [`Module`] as a layer, whose parameters train, move and are saved like all others.
///
/// They have Burn's names and layouts. The module checks its own shapes, by panicking, and draws
/// from Burn's generator, so a run with its dropout does not resume exactly.
///
/// ```
/// # use feedbacknets_core::*;
/// let linear = burn::nn::LinearConfig::new(4, 3).init(&(&Device::cpu()).into());
/// let layer = BurnLayer::new(linear, |linear, x: burn::Tensor<2>| linear.forward(x));
/// assert_eq!(layer.call(&Tensor::ones([5, 4]))?.shape(), [5, 3]);
/// assert_eq!(layer.parameter_count(), 15);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct BurnLayer {
    run: Arc<Run>,
    name: &'static str,
    slots: Vec<Slot>,
}
crate::print_as!(BurnLayer, describe);

type Run = dyn Fn(&[Slot], &Tensor, &mut Context) -> Result<Tensor> + Send + Sync;

#[derive(Clone)]
struct Slot {
    id: ParamId,
    name: String,
    param: Param,
}

impl BurnLayer {
    /// Burn's modules have no common `forward`, so `forward` says how to call this one.
    pub fn new<M: Module + 'static, const IN: usize, const OUT: usize>(
        module: M,
        forward: impl Fn(&M, burn::Tensor<IN>) -> burn::Tensor<OUT> + Send + Sync + 'static,
    ) -> Self {
        let module = module.valid();
        let slots = slots_of(&module.clone().train());
        // It also holds constants that no visitor sees, so it follows the input's device.
        let template = Mutex::new((module, None::<Device>));
        let run = move |slots: &[Slot], x: &Tensor, context: &mut Context| {
            let mut template = template.lock().unwrap_or_else(PoisonError::into_inner);
            if template.1 != Some(x.device()) {
                *template = (template.0.valid().to_device(&(&x.device()).into()), Some(x.device()));
            }
            // Either gives the copy running statistics of its own.
            let module =
                if context.is_training() { template.0.clone().train() } else { template.0.valid() };
            drop(template);
            let lend = |x: &Tensor| through_burn::lend(x, "a BurnLayer");
            let values = slots.iter().map(|slot| Ok((slot.id, lend(slot.param.value())?)));
            let mut values = values.collect::<Result<HashMap<_, _>>>()?;
            let is_revised = |slot: &&Slot| slot.param.is_statistic();
            for slot in slots.iter().filter(is_revised) {
                context.revise(&slot.param, |latest| {
                    values.insert(slot.id, latest.raw());
                    Ok(latest.clone())
                })?;
            }
            let module = module.map(&mut Fill(&values));
            // Burn's layers tell train mode by whether their input is differentiated.
            let x = match Tape::inner_journal() {
                _ if !context.is_training() || x.is_differentiated() => x.clone(),
                Some(journal) => journal.leaf(x),
                None => x.leaf(),
            };
            let x = through_burn::with_rank(lend(&x)?)?;
            let y = waiting(|| forward(&module, x)).into();
            if context.is_training() && slots.iter().any(|slot| is_revised(&slot)) {
                for (slot, now) in
                    slots.iter().zip(slots_of(&module.valid())).filter(|(slot, _)| is_revised(slot))
                {
                    context.revise(&slot.param, |_| Ok(now.param.value().clone()))?;
                }
            }
            Ok(y)
        };
        Self { run: Arc::new(run), name: type_name::<M>(), slots }
    }
}

/// What takes no gradient in train mode counts as a running statistic.
fn slots_of(module: &impl Module) -> Vec<Slot> {
    #[derive(Default)]
    struct Collect(Vec<String>, Vec<Slot>, HashSet<ParamId>);

    impl ModuleVisitor for Collect {
        fn enter_module(&mut self, name: &str, _: &str) {
            self.0.push(name.to_owned());
        }

        fn exit_module(&mut self, _: &str, _: &str) {
            self.0.pop();
        }

        fn visit_float<const D: usize>(&mut self, found: &BurnParam<burn::Tensor<D>>) {
            if self.2.insert(found.id) {
                let param = Param::from(Tensor::from(found.val()));
                let param =
                    if found.val().is_require_grad() { param } else { param.into_statistic() };
                self.1.push(Slot { id: found.id, name: self.0.join("."), param });
            }
        }
    }

    let mut found = Collect::default();
    module.visit(&mut found);
    found.1
}

struct Fill<'a>(&'a HashMap<ParamId, Raw>);

impl ModuleMapper for Fill<'_> {
    fn map_float<const D: usize>(
        &mut self,
        param: BurnParam<burn::Tensor<D>>,
    ) -> BurnParam<burn::Tensor<D>> {
        match self.0.get(&param.id) {
            Some(value) => {
                BurnParam::initialized(param.id, burn::Tensor::from_dispatch(value.clone()))
            }
            None => param,
        }
    }
}

impl Layer for BurnLayer {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        (self.run)(&self.slots, x, context)
    }

    fn describe(&self) -> Description {
        Description::custom(self.name).with_shapes_of(self)
    }
}

impl Parameters for BurnLayer {
    fn visit(&self, walk: &mut Walk) {
        self.slots.iter().for_each(|slot| walk.field(&slot.name, &slot.param));
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.slots.iter_mut().for_each(|slot| walk.field(&slot.name, &mut slot.param));
    }
}
