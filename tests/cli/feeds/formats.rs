//! Formats and compressions, as the real tools write them.

use std::process::Command;

use super::*;

fn editcap(input: &Path, format: &str, name: &str) -> PathBuf {
    let output = input.with_file_name(name);
    stdout(Command::new("editcap").args(["-F", format]).arg(input).arg(&output));
    output
}

fn block(kind: u32, words: &[u32], rest: &[u8]) -> Vec<u8> {
    let mut body = Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    body.extend(rest);
    body.resize(body.len().next_multiple_of(4), 0);
    let length = (body.len() as u32 + 12).to_le_bytes();
    [&kind.to_le_bytes()[..], &length, &body, &length].concat()
}

/// A section with an interface for each of `links`.
fn section(links: &[u32]) -> Vec<u8> {
    let interfaces = links.iter().flat_map(|&link| block(1, &[link, 0], &[]));
    block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]).into_iter().chain(interfaces).collect()
}

fn packet(interface: u32, (time, frame): &Record, options: &[u8]) -> Vec<u8> {
    let (time, length) = (START + time, frame.len() as u32);
    let padding = vec![0; frame.len().next_multiple_of(4) - frame.len()];
    let words = [interface, (time >> 32) as u32, time as u32, length, length];
    block(6, &words, &[frame, &padding, options].concat())
}

fn counter(code: u8, value: u64) -> Vec<u8> {
    [&[code, 0, 8, 0][..], &value.to_le_bytes()].concat()
}

/// Endace's format, which editcap reads but does not write from pcap.
fn erf(records: &[Record]) -> Vec<u8> {
    let record = |(time, frame): &Record| {
        let time = (START / SECOND) << 32 | time;
        let fields = [0x0204, frame.len() as u16 + 18, 0, frame.len() as u16, 0];
        [&time.to_le_bytes(), fields.map(u16::to_be_bytes).as_flattened(), frame].concat()
    };
    records.iter().flat_map(record).collect()
}

fn packed(packer: &str, path: &Path) -> Vec<u8> {
    let input = std::fs::File::open(path).unwrap();
    Command::new("sh").args(["-c", packer]).stdin(input).output().unwrap().stdout
}

#[test]
fn joined_files_of_any_format_and_compression_read_as_their_parts() {
    let folder = tempfile::tempdir().unwrap();
    let plain = save(folder.path(), "plain", pcap(&flow(443, (0..10).map(|n| n * 10_000))));
    let parts = ["pcap", "pcapng", "modpcap", "nsecpcap", "pcap"];
    let parts = parts.map(|format| editcap(&plain, format, format));
    for packer in ["cat", "bzip2", "lz4", "lz4 -BD"] {
        let joined = parts.iter().flat_map(|part| packed(packer, part));
        let reports = read_bytes(Vec::from_iter(joined), "");
        assert_eq!(Vec::from_iter(counts(&reports).into_values()), [(50, 10_000)], "{packer}");
    }
    assert_eq!(frames(&read_bytes(packed("lz4 -l", &plain), "")), 10);
}

#[test]
fn another_format_is_refused_by_name_with_a_conversion_that_works() {
    let folder = tempfile::tempdir().unwrap();
    let plain = save(folder.path(), "plain", pcap(&flow(443, 0..10)));
    for (format, name) in [
        ("erf", "ERF"),
        ("netmon1", "Network Monitor"),
        ("netmon2", "Network Monitor"),
        ("snoop", "snoop"),
        ("ngsniffer", "Sniffer"),
        ("ngwsniffer_2_0", "NetXray"),
        ("visual", "Visual"),
        ("5views", "5View"),
    ] {
        let foreign = match format {
            "erf" => save(folder.path(), "foreign", erf(&flow(443, 0..10))),
            _ => editcap(&plain, format, "foreign"),
        };
        let error = failure(flowsieve("read").arg(&foreign), 1);
        assert!(error.contains(name) && error.contains("editcap -F pcapng"), "{error}");
        let converted = read(&editcap(&foreign, "pcapng", "converted"), "--meter exact");
        assert_eq!(Vec::from_iter(counts(&converted).into_values()), [(10, 2000)], "{format}");
    }
}

