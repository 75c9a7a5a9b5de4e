//! Whatever follows the mark of an archive, and any table that is packed, neither panics nor swells.
#![no_main]

use std::io::Write;

use ucdn_core::GeoTable;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let tar = [&bytes[..bytes.len().min(257)], b"ustar\0", &bytes[bytes.len().min(257)..]].concat();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&tar).unwrap();
    for archive in [
        [b"\x1f\x8b\x08", bytes].concat(),
        [b"PK\x03\x04", bytes].concat(),
        packed.finish().unwrap(),
        tar,
    ] {
        _ = GeoTable::parse("geo", &archive);
    }
});
