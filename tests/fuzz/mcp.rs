#![no_main]

use authd_relay::{EventParser, Message};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let whole = EventParser::default().feed(input).unwrap();

    let mut parser = EventParser::default();
    let pieces = input
        .chunks(3)
        .flat_map(|piece| parser.feed(piece).unwrap());
    assert_eq!(pieces.collect::<Vec<_>>(), whole);

    for bytes in whole.iter().map(Vec::as_slice).chain([input]) {
        if let Some(message) = Message::parse(bytes) {
            assert!(!message.text().contains(['\r', '\n']));
            assert!(Message::parse(message.text().as_bytes()).is_some());
        }
    }
});
