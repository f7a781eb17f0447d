-- The same tables and views, spread over the shards of the cluster `flowsieve` (see cluster.xml).
-- Load this after schema.sql, on every server that takes inserts or queries.
--
-- `report` or `batch` picks the shard, so rows that are sent twice meet on one shard, where FINAL finds them.

CREATE DATABASE IF NOT EXISTS flowsieve_fleet;

CREATE TABLE IF NOT EXISTS flowsieve_fleet.flows_v1 AS flowsieve.flows_v1
ENGINE = Distributed(flowsieve, flowsieve, flows_v1, report);

CREATE TABLE IF NOT EXISTS flowsieve_fleet.meters_v1 AS flowsieve.meters_v1
ENGINE = Distributed(flowsieve, flowsieve, meters_v1, report);

CREATE TABLE IF NOT EXISTS flowsieve_fleet.totals_v1 AS flowsieve.totals_v1
ENGINE = Distributed(flowsieve, flowsieve, totals_v1, report);

CREATE TABLE IF NOT EXISTS flowsieve_fleet.samples_v1 AS flowsieve.samples_v1
ENGINE = Distributed(flowsieve, flowsieve, samples_v1, batch);

CREATE TABLE IF NOT EXISTS flowsieve_fleet.sample_epochs_v1 AS flowsieve.sample_epochs_v1
ENGINE = Distributed(flowsieve, flowsieve, sample_epochs_v1, batch);

CREATE VIEW IF NOT EXISTS flowsieve_fleet.flows AS SELECT * FROM flowsieve_fleet.flows_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve_fleet.meters AS SELECT * FROM flowsieve_fleet.meters_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve_fleet.totals AS SELECT * FROM flowsieve_fleet.totals_v1 FINAL;
CREATE VIEW IF NOT EXISTS flowsieve_fleet.samples AS SELECT * FROM flowsieve_fleet.samples_v1 FINAL;
