//! The exports, against the programs that take them.

mod alerts;
mod clickhouse;
mod cluster;
mod delivery;
mod fleet;
mod ipfix;
mod pagers;
#[cfg(feature = "dpdk")]
mod prometheus;
mod sample;
mod sample_alerts;
pub mod servers;
#[cfg(feature = "dpdk")]
mod top;

/// A name that would break out of a label, a string in SQL or JSON, a shell, or a terminal.
const AWKWARD: &str = "a\"} 1\n'); --\\ $(x) {y:String} \u{1b}[2J é界";

/// `AWKWARD` as a field's value, and as a string in TOML.
fn quoted_awkward() -> String {
    serde_json::to_string(AWKWARD).unwrap()
}

/// A file that is shipped in dpdk-config.
fn shipped(name: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("dpdk-config").join(name)
}
