//! What signals mean to `run` and `read`.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::error::{Error, Result};

/// A flag that SIGINT and SIGTERM set. A second signal changes nothing: `timeout` and `sudo` pass
/// one on twice, and the last report must survive that.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| Error::Failed(format!("cannot handle signal {signal}: {error}")))?;
    }
    Ok(stop)
}
