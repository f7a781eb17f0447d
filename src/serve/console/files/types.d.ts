// What the probe replies. docs/query.md, docs/explain.md and docs/socket.md describe the fields.

type Unit = "bytes" | "packets";
type Reply<T> = ({ ok: true } & T) | { ok: false; error: string; parameter?: string };
type Amounts = Record<Unit | `${Unit}_lower` | `${Unit}_upper`, number> & { exact: boolean };
type Row = Amounts & { label: string; filter: string } & Partial<{
    /** The names of the networks that its addresses are in. */
    names: string[];
    direction: string;
    sport: number;
    dport: number;
  }>;

type Warning = { code: string; text: string };

interface Warned {
  warnings: string[];
  warning_codes: string[];
}

interface Answer extends Warned {
  since: string;
  until: string;
  seconds: number;
  by: string;
  unit: Unit;
  total: Amounts;
  rows: Row[];
}

interface Remark {
  code: string;
  text: string;
}

interface Pattern {
  filter: string;
  kind: string;
  attack: boolean;
  verdict: "attack" | "unclear" | "benign";
  evidence: Remark[];
  cautions: Remark[];
  victim: string;
  other_victims: string[];
  overlaps: boolean;
  has_rule: boolean;
  victim_network: string | null;
  share_of_surge: number;
  sources_at_least: number;
  now: Amounts;
  before: Amounts | null;
  harm: number | null;
  harm_to_new_connections: number | null;
  harmful: boolean;
}

interface Explanation extends Warned {
  since: string;
  until: string;
  ongoing: boolean;
  before_since: string | null;
  patterns: Pattern[];
  total: Amounts;
  rule: string;
}

interface Incident extends Warned {
  id: string;
  title: string;
  victim: string;
  verdict: "attack" | "unclear";
  since: string;
  until: string;
  ongoing: boolean;
  active: boolean;
  waves: { since: string; until: string }[];
  peak: Amounts;
  total: Amounts;
  changes: { time: string }[];
}

interface Listed extends Warned {
  answers: Incident[];
}

/** What the chart shows. A second half hangs below the first. */
interface Series {
  /** The rows that get a colour. */
  labels: string[];
  halves: { name: string; steps: Answer[] }[];
  marks: Incident[];
}

interface Status {
  probe: string;
  version: string;
  started: string;
  ports: {
    name: string;
    driver: string;
    link_up: boolean;
    removed: boolean;
    speed_mbps: number | null;
    queues: number;
    frames: number;
  }[];
  cores: { role: string; index: number; cpu: number; load: number; stalled: boolean }[];
  meters: { name: string; ring_fill: number; table_fill: number; memory_bytes: number }[];
  exports: {
    name: string;
    delivered: number;
    dropped: number;
    queued: number;
    error: string | null;
  }[];
  sample?: { memory_bytes: number } | null;
}

type Loss = Record<"nic_missed" | "nic_errors" | "no_buffer" | "samples", number>;

interface Meter {
  name: string;
  key: string;
  unit: Unit | null;
  threshold: number | null;
  active_flows: { estimate: number; lower: number; upper: number } | null;
  listed: number;
  flows: {
    label: string;
    names: string[];
    flow: Partial<Record<keyof Amounts, number | boolean | null>>;
  }[];
  unlisted: string | null;
}

interface EpochReport extends Warned {
  epoch: number;
  /** The time of the epoch that was measured. */
  seconds: number;
  start: string;
  end: string;
  totals: Record<Unit, number>;
  loss: Loss;
  alerts: {
    text: string;
    alert: { name: string; state: string; since: string; filter?: string };
  }[];
  meters: Meter[];
}

interface Live {
  problems: string[];
  lost: Loss;
  frames: number;
  report: EpochReport | null;
}

interface Overview {
  status: Status;
  /** The start of the oldest epoch in the sample, and the end of the newest. */
  extent: [string, string] | null;
  has_token: boolean;
  /** Null if none are looked for. `gravest` has a few of those that are open. */
  incidents: { kept: number; open: number; gravest: Incident[] } | null;
  /** Null where the sample is of files. */
  live: Live | null;
}

type Words = Record<"words" | "networks" | "inputs" | "keys", string[]>;

/** All that the address holds. An empty string stands for the default. */
type View = Record<"page" | "filter" | "by" | "unit" | "last" | "since" | "until" | "rule", string>;

type Child = Node | string | false | null | undefined;
type Attributes = Record<string, string | number | boolean | undefined>;
