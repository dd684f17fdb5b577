//! Carrying a derivative forward beside the values. See `gradient::higher`.

use std::sync::Arc;

use super::Inner;
use crate::{Error, Result, Tensor};

impl Tensor {
    /// These values with their derivative along some direction.
    pub(crate) fn moving(&self, tangent: Self) -> Self {
        let Inner { raw, layout, shape, tape, .. } = &*self.0;
        Self(Arc::new(Inner {
            raw: raw.clone(),
            layout: *layout,
            shape: shape.clone(),
            tape: tape.clone(),
            sample: None,
            uses: Default::default(),
            motion: Some([self.clone(), tangent]),
        }))
    }

    /// The plain values and the tangent, if there is one.
    pub(crate) fn motion(&self) -> Option<&[Self; 2]> {
        self.0.motion.as_ref()
    }

    pub(crate) fn is_moving(&self) -> bool {
        self.motion().is_some()
    }

    /// Without the tangent.
    pub(crate) fn still(&self) -> &Self {
        self.motion().map_or(self, |[x, _]| x)
    }

    pub(crate) fn tangent_or_zeros(&self) -> Self {
        self.motion().map_or_else(|| self.zeros_like(), |[_, tangent]| tangent.clone())
    }

    /// For an `operation` that has no rule for tangents.
    pub(crate) fn check_still(&self, operation: &str) -> Result<()> {
        if self.is_moving() {
            return Err(Error::invalid(format!("{operation} has no rule for second derivatives")));
        }
        Ok(())
    }

    /// Applies `op`, which is linear, so that it is its own rule.
    pub(crate) fn linear(&self, op: impl Fn(&Self) -> Self) -> Self {
        match self.motion() {
            Some([x, tangent]) => op(x).moving(op(tangent)),
            None => op(self),
        }
    }

    /// Applies `op`, with a `rule` from the input, the output and the input's tangent to the output's.
    pub(crate) fn with_rule(
        &self,
        op: impl FnOnce(&Self) -> Result<Self>,
        rule: impl FnOnce(&Self, &Self, &Self) -> Result<Self>,
    ) -> Result<Self> {
        let Some([x, tangent]) = self.motion() else { return op(self) };
        let y = op(x)?;
        Ok(y.moving(rule(x, &y, tangent)?))
    }

    /// Applies `op` to each value, whose `slope` follows from the input and the output.
    pub(crate) fn with_slope(
        &self,
        op: impl FnOnce(&Self) -> Self,
        slope: impl FnOnce(&Self, &Self) -> Self,
    ) -> Self {
        let Some([x, tangent]) = self.motion() else { return op(self) };
        let y = op(x);
        y.moving(slope(x, &y) * tangent)
    }

    /// Applies `op`, which is linear in each operand.
    pub(crate) fn bilinear(
        &self,
        other: &Self,
        op: impl Fn(&Self, &Self) -> Result<Self>,
    ) -> Result<Self> {
        let y = op(self.still(), other.still())?;
        Ok(match (self.motion(), other.motion()) {
            (None, None) => y,
            (Some([_, da]), None) => y.moving(op(da, other)?),
            (None, Some([_, db])) => y.moving(op(self, db)?),
            (Some([a, da]), Some([b, db])) => y.moving(op(da, b)? + op(a, db)?),
        })
    }
}
