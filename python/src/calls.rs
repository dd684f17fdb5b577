//! Calling the library: without the interpreter's lock, and with errors and messages as Python has them.

use std::{
    process,
    sync::{
        Arc, Once, OnceLock,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::Duration,
};

use feedbacknets::{
    Error, ErrorKind, Note, Result,
    binding::{
        self, Audience,
        note::{Advice, Key},
    },
    with_threads,
};
use pyo3::{
    exceptions::{PyFloatingPointError, PyRuntimeError, PyValueError},
    prelude::*,
};

pub use feedbacknets::binding::caught;

/// How long Ctrl-C and messages may wait.
const POLL: Duration = Duration::from_millis(10);

/// The process whose threads the library uses.
static OWNER: OnceLock<u32> = OnceLock::new();

/// A fork has the library's state and none of its threads, so it would wait for them forever.
pub fn claim_process() -> PyResult<()> {
    if *OWNER.get_or_init(process::id) == process::id() {
        return Ok(());
    }
    Err(PyRuntimeError::new_err(
        "feedbacknets cannot compute in a process that was forked after it had been used; \
         start workers with multiprocessing.get_context(\"spawn\")",
    ))
}

pub fn exception(error: Error) -> PyErr {
    if let Some(raised) = error.root().downcast_ref::<PyErr>() {
        return Python::attach(|py| raised.clone_ref(py));
    }
    let message = error.to_string();
    match error.root().kind() {
        // PyO3 picks the subclass of `OSError`.
        ErrorKind::Io { source, .. } => std::io::Error::new(source.kind(), message).into(),
        ErrorKind::Device { .. } => PyRuntimeError::new_err(message),
        ErrorKind::Diverged { .. } => PyFloatingPointError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

pub fn parse<T: serde::de::DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json)
        .map_err(|error| PyValueError::new_err(format!("a setting is not valid: {error}")))
}

/// The audience of one call, and where its notes arrive.
fn begin() -> PyResult<(Audience, Receiver<(bool, String)>)> {
    static SHARED: Once = Once::new();
    claim_process()?;
    if cfg!(feature = "mpi") {
        SHARED.call_once(binding::ranks::share_cores);
    }
    let (sender, notes) = mpsc::channel();
    let hear = move |note: &Note| {
        let text = if note.is_warning() { note.to_string() } else { binding::labelled(note) };
        sender.send((note.is_warning(), text)).ok();
    };
    Ok((Audience::default().hearing(hear).spelling(argument), notes))
}

/// A setting as an argument in Python.
fn argument(key: &Key) -> Option<String> {
    let name = if key.path == "layer" { "layers" } else { binding::short_name(&key.path)? };
    Some(match &key.advice {
        Advice::None => format!("`{name}`"),
        Advice::On => format!("`{name}=True`"),
        Advice::Word(word) => format!("`{name}={word:?}`"),
        Advice::Number(number) => format!("`{name}={number}`"),
    })
}

fn pass_on(py: Python, notes: &Receiver<(bool, String)>) -> PyResult<()> {
    notes.try_iter().try_for_each(|note| {
        py.import("feedbacknets._messages")?.call_method1("tell", note).map(drop)
    })
}

/// Runs `work` that is short.
pub fn compute<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let (audience, notes) = begin()?;
    let result = py.detach(|| caught(|| with_threads(|| audience.during(work))));
    pass_on(py, &notes)?;
    result.map_err(exception)
}

/// [`compute`] on this very thread, for `work` that calls the user's code.
pub fn here<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let (audience, notes) = begin()?;
    let result = py.detach(|| caught(|| audience.during(work)));
    pass_on(py, &notes)?;
    result.map_err(exception)
}

/// Runs an operation on about so many values. For a few, letting go of the interpreter would take longer than they do.
pub fn quickly<T: Send>(
    py: Python,
    size: usize,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    const FEW: usize = 1 << 14;
    const ON_ONE_THREAD: std::ops::Range<usize> = 1..512;
    if !ON_ONE_THREAD.contains(&size) {
        claim_process()?;
    }
    if size < FEW { caught(work).map_err(exception) } else { here(py, work) }
}

/// Calls the user's code. Its exception goes through the library, and [`exception`] gives it back as it was.
pub fn attached<T>(work: impl FnOnce(Python) -> PyResult<T>) -> Result<T> {
    Python::attach(work).map_err(Error::other)
}

type Errand = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

/// What long work has of the Python thread that waits for it.
pub struct Caller {
    /// Set while an exception waits to be raised, such as that of Ctrl-C.
    is_stopped: Arc<AtomicBool>,
    errands: Sender<Errand>,
}

impl Caller {
    /// Runs `errand` on that thread. If it raises, there is no answer and the work is to stop.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Option<T> {
        let (answer, answers) = mpsc::channel();
        self.errands
            .send(Box::new(move |py| errand(py).map(|value| drop(answer.send(value)))))
            .ok()?;
        answers.recv().inspect_err(|_| self.is_stopped.store(true, Ordering::Relaxed)).ok()
    }
}

/// Runs `work` that is long. Meanwhile this thread takes signals, shows messages, and calls `idle`.
pub fn supervise<T: Send>(
    py: Python,
    threads: Option<usize>,
    mut idle: impl FnMut() -> PyResult<()>,
    work: impl FnOnce(&Caller) -> Result<T> + Send,
) -> PyResult<T> {
    let (audience, notes) = begin()?;
    let (is_stopped, (errands, mut inbox)) =
        (Arc::new(AtomicBool::new(false)), mpsc::channel::<Errand>());
    let (caller, mut raised) = (Caller { is_stopped: is_stopped.clone(), errands }, None);
    let result = thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let audience = audience.stopping(Some(caller.is_stopped.clone()));
            let work = || audience.during(|| work(&caller));
            caught(|| match threads {
                Some(count) => binding::with_thread_count(count, work)?,
                None => with_threads(work),
            })
        })?;
        loop {
            let inbox = &mut inbox;
            let received = py.detach(move || inbox.recv_timeout(POLL));
            let is_over = matches!(received, Err(RecvTimeoutError::Disconnected));
            let served = [
                py.check_signals(),
                idle(),
                pass_on(py, &notes),
                received.map_or(Ok(()), |errand| errand(py)),
            ];
            if let Some(error) = served.into_iter().find_map(PyResult::err) {
                is_stopped.store(true, Ordering::Relaxed);
                raised.get_or_insert(error);
            }
            if is_over {
                break PyResult::Ok(worker.join().expect("its panics are caught"));
            }
        }
    })?;
    match (raised, result) {
        (Some(raised), Err(error)) if matches!(error.root().kind(), ErrorKind::Io { .. }) => {
            raised.set_cause(py, Some(exception(error)));
            Err(raised)
        }
        (Some(raised), _) => Err(raised),
        (None, result) => result.map_err(exception),
    }
}

/// Runs `work` that may be long, and that Ctrl-C ends.
pub fn stoppable<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    supervise(py, None, || Ok(()), |_| work())
}
