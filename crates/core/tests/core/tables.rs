//! Tables as vendors lay them out and pack them.

use std::io::Write;

use fastrand::Rng;
use ucdn_core::{Columns, GeoOptions, GeoTable};

/// All that is known of the first address, or else why the data is refused.
pub(crate) fn placing(bytes: &[u8], options: &GeoOptions) -> Result<String, String> {
    let parsed = GeoTable::parse_with("t", bytes, options).map_err(|fault| fault.to_string())?;
    assert!(
        parsed.findings.iter().all(|it| it.message.contains("read as gb")),
        "{:?}",
        parsed.findings
    );
    let summary = parsed.value.summary();
    let places = summary[1..]
        .iter()
        .filter_map(|line| line.split("192.0.2.0 is ").nth(1)?.split(',').next());
    Ok(Vec::from_iter(places).join(" "))
}

fn read(text: &str) -> Result<String, String> {
    placing(text.as_bytes(), &GeoOptions::default())
}

#[test]
fn the_layouts_of_vendors_give_every_attribute_that_they_have() {
    for (table, place) in [
        (
            "192.0.2.0,192.0.2.255,NA,US,Ohio,Columbus,39.9,-83.0\n198.51.100.0,198.51.100.255,SA,BR,Bahia,\"Salvador, BA\",-12.9,-38.5\n",
            "us",
        ),
        ("192.0.2.0,192.0.2.255,US,Ohio,,Columbus,43004,39.9,-83.0,\n", "us"),
        (
            "192.0.1.0\t192.0.1.255\t0\tNone\tNot routed\n192.0.2.0\t192.0.2.255\t64496\tUS\tEXAMPLE #1\n",
            "us as64496",
        ),
        (
            "network,country,country_code,continent,continent_code,asn,as_name\n192.0.2.0/24,United States,US,North America,NA,AS64496,\"A \"\"B\"\", C\"\n",
            "us as64496",
        ),
        (
            "start_ip,end_ip,join_key,city,region,country,postal_code\n192.0.2.0,192.0.2.255,192.0.0.0,Columbus,Ohio,US,43004\n",
            "us",
        ),
        (
            "start_ip,end_ip,asn,domain,name,type,country\n192.0.2.0,192.0.2.255,AS64496,example.net,Example,isp,FR\n",
            "as64496",
        ),
        (
            "network,autonomous_system_number,autonomous_system_organization\n192.0.2.0/24,64496,Example\n",
            "as64496",
        ),
        ("\"3221225984\",\"3221226239\",\"US\",\"United States of America\"\n", "us"),
        ("\"3221225984\",\"3221226239\",\"192.0.2.0/24\",\"64496\",\"Example\"\n", "as64496"),
        ("192.0.2.0\t24\t64496_64497\n198.51.100.0\t24\t64498,64499\n", "as64496"),
        ("Country Code;Region Code;CIDR\nUS;OH;192.0.2.0/24\n", "us us-oh"),
        ("Netz,Land\n192.0.2.0/24,UK\n", "gb"),
        ("registered_country,network,country\nFR,192.0.2.0/24,US\n", "us"),
        ("192.0.2.0/24,64496", "as64496"),
        ("192.0.2.0/24 US", "us"),
        ("192.0.2.0,255.255.255.0,US\n198.51.100.0,255.255.255.0,BR\n", "us"),
        ("network,netmask,country\n192.0.2.0,255.255.255.0,US\n", "us"),
        ("192.0.2.0,192.0.2.255,3221225984,3221226239,US,United States\n", "us"),
        ("1,192.0.2.0/24,US\n2,198.51.100.0/24,BR\n", "us"),
        ("192.0.2.0,192.0.2.255,256,US\n", "us"),
        ("network,country,asn\n192.0.2.0/24,US,64496.0\n", "us as64496"),
        ("192.0.2.0/24   64496  Example, SA\n198.51.100.0/24 64497 Other Example SA\n", "as64496"),
        ("192.0.2.0-192.0.2.255|us-oh", "us us-oh"),
        ("192.0.2.0/24,NA,US\n198.51.100.0/24,EU,DE\n", "us"),
        ("192.0.2.0/24,NA", "na"),
        ("192.0.2.0/24,US,CA,Los Angeles,\n", "us us-ca"),
        ("192.0.2.0/24,US,US-OH,Columbus,43004\n", "us us-oh"),
        ("192.0.2.0/24,US,64496\n", "us as64496"),
        ("192.0.2.0,192.0.2.255,64496\n198.51.100.0,198.51.100.255,US\n", "as64496"),
    ] {
        assert_eq!(read(table).as_deref(), Ok(place), "{table}");
    }
}

