//! Any file, plain or compressed: reading it must get on with every call, and end.

#![no_main]

use std::io::Cursor;

use flowsieve::internals::{Burst, CaptureFile, Decoder, Input, Recording};

/// A few compressed bytes can hold any number of frames.
const MOST_BURSTS: usize = 10_000;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // A stream takes a thread, which is slow, so it is for bzip2 and lz4 only.
    let is_packed = matches!(data, [b'B', b'Z', b'h', ..] | [_, _, 0x4c | 0x4d, 0x18, ..]);
    let input = match is_packed {
        true => Input::stream(Cursor::new(data.to_vec()), Default::default()),
        false => Input::memory(data.to_vec()),
    };
    let mut capture = CaptureFile::new(String::new(), input);
    let mut burst = Burst::new(Decoder::default());
    for _ in 0..MOST_BURSTS {
        let Ok(Some(time)) = capture.next_time() else { break };
        let (position, before) = (capture.position(), (time / 1_000_000 + 1) * 1_000_000);
        burst.clear();
        let latest = capture.read(&mut burst, before);
        assert!(burst.frames() > 0 && (is_packed || capture.position() > position));
        assert!((time..before).contains(&latest));
    }
    let drops = capture.take_drops();
    assert!(drops.counted <= drops.possible);
    capture.take_warnings();
});
