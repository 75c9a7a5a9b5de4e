//! A DNS client whose queries can be bent out of shape.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use domain::base::{Message, MessageBuilder, Name, ParsedName, Rtype};
use domain::rdata::AllRecordData;
use ipnet::IpNet;

use super::{PATIENCE, clock};

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) rcode: String,
    /// Each as `owner type data`.
    pub(crate) records: Vec<String>,
    pub(crate) has_soa: bool,
    pub(crate) is_truncated: bool,
    /// As `address/source/scope`.
    pub(crate) subnet: Option<String>,
}

/// With EDNS when there is a subnet.
pub(crate) fn query(name: &str, rtype: &str, subnet: Option<&str>) -> Vec<u8> {
    let mut question = MessageBuilder::new_vec().question();
    question.header_mut().set_rd(true);
    question
        .push((name.parse::<Name<Vec<u8>>>().unwrap(), rtype.parse::<Rtype>().unwrap()))
        .unwrap();
    let mut additional = question.additional();
    if let Some(subnet) = subnet.map(|text| text.parse::<IpNet>().unwrap()) {
        let options = additional.opt(|opt| {
            opt.set_udp_payload_size(1232);
            opt.client_subnet(subnet.prefix_len(), 0, subnet.addr())
        });
        options.unwrap();
    }
    additional.finish()
}

/// Sends each packet, and returns the first reply.
pub(crate) fn over_udp(server: SocketAddr, packets: &[&[u8]]) -> Option<Answer> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(server).unwrap();
    packets.iter().for_each(|packet| _ = socket.send(packet));
    clock::run_until_readable(&socket);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut reply = [0; 4096];
    socket.recv(&mut reply).ok().map(|length| read(&reply[..length]))
}

pub(crate) fn over_tcp(server: SocketAddr, packet: &[u8]) -> Answer {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.write_all(&[&(packet.len() as u16).to_be_bytes(), packet].concat()).unwrap();
    clock::run_until_readable(&stream);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut length = [0; 2];
    stream.read_exact(&mut length).unwrap();
    let mut reply = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut reply).unwrap();
    read(&reply)
}

pub(crate) fn ask(server: SocketAddr, name: &str, rtype: &str, subnet: Option<&str>) -> Answer {
    over_udp(server, &[&query(name, rtype, subnet)]).unwrap()
}

/// The data of the first record for the test's host, and the scope.
pub(crate) fn steer(server: SocketAddr, subnet: &str) -> String {
    let answer = ask(server, super::HOST, "A", Some(subnet));
    let data =
        answer.records.first().map_or(&*answer.rcode, |record| record.rsplit(' ').next().unwrap());
    format!("{data} /{}", answer.subnet.as_deref().unwrap_or_default().rsplit('/').next().unwrap())
}

fn read(reply: &[u8]) -> Answer {
    let message = Message::from_octets(reply).unwrap();
    let records =
        message.answer().unwrap().limit_to::<AllRecordData<_, ParsedName<_>>>().map(Result::unwrap);
    let subnet = message.opt().and_then(|opt| opt.opt().client_subnet());
    Answer {
        rcode: message.opt_rcode().to_string(),
        records: records.map(|it| format!("{} {} {}", it.owner(), it.rtype(), it.data())).collect(),
        has_soa: message.authority().unwrap().any(|record| record.unwrap().rtype() == Rtype::SOA),
        is_truncated: message.header().tc(),
        subnet: subnet.map(|it| {
            format!("{}/{}/{}", it.addr(), it.source_prefix_len(), it.scope_prefix_len())
        }),
    }
}
