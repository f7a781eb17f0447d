//! Debian's clickhouse-server on loopback, with the shipped tables and queries.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use super::servers::{Daemon, client, free_port, outcome, system_program};
use super::shipped;
use crate::common::stdout;

/// That of the user `probe`.
pub const PASSWORD: &str = "open sesame/@";
/// All the time that tests make traffic in.
pub const EVER: [&str; 2] = ["since=2020-01-01 00:00:00", "until=2100-01-01 00:00:00"];

pub struct Shard {
    pub port: u16,
    pub https_port: u16,
    folder: TempDir,
    server: Option<Daemon>,
}

/// Starts a cluster of `N` shards, and loads the schema on each.
pub fn start<const N: usize>() -> [Shard; N] {
    let native_ports = [(); N].map(|()| free_port());
    let shard = |port| {
        format!("<shard><replica><host>127.0.0.1</host><port>{port}</port></replica></shard>")
    };
    let cluster = native_ports.map(shard).concat();
    let mut shards = native_ports.map(|native| Shard::configure(native, &cluster));
    shards.iter_mut().for_each(Shard::launch);
    for shard in &mut shards {
        shard.wait_until_up();
        for file in ["schema.sql", "cluster.sql", "schema.sql"] {
            let text = std::fs::read_to_string(shipped("clickhouse").join(file)).unwrap();
            for statement in text.split_terminator(";\n") {
                shard.execute("default", statement);
            }
        }
    }
    shards
}

impl Shard {
    fn configure(native_port: u16, cluster: &str) -> Self {
        let (folder, [port, https_port]) = (tempdir().unwrap(), [free_port(), free_port()]);
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
                       -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
                       -keyout key.pem -out certificate.pem";
        stdout(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
        let user = |name: &str, password: &str| {
            format!(
                "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks>\
                 <profile>default</profile><quota>default</quota></{name}>"
            )
        };
        let (users, path) =
            (user("default", "") + &user("probe", PASSWORD), folder.path().display());
        let config = format!(
            "<yandex><logger><level>warning</level><console>1</console></logger>\
             <listen_host>127.0.0.1</listen_host><http_port>{port}</http_port>\
             <tcp_port>{native_port}</tcp_port><path>{path}/data/</path><timezone>UTC</timezone>\
             <https_port>{https_port}</https_port><openSSL><server>\
             <certificateFile>certificate.pem</certificateFile><privateKeyFile>key.pem</privateKeyFile>\
             <verificationMode>none</verificationMode></server></openSSL>\
             <mark_cache_size>5368709120</mark_cache_size><users>{users}</users>\
             <profiles><default/></profiles><quotas><default/></quotas>\
             <remote_servers><flowsieve>{cluster}</flowsieve></remote_servers></yandex>"
        );
        std::fs::write(folder.path().join("config.xml"), config).unwrap();
        Self { port, https_port, folder, server: None }
    }

    fn launch(&mut self) {
        let mut command = system_program("clickhouse-server");
        command.arg("--config-file=config.xml").current_dir(&self.folder);
        self.server = Some(Daemon::start(&mut command, &self.folder.path().join("log")));
    }

    fn wait_until_up(&mut self) {
        let ping = format!("{}/ping", self.url());
        let is_up = |_: &str| outcome(client().get(&ping).call()).0 == 200;
        self.server.as_mut().unwrap().wait_until("ClickHouse to start", is_up);
    }

    pub fn wait_for_log(&mut self, text: &str) {
        self.server.as_mut().unwrap().wait_until(text, |log| log.contains(text));
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        self.server = None;
    }

    pub fn restart(&mut self) {
        self.launch();
        self.wait_until_up();
    }

    /// It is its own authority.
    pub fn certificate(&self) -> PathBuf {
        self.folder.path().join("certificate.pem")
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn execute(&self, database: &str, statement: &str) -> String {
        let url = format!(
            "{}/?database={database}&output_format_json_quote_64bit_integers=0",
            self.url()
        );
        let (status, reply) = outcome(client().post(url).send(statement));
        assert_eq!(status, 200, "{statement}: {reply}");
        reply
    }

    /// The rows of a query on the Distributed tables.
    pub fn select(&self, query: &str) -> Vec<Value> {
        rows(&self.execute("flowsieve_fleet", &format!("{query} FORMAT JSONEachRow")))
    }

    /// The rows of the shipped query in `file`, over all time.
    pub fn ask(&self, file: &str, parameters: &[&str]) -> Vec<Value> {
        let mut fill = Command::new(shipped("clickhouse/fill"));
        self.select(&stdout(fill.arg(shipped("clickhouse").join(file)).args(EVER).args(parameters)))
    }
}

pub fn rows(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The whole numbers in these columns of `row`.
pub fn numbers<const N: usize>(row: &Value, columns: [&str; N]) -> [u64; N] {
    columns.map(|column| row[column].as_u64().unwrap_or_else(|| panic!("{column} of {row}")))
}
