//! What signals mean to the commands.
//!
//! A second signal changes nothing: `timeout` and `sudo` pass one on twice, and the last report
//! must survive that.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::error::{Error, Result};
use crate::system;

/// A flag that SIGINT and SIGTERM set.
pub fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    flag(&[SIGINT, SIGTERM])
}

/// A flag that SIGHUP sets, in place of ending the process.
pub fn hangup_flag() -> Result<Arc<AtomicBool>> {
    flag(&[SIGHUP])
}

/// A flag that all three set, but for a SIGHUP that is ignored already, as under `nohup`.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    if system::is_ignored(SIGHUP) { interrupt_flag() } else { flag(&[SIGINT, SIGTERM, SIGHUP]) }
}

fn flag(signals: &[i32]) -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for &signal in signals {
        signal_hook::flag::register(signal, flag.clone())
            .map_err(|error| Error::Failed(format!("cannot handle signal {signal}: {error}")))?;
    }
    Ok(flag)
}
