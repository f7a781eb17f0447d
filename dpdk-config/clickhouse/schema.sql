-- The tables that `--clickhouse` fills. Load this on every server; loading it again changes nothing:
--
--     clickhouse-client --multiquery < schema.sql
--
-- The _v1 tables keep their columns for ever. A release that needs others adds _v2 beside them.
--
-- A probe that gets no reply sends its rows again, and the engine merges such twins only in time.
-- So read the tables with FINAL, or through the views at the end.

CREATE DATABASE IF NOT EXISTS flowsieve;

-- A row for each flow that a meter listed in an epoch.
CREATE TABLE IF NOT EXISTS flowsieve.flows_v1
(
    start DateTime,                 -- of the epoch, in whole seconds
    probe String,
    report UInt64,                  -- the same in all rows of one report, in all three tables
    seconds Float64,                -- the epoch's length
    meter String,
    flow String,                    -- the key as text: tcp 192.0.2.1:443 > 198.51.100.7:50000
    src Nullable(String),           -- the key's fields: NULL if the meter's key leaves one out
    dst Nullable(String),
    proto Nullable(UInt8),
    sport Nullable(UInt16),
    dport Nullable(UInt16),
    vlan Nullable(UInt16),
    tunnel Nullable(UInt32),
    bytes Nullable(UInt64),         -- NULL where the algorithm cannot tell
    packets Nullable(UInt64),
    estimate UInt64,                -- this and the bounds are in the meter's unit
    lower UInt64,
    upper UInt64,
    exact UInt8
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(start)
ORDER BY (meter, start, probe, report, flow);

-- A row for each meter in each epoch, stored after all its flows.
CREATE TABLE IF NOT EXISTS flowsieve.meters_v1
(
    start DateTime,
    probe String,
    report UInt64,
    seconds Float64,
    meter String,
    algorithm String,
    flow_key String,                -- five-tuple, dst/24, ...
    unit String,                    -- bytes or packets; empty for a meter that only counts flows
    confidence Float64,             -- of each single interval
    threshold Nullable(UInt64),
    listed Nullable(UInt64),        -- its rows in flows_v1; NULL for a meter that lists none
    unlisted_upper UInt64,          -- the most that a flow with no such row can have had
    active_flows Nullable(UInt64),
    active_lower Nullable(UInt64),
    active_upper Nullable(UInt64)
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(start)
ORDER BY (meter, start, probe, report);

-- A row for each epoch, with the totals and the loss of its report.
CREATE TABLE IF NOT EXISTS flowsieve.totals_v1
(
    start DateTime,
    probe String,
    report UInt64,
    seconds Float64,
    run String,
    epoch UInt64,
    start_ns Int64,                 -- nanoseconds since 1970
    end_ns Int64,
    closed_by String,
    frames UInt64,
    frame_bytes UInt64,
    packets UInt64,
    bytes UInt64,
    non_ip UInt64,
    malformed UInt64,
    nic_missed UInt64,
    nic_errors UInt64,
    no_buffer UInt64,
    lost_samples UInt64,
    warnings Array(String)
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(start)
ORDER BY (start, probe, report);

-- With --clickhouse-sample, a row for each sampled packet. It stands for 1 / probability packets.
CREATE TABLE IF NOT EXISTS flowsieve.samples_v1
(
    start DateTime,                 -- of the epoch, in whole seconds
    probe String,
    batch UInt64,                   -- the same in all rows of one epoch, here and in the next table
    number UInt32,
    probability Float64,
    src String,
    dst String,
    length UInt32,                  -- IP bytes
    proto UInt8,
    sport UInt16,                   -- 0 where the packet has none, like dport, vlan and tunnel
    dport UInt16,
    tcp_flags Nullable(UInt8),      -- FIN is 1, SYN 2, RST 4, PSH 8, ACK 16
    icmp_type Nullable(UInt8),
    ttl UInt8,
    dscp UInt8,
    fragment UInt8,                 -- 1 in a first fragment, and 2 in a later one
    vlan UInt16,
    tunnel UInt32,
    input String
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMMDD(start)
ORDER BY (start, probe, batch, number);

-- A row for each epoch of the sample, stored after all its packets.
CREATE TABLE IF NOT EXISTS flowsieve.sample_epochs_v1
(
    start DateTime,
    probe String,
    batch UInt64,
    seconds Float64,
    records UInt32,                 -- its rows in samples_v1
    bytes UInt64,                   -- exact totals
    packets UInt64,
    heaviest_bytes Float64,         -- the most that a packet with no row would have stood for
    heaviest_packets Float64,
    lost_bytes UInt64,              -- the most that was lost before it was counted
    lost_packets UInt64
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMMDD(start)
ORDER BY (start, probe, batch);

CREATE VIEW IF NOT EXISTS flowsieve.flows AS SELECT * FROM flowsieve.flows_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve.meters AS SELECT * FROM flowsieve.meters_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve.totals AS SELECT * FROM flowsieve.totals_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve.samples AS SELECT * FROM flowsieve.samples_v1 FINAL;
