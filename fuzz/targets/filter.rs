//! Any text as a filter, as a key and as a time.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| flowsieve::internals::try_question(text));
