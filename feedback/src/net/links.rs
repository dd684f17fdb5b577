//! The feedback links of a network: listing, scaling and lesioning them.

use feedbacknets_core::{Error, Result};

use super::{Element, FeedbackNet, names::plain};

/// A connection from a splitter to a merger.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Link {
    /// The splitter's name, with the position of a nested network in front.
    pub splitter: String,
    /// The splitter's dotted position, unless a slice cut it off.
    pub from: Option<String>,
    /// The merger's dotted position.
    pub to: String,
    /// How many steps old the feedback is: zero within a step.
    pub delay: usize,
    /// One, unless the link was scaled or lesioned.
    pub scale: f32,
}

impl FeedbackNet {
    /// Every feedback link, in the order of the mergers, nested ones too.
    pub fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        for (position, element) in self.names.iter().zip(self) {
            let nested = |path: String| format!("{position}.{path}");
            match element {
                Element::Merger(merger) if !self.reads_wires(merger) => {
                    links.extend(merger.sources.iter().map(|source| {
                        Link {
                            splitter: source.name.clone(),
                            from: self
                                .splitter_position(&source.name)
                                .map(|index| self.names[index].clone()),
                            to: position.clone(),
                            delay: merger.delay,
                            scale: source.scale,
                        }
                    }))
                }
                Element::Net(net) => links.extend(net.links().into_iter().map(|link| Link {
                    splitter: nested(link.splitter),
                    from: link.from.map(nested),
                    to: nested(link.to),
                    ..link
                })),
                _ => {}
            }
        }
        links
    }

    /// A copy without the effect of a link. See [`FeedbackNet::scale_link`].
    pub fn lesion(&self, name: &str) -> Result<Self> {
        self.scale_link(name, 0.0)
    }

    /// A copy in which the effect of a link is multiplied by `factor`.
    ///
    /// `name` is a splitter's, for all links from it, or a merger's position, for those into it.
    /// A link that was added later also goes by the place that it comes from.
    /// The factor applies after the feedback layer, so it covers that layer's bias too.
    ///
    /// ```
    /// # use {feedbacknets_core::{*, functions::*}, feedbacknets_layers::*, feedbacknets_feedback::*};
    /// let net = feedback_chain![Merger::new("out", identity, add), Splitter::new("out")]?;
    /// let second = |net: &FeedbackNet| net.unroll(&Tensor::ones([1, 1]), 2)?[1].item();
    /// assert_eq!(second(&net)?, 2.0);
    /// assert_eq!(second(&net.scale_link("out", 0.5)?)?, 1.5);
    /// assert_eq!(second(&net.lesion("0")?)?, 1.0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn scale_link(&self, name: &str, factor: f32) -> Result<Self> {
        if !factor.is_finite() {
            return Err(Error::invalid(format!("a link cannot be scaled by {factor}")));
        }
        let mut scaled = self.clone();
        if scaled.scale_in_place(name, factor) || scaled.scale_in_place(&plain(name), factor) {
            return Ok(scaled);
        }
        let known =
            self.links().into_iter().map(|link| format!("{} or {}", link.splitter, link.to));
        Err(Error::unknown("feedback link", name, known))
    }

    /// Scales the links called `name`, and returns whether there are any.
    fn scale_in_place(&mut self, name: &str, factor: f32) -> bool {
        let mut found = false;
        for (position, element) in self.names.iter().zip(&mut self.elements) {
            match (element, name.strip_prefix(position).and_then(|rest| rest.strip_prefix('.'))) {
                (Element::Merger(merger), _) => {
                    for source in merger
                        .sources
                        .iter_mut()
                        .filter(|source| source.name == name || position == name)
                    {
                        source.scale *= factor;
                        found = true;
                    }
                }
                (Element::Net(net), Some(inner)) => found |= net.scale_in_place(inner, factor),
                _ => {}
            }
        }
        found
    }
}