#[test]
fn what_is_ambiguous_or_places_no_client_is_refused_with_its_cure() {
    for (table, cure) in [
        ("192.0.2.0,192.0.2.255,US,FR\n", "columns = { start = 1, end = 2, country = 3 }"),
        ("192.0.2.0/24,64496,64497\n", "say which with columns"),
        ("192.0.2.0,192.0.2.255,US,Columbus,43004\n", "say which with columns"),
        ("192.0.2.0,256,US\n", "set columns"),
        ("ip_start,country\n192.0.2.0,US\n198.51.100.0,FR\n", "one end of each range"),
        ("start,end,country\n,192.0.2.255,US\n", "one end of each range"),
        ("network,users\n192.0.2.0/24,5000\n", "columns"),
        ("network,country\n192.0.2.0/24,United States\n", "two-letter codes"),
        ("192.0.2.0/24,6252001,6252001,,0,0\n198.51.100.0/24,,,,1,0\n", "the database form"),
        (
            "network,geoname_id,registered_country_geoname_id,is_anycast\n192.0.2.0/24,49518,49518,\n",
            "the database form",
        ),
        (
            "2|arin|20260101|2|19700101|20260101|-0500\narin|*|ipv4|*|1|summary\narin|US|ipv4|192.0.2.0|256|20100101|assigned\n",
            "(RIR) delegation file",
        ),
        (
            "network,country,owner\n192.0.2.0/24,US,FR\nnetwork,owner,country\n2001:db8::/32,FR,US\n",
            "another order",
        ),
        ("BZh91AY", "bzip2"),
    ] {
        let fault = read(table).unwrap_err();
        assert!(fault.contains(cure), "{table}: {fault}");
    }
    let with = |role, column: &str| {
        let options = GeoOptions {
            columns: Some(Columns::new([(role, column.into())]).unwrap()),
            ..Default::default()
        };
        placing(b"from,to,Owner,Used in\n192.0.2.0,192.0.2.255,US,FR\n", &options)
    };
    assert_eq!(
        [with("country", "4"), with("country", "used in")],
        [Ok("fr".into()), Ok("fr".into())]
    );
    assert!(with("asn", "4").unwrap_err().contains("holds such as \"FR\""));
}

