//! Incidents: all that hit one victim, until it has been left alone for five minutes.
//!
//! The [`Detector`] follows the sample second by second. It gets leads and patterns from
//! [`explain`](crate::explain), and counts each pattern's traffic as that comes, so an incident's
//! figures do not thin with the sample. The [`IncidentList`] has the reports, and [`files`] keeps them.

mod chart;
pub mod csv;
mod detector;
pub mod files;
pub mod html;
mod list;
mod open;
mod report;
mod sources;
pub mod text;

#[cfg(test)]
mod tests;

pub use detector::{Detector, Update};
pub use list::{DetectorStatus, IncidentCounts, IncidentList, Selection};
pub use report::Incident;

use crate::text::units;

/// Whether incidents are looked for, and how many are kept.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Incidents")]
pub struct IncidentArgs {
    /// Look for attacks and unclear surges in the sample: on or off
    #[arg(long, value_name = "SWITCH", default_value = "on", value_parser = units::switch, action = clap::ArgAction::Set)]
    pub incidents: bool,
    /// Forget the oldest incidents, in memory and in --out, when all together pass this size
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = units::size)]
    pub incidents_limit: u64,
}
