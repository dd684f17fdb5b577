//! The one error type.

use std::{
    fmt::{self, Display},
    io,
    panic::{self, AssertUnwindSafe},
    path::{Path, PathBuf},
};

use super::text::printable;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in which layer, and with which setting.
///
/// ```
/// # use feedbacknets_core::*;
/// let error = Tensor::zeros([2, 3]).reshape([4]).unwrap_err();
/// assert!(matches!(error.kind(), ErrorKind::Shape { .. }));
/// assert_eq!(error.to_string(), "expected 4 values to reshape to [4], got shape [2, 3]");
/// ```
pub struct Error(Box<Located>);

struct Located {
    kind: ErrorKind,
    layer: Option<String>,
    layer_kind: Option<String>,
    setting: Option<String>,
    /// What was going on, to stand before the message.
    context: String,
    /// The error that this one is a report of.
    cause: Option<Error>,
}

/// The cause of an [`Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A tensor has the wrong shape.
    #[error("expected {expected}, got shape {got:?}")]
    #[non_exhaustive]
    Shape {
        /// What would have been right, in words.
        expected: String,
        /// The shape that was given.
        got: Vec<usize>,
    },
    /// An input has the wrong number of features or channels.
    #[error("expected {expected} {unit} along axis {axis}, got {} in shape {got:?}; change the input or the layer's size", got[*axis])]
    #[non_exhaustive]
    Width {
        /// The number that the layer was built for.
        expected: usize,
        /// `features` or `channels`.
        unit: &'static str,
        /// The axis that holds them.
        axis: usize,
        /// The shape that was given.
        got: Vec<usize>,
    },
    /// A layer was built with [`AUTO`](crate::AUTO), and has not been given its size yet.
    #[error("its input size was left out; give {size}, or call `autosize` on the model")]
    #[non_exhaustive]
    Unsized {
        /// The size that fits the input.
        size: usize,
        /// The parameter that lacks it.
        parameter: crate::Param,
        /// The shape that the parameter must get.
        shape: Vec<usize>,
    },
    /// A name is unknown, missing or used twice.
    #[error("{problem}")]
    #[non_exhaustive]
    Name {
        /// The name.
        name: String,
        /// What is wrong with it, and the remedy.
        problem: String,
    },
    /// A device is missing, has failed, or is not the one that the other operand is on.
    #[error("{problem}")]
    #[non_exhaustive]
    Device {
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// The operating system refused to read or write a file.
    #[error("cannot {action} {}: {source}{}", path.display(), remedy(source))]
    #[non_exhaustive]
    Io {
        /// What was tried, such as `read`.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// A file does not hold what it should.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// An iteration did not settle, or a loss is no longer finite.
    #[error("{problem}")]
    #[non_exhaustive]
    Diverged {
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// A setting or an argument is not allowed.
    #[error("{problem}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong, and the remedy.
        problem: String,
    },
    /// An error of the user's own, from [`Error::other`].
    #[error("{source}")]
    #[non_exhaustive]
    Other {
        /// The user's error.
        source: Box<dyn std::error::Error + Send + Sync>,
    },
}

/// From this many choices on, a message no longer lists them all.
const LISTED: usize = 32;

/// The one of the `known` names that `name` is most likely a slip for, if any is close.
pub fn nearest<'a>(name: &str, known: &'a [String]) -> Option<&'a str> {
    let plain = |name: &str| {
        String::from_iter(name.to_lowercase().replace(['_', '-'], "").chars().take(64))
    };
    let name = plain(name);
    let likeness = |other: &'a String| {
        (strsim::normalized_damerau_levenshtein(&name, &plain(other)), other.as_str())
    };
    let (likeness, best) = known.iter().rev().map(likeness).max_by(|a, b| a.0.total_cmp(&b.0))?;
    (likeness >= 0.6).then_some(best)
}

/// Runs `work`, with any panic as an error.
pub fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
        let text = panic_text(&*cause);
        Err(Error::device(format!("feedbacknets has a bug; please report this: {text}")))
    })
}

/// What a panic with this `payload` says.
pub fn panic_text(payload: &(dyn std::any::Any + Send)) -> &str {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no reason was given")
}

fn remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::NotFound => "; check the path",
        io::ErrorKind::PermissionDenied => "; check its permissions",
        io::ErrorKind::StorageFull => "; free some space",
        _ => "",
    }
}

impl Error {
    /// An [`ErrorKind::Shape`]: "expected `expected`, got shape `got`".
    pub fn shape(expected: impl Display, got: &[usize]) -> Self {
        ErrorKind::Shape { expected: expected.to_string(), got: got.to_vec() }.into()
    }

    /// An [`ErrorKind::Name`].
    pub fn name(name: &str, problem: impl Display) -> Self {
        ErrorKind::Name { name: name.to_owned(), problem: problem.to_string() }.into()
    }

    /// An [`ErrorKind::Name`] for a `name` that is none of the `known` ones of its sort (`what`).
    pub fn unknown<S: AsRef<str>>(
        what: &str,
        name: &str,
        known: impl IntoIterator<Item = S>,
    ) -> Self {
        let known: Vec<_> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
        let choice = match (nearest(name, &known), known.len()) {
            (_, 0) => "there are none".into(),
            (Some(near), LISTED..) => format!("did you mean {near:?}?"),
            (Some(near), 2..) => format!("did you mean {near:?}? Choose from {}", known.join(", ")),
            (None, len @ LISTED..) => format!(
                "choose from {} and {} more",
                known[..LISTED - 1].join(", "),
                len + 1 - LISTED
            ),
            _ => format!("choose from {}", known.join(", ")),
        };
        Self::name(name, format!("there is no {what} {name:?}; {choice}"))
    }

