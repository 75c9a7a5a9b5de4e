//! Geo data as vendors ship it: in gzip, tar or zip.
//!
//! What is packed is first measured and thrown away, so that one that swells costs no memory.

use std::io::{self, Cursor, Read};

use cdni_fci::Finding;
use cdni_fci::text::quote;
use flate2::read::MultiGzDecoder;

/// What was in an archive.
pub(super) struct Unpacked {
    pub(super) bytes: Vec<u8>,
    /// Its members' names; empty for plain gzip.
    pub(super) names: Vec<String>,
}

/// Is given each member's name and content.
type Visit<'v> = &'v mut dyn FnMut(&str, &mut dyn Read) -> io::Result<()>;

/// `None` when it is no archive. `member` is the end of the name of the file that is wanted.
pub(super) fn unpack(
    bytes: &[u8],
    member: Option<&str>,
    most: usize,
) -> Result<Option<Unpacked>, Finding> {
    if let Some((_, kind)) = UNREAD.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(fault(format!("it is compressed with {kind}"))
            .with_cure("unpack it, or use gzip or zip"));
    }
    if !(bytes.starts_with(GZIP) || bytes.starts_with(ZIP) || is_tar(bytes)) {
        return Ok(None);
    }
    let most = most.min(bytes.len().saturating_mul(MOST_GROWTH).saturating_add(16 << 20)) as u64;
    let (mut listed, mut total) = (Vec::new(), 0);
    let measured = each_member(
        bytes,
        &mut |name, content| {
            let size = io::copy(&mut content.take(most + 1 - total), &mut io::sink())?;
            total += size;
            listed.push((name.to_owned(), size as usize));
            match total > most || listed.len() > MOST_MEMBERS {
                true => Err(io::ErrorKind::FileTooLarge.into()),
                false => Ok(()),
            }
        },
        most,
    );
    let damaged = |error: io::Error| match error.kind() {
        io::ErrorKind::FileTooLarge => fault(format!(
            "too large: it unpacks to more than {} MiB, or {MOST_MEMBERS} files",
            most >> 20
        )),
        _ => fault(format!(
            "the compressed file is damaged or cut short: {}",
            quote(&error.to_string())
        ))
        .with_cure("copy it again"),
    };
    measured.map_err(damaged)?;

    let names = choose(&listed, member)?;
    let sizes = listed.iter().filter(|(name, _)| names.contains(name)).map(|(_, size)| size + 1);
    let mut unpacked = Vec::with_capacity(sizes.sum());
    let copied = each_member(
        bytes,
        &mut |name, content| {
            if names.iter().any(|it| it == name) {
                unpacked.extend((!unpacked.is_empty()).then_some(b'\n'));
                content.read_to_end(&mut unpacked)?;
            }
            Ok(())
        },
        most,
    );
    copied.map_err(damaged)?;
    Ok(Some(Unpacked {
        bytes: unpacked,
        names: names.into_iter().filter(|it| !it.is_empty()).collect(),
    }))
}

fn each_member(bytes: &[u8], visit: Visit<'_>, most: u64) -> io::Result<()> {
    if bytes.starts_with(ZIP) {
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes))?;
        return (0..archive.len()).try_for_each(|at| {
            let mut member = archive.by_index(at)?;
            let name = String::from_utf8_lossy(member.name_raw()).into_owned();
            visit(&name, &mut member)
        });
    }
    let mut stream: Box<dyn Read> =
        if is_tar(bytes) { Box::new(bytes) } else { Box::new(MultiGzDecoder::new(bytes)) };
    let mut head = Vec::new();
    stream.by_ref().take(512).read_to_end(&mut head)?;
    let mut stream = head.as_slice().chain(stream).take(most + 1);
    if !is_tar(&head) {
        return visit("", &mut stream);
    }
    // Raw, since a long name is otherwise read into memory whatever its size.
    let (mut archive, mut long_name) = (tar::Archive::new(&mut stream), String::new());
    let visited = archive.entries()?.raw(true).try_for_each(|entry| {
        let mut entry = entry?;
        let (kind, size) = (entry.header().entry_type(), entry.size());
        let long = std::mem::take(&mut long_name);
        if kind.is_gnu_longname() {
            entry.take(1024).read_to_string(&mut long_name)?;
        } else if size > most {
            return Err(io::ErrorKind::FileTooLarge.into());
        } else if kind.is_file() {
            let short = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            visit(if long.is_empty() { &short } else { long.trim_end_matches('\0') }, &mut entry)?;
        }
        Ok(())
    });
    // The checksum comes last.
    let drained = visited.and_then(|()| io::copy(&mut stream, &mut io::sink()));
    if stream.limit() == 0 { Err(io::ErrorKind::FileTooLarge.into()) } else { drained.map(drop) }
}

/// A database, or else a table; or two tables that differ only in their address family.
fn choose(listed: &[(String, usize)], member: Option<&str>) -> Result<Vec<String>, Finding> {
    let file = |name: &str| name.rsplit('/').next().unwrap_or(name).to_ascii_lowercase();
    if listed.iter().any(|(name, _)| name == "[Content_Types].xml" || name == "mimetype") {
        return Err(fault("it is a workbook").with_cure("save it as CSV"));
    }
    let is_data = |name: &String| match member {
        Some(end) => name.ends_with(end) || name.is_empty(),
        None => !DOCUMENTATION.iter().any(|start| file(name).starts_with(start)),
    };
    let all = listed
        .iter()
        .filter(|(name, size)| *size > 0 && is_data(name) && !file(name).starts_with('.'));
    let all = Vec::from_iter(all.map(|(name, _)| name.clone()));
    let those = |test: &dyn Fn(&str) -> bool| {
        Vec::from_iter(all.iter().filter(|it| test(&file(it))).cloned())
    };
    let of_either_family = |name: &str| name.replace("v6", "v4");
    let choices = [
        those(&|name| name.ends_with(".mmdb")),
        those(&|name| name.contains("ipv4") || name.contains("ipv6")),
        those(&|name| name.ends_with(".csv") || name.ends_with(".tsv")),
        all.clone(),
    ];
    let mut chosen = choices.into_iter().find(|it| !it.is_empty()).unwrap_or_default();
    match &chosen[..] {
        [_] => return Ok(chosen),
        [a, b]
            if a != b
                && !a.ends_with(".mmdb")
                && of_either_family(&file(a)) == of_either_family(&file(b)) =>
        {
            return Ok(chosen);
        }
        [] => chosen.extend(listed.iter().map(|(name, _)| name.clone())),
        _ => {}
    }
    let names = Vec::from_iter(chosen.iter().take(8).map(|name| quote(name)));
    Err(fault(format!(
        "it is unclear which file of the archive holds the data: it has [{}]",
        names.join(", ")
    ))
    .with_cure("set member to the end of that file's name"))
}

fn is_tar(bytes: &[u8]) -> bool {
    matches!(bytes.get(257..263), Some(b"ustar\0" | b"ustar "))
}

fn fault(message: impl Into<String>) -> Finding {
    Finding::error("$", message)
}

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";
const UNREAD: [(&[u8], &str); 4] = [
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"7z\xbc\xaf", "7-Zip"),
];
const DOCUMENTATION: [&str; 5] = ["readme", "licen", "copyright", "notice", "changelog"];
/// Real tables pack to a twentieth at best.
const MOST_GROWTH: usize = 200;
const MOST_MEMBERS: usize = 1000;
