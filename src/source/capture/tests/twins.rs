//! Only little-endian records take the fast loops, so a big-endian file is their plain twin.

use super::*;
use crate::cpu::Width;

/// In nanoseconds. The records come a microsecond apart.
const EPOCH: i64 = 50_000;

/// A change to one word of one record, counted from the record's start.
#[derive(Debug, Clone, Copy)]
struct Change {
    record: u32,
    word: usize,
    added: u32,
}

/// A file whose clock carries into its upper word after 100 records, and whose last hundred
/// records differ in size.
fn file(big: bool, is_pcapng: bool, changes: &[Change]) -> Vec<u8> {
    let interface = |link: u32| block(big, 1, &words(big, &[link << if big { 16 } else { 0 }, 0]));
    let mut file = match is_pcapng {
        true => block(big, 0x0a0d_0d0a, &words(big, &[0x1a2b_3c4d, 1, !0, !0])),
        false => pcap(big, 0xa1b2_c3d4, 0),
    };
    if is_pcapng {
        file.extend([1, 1, 101].into_iter().flat_map(interface));
    }
    for record in 0..300u32 {
        let mut frame = ethernet(V4, &packet(record as u16));
        frame.resize(if record < 200 { 44 } else { 44 + record as usize % 3 * 4 }, 0);
        let (length, ticks) = (frame.len() as u32, 999_900 + record);
        let (mut fields, front) = if is_pcapng {
            let (size, high, low) = (length + 32, (record >= 100).into(), record.wrapping_sub(100));
            (vec![6, size, record % 2, high, low, length, 60 + record, size], 7)
        } else {
            (vec![ticks / 1_000_000, ticks % 1_000_000, length, 60 + record], 4)
        };
        for change in changes.iter().filter(|change| change.record == record) {
            let word = change.word % fields.len();
            fields[word] = fields[word].wrapping_add(change.added);
        }
        file.extend([words(big, &fields[..front]), frame, words(big, &fields[front..])].concat());
    }
    file
}

/// Each packet's source port with the end of its epoch, the bytes on the wire, and the latest time.
fn replay(bytes: Vec<u8>) -> (Vec<(u16, i64)>, u64, i64) {
    let mut capture = CaptureFile::new("x".into(), Input::memory(bytes));
    let (mut packets, mut wire_bytes, mut clock) = (Vec::new(), 0, 0);
    let mut burst = Burst::new(Decoder::default());
    while let Ok(Some(time)) = capture.next_time() {
        let end = (clock.max(time) / EPOCH + 1) * EPOCH;
        burst.clear();
        clock = clock.max(capture.read(&mut burst, end));
        packets.extend(burst.packets().map(|(key, _)| (key.fields().sport, end)));
        wire_bytes += burst.frame_bytes;
    }
    (packets, wire_bytes, clock)
}

#[test]
fn a_whole_file_falls_into_its_epochs() {
    for (is_pcapng, first) in [(false, 999_900_000), (true, ((1 << 32) - 100) * 1000)] {
        let time = |record: u16| first + 1000 * i64::from(record);
        let packets = (0..300).map(|record| (record, (time(record) / EPOCH + 1) * EPOCH));
        let expected = (packets.collect(), (60..360).sum(), time(299));
        Width::with_each(|| assert_eq!(replay(file(false, is_pcapng, &[])), expected));
    }
}

prop_compose! {
    fn change()(
        (record, word) in (0..300u32, 0..8usize),
        added in proptest::sample::select(&[1, 2, 3, 4, 70, 1 << 26, -1, -4, -70i32]),
    ) -> Change {
        Change { record, word, added: added as u32 }
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(2000))]

    #[test]
    fn odd_records_read_the_same_in_both_byte_orders(
        is_pcapng: bool,
        changes in proptest::collection::vec(change(), 1..4),
    ) {
        // After another length, the rest of the file would be different bytes in each order.
        let moves_the_rest = |it: &Change| if is_pcapng { it.word == 1 } else { it.word % 4 == 2 };
        let changes: Vec<_> =
            changes.into_iter().filter(|it| it.added == 1 << 26 || !moves_the_rest(it)).collect();
        let plain = replay(file(true, is_pcapng, &changes));
        Width::with_each(|| assert_eq!(replay(file(false, is_pcapng, &changes)), plain));
    }
}