    /// An [`ErrorKind::Io`]: "cannot `action` `path`".
    pub fn io(action: &'static str, path: &Path, source: io::Error) -> Self {
        ErrorKind::Io { action, path: path.to_owned(), source }.into()
    }

    /// An [`ErrorKind::File`].
    pub fn file(path: &Path, problem: impl Display) -> Self {
        ErrorKind::File { path: path.to_owned(), problem: problem.to_string() }.into()
    }

    /// An [`ErrorKind::Invalid`].
    pub fn invalid(problem: impl Display) -> Self {
        ErrorKind::Invalid { problem: problem.to_string() }.into()
    }

    /// An [`ErrorKind::Diverged`].
    pub fn diverged(problem: impl Display) -> Self {
        ErrorKind::Diverged { problem: problem.to_string() }.into()
    }

    /// An [`ErrorKind::Other`], by which your layer, loss or plugin carries its own `error` out of a call such as `fit`.
    ///
    /// ```
    /// # use feedbacknets_core::*;
    /// let error = Error::other(std::fmt::Error).within("3");
    /// assert_eq!(error.downcast_ref(), Some(&std::fmt::Error));
    /// ```
    pub fn other(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        ErrorKind::Other { source: error.into() }.into()
    }

    pub(crate) fn device(problem: impl Display) -> Self {
        ErrorKind::Device { problem: problem.to_string() }.into()
    }

    /// An [`ErrorKind::Width`], unless the shape `got` has the `expected` number of features or channels along `axis`.
    pub fn check_width(
        got: &[usize],
        axis: usize,
        expected: usize,
        unit: &'static str,
    ) -> Result<()> {
        match got.get(axis) {
            Some(&width) if width == expected => Ok(()),
            Some(_) => Err(ErrorKind::Width { expected, unit, axis, got: got.to_vec() }.into()),
            None => Err(Self::shape(format!("{expected} {unit} along axis {axis}"), got)),
        }
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The error that was given to [`Error::other`], if it is an `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        let ErrorKind::Other { source } = self.root().kind() else { return None };
        source.downcast_ref()
    }

    /// Makes this a report of `cause`, whose message it already has.
    #[must_use]
    pub fn caused_by(mut self, cause: Self) -> Self {
        self.0.cause = Some(cause);
        self
    }

    /// The error that this one is a report of, or else itself. A check reports the first problem that it met.
    pub fn root(&self) -> &Self {
        self.0.cause.as_ref().map_or(self, Self::root)
    }

    /// The setting that it is about, by its key in an experiment file, such as `train.resume`.
    pub fn setting(&self) -> Option<&str> {
        self.0.setting.as_deref().or_else(|| self.0.cause.as_ref()?.setting())
    }

    /// Says which `setting` it is about, unless that is known already.
    #[must_use]
    pub fn about(mut self, setting: &str) -> Self {
        self.0.setting.get_or_insert_with(|| setting.to_owned());
        self
    }

    /// Names the `operation` that was called, in place of any that it has called in turn.
    pub(crate) fn during(mut self, operation: &str) -> Self {
        self.0.context.clear();
        self.context(operation)
    }

    /// Puts what was going on before the message, and keeps the kind.
    #[must_use]
    pub fn context(mut self, context: impl Display) -> Self {
        self.0.context.insert_str(0, &format!("{context}: "));
        self
    }

    /// The dotted path of the layer that failed, such as `1.feedback`.
    pub fn layer(&self) -> Option<&str> {
        self.0.layer.as_deref()
    }

    /// Says that this happened inside the child `name` of a container.
    #[must_use]
    pub fn within(mut self, name: impl Display) -> Self {
        let mut path = name.to_string();
        self.0.layer.iter().for_each(|inner| _ = crate::parameters::walk::push(&mut path, inner));
        self.0.layer = Some(path).filter(|path| !path.is_empty());
        self
    }

    /// Says what sort of layer failed, unless one further in already did.
    #[must_use]
    pub fn raised_by(mut self, kind: &str) -> Self {
        self.0.layer_kind.get_or_insert_with(|| kind.to_owned());
        self
    }
}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self(Box::new(Located {
            kind,
            layer: None,
            layer_kind: None,
            setting: None,
            context: String::new(),
            cause: None,
        }))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let place = match (&self.0.layer, &self.0.layer_kind) {
            (Some(layer), Some(kind)) => format!("layer {layer} ({kind}): "),
            (Some(layer), None) => format!("layer {layer}: "),
            (None, Some(kind)) => format!("{kind}: "),
            (None, None) => String::new(),
        };
        f.write_str(&printable(format_args!("{}{place}{}", self.0.context, self.0.kind)))
    }
}

/// The message, because `fn main() -> Result<()>` and `unwrap` print errors this way.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let ErrorKind::Other { source } = self.root().kind() else { return None };
        Some(&**source)
    }
}
