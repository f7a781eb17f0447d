//! `--ipfix`, as nfcapd and nfacctd collect it and tshark dissects it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use flowsieve::report::{Flow, Prefix, Report};
use serde_json::Value;
use tempfile::{TempDir, tempdir};

use super::servers::{Daemon, free_port, system_program};
use crate::common::*;

/// Three epochs whose datagrams all fit a socket's buffer, so none is lost however slow its reader.
fn capture() -> (TempDir, PathBuf) {
    let folder = tempdir().unwrap();
    let flags = "--packets 6000 --flows 250 --rate 4000pps --size imix --ipv6 30% --vlan 7";
    let capture = generate(folder.path(), "in.pcap", flags);
    (folder, capture)
}

/// The columns of /proc/net/udp for the socket on 127.0.0.1:`port`.
fn udp_socket(port: u16) -> Option<Vec<String>> {
    let table = std::fs::read_to_string("/proc/net/udp").unwrap();
    let line = table.lines().find(|line| line.contains(&format!(": 0100007F:{port:04X} ")))?;
    Some(line.split_whitespace().map(str::to_owned).collect())
}

#[test]
fn nfdump_gives_back_the_flows_counts_and_times_of_the_first_meter_alone() {
    let ((folder, capture), port) = (capture(), free_port());
    let store = folder.path().join("store");
    std::fs::create_dir(&store).unwrap();
    let mut nfcapd = Command::new("nfcapd");
    nfcapd.args(["-b", "127.0.0.1", "-p", &port.to_string(), "-w"]).arg(&store);
    let mut nfcapd = Daemon::start(&mut nfcapd, &folder.path().join("log"));
    nfcapd.wait_until("nfcapd to listen", |log| {
        log.contains("Startup") && udp_socket(port).is_some()
    });
    let reports =
        read(&capture, &format!("--meter exact --meter s3 --epoch 500ms --ipfix localhost:{port}"));
    nfcapd.wait_until("nfcapd to read", |_| udp_socket(port).unwrap()[4].ends_with(":00000000"));
    nfcapd.stop();
    assert!(nfcapd.log().contains("Sequence Errors: 0, Bad Packets: 0"), "{}", nfcapd.log());

    let format = "fmt:%ts,%te,%sa,%da,%pr,%sp,%dp,%pkt,%byt";
    let mut nfdump = Command::new("nfdump");
    let dump =
        stdout(nfdump.env("TZ", "UTC").args(["-q", "-N", "-6", "-o", format, "-R"]).arg(store));
    let mut got: Vec<String> = dump.lines().map(|line| line.replace(' ', "")).collect();
    let line = |report: &Report, Flow { id, packets, bytes, .. }: &Flow| {
        let [start, end] = [report.start, report.end].map(|time| {
            format!(
                "2026-01-0100:00:{:06.3}",
                (time.unix_nanos() / 1_000_000 % 60_000) as f64 / 1e3
            )
        });
        let (src, dst, proto) = (id.src.unwrap(), id.dst.unwrap(), id.proto.unwrap());
        let (sport, dport, packets, bytes) =
            (id.sport.unwrap(), id.dport.unwrap(), packets.unwrap(), bytes.unwrap());
        format!("{start},{end},{src},{dst},{proto},{sport},{dport},{packets},{bytes}")
    };
    let mut expected: Vec<String> =
        reports.iter().flat_map(|r| r.meters[0].flows().iter().map(|flow| line(r, flow))).collect();
    got.sort();
    expected.sort();
    assert!(expected.len() > 500 && expected.iter().any(|line| line.contains("2001:db8")));
    assert_eq!(got, expected);
}

/// The reports of `flags`, and the datagrams that reach a socket on `host`.
fn export(capture: &Path, host: &str, flags: &str) -> (Vec<Report>, Vec<Vec<u8>>) {
    let socket = UdpSocket::bind((host, 0)).unwrap();
    let reports = read(capture, &format!("--ipfix {} {flags}", socket.local_addr().unwrap()));
    socket.set_nonblocking(true).unwrap();
    let mut buffer = [0; 1 << 16];
    let receive = || socket.recv(&mut buffer).ok().map(|length| buffer[..length].to_vec());
    (reports, std::iter::from_fn(receive).collect())
}

