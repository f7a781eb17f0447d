//! Every kind of warning: its code, its figures, and the text that is made from them.
//!
//! A code is an interface, so add codes and change none. The wording may change. A test holds the
//! list in docs/warnings.md to this one.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::Warning;
use crate::text::human::{memory, si};
use crate::text::{Unit, time};

/// Makes a [`Code`] and a constructor of [`Warning`] from each entry. Warnings that are `of`
/// different things stay apart. Of two that merge, the one with more of `worse with` is kept.
macro_rules! catalog {
    ($(
        $code:ident: $word:ident($($figure:ident: $type:ty),*)
        $(of $subject:expr,)? $(worse with $severity:expr,)? $text:literal $(, $argument:expr)*;
    )*) => {
        /// The kind of a warning.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Code {
            $(#[doc = $text] $code,)*
            /// It was stored as text alone, or with a code of a later release.
            #[default]
            #[serde(other)]
            Uncoded,
        }

        impl Code {
            #[cfg(test)]
            pub(super) const ALL: &[Self] = &[$(Self::$code,)* Self::Uncoded];

            /// The code as `warning_codes` has it.
            pub fn word(self) -> &'static str {
                match self {
                    $(Self::$code => stringify!($word),)*
                    Self::Uncoded => "uncoded",
                }
            }
        }

        #[cfg_attr(not(feature = "dpdk"), allow(dead_code, reason = "ports need DPDK"))]
        impl Warning {$(
            #[doc = $text]
            pub fn $word($($figure: $type),*) -> Self {
                Self {
                    code: Code::$code,
                    $(subject: $subject.to_string(),)?
                    $(severity: f64::from($severity),)?
                    text: format!($text $(, $argument)*),
                    ..Self::default()
                }
            }
        )*}
    };
}

