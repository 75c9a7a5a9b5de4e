//! Lists of client addresses, one on each line, as people save them.

use std::io::{self, BufRead, Cursor};
use std::net::IpAddr;

use cdni_fci::text::{decode_lossy, quote};

/// Each address, or why its line has none. Blank lines and `#` comments are passed over. UTF-8
/// is read as it comes, so that a pipe gets its answers at once.
pub(crate) fn read<'a>(
    mut input: impl BufRead + 'a,
) -> io::Result<impl Iterator<Item = io::Result<Result<IpAddr, String>>> + 'a> {
    let input: Box<dyn BufRead> = if matches!(input.fill_buf()?, [0xFF | 0xFE | 0, ..] | [_, 0, ..])
    {
        let mut utf16 = Vec::new();
        input.read_to_end(&mut utf16)?;
        Box::new(Cursor::new(decode_lossy(&utf16).into_owned()))
    } else {
        Box::new(input)
    };
    let lines = input.split(b'\n').zip(1..).flat_map(|(line, number)| match line {
        Ok(line) => {
            // Old Macintosh files end lines with a carriage return alone.
            let text = decode_lossy(&line);
            let entries = text.split('\r').map(|part| part.split('#').next().unwrap_or("").trim());
            let parsed = entries.filter(|entry| !entry.is_empty()).map(parse);
            parsed
                .map(|parsed| Ok(parsed.map_err(|cause| format!("line {number}: {cause}"))))
                .collect()
        }
        Err(error) => vec![Err(error)],
    });
    Ok(lines)
}

pub(crate) fn parse(text: &str) -> Result<IpAddr, String> {
    let bare = text.trim().trim_end_matches([',', ';']).trim_matches(['"', '[', ']']).trim();
    bare.parse().map_err(|_| format!("{} is not an IP address", quote(text)))
}
