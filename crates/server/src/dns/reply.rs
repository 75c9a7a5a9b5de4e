//! Writes a reply in wire format.

use std::net::IpAddr;

use domain::base::iana::{Class, OptRcode, OptionCode};
use domain::base::message_builder::{AnswerBuilder, PushError, RecordSectionBuilder};
use domain::base::name::{Name, ParsedName, ToName};
use domain::base::{MessageBuilder, Serial, Ttl, UnknownRecordData};
use domain::dep::octseq::OctetsBuilder;
use domain::rdata::{A, Aaaa, Cname, Ns, Soa};
use ucdn_core::NameBuffer;

use super::query::{NO_FAMILY, Query};
use super::{AnswerData, QuerySource, Resolution, resolve};
use crate::request_counters::RequestOutcome;
use ucdn::Snapshot;
use ucdn::internal::Zone;

/// Writes at most `room` bytes. `None` when no reply can be made.
pub(super) fn write(
    snapshot: &Snapshot,
    query: &Query<'_>,
    resolver: IpAddr,
    room: usize,
    out: &mut Vec<u8>,
) -> Option<RequestOutcome> {
    let subnet = query.edns.and_then(|edns| edns.subnet);
    let source =
        QuerySource { resolver, subnet: subnet.map(|it| (it.addr(), it.source_prefix_len())) };
    let mut text = [0; 255];
    let question = query.question.as_ref().filter(|_| query.fault.is_none());
    let resolution = question.and_then(|it| {
        resolve(snapshot, lower_case(it.qname(), &mut text), it.qtype(), source, true)
    });
    let (rcode, outcome) = match (query.fault, &resolution) {
        (Some(OptRcode::FORMERR), _) => (OptRcode::FORMERR, RequestOutcome::Malformed),
        (Some(fault), _) => (fault, RequestOutcome::Refused),
        (None, None) => (OptRcode::REFUSED, RequestOutcome::Refused),
        (None, Some(found)) if found.exists => (OptRcode::NOERROR, RequestOutcome::Answered),
        (None, Some(_)) => (OptRcode::NXDOMAIN, RequestOutcome::Answered),
    };
    compose(query, rcode, resolution.as_ref(), false, out).ok()?;
    if out.len() > room {
        compose(query, rcode, resolution.as_ref(), true, out).ok()?;
    }
    Some(outcome)
}

fn compose(
    query: &Query<'_>,
    rcode: OptRcode,
    found: Option<&Resolution<'_>>,
    is_truncated: bool,
    out: &mut Vec<u8>,
) -> Result<(), PushError> {
    let mut builder =
        MessageBuilder::from_target(out).unwrap_or_else(|never| match never {}).question();
    let header = builder.header_mut();
    header.set_id(query.header.id());
    header.set_opcode(query.header.opcode());
    header.set_rd(query.header.rd());
    header.set_cd(query.header.cd());
    header.set_qr(true);
    header.set_aa(found.is_some());
    header.set_tc(is_truncated);
    header.set_rcode(rcode.rcode());
    query.question.iter().try_for_each(|question| builder.push(question))?;

    let mut answers: AnswerBuilder<_> = builder.answer();
    let shown = found.filter(|_| !is_truncated).zip(query.question.as_ref());
    if let Some((found, question)) = shown {
        // The owner is the name as it was asked, since resolvers check its case.
        for (data, ttl) in found.records() {
            push(&mut answers, question.qname(), data, ttl, found.zone)?;
        }
    }
    let is_negative = answers.counts().ancount() == 0;
    let mut authority = answers.authority();
    if let Some((Resolution { zone, .. }, _)) = shown.filter(|_| is_negative) {
        let mut apex = [0; 256];
        push(
            &mut authority,
            &wire(&zone.name, &mut apex),
            AnswerData::Soa,
            zone.negative_ttl.min(zone.ttl),
            zone,
        )?;
    }

    let Some(edns) = query.edns else { return Ok(()) };
    authority.additional().opt(|opt| {
        opt.set_udp_payload_size(Query::PAYLOAD_SIZE);
        opt.set_dnssec_ok(edns.dnssec_ok);
        opt.set_rcode(rcode);
        if edns.opts_out {
            return opt
                .push_raw_option(OptionCode::CLIENT_SUBNET, 4, |out| out.append_slice(&NO_FAMILY));
        }
        let scope = found.map_or(0, |found| found.scope);
        edns.subnet.map_or(Ok(()), |it| opt.client_subnet(it.source_prefix_len(), scope, it.addr()))
    })
}

