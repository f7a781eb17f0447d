//! `flowsieve run`: live ports in, reports out.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::measure::{MeasureArgs, describe};
use super::reload::{ConfigReloader, Invocation};
use super::signals::{hangup_flag, interrupt_flag};
use crate::cores::{CoreArgs, Layout};
use crate::dpdk::{self, PortArgs};
use crate::error::{Error, Result};
use crate::export::{Pace, StdoutSink};
use crate::memory::{self, Need};
use crate::meter::Shape;
use crate::monitor::{Monitor, MonitorArgs};
use crate::pipeline::live::{Live, LiveOutputs};
use crate::pipeline::{Pipeline, Sampling, Settings};
use crate::report::status::{Reload, Status};
use crate::report::{ClosedBy, Report, Time};
use crate::sample::SampleArgs;
use crate::serve::Hub;
use crate::serve::http::{self, HttpArgs, MetricsArgs};
use crate::serve::socket::{SocketArgs, SocketServer};
use crate::source::Ports;
use crate::text::human::{memory, printable};
use crate::text::units;
use crate::threads::spawn;
use crate::{doctor, system};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The length of an epoch
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = units::epoch)]
    pub epoch: Duration,
    /// Stop after this time [default: at SIGINT or SIGTERM]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    pub ports: PortArgs,
    #[command(flatten)]
    pub measure: MeasureArgs,
    #[command(flatten)]
    pub cores: CoreArgs,
    #[command(flatten)]
    pub socket: SocketArgs,
    #[command(flatten)]
    sample: SampleArgs,
    #[command(flatten)]
    pub monitor: MonitorArgs,
    #[command(flatten)]
    http: HttpArgs,
    #[command(flatten)]
    metrics: MetricsArgs,
}

pub fn execute(args: &Args, invocation: Invocation) -> Result<()> {
    let hangup = hangup_flag()?;
    if args.ports.port.is_empty() {
        return Err(Error::Usage(
            "no port is given; name one with --port, or see `flowsieve doctor` for a list".into(),
        ));
    }
    let settings = args.measure.settings(rand::random())?;
    let layout = dpdk::choose_layout(&args.ports, &args.cores)?;
    tracing::info!("cores: {layout}");
    check_memory(args, &settings, &layout)?;
    let stop = interrupt_flag()?;
    // Threads inherit this, so the socket and the exports stay off the other roles' CPUs.
    system::pin(layout.control);

    let identity = Status {
        probe: settings.probe.clone(),
        run: settings.run.clone(),
        version: env!("CARGO_PKG_VERSION").to_owned(),
        started: Time::now(),
        ..Status::default()
    };
    // First, so that a second probe on the same socket leaves no trace in the exports.
    let mut server = SocketServer::bind(&args.socket)?;
    let inputs: Vec<String> = args.ports.port.iter().map(|port| port.name.clone()).collect();
    let mut monitor = Monitor::new(
        &args.monitor,
        &describe(&settings, Some(args.epoch), inputs.clone()),
        Pace::Live,
    )?;
    monitor.check_sample(&args.sample)?;
    let reloader =
        ConfigReloader::new(invocation, monitor.queries.clone(), monitor.reloader.clone());
    let hub = Hub::new(identity.clone(), args.socket.history as usize);
    let reload = Box::new(move || reloader.reload());
    let hub = Arc::new(hub.with(monitor.queries.clone(), Some(reload)));
    let http = http::HttpServer::start(
        &args.http,
        &args.metrics,
        hub.clone(),
        args.epoch,
        &monitor.alert_names(),
    )?;
    if args.measure.json || std::io::stdout().is_terminal() {
        monitor
            .exports
            .add("stdout", StdoutSink { json: args.measure.json, is_closed: stop.clone() })?;
    }

    let mut opened = doctor::open(&args.ports, &layout)?;
    let shape = Shape {
        rx: layout.rx.len(),
        servers: layout.servers.len(),
        live: true,
        epoch: Some(args.epoch),
        most_bytes: link_bytes(opened.ports.as_mut()).map(|rate| rate * args.epoch.as_secs_f64()),
        seed: args.measure.seed.unwrap_or_else(rand::random),
        least: Default::default(),
        move_to: &|place| _ = system::pin(layout.cpu(place)),
    };
    let budget = args.sample.reserve(shape.rx, memory::of_meters(&settings.meters, &shape))?;
    let mut pipeline = Pipeline::new(&settings, &shape)?;
    let epochs = budget.map(|budget| {
        tracing::info!("sample: up to {} of memory", memory(budget.bytes));
        pipeline.sample(Sampling::new(monitor.beside_exports(budget), inputs), &shape)
    });
    monitor.keep(epochs, shape.seed)?;
    hub.show_incidents(monitor.incidents.clone());
    for (meter, footprint) in settings.meters.iter().zip(&pipeline.footprints) {
        let (name, total, hot) =
            (printable(&meter.name), memory(footprint.total), memory(footprint.hot));
        tracing::info!("meter {name}: {total} of memory, {hot} of it hot on each RX core");
    }
    tracing::info!("reports on {}", server.path().display());
    if let Some(http) = &http {
        tracing::info!("console on {0}/, metrics on {0}/metrics", http.url);
    }

    let mut outputs =
        Outputs { identity, hub, monitor, http, stop, hangup, reloaded: None, server: &mut server };
    let live = Live { layout, epoch: args.epoch, duration: args.duration };
    let result = live.run(pipeline, opened.sources, opened.ports.as_mut(), &mut outputs);
    if let Err(trouble) = outputs.monitor.finish() {
        tracing::warn!("{}", printable(&trouble.to_string()));
    }
    result
}

