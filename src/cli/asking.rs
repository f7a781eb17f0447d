//! What `query`, `explain` and `incidents` have in common.

use std::path::PathBuf;

use crate::archive::ArchiveArgs;
use crate::error::Result;
use crate::query::{Parameters, When};
use crate::report::Time;
use crate::serve::socket::Client;
use crate::text::time::TypedTime;

#[derive(Debug, clap::Args)]
pub struct FilterArgs {
    /// The packets to look at, in the words of tcpdump and some more, such as
    /// 'udp src port 53 and length > 1000' [default: all]
    #[arg(value_name = "FILTER")]
    filter: Vec<String>,
}

impl FilterArgs {
    pub fn text(&self) -> String {
        self.filter.join(" ")
    }
}

/// When, and where.
#[derive(Debug, clap::Args)]
pub struct AskArgs {
    /// The span that ends with the newest epoch, such as 5min
    #[arg(long, value_name = "TIME", conflicts_with = "since", help_heading = "When")]
    last: Option<String>,
    /// The start, such as 14:30, 'yesterday 9:00' or 2026-01-05T14:30:00Z
    #[arg(long, value_name = "TIME", help_heading = "When")]
    since: Option<String>,
    /// The end [default: that of the newest epoch]
    #[arg(long, value_name = "TIME", help_heading = "When")]
    until: Option<String>,
    /// The probe's socket [default: that of `run`]
    #[arg(long, value_name = "PATH", conflicts_with = "from", help_heading = "Where")]
    socket: Option<PathBuf>,
    #[command(flatten)]
    pub archive: ArchiveArgs,
}

impl AskArgs {
    /// The parameters that these flags stand for.
    pub fn parameters(&self) -> Parameters {
        let times = Parameters::default()
            .with("last", self.last.as_ref())
            .with("since", self.since.as_ref());
        times.with("until", self.until.as_ref())
    }

    /// A connection to the probe, and `parameters` with the zones of the times of `when` written
    /// out. The probe may be in another time zone than its user.
    pub fn connect(&self, parameters: Parameters, when: &When) -> Result<(Client, Parameters)> {
        self.archive.refuse_without_files()?;
        let is_portable =
            [&when.since, &when.until].into_iter().flatten().all(|it| it.with_zone().is_some());
        let now = Time::now().unix_nanos();
        let when = if is_portable { when.clone() } else { when.dated(now) };
        when.warnings().filter(|_| !is_portable).for_each(|it| tracing::warn!("{it}"));
        let written = |time: TypedTime| {
            time.with_zone().or_else(|| TypedTime::At(time.up_to(now)).with_zone())
        };
        let [since, until] = [when.since, when.until].map(|time| time.and_then(written));
        let client = Client::connect(self.socket.as_deref())?;
        Ok((client, parameters.with("since", since).with("until", until)))
    }
}
