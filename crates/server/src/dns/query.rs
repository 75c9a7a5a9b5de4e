//! Reads a query, and judges whether it is one that can be answered.

use domain::base::iana::{Class, Opcode, OptRcode, OptionCode, Rtype};
use domain::base::name::ParsedName;
use domain::base::opt::{ClientSubnet, Opt, OptRecord, UnknownOptData};
use domain::base::{Header, Message, Question};

pub(super) const NO_FAMILY: [u8; 4] = [0; 4];

pub(super) struct Query<'a> {
    pub(super) header: Header,
    pub(super) question: Option<Question<ParsedName<&'a [u8]>>>,
    pub(super) edns: Option<Edns>,
    /// The error that it earns, if any.
    pub(super) fault: Option<OptRcode>,
}

#[derive(Clone, Copy)]
pub(super) struct Edns {
    payload_size: u16,
    pub(super) dnssec_ok: bool,
    pub(super) subnet: Option<ClientSubnet>,
    /// It has the subnet of no family by which old clients opt out.
    pub(super) opts_out: bool,
}

impl<'a> Query<'a> {
    /// `None` for what must not be answered: less than a header, or itself a reply.
    pub(super) fn read(packet: &'a [u8]) -> Option<Self> {
        let message = Message::from_slice(packet).ok().filter(|message| !message.header().qr())?;
        let mut query = Self { header: message.header(), question: None, edns: None, fault: None };
        query.fault = query.read_sections(message).err();
        if query.header.opcode() != Opcode::QUERY {
            query.fault = Some(OptRcode::NOTIMP);
        }
        Some(query)
    }

    /// The most that a UDP reply may hold.
    pub(super) fn udp_room(&self) -> usize {
        usize::from(self.edns.map_or(512, |edns| edns.payload_size.clamp(512, Self::PAYLOAD_SIZE)))
    }

    /// Small enough never to be fragmented.
    pub(super) const PAYLOAD_SIZE: u16 = 1232;

    fn read_sections(&mut self, message: &'a Message<[u8]>) -> Result<(), OptRcode> {
        let malformed = |_| OptRcode::FORMERR;
        let mut questions = message.question();
        if message.header_counts().qdcount() == 1 {
            self.question = questions.next().transpose().map_err(malformed)?;
        }
        let authority = questions.answer().map_err(malformed)?.next_section().map_err(malformed)?;
        let additional =
            authority.map(|section| section.next_section()).transpose().map_err(malformed)?;
        for record in additional.flatten().into_iter().flatten() {
            if let Some(opt) =
                record.map_err(malformed)?.into_record::<Opt<_>>().map_err(malformed)?
            {
                // RFC 6891 §6.1.1 allows one, owned by the root.
                if self.edns.is_some() || !opt.owner().is_root() {
                    return Err(OptRcode::FORMERR);
                }
                self.read_edns(&OptRecord::from_record(opt))?;
            }
        }
        let question = self.question.as_ref().ok_or(OptRcode::FORMERR)?;
        match question.qtype() {
            _ if question.qclass() != Class::IN => Err(OptRcode::REFUSED),
            Rtype::OPT => Err(OptRcode::FORMERR),
            Rtype::AXFR | Rtype::IXFR => Err(OptRcode::REFUSED),
            Rtype::MAILA | Rtype::MAILB | Rtype::TKEY | Rtype::TSIG => Err(OptRcode::NOTIMP),
            _ => Ok(()),
        }
    }

    fn read_edns(&mut self, opt: &OptRecord<&'a [u8]>) -> Result<(), OptRcode> {
        let edns = Edns {
            payload_size: opt.udp_payload_size(),
            dnssec_ok: opt.dnssec_ok(),
            subnet: None,
            opts_out: false,
        };
        let edns = self.edns.insert(edns);
        if opt.version() != 0 {
            return Err(OptRcode::BADVERS);
        }
        let mut subnets = opt.opt().iter::<ClientSubnet>();
        match subnets.next() {
            None => {}
            Some(Ok(subnet)) if subnets.next().is_none() => edns.subnet = Some(subnet),
            Some(Err(_)) if is_opt_out(opt) => edns.opts_out = true,
            Some(_) => return Err(OptRcode::FORMERR),
        }
        Ok(())
    }
}

fn is_opt_out(opt: &OptRecord<&[u8]>) -> bool {
    let options = opt.opt().iter::<UnknownOptData<_>>().flatten();
    let mut subnets = options.filter(|it| it.code() == OptionCode::CLIENT_SUBNET);
    subnets.next().is_some_and(|it| it.as_slice() == NO_FAMILY) && subnets.next().is_none()
}