/// Refuses what cannot fit before any port is touched.
fn check_memory(args: &Args, settings: &Settings, layout: &Layout) -> Result<()> {
    let history = Need::from(args.socket.history as usize);
    memory::set_aside(history, "the socket's past reports need", "lower --history")?;
    let cpus: BTreeSet<_> = layout.rx.iter().chain(&layout.servers).collect();
    // The socket has a thread, and one for each client. The log of alerts has one too.
    memory::set_aside(Need::threads(cpus.len() + 3), "the threads need", "use fewer cores")?;
    // The socket keeps the latest report whatever its size, and so do the metrics.
    memory::expect_held_reports(2);

    // Some tables depend on the links' speed, which is not yet known.
    let (rx, servers, epoch) = (layout.rx.len(), layout.servers.len(), Some(args.epoch));
    let unknown = Shape { servers, live: true, epoch, ..Shape::offline(rx, 0) };
    memory::check_meters(&settings.meters, &unknown, 0).or_else(|refusal| {
        let slowest = Shape { most_bytes: Some(0.0), ..unknown };
        memory::check_meters(&settings.meters, &slowest, 0).map_err(|_| refusal)
    })?;
    dpdk::check_memory(&args.ports, layout)
}

/// The bytes per second of all links together, if each one's speed is known.
fn link_bytes(ports: &mut dyn Ports) -> Option<f64> {
    ports.status().iter().map(|port| port.speed_mbps.map(|mbps| f64::from(mbps) * 125_000.0)).sum()
}

/// Joins the pipeline to the socket, the exports and the signals.
struct Outputs<'a> {
    identity: Status,
    hub: Arc<Hub>,
    monitor: Monitor,
    http: Option<http::HttpServer>,
    stop: Arc<AtomicBool>,
    hangup: Arc<AtomicBool>,
    /// The last reload that a report has told of.
    reloaded: Option<Reload>,
    server: &'a mut SocketServer,
}

impl LiveOutputs for Outputs<'_> {
    fn publish(&mut self, mut report: Report) {
        if let Some(reload) = self.hub.last_reload().filter(|it| Some(it) != self.reloaded.as_ref())
        {
            report.warn(reload.warning());
            self.reloaded = Some(reload);
        }
        let published = self.monitor.publish(report);
        self.http.iter().for_each(|http| http.record(&published, &self.monitor.alert_names()));
        self.hub.publish(&published);
    }

    fn show(&mut self, Status { ports, cores, meters, .. }: Status) -> Result<()> {
        if self.hangup.swap(false, Ordering::Relaxed) {
            let hub = self.hub.clone();
            if let Err(error) = spawn("reload", move || _ = hub.reload()) {
                tracing::warn!("{error}");
            }
        }
        let exports = self.monitor.exports.status();
        self.hub.show(Status { ports, cores, meters, exports, ..self.identity.clone() });
        // Not before the first status, so that any reply means that the probe is measuring.
        self.server.serve(&self.hub)
    }

    fn opening(&mut self, epoch: u64) {
        self.hub.opening(epoch);
    }

    fn wants_closed(&mut self, epoch: u64) -> Option<ClosedBy> {
        let signal = self.stop.load(Ordering::Relaxed).then_some(ClosedBy::Signal);
        signal.or(self.hub.wants_closed(epoch).then_some(ClosedBy::Request))
    }
}