/// For each datagram, the values that tshark finds of each of the `fields`. It must find no fault.
fn dissect(folder: &Path, datagrams: &[Vec<u8>], fields: &str) -> Vec<Value> {
    let hex =
        |datagram: &Vec<u8>| datagram.iter().map(|byte| format!(" {byte:02x}")).collect::<String>();
    let (text, pcap) = (folder.join("sent.txt"), folder.join("sent.pcap"));
    std::fs::write(
        &text,
        datagrams.iter().map(|d| format!("000000{}\n", hex(d))).collect::<String>(),
    )
    .unwrap();
    stdout(Command::new("text2pcap").args(["-u", "50000,4739"]).args([&text, &pcap]));
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "json", "-e", "_ws.expert", "-e", "_ws.malformed", "-r"]).arg(pcap);
    tshark.args(fields.split(' ').map(|field| format!("-ecflow.{field}")));
    let packets: Vec<Value> = serde_json::from_str(&stdout(&mut tshark)).unwrap();
    let packets: Vec<Value> =
        packets.iter().map(|packet| packet["_source"]["layers"].clone()).collect();
    assert!(packets.iter().all(|packet| !packet.to_string().contains("_ws.")), "{packets:?}");
    assert_eq!(packets.len(), datagrams.len());
    packets
}

fn values<'a>(packet: &'a Value, field: &str) -> Vec<&'a str> {
    let values = packet[format!("cflow.{field}")].as_array();
    values.into_iter().flatten().map(|value| value.as_str().unwrap()).collect()
}

#[test]
fn tshark_finds_the_sequence_right_and_templates_refreshed_within_the_mtu() {
    let (folder, capture) = capture();
    let flags = "--meter exact --ipfix-mtu 512 --ipfix-domain 77";
    let (reports, datagrams) = export(&capture, "127.0.0.1", &format!("{flags} --epoch 1s"));
    assert!(datagrams.iter().all(|datagram| datagram.len() + 28 <= 512));
    let packets = dissect(folder.path(), &datagrams, "sequence od_id octets template_id");
    let mut records = 0;
    for packet in &packets {
        assert_eq!(values(packet, "sequence"), [records.to_string()]);
        assert_eq!(values(packet, "od_id"), ["77"]);
        records += values(packet, "octets").len();
    }
    assert_eq!(records, reports.iter().map(|report| report.meters[0].flows().len()).sum::<usize>());
    let templates: Vec<&str> =
        packets.iter().flat_map(|packet| values(packet, "template_id")).collect();
    assert_eq!(templates, ["256", "257", "256", "257"]);

    // A collector that starts within a long epoch gets the template too.
    let flood = generate(folder.path(), "flood.pcap", "--model flood --packets 500");
    let (_, datagrams) = export(&flood, "127.0.0.1", flags);
    let late = dissect(folder.path(), &datagrams[32..], "octets");
    assert!(late.len() > 10 && late.iter().all(|packet| !values(packet, "octets").is_empty()));
}

#[test]
fn a_record_has_the_fields_of_its_key_and_no_count_that_the_meter_lacks() {
    let (folder, capture) = capture();
    let host = if UdpSocket::bind("[::1]:0").is_ok() { "::1" } else { "127.0.0.1" };
    let meters = "--meter s3 --meter anls,name=nets,unit=packets,key=dst/20/40+vlan+tunnel";
    let (reports, datagrams) = export(&capture, host, &format!("{meters} --ipfix-meter nets"));
    let fields =
        "dstaddr dstmask dstaddrv6 dstmaskv6 vlanid layer2_segment_id packets octets srcaddr";
    let packets = dissect(folder.path(), &datagrams, fields);
    let all =
        |field: &str| packets.iter().flat_map(|packet| values(packet, field)).collect::<Vec<_>>();
    let networks = ["", "v6"].into_iter().flat_map(|family| {
        all(&format!("dstaddr{family}")).into_iter().zip(all(&format!("dstmask{family}")))
    });
    let got = networks
        .zip(all("packets"))
        .map(|((address, mask), packets)| format!("{address}/{mask} {packets}"));
    let flows = reports[0].meters[1].flows();
    let line = |flow: &Flow| format!("{} {}", flow.id.dst.unwrap(), flow.packets.unwrap());
    assert_eq!(got.collect::<BTreeSet<_>>(), flows.iter().map(line).collect());
    assert!(flows.iter().any(|flow| matches!(flow.id.dst, Some(Prefix { length: Some(40), .. }))));
    assert_eq!(all("vlanid"), vec!["7"; flows.len()]);
    assert_eq!(all("layer2_segment_id").len(), flows.len());
    assert!(all("octets").is_empty() && all("srcaddr").is_empty());
}

#[test]
fn datagrams_never_leave_faster_than_their_rate() {
    let ((_folder, capture), started) = (capture(), Instant::now());
    let (_, datagrams) =
        export(&capture, "127.0.0.1", "--meter exact --ipfix-mtu 512 --ipfix-rate 20");
    let after_the_burst = datagrams.len() as u32 - 8;
    assert!(
        after_the_burst > 15 && started.elapsed() >= after_the_burst * Duration::from_millis(50)
    );
}

