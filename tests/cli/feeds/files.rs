//! Sets of files, and the order of time in them.

use std::process::Command;

use super::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packer, bytes).unwrap();
    packer.finish().unwrap()
}

/// Reads `folder` with no more than 40 descriptors.
fn read_with_few_descriptors(folder: &Path, flags: &str) -> Vec<Report> {
    let script = format!("ulimit -n 40; exec \"$0\" read --json --meter exact {flags} \"$1\"/*");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_flowsieve")]).arg(folder);
    parse_reports(&stdout(&mut shell))
}

#[test]
fn thousands_of_rotated_files_are_put_in_order_of_time() {
    let folder = tempfile::tempdir().unwrap();
    for part in 0..2000 {
        let times = (0..5).map(|n| part * 100_000 + n * 20_000);
        save(folder.path(), &format!("cap.pcap{part}"), pcap(&flow(443, times)));
    }
    let reports = read_with_few_descriptors(folder.path(), "--epoch 1s");
    assert_eq!((packets_by_epoch(&reports), warnings(&reports)), (vec![50; 200], String::new()));
}

#[test]
fn files_that_overlap_are_merged_however_many_they_are() {
    for files in [2, 60] {
        let folder = tempfile::tempdir().unwrap();
        for file in 0..files {
            // Some frames come within microseconds of an epoch's end.
            let capture = pcap(&flow(file as u16, (0..10).map(|n| n * 499_990 + 40 + file)));
            let capture = if file % 3 == 0 { gzip(&capture) } else { capture };
            save(folder.path(), &format!("tap-{file}"), capture);
        }
        let mut expected = vec![0; 5];
        let times = (0..files).flat_map(|file| (0..10).map(move |n| n * 499_990 + 40 + file));
        times.for_each(|time| expected[(time / SECOND) as usize] += 1);
        let reports = read_with_few_descriptors(folder.path(), "--epoch 1s");
        assert_eq!((packets_by_epoch(&reports), warnings(&reports)), (expected, String::new()));
        assert!(counts(&reports).values().all(|&count| count == (10, 2000)));
    }
}

#[test]
fn copies_in_two_files_are_found_when_they_are_merged() {
    let folder = tempfile::tempdir().unwrap();
    let records = flow(443, (0..100).map(|n| n * 20_000));
    let later = Vec::from_iter(records.iter().map(|(time, frame)| (time + 30, frame.clone())));
    save(folder.path(), "in", pcap(&records));
    save(folder.path(), "out", pcap(&later));
    assert_eq!(packets_by_epoch(&read(folder.path(), "--epoch 1s --dedup")), [50, 50]);
}

#[test]
fn a_folder_is_read_without_its_empty_and_foreign_files() {
    let folder = tempfile::tempdir().unwrap();
    assert!(failure(flowsieve("read").arg(folder.path()), 1).contains("empty directory"));
    let empty = save(folder.path(), "2.pcap", "");
    save(folder.path(), "3.pcap", &pcap(&[])[..10]);
    assert!(failure(flowsieve("read").arg(folder.path()), 1).contains("is empty"));
    save(folder.path(), "notes.txt", "what was captured here, and when, and by whom");
    std::fs::create_dir(folder.path().join("later")).unwrap();
    let first = save(folder.path(), "1.pcap", pcap(&flow(1, 0..10)));
    let last = save(folder.path(), "later/1.pcap", pcap(&flow(2, 10..20)));
    for flags in ["", "--epoch 1s"] {
        let reports = read(folder.path(), flags);
        assert_eq!((frames(&reports), reports[0].warnings.len()), (20, 3));
        let named = read(&first, &format!("{flags} {} {}", empty.display(), last.display()));
        assert_eq!(frames(&named), 20);
        assert!(warnings(&named).contains("2.pcap: the file is empty"));
    }
}

#[test]
fn any_frame_from_before_its_epoch_is_warned_of() {
    let times = |stray| (0..10_000).map(move |n| if n == 7777 { stray } else { 5 * SECOND + n });
    let reports = read_bytes(pcap(&flow(443, times(SECOND))), "--epoch 1s");
    assert!(frames(&reports) == 10_000 && warnings(&reports).contains("step back"));
    assert_eq!(warnings(&read_bytes(pcap(&flow(443, times(5 * SECOND))), "--epoch 1s")), "");
    let whole = read_bytes(pcap(&flow(443, times(SECOND))), "");
    assert_eq!(whole[0].start.unix_nanos() as u64, (START + SECOND) * 1000);
}

#[test]
fn a_first_epoch_is_judged_by_the_time_that_it_covers() {
    // A new flow with every second packet, and a steady one of 500 packets a second.
    let sport = |n: u64| if n.is_multiple_of(2) { 1 } else { n as u16 };
    let records = (700..6000).map(|n| (n * 1000, segment(sport(n), n as u32)));
    let flags = "--epoch 1s --meter s3,threshold=400pps --meter hll --alert jump=3x,floor=10";
    let reports = read_bytes(pcap(&Vec::from_iter(records)), flags);
    assert_eq!((reports.len(), reports[0].seconds()), (6, 0.3));
    for report in &reports {
        assert_eq!((report.meters[1].flows().len(), &report.alerts), (1, &Vec::new()));
    }
}
