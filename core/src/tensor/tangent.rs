//! Carrying a derivative forward beside the values. See `gradient::higher`.

use std::sync::Arc;

use super::Inner;
use crate::{Error, Result, Tensor};

impl Tensor {
    /// These values with their derivative along some direction.
    pub(crate) fn with_tangent(&self, tangent: Self) -> Self {
        let Inner { raw, layout, shape, tape, .. } = &*self.0;
        Self(Arc::new(Inner {
            raw: raw.clone(),
            layout: *layout,
            shape: shape.clone(),
            tape: tape.clone(),
            sample: None,
            uses: Default::default(),
            dual: Some([self.clone(), tangent]),
        }))
    }

    /// The plain values and the tangent, if there is one.
    pub(crate) fn dual(&self) -> Option<&[Self; 2]> {
        self.0.dual.as_ref()
    }

    pub(crate) fn has_tangent(&self) -> bool {
        self.dual().is_some()
    }

    /// These values without a tangent.
    pub(crate) fn without_tangent(&self) -> &Self {
        self.dual().map_or(self, |[x, _]| x)
    }

    pub(crate) fn tangent_or_zeros(&self) -> Self {
        self.dual().map_or_else(|| self.zeros_like(), |[_, tangent]| tangent.clone())
    }

    /// Refuses a tangent, for an `operation` that has no rule for one.
    pub(crate) fn check_no_tangent(&self, operation: &str) -> Result<()> {
        if self.has_tangent() {
            return Err(Error::invalid(format!("{operation} has no rule for second derivatives")));
        }
        Ok(())
    }

    /// Applies `op`, which is linear, so that it is its own rule.
    pub(crate) fn linear(&self, op: impl Fn(&Self) -> Self) -> Self {
        match self.dual() {
            Some([x, tangent]) => op(x).with_tangent(op(tangent)),
            None => op(self),
        }
    }

    /// Applies `op`, with a `rule` from the input, the output and the input's tangent to the output's.
    pub(crate) fn with_rule(
        &self,
        op: impl FnOnce(&Self) -> Result<Self>,
        rule: impl FnOnce(&Self, &Self, &Self) -> Result<Self>,
    ) -> Result<Self> {
        let Some([x, tangent]) = self.dual() else { return op(self) };
        let y = op(x)?;
        Ok(y.with_tangent(rule(x, &y, tangent)?))
    }

    /// Applies `op` to each value, whose `slope` follows from the input and the output.
    pub(crate) fn with_slope(
        &self,
        op: impl FnOnce(&Self) -> Self,
        slope: impl FnOnce(&Self, &Self) -> Self,
    ) -> Self {
        let Some([x, tangent]) = self.dual() else { return op(self) };
        let y = op(x);
        y.with_tangent(slope(x, &y) * tangent)
    }

    /// Applies `op`, which is linear in each operand.
    pub(crate) fn bilinear(
        &self,
        other: &Self,
        op: impl Fn(&Self, &Self) -> Result<Self>,
    ) -> Result<Self> {
        let y = op(self.without_tangent(), other.without_tangent())?;
        Ok(match (self.dual(), other.dual()) {
            (None, None) => y,
            (Some([_, da]), None) => y.with_tangent(op(da, other)?),
            (None, Some([_, db])) => y.with_tangent(op(self, db)?),
            (Some([a, da]), Some([b, db])) => y.with_tangent(op(da, b)? + op(a, db)?),
        })
    }
}
