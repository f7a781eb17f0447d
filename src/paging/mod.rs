//! The destinations that hear of alerts and incidents.

mod alertmanager;
mod incidents;
mod joining;
mod log;
mod notice;
mod page;
mod pagerduty;
mod pagers;
mod program;
mod webhook;

#[cfg(test)]
mod tests;

pub use incidents::{Announcer, IncidentEvent, IncidentRule};
pub use joining::AlertJoiner;
pub use log::Log;
pub use notice::{Notice, NoticeHeader};
pub use pagers::{Pagers, send_test_alert};

use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::export::client::{Endpoint, Url};
use crate::export::secret::{ALERT_SLACK, ALERT_WEBHOOK, PAGERDUTY_KEY, Secret};
use crate::export::{Failure, Sink};

/// How long a server or a program may take over one notice.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Who is told of alerts and incidents.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub struct PagerArgs {
    /// Page once for each attack that reaches one of these rates, such as 20kpps,100Mbps; add
    /// ,unclear for unclear surges too. Alerts for its victim then join that page
    #[arg(long, value_name = "RATES")]
    pub alert_incidents: Option<IncidentRule>,
    /// Post JSON here when alerts fire or clear [default: $FLOWSIEVE_ALERT_WEBHOOK]
    #[arg(long, value_name = "URL")]
    alert_webhook: Option<Secret>,
    /// Tell Prometheus's Alertmanager, such as http://127.0.0.1:9093; repeat the flag for each of a
    /// cluster
    #[arg(long, value_name = "URL")]
    alert_alertmanager: Vec<Secret>,
    /// Tell a Slack channel, by its incoming webhook [default: $FLOWSIEVE_ALERT_SLACK]
    #[arg(long, value_name = "URL")]
    alert_slack: Option<Secret>,
    /// Tell PagerDuty, with the integration key in this file [default: $FLOWSIEVE_PAGERDUTY_KEY]
    #[arg(long, value_name = "FILE")]
    alert_pagerduty_key_file: Option<PathBuf>,
    /// Where PagerDuty takes events
    #[arg(long, value_name = "URL", default_value = "https://events.pagerduty.com/v2/enqueue")]
    alert_pagerduty_url: Secret,
    /// Run this, with no shell and with the webhook's JSON on standard input
    #[arg(long, value_name = "FILE")]
    alert_program: Option<PathBuf>,
    /// An argument for --alert-program; repeat the flag for more
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    alert_argument: Vec<String>,
}

/// A destination with its name.
pub type Pager = (String, Box<dyn Sink<Notice>>);

/// The destinations that `args` ask for.
pub fn open(args: &PagerArgs) -> Result<Vec<Pager>> {
    let mut pagers = Vec::new();
    let mut add = |name: &str, sink: Box<dyn Sink<Notice>>| pagers.push((name.to_owned(), sink));
    if let Some(server) =
        PagerServer::of_webhook("--alert-webhook", &args.alert_webhook, ALERT_WEBHOOK)?
    {
        add("webhook", Box::new(webhook::Webhook(server, Notice::json)));
    }
    for (number, typed) in (1..).zip(&args.alert_alertmanager) {
        let url = url("--alert-alertmanager", typed)?;
        if url.password.is_some() {
            typed.hide_from_process_list("use the configuration");
        }
        let name =
            if number == 1 { "alertmanager".into() } else { format!("alertmanager-{number}") };
        add(&name, Box::new(alertmanager::Alertmanager::new(url)));
    }
    if let Some(server) = PagerServer::of_webhook("--alert-slack", &args.alert_slack, ALERT_SLACK)?
    {
        add("slack", Box::new(webhook::Webhook(server, webhook::for_slack)));
    }
    let (flag, file) = ("--alert-pagerduty-key-file", args.alert_pagerduty_key_file.as_deref());
    if let Some(key) = Secret::load(flag, file, PAGERDUTY_KEY)? {
        let server =
            PagerServer::new(flag, url("--alert-pagerduty-url", &args.alert_pagerduty_url)?);
        add("pagerduty", Box::new(pagerduty::PagerDuty::new(server, key)));
    }
    if let Some(path) = args.alert_program.clone() {
        add("program", Box::new(program::Program::new(path, args.alert_argument.clone())?));
    }
    Ok(pagers)
}

fn url(flag: &str, typed: &Secret) -> Result<Url> {
    Url::parse(typed.expose()).map_err(|cause| Error::Usage(format!("{flag}: {cause}")))
}

/// Someone's server, and the flag to check if it refuses.
struct PagerServer {
    endpoint: Endpoint,
    flag: &'static str,
}

impl PagerServer {
    fn new(flag: &'static str, url: Url) -> Self {
        Self { endpoint: Endpoint::new(url, TIMEOUT), flag }
    }

    /// The webhook that was `typed` after `flag`, or else the one in the environment's `variable`.
    fn of_webhook(
        flag: &'static str,
        typed: &Option<Secret>,
        variable: &str,
    ) -> Result<Option<Self>> {
        let Some(typed) = typed.clone().or_else(|| Secret::from_environment(variable)) else {
            return Ok(None);
        };
        let url = url(flag, &typed)?;
        // The path of a webhook is often all the key that it has.
        if typed.expose().trim_end_matches('/') != url.origin {
            typed.hide_from_process_list(&format!("use the configuration or {variable}"));
        }
        Ok(Some(Self::new(flag, url)))
    }

    /// The reply is not quoted, because servers repeat the path in theirs.
    fn post(&self, json: &str) -> Result<(), Failure> {
        self.endpoint.post(&[], json.as_bytes()).map(drop).map_err(|error| {
            let cause = format!("{}; check {}", error.cause, self.flag);
            if error.is_final { Failure::GiveUp(cause) } else { Failure::Retry(cause, error.wait) }
        })
    }
}