#[test]
fn a_missing_collector_or_meter_is_an_error() {
    let ((_folder, capture), port) = (capture(), free_port());
    for (flags, status, expected) in [
        ("--epoch 500ms", 1, "export ipfix: 3 reports were dropped"),
        ("--ipfix-meter s4", 2, "unknown meter \"s4\""),
        ("--meter hll", 2, "needs a meter that lists flows"),
    ] {
        let command = format!("read --ipfix 127.0.0.1:{port} {flags}");
        let error = failure(flowsieve(&command).arg(&capture), status);
        assert!(error.contains(expected), "{error}");
    }
    assert!(failure(flowsieve("read --ipfix ::1").arg(&capture), 2).contains("[::1]:4739"));
}

#[test]
fn nfacctd_counts_every_byte_whether_or_not_the_key_has_an_address() {
    let ((folder, capture), port) = (capture(), free_port());
    let config = format!(
        "nfacctd_ip: 127.0.0.1\nnfacctd_port: {port}\nnfacctd_renormalize: true\nplugins: print\n\
         aggregate: in_iface\nprint_output: csv\nprint_output_file: flows.csv\n\
         print_output_file_append: true\nprint_refresh_time: 1\nplugin_pipe_size: 4000000\n"
    );
    std::fs::write(folder.path().join("nfacctd.conf"), config).unwrap();
    let mut nfacctd = system_program("nfacctd");
    nfacctd.args(["-f", "nfacctd.conf"]).current_dir(&folder);
    let mut nfacctd = Daemon::start(&mut nfacctd, &folder.path().join("log"));
    nfacctd.wait_until("nfacctd to listen", |log| {
        log.contains("waiting for NetFlow") && log.contains("cache entries")
    });
    // The interface tells the keys apart. The last has addresses, and so arrives in any case.
    let keys = ["dport", "proto+sport", "vlan", "dst/20/40", "five-tuple"];
    let mut expected = BTreeMap::new();
    for (interface, key) in (65_533..).zip(keys) {
        let flags = format!("--meter exact,key={key} --ipfix 127.0.0.1:{port}");
        let totals = read(&capture, &format!("{flags} --ipfix-interface {interface}"))[0].totals;
        expected.insert(interface, [totals.packets, totals.bytes]);
    }
    let mut sums = BTreeMap::<u64, [u64; 2]>::new();
    nfacctd.wait_until("nfacctd to write", |_| {
        let table = std::fs::read_to_string(folder.path().join("flows.csv")).unwrap_or_default();
        sums.clear();
        for line in table.lines() {
            if let [interface, packets, bytes] =
                line.split(',').flat_map(str::parse).collect::<Vec<_>>()[..]
            {
                let sum = sums.entry(interface).or_default();
                *sum = [sum[0] + packets, sum[1] + bytes];
            }
        }
        sums.last_key_value() == expected.last_key_value()
    });
    nfacctd.stop_with("INT");
    assert_eq!(sums, expected);
}

/// Akvorado drops a record whose interfaces are both 0, or whose sampling interval is.
#[test]
fn each_record_has_an_interface_a_sampling_interval_of_1_and_its_ip_version() {
    let (folder, capture) = capture();
    let (reports, datagrams) = export(&capture, "127.0.0.1", "--meter exact");
    let packets = dissect(folder.path(), &datagrams, "inputint sampling_interval ip_version");
    let all = |field| packets.iter().flat_map(|packet| values(packet, field)).collect::<Vec<_>>();
    let flows = reports[0].meters[0].flows();
    let ipv6 = flows.iter().filter(|flow| flow.id.src.unwrap().address.is_ipv6()).count();
    assert_eq!(all("inputint"), vec!["1"; flows.len()]);
    assert_eq!(all("sampling_interval"), vec!["1"; flows.len()]);
    assert_eq!(all("ip_version"), [vec!["4"; flows.len() - ipv6], vec!["6"; ipv6]].concat());
}

#[test]
fn a_meter_of_networks_is_warned_of_if_it_is_the_one_that_is_sent() {
    let ((_folder, capture), socket) = (capture(), UdpSocket::bind("127.0.0.1:0").unwrap());
    for (keys, is_warned) in
        [(["dst/24", "dst"], true), (["src/32/64", "dst"], true), (["dst", "dst/24"], false)]
    {
        let mut command = flowsieve(&format!("read --ipfix {}", socket.local_addr().unwrap()));
        command.args(keys.map(|key| format!("--meter=s3,key={key}"))).arg(&capture);
        assert_eq!(failure(&mut command, 0).contains("FastNetMon"), is_warned, "{keys:?}");
    }
}
