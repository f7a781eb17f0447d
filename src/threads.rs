//! The threads that run beside the roles.

use crate::error::{Error, Result};

/// Starts a thread that gives way to the roles on its CPU.
pub fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<std::thread::JoinHandle<()>> {
    let thread = std::thread::Builder::new().name(name.to_owned()).spawn(|| {
        crate::system::lower_priority();
        work();
    });
    thread.map_err(|error| Error::Failed(format!("cannot start a thread for {name}: {error}")))
}

/// A panic ends the process, so no lock is ever found poisoned.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
