//! Noticing the parameters that a closure has captured, which no walk of a model finds.

use super::ambient;
use crate::note::doubt;

/// Runs the user's closure with this type's `name`, and warns once if it reads a trainable parameter.
pub fn as_closure<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    let mut has_read = Some(false);
    let result = ambient::lend(|ambient| &mut ambient.closure_has_read, &mut has_read, |_| work());
    if has_read == Some(true) {
        let maker = name.trim_end_matches("::{{closure}}");
        doubt(format!("a closure in `{maker}` has captured a layer, which is neither trained, moved nor saved; keep it in a struct that derives `Parameters`, or freeze it")).tell_once();
    }
    result
}

/// Notes that a trainable parameter is read.
pub(crate) fn read() {
    ambient::with(|ambient| ambient.closure_has_read.iter_mut().for_each(|has| *has = true));
}