#[test]
fn wifi_that_is_labelled_as_ethernet_is_told_a_remedy_that_works() {
    let header = [&[0x88, 1][..], &[0x40; 24], &[0xaa, 0xaa, 3, 0, 0, 0]].concat();
    let on_air = |(time, frame): Record| (time, [&header, &frame[12..]].concat());
    let folder = tempfile::tempdir().unwrap();
    let records = Vec::from_iter(flow(443, 0..10).into_iter().map(on_air));
    let (wrong, right) = (save(folder.path(), "a", pcap(&records)), folder.path().join("b"));
    assert!(warnings(&read(&wrong, "")).contains("editcap -T ieee-802-11 IN OUT"));
    stdout(Command::new("editcap").args(["-T", "ieee-802-11"]).arg(wrong).arg(&right));
    assert_eq!(read(&right, "")[0].totals.bytes, 2000);
}

#[test]
fn a_foreign_interface_costs_only_its_own_frames() {
    let records = flow(443, 0..11);
    let packets = |foreign: fn(usize) -> bool| {
        let blocks = records.iter().enumerate().map(|(n, it)| packet(foreign(n).into(), it, &[]));
        [section(&[1, 227]), blocks.flatten().collect()].concat()
    };
    for file in [packets(|n| n == 0), packets(|n| n == 5)] {
        let reports = read_bytes(file, "");
        assert_eq!((reports[0].totals.packets, reports[0].totals.non_ip), (10, 1));
        assert!(warnings(&reports).contains("link type 227 (CAN_SOCKETCAN)"));
    }
    let folder = tempfile::tempdir().unwrap();
    let all_foreign = save(folder.path(), "a", packets(|_| true));
    assert!(failure(flowsieve("read").arg(all_foreign), 1).contains("CAN_SOCKETCAN"));
}

#[test]
fn drops_that_a_capture_records_are_loss_and_no_epoch_is_exact() {
    let records = flow(443, (0..10).map(|n| n * 300_000));
    let file = |by_packet: u64, statistics: &[u8]| {
        let packets = records.iter().flat_map(|record| packet(0, record, &counter(4, by_packet)));
        [section(&[1]), packets.collect(), block(5, &[0, 0, 0], statistics)].concat()
    };
    let both = [counter(4, 100), counter(5, 60), counter(7, 30)].concat();
    let folder = tempfile::tempdir().unwrap();
    let compressed = packed("gzip", &save(folder.path(), "a", file(0, &both)));
    for content in [file(0, &both), file(9, &[]), file(9, &both), compressed] {
        for flags in ["", "--epoch 1s"] {
            let reports = read_bytes(&content, flags);
            assert_eq!(reports.iter().map(|report| report.loss.nic_missed).sum::<u64>(), 90);
            for report in &reports {
                let flow = &report.meters[0].flows()[0];
                assert!(!flow.exact && flow.upper > flow.lower, "{report:?}");
                let is_told = report.warnings.iter().any(|text| text.contains("were dropped"));
                assert!(is_told || report.loss.nic_missed > 0);
            }
        }
    }
    let whole = read_bytes(file(0, &counter(5, 0)), "");
    assert!(whole[0].meters[0].flows()[0].exact && whole[0].warnings.is_empty());
}

#[test]
fn an_epoch_that_a_full_table_ends_allows_for_the_drops_of_a_compressed_file() {
    let packets = (0..9000).flat_map(|n| packet(0, &(n.into(), segment(n, 0)), &[]));
    let file = [section(&[1]), packets.collect(), block(5, &[0, 0, 0], &counter(5, 500))].concat();
    let folder = tempfile::tempdir().unwrap();
    let compressed = packed("gzip", &save(folder.path(), "a", file));
    let reports = read(&save(folder.path(), "b", compressed), "--meter exact,flows=1000");
    assert!(reports.len() > 1);
    assert!(reports.iter().flat_map(|report| report.meters[0].flows()).all(|flow| !flow.exact));
}