catalog! {
    // The feed
    Duplicates: duplicates(percent: f64) worse with percent,
        "about {percent:.0}% of the packets are duplicates, so totals and flows read too high; \
         the usual cause is a mirror of both directions, or tcpdump -i any; mirror only what each \
         switch port receives (rx), or capture on one interface; --dedup counts each packet once";
    NotIp: not_ip(percent: f64, commonest: &str) worse with percent,
        "{percent:.0}% of the frames are not IP, and are in no flow; the commonest is {commonest}";
    Malformed: malformed(percent: f64) worse with percent,
        "{percent:.0}% of the frames are malformed, and are in no flow; if frames are sliced, \
         keep 128 bytes of each or more";
    LengthBeyondFrame: length_beyond_frame(packets: u64) worse with packets as f64,
        "{packets} packets claim more bytes than their frames have, and count as they claim; if a \
         mirror slices frames that is right, so give --short-frames sliced; if the lengths are \
         forged, bytes read too high, so give --short-frames forged";

    // Ports
    LinkDown: link_down(changes: u32) worse with changes,
        "the link was down {}, and saw no traffic then; check the cable or peer",
        when_down(changes);
    PortRemoved: port_removed()
        "the device was removed, and saw no traffic then; a kernel interface is opened again once \
         it is back, and any other needs a restart";
    Unmeasured: unmeasured()
        "no port could see for some or all of this time, which is unmeasured; rates leave it out";
    PortFailed: port_failed(cause: &str)
        "{cause}; the probe must be restarted";
    LossUnseen: loss_unseen(cause: &str) of cause,
        "{cause}";
    JoinedPackets: joined_packets(bytes: u32, interface: &str) worse with bytes,
        "a frame of {bytes} bytes is beyond the likely MTU, so an offload may be joining packets, \
         which then count as one; run: ethtool -K {interface} gro off lro off rx-gro-hw off tso \
         off gso off";
    NewQueues: new_queues(interface: &str)
        "{interface} has new RX queues, whose frames are not seen; restart";
    VlanStripped: vlan_stripped(interface: &str)
        "VLAN tags that the NIC takes out are missing from keys and frame_bytes; run: ethtool -K \
         {interface} rxvlan off";
    StartupLoss: startup_loss()
        "the first epoch's loss includes frames that came during start-up";
    QueueFull: queue_full(frames: u64)
        "{ALLOWED_FOR} {frames} lost frames that found an RX queue full; add a CPU to --rx-cores";
    FrameErrors: frame_errors(frames: u64)
        "{ALLOWED_FOR} {frames} lost frames that were broken or too long for a port; check the \
         cable and the MTU";
    NoBuffer: no_buffer(frames: u64)
        "{ALLOWED_FOR} {frames} lost frames that found no packet buffer; raise --mbufs";
    QueueSkew: queue_skew(queue: usize, percent: f64)
        "the queues are skewed: RX queue {queue} got {percent:.0}% of the frames, so the others \
         add no capacity; RSS cannot spread one flow or one tunnel";

    // Files
    CaptureDrops: capture_drops(frames: u64)
        "{ALLOWED_FOR} {frames} lost frames that were dropped while the capture was made, perhaps \
         in this epoch";
    FileCut: file_cut(file: &str, how: &str, offset: u64) of file,
        "{file} {how} at offset {offset}; the whole frames before that are counted";
    UnknownLink: unknown_link(file: &str, link: &str) of format!("{file} {link}"),
        "{file} has frames of {link}, which cannot be decoded, and count as not IP";
    FileLeftOut: file_left_out(file_and_cause: &str) of file_and_cause,
        "left out {file_and_cause}";
    MoreFiles: more_files(count: usize) worse with count as u32,
        "there are {count} more warnings about files";
    ReadFailed: read_failed(cause: &str)
        "{cause}";
    Interrupted: interrupted()
        "a signal ended the reading, so the rest of the files is left out";
    OutOfOrder: out_of_order()
        "time stamps step back, and frames from before this epoch are counted in it; sort the \
         frames with reordercap";

    // The probe
    ClockForward: clock_forward(seconds: f64, lasted: f64)
        "the system clock stepped {seconds:.3} s forward; the epoch really lasted {lasted:.3} s";
    ClockBack: clock_back(seconds: f64)
        "the system clock stepped back, and these times are {seconds:.3} s ahead of it; they \
         close in by 1%, or at once with a restart";
    EpochLate: epoch_late(seconds: f64)
        "the epoch ran {seconds:.3} s late, because a core or the last report was held up; \
         give each role a CPU of its own, or raise --epoch";
    Backlog: backlog(seconds: f64) worse with seconds,
        "frames waited in a queue for up to {seconds:.3} s, and count later than they came, so \
         rates may read too high; keep other work off the probe's CPUs, or add one to --rx-cores";
    CoreStalled: core_stalled(role: &str) of role,
        "{role} stalled for over a second; keep other work off that CPU";
    ReloadFailed: reload_failed(error: &str)
        "the reload failed, and changed nothing: {error}";
    NeedsRestart: needs_restart(keys: &str)
        "the names and the alerts are reloaded, but these keys need a restart: {keys}";
    ExportWaiting: export_waiting(count: usize, items: &str, error: &str)
        "{count} {items} are waiting: {error}";
    ExportDropped: export_dropped(count: u64, items: &str, cause: &str)
        "{count} {items} were dropped in all: {cause}";

    // Meters
    ServerBehind: server_behind(raised: Raised)
        "{raised} a server core fell behind and a sample ring filled up; add a CPU to \
         --server-cores, or raise ring=, error= or threshold=";
    CandidatesFull: candidates_full(raised: Raised)
        "{raised} more flows reached it than a server can hold; raise candidates= or threshold=";
    PartialCapture: partial_capture(raised: Raised)
        "{raised} the reading was broken off; read all of the capture";
    TrafficFell: traffic_fell(raised: Raised)
        "{raised} the epoch had less than half of the traffic of the last one, as one that is cut \
         short does; the next is planned for the new traffic";
    EpochShort: epoch_short(raised: Raised)
        "{raised} the epoch was cut short; the next is planned for that";
    StagesSaturated: stages_saturated()
        "the stages are saturated, so small flows may be listed and the lower bounds are wide; \
         raise stage-size= or threshold=";
    FlowMemoryFull: flow_memory_full(flows: impl Display)
        "{flows} large flows found the flow memory full, and are sampled in place of counted; \
         raise entries=";
    TableFull: table_full(packets: u64)
        "{packets} packets of new flows found the table full before the epoch could end; raise \
         flows=, or use s3";
    CountersFull: counters_full(packets: u64)
        "{packets} packets found a region or a counter full before the epoch could end; raise \
         flows= or error=";
    MemoryLimit: memory_limit(limit: &str, flows: usize)
        "{limit}, so an epoch ends early once a queue has {flows} flows; give the meter a \
         threshold= in %, or a wider key=, or allow more memory";
    RingFull: ring_full()
        "a server core fell behind and a sample ring filled up, so intervals may be wide; add a \
         CPU to --server-cores, or raise ring=";
    FewHits: few_hits(percent: f64)
        "the hits were too few or too unsteady for an error of {percent}%; raise subcaches= or \
         error=, or count distinct flows with hll";
    FewPackets: few_packets(packets: u64, needed: f64, percent: f64)
        "the epoch had too few packets, {packets} of the {needed} that vouch for a width of \
         {percent:.4}%; lengthen the epoch, or raise width=";
    ThresholdTooLow: threshold_too_low(raised: Raised)
        "{raised} a smaller flow may score no hit; lengthen the epoch, or use s3";
    BurstyFlows: bursty_flows(flows: usize)
        "{flows} of the flows came in bursts or were not steady, so they are sized by shared \
         counters in place of their hits; s3 suits such traffic";
    PacketTrains: packet_trains(flows: usize)
        "{flows} of the flows came in trains or were not steady, so they read too high and their \
         intervals are wide; use rule=lag";
    HitsDropped: hits_dropped(hits: f64)
        "{hits} hits found the table full before the epoch could end; raise entries=";

    // Alerts
    AlertBlindSpot: alert_blind_spot(limit: &str, unseen: &str, meter: &str)
        "flows from {limit} to {unseen} may be missed; lower the threshold= of meter {meter}";
    AlertManyFlows: alert_many_flows(firing: usize, more: usize)
        "it fires for {firing} flows, and leaves out {more} more; raise above=, or watch a meter \
         with a wider key";
    AlertManyGroups: alert_many_groups(firing: usize, more: usize)
        "it fires for {firing} groups, and leaves out at least {more} more; raise above=, or use \
         a wider by=";
    AlertFailed: alert_failed(cause: &str)
        "{cause}";

    // Answers
    StartMissing: start_missing(nanos: i64, start: i64)
        "the first {} of the span are not kept, so the answer starts at {}",
        time::length(nanos), time::moment(start);
    EndMissing: end_missing(nanos: i64, end: i64)
        "the last {} of the span are not kept, so the answer ends at {}",
        time::length(nanos), time::moment(end);
    DoubledTime: doubled_time(typed: &str, taken: i64, other: i64) of typed,
        "{typed} is ambiguous: it came twice as the clocks changed, and is taken as {}; for the \
         other, write '{}'",
        time::moment(taken), time::moment(other);
    SkippedTime: skipped_time(typed: &str, taken: i64) of typed,
        "{typed} does not exist: it was skipped as the clocks changed, and is taken as {}",
        time::moment(taken);
    SpanGap: span_gap(nanos: i64)
        "{} of the span were not measured or are not kept; sums and rates leave that time out",
        time::length(nanos);
    StepGap: step_gap(nanos: i64)
        "{} between the steps were not measured or are not kept",
        time::length(nanos);
    LongEpochs: long_epochs()
        "some epochs are longer than the step, and each of those makes one step";
    EpochsOverlap: epochs_overlap()
        "some epochs overlap, as those of several probes do, and are added up";
    FramesLost: frames_lost(frames: u64)
        "up to {frames} frames were lost before they were counted; the upper bounds allow for \
         them";
    ManyGroups: many_groups(rate: &str)
        "there are too many groups of like size to rank them all, so one of up to {rate} may be \
         missing; narrow the filter, or widen the key";
    Restoring: restoring()
        "the probe is still reading its stored sample, so older times are missing";
    NamesChanged: names_changed(time: i64)
        "the list of networks changed within the span, and the names are those from {} on",
        time::moment(time);

    // Explanations
    NoBaseline: no_baseline()
        "there is no traffic from before to compare with, so this is what dominates, and the harm \
         of a rule is unknown";
    OneEpoch: one_epoch()
        "the sample is one long epoch, in which no surge can show; use --epoch 1s";
    Waves: waves(count: usize)
        "it came in {count} waves, and may come again; the rates leave the pauses out";
    RuleNeedsGroOff: rule_needs_gro_off()
        "a rule has a TCP length, which GRO changes; where you load it, run: ethtool -K INTERFACE \
         gro off lro off";
    PartlyExplained: partly_explained(percent: f64)
        "these patterns make up only {percent:.0}% of the rise in packets; to explain the rest, \
         leave them out with a filter";
    Tunnelled: tunnelled()
        "the packets are inside tunnels, so a rule matches them only where those are opened";
    VlanTagged: vlan_tagged()
        "the packets have VLAN tags; where tcpdump sees those, give it \"vlan and (RULE)\"";

    // Incidents
    StartUnseen: start_unseen()
        "the sample has no time from before it, so it may have begun earlier";
    EndUnseen: end_unseen(last: i64)
        "nothing was measured after {}, so it may have gone on", time::moment(last);
    ClosedEarly: closed_early()
        "it was closed in a pause, to make room for another attack; a later wave is a new incident";
    BecameUsual: became_usual()
        "it went on for an hour with no sign of an attack, and counts as usual traffic from then on";
    GoodTrafficCounted: good_traffic_counted()
        "good traffic looks like this attack, and what came during its waves is in its figures";
    CoarsePeak: coarse_peak()
        "some epochs do not end with each second, so the peak may have been far higher";
    ManyPatterns: many_patterns(count: usize)
        "{count} small patterns are in the totals, but are left out of the list and the rules";
    ManyWaves: many_waves()
        "the waves are too many to list, so the oldest are shown as one";
    IncidentsLeftOut: incidents_left_out(count: u64)
        "{count} times, a surge found no room among the incidents; raise --sample-memory, or ask \
         `flowsieve explain`";

    // Plans
    PlanServerLoad: plan_server_load(percent: f64, servers: f64)
        "a server's load reaches {percent:.0}%, and above 100% it must thin the samples; plan for \
         {servers} server cores, or raise the threshold, the error or the epoch";
    PlanNoSampling: plan_no_sampling(threshold: f64, unit: Unit)
        "a threshold of {threshold:.0} {unit} is too low to sample at this error, so every packet \
         goes to a server; raise the threshold, the error or the epoch";
    PlanUnreachable: plan_unreachable(amount: &str)
        "no flow can reach the threshold in an epoch of {amount}; lower it";
    PlanManyFlows: plan_many_flows(flows: f64, room: f64)
        "{flows:.0} flows can reach the threshold, and the tables are made for {room:.0}; raise \
         it, or set entries=, candidates= and stage-size=";
    PlanSmallStages: plan_small_stages(least: f64)
        "the stages are too small for Theorem 1, so small flows may flood the flow memory; raise \
         stage-size= above {least:.0}";
    PlanFewPackets: plan_few_packets(needed: f64, packets: f64)
        "the width needs {}, and a full link brings {} in an epoch; lengthen the epoch, or raise \
         width=",
        si(needed, "packets"), si(packets, "packets");
    PlanCache: plan_cache(bytes: usize, remedy: &str)
        "{} on each RX core fit no cache; {remedy}",
        memory(bytes);
    PlanMemory: plan_memory(bytes: usize, remedy: &str)
        "it needs {} of memory on all cores together; {remedy}",
        memory(bytes);
}

const ALLOWED_FOR: &str = "thresholds and upper bounds allow for";

/// A threshold that is higher than the one asked for. Its text leads up to the cause.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs, reason = "as above")]
pub struct Raised {
    pub asked: u64,
    pub held: u64,
    pub unit: Unit,
}

impl Display for Raised {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { asked, held, unit } = self;
        write!(f, "the threshold is {held} {unit} in place of {asked}, because")
    }
}

fn when_down(changes: u32) -> String {
    match changes {
        0 => "for all of this epoch".to_owned(),
        1 => "for part of this epoch".to_owned(),
        _ => format!("on and off, with {changes} changes in this epoch"),
    }
}
