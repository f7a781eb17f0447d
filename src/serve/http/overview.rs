//! What the console asks beside `query`, `explain` and `incidents`.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::metrics::Scrape;
use crate::incident::IncidentList;
use crate::query::filter::{self, quote};
use crate::query::{Key, Names, QueryService};
use crate::report::{Alert, MeterReport, Report, Time};
use crate::serve::Hub;

/// The networks that the filter box offers, and the flows of each meter that its page shows.
const MOST_NETWORKS: usize = 2000;
const MOST_FLOWS: usize = 100;
/// The open incidents that the banner names.
const MOST_INCIDENTS: usize = 4;

/// What every page shows. A running `probe` has more than files do.
pub fn overview(hub: &Hub, probe: Option<Scrape>, has_token: bool) -> Value {
    let extent = hub.queries.extent().map(|times| times.map(Time::from_unix_nanos));
    let mut overview = json!({"ok": true, "status": hub.status(), "extent": extent, "has_token": has_token, "live": null, "incidents": null});
    if let Some(all) = hub.incidents().map(IncidentList::all) {
        let mut open = Vec::from_iter(all.iter().filter(|it| it.ongoing));
        open.sort_by_key(|it| Reverse((it.verdict, it.active, it.peak.packets)));
        let shown = Vec::from_iter(open.iter().take(MOST_INCIDENTS).map(|it| it.brief()));
        overview["incidents"] = json!({"kept": all.len(), "open": open.len(), "gravest": shown});
    }
    if let Some(Scrape { counters, problems, .. }) = probe {
        let report =
            counters.latest.as_ref().map(|latest| brief(&latest.report, &hub.queries.names()));
        overview["live"] = json!({"problems": problems, "lost": counters.loss, "frames": counters.totals.frames, "report": report});
    }
    overview
}

fn brief(report: &Report, names: &Names) -> Value {
    let Report { epoch, start, end, totals, loss, warnings, warning_codes, .. } = report;
    let mut alerts: Vec<&Alert> = report.alerts.iter().collect();
    let excess = |it: &Alert| it.estimate.unwrap_or(0.0) / it.limit;
    alerts.sort_by(|a, b| excess(b).total_cmp(&excess(a)));
    let alerts = alerts.into_iter().map(|it| json!({"alert": it, "text": it.reading()}));
    let meter = |meter: &MeterReport| {
        let flows = meter
            .flows()
            .iter()
            .take(MOST_FLOWS)
            .map(|it| json!({"flow": it, "label": it.id.to_string(), "names": names.networks_of(&it.id)}));
        let MeterReport { name, key, unit, threshold, active_flows, .. } = meter;
        json!({
            "name": name, "key": key, "unit": unit, "threshold": threshold, "active_flows": active_flows,
            "listed": meter.flows().len(), "flows": flows.collect::<Vec<_>>(), "unlisted": meter.unlisted(totals),
        })
    };
    json!({
        "epoch": epoch, "start": start, "end": end, "seconds": report.measured_seconds(),
        "totals": totals, "loss": loss,
        "warnings": warnings, "warning_codes": warning_codes,
        "alerts": alerts.collect::<Vec<_>>(), "meters": report.meters.iter().map(meter).collect::<Vec<_>>(),
    })
}

/// What can be typed into a filter, and as a key.
pub fn words(queries: &QueryService) -> Value {
    let names = queries.names();
    let networks: Vec<String> = names.network_names().take(MOST_NETWORKS).map(quote).collect();
    let inputs: Vec<String> = queries.inputs().iter().map(|name| quote(name)).collect();
    json!({"ok": true, "words": Vec::from_iter(filter::words()), "networks": networks, "inputs": inputs, "keys": Key::usable(&names)})
}