/// A header's name, and a row's field.
fn fields(row: u32, rng: &mut Rng) -> [(&'static str, String); 11] {
    let places = [
        ("NA", "US", "CA"),
        ("SA", "BR", "PB"),
        ("EU", "DE", "BY"),
        ("AF", "NA", "KH"),
        ("AS", "SA", "01"),
        ("NA", "CA", "NL"),
    ];
    let [(continent, country, region), (_, owner, _)] =
        [(); 2].map(|()| places[rng.usize(..places.len())]);
    let start = std::net::Ipv4Addr::from(0xc000_0200 + (row << 8));
    [
        ("network", format!("{start}/24")),
        ("start_ip", start.to_string()),
        ("end_ip", std::net::Ipv4Addr::from(start.to_bits() + 255).to_string()),
        ("country_code", country.into()),
        ("asn", rng.u32(1..400_000).to_string()),
        ("subdivision", format!("{country}-{region}")),
        ("continent_code", continent.into()),
        ("registered_country", owner.into()),
        ("as_name", "\"Example, SA\"".into()),
        ("city", "São Paulo".into()),
        ("is_anycast", rng.u8(..2).to_string()),
    ]
}

#[test]
fn in_any_order_of_columns_a_table_is_read_rightly_or_refused() {
    let mut refused = 0;
    for seed in 0..3000 {
        let mut rng = Rng::with_seed(seed);
        let rows = Vec::from_iter((0..rng.u32(12..40)).map(|row| fields(row, &mut rng)));
        let mut columns = if rng.bool() { vec![0] } else { vec![1, 2] };
        let attributes = [&[3][..], &[4], &[3, 4], &[3, 5], &[3, 4, 5], &[5]][rng.usize(..6)];
        columns.extend(attributes);
        // Alone, nothing could tell an owner's country from a client's.
        columns
            .extend((6..11).filter(|&at| rng.u8(..3) == 0 && (at != 7 || attributes.contains(&3))));
        let table = |columns: &[usize], has_header: bool, delimiter| {
            let header =
                has_header.then(|| Vec::from_iter(columns.iter().map(|&at| rows[0][at].0)));
            let lines = header.into_iter().chain(
                rows.iter().map(|row| Vec::from_iter(columns.iter().map(|&at| &*row[at].1))),
            );
            String::from_iter(lines.map(|line| line.join(delimiter) + "\n"))
        };
        let expected =
            GeoTable::parse("t", table(&[&[0], attributes].concat(), true, ",").as_bytes())
                .unwrap()
                .value;
        rng.shuffle(&mut columns);
        let has_header = rng.bool();
        let text = table(&columns, has_header, [",", ";", "\t"][rng.usize(..3)]);
        match GeoTable::parse("t", text.as_bytes()) {
            Ok(parsed) => assert!(
                parsed.value == expected && parsed.findings.is_empty(),
                "seed {seed}: {:?}\n{text}",
                parsed.value.summary()
            ),
            Err(fault) => {
                assert!(
                    !has_header && fault.cure.contains("columns"),
                    "seed {seed}: {fault}\n{text}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused < 600, "{refused}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, *content).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn archives_are_unpacked_as_vendors_ship_them() {
    let (four, six) =
        (&b"network,asn\n192.0.2.0/24,64496\n"[..], &b"network,asn\n2001:db8::/32,64497"[..]);
    let long = format!("{}/data.csv", "folder".repeat(30));
    let shipped = [
        ("Vendor_20261220/LICENSE.txt", &b"Terms"[..]),
        ("__MACOSX/._data.csv", b"\0"),
        (&long, four),
    ];
    let families =
        [("ASN-Blocks-IPv6.csv", six), ("ASN-Blocks-IPv4.csv", four), ("COPYRIGHT.txt", b"Ours")];
    for archive in [gzip(four), tar(&shipped), gzip(&tar(&shipped)), zip(&shipped), zip(&families)]
    {
        assert_eq!(placing(&archive, &GeoOptions::default()).unwrap(), "as64496");
        let is_plain_tar = archive.len() % 512 == 0;
        assert!(
            is_plain_tar
                || (1..archive.len())
                    .all(|length| GeoTable::parse("t", &archive[..length]).is_err())
        );
    }
    assert!(
        GeoTable::parse("t", &zip(&families)).unwrap().value.summary()[1]
            .contains("1 IPv4 and 1 IPv6")
    );

    let unclear = zip(&[("a.csv", six), ("b.csv", four)]);
    assert!(placing(&unclear, &GeoOptions::default()).unwrap_err().contains("set member"));
    assert_eq!(
        placing(&unclear, &GeoOptions { member: Some("b.csv".into()), ..Default::default() })
            .unwrap(),
        "as64496"
    );
}

#[test]
fn an_archive_that_swells_is_refused() {
    let zeros = vec![0; 40 << 20];
    let in_parts = gzip(&zeros[..1 << 20]).repeat(100);
    for bomb in [in_parts, gzip(&tar(&[("a.csv", &zeros)])), zip(&[("a.csv", &zeros)])] {
        assert!(GeoTable::parse("t", &bomb).unwrap_err().message.starts_with("too large"));
    }
}
