//! The destinations that hear when an alert fires or clears: a webhook and a program.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::error::{Error, Result};
use crate::export::client::{Endpoint, Url};
use crate::export::secret::{ALERT_WEBHOOK, Secret, VARIABLES};
use crate::export::{Failure, Published, Sink};
use crate::report::{AlertState, Report};
use crate::threads::spawn;

/// How long a webhook or a program may take over one notice.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub struct PagerArgs {
    /// Post JSON here when alerts fire or clear [default: $FLOWSIEVE_ALERT_WEBHOOK]
    #[arg(long, value_name = "URL")]
    alert_webhook: Option<Secret>,
    /// Run this, with no shell and with that JSON on standard input
    #[arg(long, value_name = "FILE")]
    alert_program: Option<PathBuf>,
    /// An argument for --alert-program; repeat the flag for more
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    alert_argument: Vec<String>,
}

/// What the webhook and the program get, if any alert fires anew or clears in `report`.
pub fn notice(report: &Report) -> Option<Published> {
    let Report { schema, probe, run, epoch, start, end, alerts, .. } = report;
    let alerts: Vec<_> = alerts.iter().filter(|alert| alert.state != AlertState::Firing).collect();
    (!alerts.is_empty()).then(|| {
        let json = json!({
            "schema": schema, "probe": probe, "run": run, "epoch": epoch,
            "start": start, "end": end, "alerts": alerts,
        });
        // Without the flows, which would take memory that the queue does not count.
        Published { report: Report::default(), json: json.to_string().into() }
    })
}

/// The destinations that `args` ask for, with their names.
pub fn open(args: &PagerArgs) -> Result<Vec<(&'static str, Box<dyn Sink>)>> {
    let mut pagers: Vec<(_, Box<dyn Sink>)> = Vec::new();
    let webhook = args.alert_webhook.clone().or_else(|| Secret::from_environment(ALERT_WEBHOOK));
    if let Some(typed) = webhook {
        let url = Url::parse(typed.expose())
            .map_err(|cause| Error::Usage(format!("--alert-webhook: {cause}")))?;
        // The path of a webhook is often all the key that it has.
        if typed.expose().trim_end_matches('/') != url.origin {
            typed.hide_from_process_list(&format!("use the configuration or {ALERT_WEBHOOK}"));
        }
        pagers.push(("webhook", Box::new(Webhook(Endpoint::new(url, TIMEOUT)))));
    }
    if let Some(path) = args.alert_program.clone() {
        if !is_program(&path) {
            return Err(Error::Usage(format!(
                "{path:?} is not an executable file; give --alert-program one, and its arguments \
                 with --alert-argument, since no shell is run"
            )));
        }
        let program = Program { path, arguments: args.alert_argument.clone(), timeout: TIMEOUT };
        pagers.push(("program", Box::new(program)));
    }
    Ok(pagers)
}

struct Webhook(Endpoint);

impl Sink for Webhook {
    fn deliver(&mut self, notices: &[Arc<Published>]) -> std::result::Result<(), Failure> {
        let post = |notice: &Arc<Published>| self.0.post(&[], notice.json.as_bytes()).map(drop);
        let posted = notices.iter().try_for_each(post);
        // The reply is not quoted, because servers repeat the path in theirs.
        posted.map_err(|refusal| {
            let cause = format!("{}; check --alert-webhook", refusal.cause);
            if refusal.is_final { Failure::GiveUp(cause) } else { Failure::Retry(cause) }
        })
    }
}

/// Whether `path` can be run, as it is or, if it is a bare name, from a folder in `PATH`.
fn is_program(path: &Path) -> bool {
    let can_run = |path: &Path| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    if path.components().count() > 1 {
        return can_run(path);
    }
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).any(|folder| can_run(&folder.join(path)))
}

struct Program {
    path: PathBuf,
    arguments: Vec<String>,
    timeout: Duration,
}

impl Program {
    fn run(&self, json: Arc<str>) -> std::result::Result<(), Box<dyn std::error::Error>> {
        let mut command = Command::new(&self.path);
        // Standard output is for reports. In a group of its own, it outlives a Ctrl-C.
        command.args(&self.arguments).stdin(Stdio::piped()).stdout(Stdio::null()).process_group(0);
        for variable in VARIABLES {
            command.env_remove(variable);
        }
        let (mut child, started) = (command.spawn()?, Instant::now());
        let mut input = child.stdin.take().expect("it is piped");
        // A program that does not read would block the write, and with it the timeout.
        let writer = spawn("program-input", move || _ = writeln!(input, "{json}"));
        while started.elapsed() < self.timeout {
            match child.try_wait()? {
                Some(status) if status.success() => return Ok(writer.map(drop)?),
                Some(status) => return Err(format!("it ended with {status}").into()),
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        child.kill().and_then(|()| child.wait())?;
        Err(format!("it was killed after {:?}", self.timeout).into())
    }
}

impl Sink for Program {
    /// A program that failed may have done its work, so it is not run again.
    fn deliver(&mut self, notices: &[Arc<Published>]) -> std::result::Result<(), Failure> {
        notices.iter().try_for_each(|notice| self.run(notice.json.clone())).map_err(|cause| {
            Failure::GiveUp(format!("{}: {cause}; check --alert-program", self.path.display()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_neither_reads_nor_ends_is_killed() {
        let timeout = Duration::from_millis(50);
        let program = Program { path: "sleep".into(), arguments: vec!["3600".into()], timeout };
        let more_than_a_pipe_holds = " ".repeat(1 << 20);
        let error = program.run(more_than_a_pipe_holds.into()).unwrap_err();
        assert_eq!(error.to_string(), "it was killed after 50ms");
    }
}