fn push<'o>(
    section: &mut impl RecordSectionBuilder<&'o mut Vec<u8>>,
    owner: &impl ToName,
    data: AnswerData<'_>,
    ttl: u32,
    zone: &Zone,
) -> Result<(), PushError> {
    let (ttl, mut name) = (Ttl::from_secs(ttl), [0; 256]);
    match data {
        AnswerData::Address(IpAddr::V4(address)) => {
            section.push((owner, Class::IN, ttl, A::new(address)))
        }
        AnswerData::Address(IpAddr::V6(address)) => {
            section.push((owner, Class::IN, ttl, Aaaa::new(address)))
        }
        AnswerData::Cname(decision) => {
            let mut target = NameBuffer::default();
            decision.write_target(&mut target).map_err(|_| PushError::ShortBuf)?;
            section.push((owner, Class::IN, ttl, Cname::new(wire(target.as_str(), &mut name))))
        }
        AnswerData::Ns(server) => {
            section.push((owner, Class::IN, ttl, Ns::new(wire(server, &mut name))))
        }
        AnswerData::Fixed(record) => {
            match UnknownRecordData::from_octets(data.rtype(), &record.wire[..]) {
                Ok(data) => section.push((owner, Class::IN, ttl, data)),
                Err(_) => Err(PushError::ShortBuf),
            }
        }
        AnswerData::Soa => {
            let mut mailbox = [0; 256];
            let [serial, refresh, retry, expire] = Zone::SOA_NUMBERS;
            let [refresh, retry, expire, minimum] =
                [refresh, retry, expire, zone.negative_ttl].map(Ttl::from_secs);
            let (primary, mailbox) =
                (wire(&zone.nameservers[0], &mut name), wire(&zone.hostmaster, &mut mailbox));
            let soa = Soa::new(primary, mailbox, Serial(serial), refresh, retry, expire, minimum);
            section.push((owner, Class::IN, ttl, soa))
        }
    }
}

/// A name as text. A byte that no host has, such as a dot inside a label, becomes `?`.
fn lower_case<'t>(name: &ParsedName<&[u8]>, text: &'t mut [u8; 255]) -> &'t str {
    let mut length = 0;
    for label in name.iter().filter(|label| !label.is_root()) {
        for &byte in label.as_slice() {
            let is_plain = byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
            text[length] = if is_plain { byte.to_ascii_lowercase() } else { b'?' };
            length += 1;
        }
        text[length] = b'.';
        length += 1;
    }
    std::str::from_utf8(&text[..length.saturating_sub(1)]).unwrap_or_default()
}

/// A checked host name in wire format; the root if it is too long for one.
fn wire<'w>(host: &str, buffer: &'w mut [u8; 256]) -> &'w Name<[u8]> {
    let Some(labels) = buffer.get_mut(1..=host.len()).filter(|_| host.len() <= 253) else {
        return Name::root_slice();
    };
    labels.copy_from_slice(host.as_bytes());
    let mut length = 0;
    for at in (0..=host.len()).rev() {
        if at == 0 || buffer[at] == b'.' {
            buffer[at] = std::mem::take(&mut length);
        } else {
            length += 1;
        }
    }
    buffer[host.len() + 1] = 0;
    Name::from_slice(&buffer[..host.len() + 2]).unwrap_or(Name::root_slice())
}
