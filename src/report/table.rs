//! A report as a table for people.

use std::io::{self, Write};

use super::{Flow, MeterReport, Report, SizeClass, Unit};
use crate::text::human::{printable, si};

/// Writes `report` with the `top` largest flows of each meter.
pub fn write(out: &mut impl Write, report: &Report, top: usize) -> io::Result<()> {
    let (totals, loss) = (&report.totals, &report.loss);
    let closed_by = format!("{:?}", report.closed_by).to_lowercase();
    writeln!(
        out,
        "{} epoch {}: {} to {}, closed by {closed_by}",
        printable(&report.probe),
        report.epoch,
        report.start,
        report.end
    )?;
    writeln!(
        out,
        "{} frames: {} IP packets ({}), {} not IP, {} malformed",
        totals.frames,
        totals.packets,
        si(totals.bytes as f64, "B"),
        totals.non_ip,
        totals.malformed
    )?;
    if totals.duplicates > 0 {
        writeln!(out, "left out: {} duplicates", totals.duplicates)?;
    }
    if *loss != Default::default() {
        writeln!(
            out,
            "lost: {} missed by the NIC, {} NIC errors, {} without a buffer, {} samples",
            loss.nic_missed, loss.nic_errors, loss.no_buffer, loss.samples
        )?;
    }
    for warning in &report.warnings {
        writeln!(out, "warning: {}", printable(warning))?;
    }
    for alert in &report.alerts {
        writeln!(out, "{}", printable(&alert.to_string()))?;
    }
    for meter in &report.meters {
        write_meter(out, report, meter, top)?;
        write_sizes(out, meter)?;
    }
    writeln!(out)
}

fn write_meter(
    out: &mut impl Write,
    report: &Report,
    meter: &MeterReport,
    top: usize,
) -> io::Result<()> {
    let unit = meter.unit.unwrap_or(Unit::Packets);
    write!(out, "\n{} by {}", printable(&meter.name), printable(&meter.key))?;
    if let Some(threshold) = meter.threshold {
        write!(out, ", threshold {threshold} {unit}")?;
    }
    if let Some(active) = meter.active_flows {
        write!(out, ": {} flows ({} to {})", active.estimate, active.lower, active.upper)?;
    }
    let Some(flows) = &meter.flows else { return writeln!(out) };
    writeln!(out, ": {} listed", flows.len())?;

    let shown = &flows[..flows.len().min(top)];
    let names: Vec<String> = shown.iter().map(|flow| flow.id.to_string()).collect();
    let Some(width) = names.iter().map(|name| name.len().max(4)).max() else { return Ok(()) };
    let heading = format!("{:.0}% interval", meter.confidence * 100.0);
    // A meter that estimates rates knows no bytes, which leaves their column free.
    let has_rates = shown.iter().any(|flow| flow.rate.is_some());
    let first = if has_rates { "packets/s" } else { "bytes" };
    writeln!(out, "  {:width$}  {first:>9}  {:>8}  {:>7}  {heading}", "flow", "packets", "share")?;
    let total = report.totals.amount(unit).max(1) as f64;
    for (flow, name) in shown.iter().zip(&names) {
        let marked =
            |value, unit: Unit| flow.mark(unit).to_owned() + &si(value, unit.pick("B", ""));
        let cell = |unit: Unit| match unit.pick(flow.bytes, flow.packets) {
            Some(amount) => marked(amount as f64, unit),
            None => "-".to_owned(),
        };
        writeln!(
            out,
            "  {name:width$}  {:>9}  {:>8}  {:>6.2}%  {}",
            flow.rate.map_or_else(|| cell(Unit::Bytes), |rate| marked(rate, Unit::Packets)),
            cell(Unit::Packets),
            100.0 * flow.amount(unit) as f64 / total,
            intervals(flow, unit)
        )?;
    }
    if flows.len() > top {
        writeln!(out, "  and {} more: see --top or --json", flows.len() - top)?;
    }
    Ok(())
}

fn write_sizes(out: &mut impl Write, meter: &MeterReport) -> io::Result<()> {
    let Some(sizes) = meter.sizes.as_ref().filter(|sizes| !sizes.is_empty()) else { return Ok(()) };
    let heading = format!("estimated size in {}", meter.unit.unwrap_or_default());
    writeln!(out, "\n  {heading:>25}  {:>9}  {:>7}", "flows", "share")?;
    let total = sizes.iter().map(|class| class.amount as f64).sum::<f64>().max(1.0);
    for SizeClass { from, to, flows, amount } in sizes {
        let range = if from == to { from.to_string() } else { format!("{from} to {to}") };
        writeln!(out, "  {range:>25}  {flows:>9}  {:>6.2}%", 100.0 * *amount as f64 / total)?;
    }
    Ok(())
}

/// The interval in the meter's `unit`, and then that in the other, if there is one.
fn intervals(flow: &Flow, unit: Unit) -> String {
    if flow.exact {
        return "exact".to_owned();
    }
    let range = |(lower, upper): (u64, u64), unit: Unit| {
        let end = |amount: u64| si(amount as f64, unit.pick("B", ""));
        format!("{} to {}", end(lower), end(upper))
    };
    let own = range((flow.lower, flow.upper), unit);
    let Some(other) = flow.bounds(unit.other()) else { return own };
    let (bytes, packets) = unit.order(own, range(other, unit.other()));
    let (first, second) = unit.order(bytes, packets + " packets");
    format!("{first}, {second}")
}

#[cfg(test)]
#[test]
fn rates_and_size_classes_have_their_columns() {
    use crate::testing::{replay, traffic};
    let (meters, shape) = (["rate", "anls,unit=packets"], crate::meter::Shape::offline(1, 1));
    let report = &replay(&meters, &shape, traffic("--model uniform --flows 1 --packets 50k", 1))[0];
    let mut table = Vec::new();
    write(&mut table, report, 1).unwrap();
    let words = String::from_utf8(table).unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
    for part in ["flow packets/s packets share", ":443 1.00 M 50.0 k", "32768 to 65535 1 100.00%"] {
        assert!(words.contains(part), "{part}: {words}");
    }
}

#[cfg(test)]
#[test]
fn no_estimate_passes_for_a_count() {
    let row = |unit, flow: &Flow| {
        let meter = MeterReport { unit, flows: Some(vec![flow.clone()]), ..MeterReport::default() };
        let mut table = Vec::new();
        write_meter(&mut table, &Report::default(), &meter, 1).unwrap();
        String::from_utf8(table).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    };
    let (bytes, packets) = (Some(260_000), Some(4));
    let mut flow = Flow { bytes, packets, lower: 250_000, upper: 270_000, ..Flow::default() };
    // A report that was stored by version 0.1 has no interval in the other unit.
    let stored = row(Some(Unit::Bytes), &flow);
    assert!(stored.contains(" ~260 kB ~4 ") && stored.ends_with("250 kB to 270 kB"), "{stored}");
    flow.set_bounds(Unit::Packets, (3, 213));
    assert!(row(Some(Unit::Bytes), &flow).ends_with("250 kB to 270 kB, 3 to 213 packets"));
    assert!(!row(Some(Unit::Bytes), &Flow { exact: true, ..flow.clone() }).contains('~'));
    (flow.lower, flow.upper) = (3, 5);
    flow.set_bounds(Unit::Bytes, (250_000, 270_000));
    assert!(row(Some(Unit::Packets), &flow).ends_with("3 to 5 packets, 250 kB to 270 kB"));
}
