//! Load generators. Clients' addresses travel as data; every packet goes to loopback.

use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use domain::base::{Message, MessageBuilder, Name, ParsedName, Rtype};
use domain::rdata::Cname;
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};

use crate::workload::HOST;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Protocol {
    Redirect,
    Json,
    Dns,
}

pub(crate) struct Client {
    protocol: Protocol,
    server: SocketAddr,
    requests: Vec<Vec<u8>>,
    /// Where the next round goes on, so that all the clients are used.
    next: usize,
}

impl Client {
    pub(crate) fn new(protocol: Protocol, port: u16, clients: &[IpAddr]) -> Self {
        let requests = clients.iter().map(|&client| request(protocol, client, 24)).collect();
        Self { protocol, server: ([127, 0, 0, 1], port).into(), requests, next: 0 }
    }

    /// The target for one client; `None` while the server is not up.
    pub(crate) fn ask(&self, client: IpAddr) -> Option<String> {
        let (request, mut buffer) = (request(self.protocol, client, 32), [0; 2048]);
        if self.protocol != Protocol::Dns {
            let mut stream = self.connect().ok()?;
            stream.write_all(&request).ok()?;
            return target_in(read_response(&mut stream, &mut buffer)?);
        }
        let socket = self.udp();
        let length = socket.send(&request).and_then(|_| socket.recv(&mut buffer)).ok()?;
        let reply = Message::from_octets(&buffer[..length]).ok()?;
        let record = reply.answer().ok()?.limit_to::<Cname<ParsedName<_>>>().next()?.ok()?;
        Some(record.data().cname().to_string())
    }

    /// Keeps the server busy, and returns the time of each request that was answered.
    pub(crate) fn saturate(&mut self, length: Duration) -> Vec<Duration> {
        let end = Instant::now() + length;
        if self.protocol == Protocol::Dns { self.saturate_udp(end) } else { self.saturate_tcp(end) }
    }

    /// Asks at a steady rate, for `probe` now and then, until `is_done` likes its answer.
    pub(crate) fn paced(&self, probe: IpAddr, is_done: impl Fn(&str) -> bool) -> Vec<Duration> {
        let (mut stream, mut buffer, mut latencies) =
            (self.connect().unwrap(), [0; 2048], Vec::new());
        let (probe, started) = (request(self.protocol, probe, 32), Instant::now());
        for (request, count) in self.requests.iter().cycle().zip(0u32..) {
            let (due, is_probe) = (started + PACE * count, count % 10 == 9);
            while Instant::now() < due {
                std::hint::spin_loop();
            }
            stream.write_all(if is_probe { &probe } else { request }).unwrap();
            let response = read_response(&mut stream, &mut buffer).unwrap();
            latencies.push(due.elapsed());
            if is_probe && is_done(&target_in(response).unwrap()) {
                break;
            }
        }
        latencies
    }

    /// Goes round the connections in order, which costs less than polling them.
    fn saturate_tcp(&mut self, end: Instant) -> Vec<Duration> {
        let mut connections: Vec<_> =
            (0..CONNECTIONS).map(|_| (self.connect().unwrap(), None::<Instant>)).collect();
        let (mut buffer, mut latencies) = ([0; 2048], Vec::new());
        while Instant::now() < end {
            for (stream, sent) in &mut connections {
                if let Some(sent) = sent {
                    let response = read_response(stream, &mut buffer).unwrap();
                    assert!(response[9..].starts_with(b"302") || response[9..].starts_with(b"200"));
                    latencies.push(sent.elapsed());
                }
                *sent = Some(Instant::now());
                let at = self.advance();
                stream.write_all(&self.requests[at]).unwrap();
            }
        }
        latencies
    }

    /// Sends and receives in batches, since one system call for each query cannot keep up.
    fn saturate_udp(&mut self, end: Instant) -> Vec<Duration> {
        let socket = self.udp();
        let (mut sending, mut receiving) = (
            MultiHeaders::<SockaddrIn>::preallocate(BATCH, None),
            MultiHeaders::<SockaddrIn>::preallocate(BATCH, None),
        );
        let (mut sent_at, mut buffers, mut latencies) =
            (vec![end; 1 << 16], [[0; 512]; BATCH], Vec::new());
        let mut outstanding = 0;
        while Instant::now() < end {
            while outstanding + BATCH <= OUTSTANDING {
                let now = Instant::now();
                let batch: [usize; BATCH] = std::array::from_fn(|_| {
                    let at = self.advance();
                    self.requests[at][..2].copy_from_slice(&(at as u16).to_be_bytes());
                    sent_at[usize::from(at as u16)] = now;
                    at
                });
                let slices = batch.map(|at| [IoSlice::new(&self.requests[at])]);
                outstanding += sendmmsg(
                    socket.as_raw_fd(),
                    &mut sending,
                    &slices,
                    [None; BATCH],
                    [],
                    MsgFlags::empty(),
                )
                .unwrap()
                .count();
            }
            let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
            let Ok(replies) = recvmmsg(
                socket.as_raw_fd(),
                &mut receiving,
                &mut slices,
                MsgFlags::MSG_WAITFORONE,
                None,
            ) else {
                outstanding = 0;
                continue;
            };
            let (count, now) = (replies.count(), Instant::now());
            outstanding = outstanding.saturating_sub(count);
            for reply in &buffers[..count] {
                assert_eq!((reply[3] & 15, reply[7]), (0, 1), "one record and no error");
                latencies
                    .push(now - sent_at[usize::from(u16::from_be_bytes([reply[0], reply[1]]))]);
            }
        }
        latencies
    }

    fn advance(&mut self) -> usize {
        self.next = (self.next + 1) % self.requests.len();
        self.next
    }

    fn connect(&self) -> std::io::Result<TcpStream> {
        let stream = TcpStream::connect(self.server)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(10)))?;
        Ok(stream)
    }

    fn udp(&self) -> UdpSocket {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket
            .connect(self.server)
            .and_then(|()| socket.set_read_timeout(Some(Duration::from_millis(200))))
            .unwrap();
        socket
    }
}

fn request(protocol: Protocol, client: IpAddr, subnet_length: u8) -> Vec<u8> {
    match protocol {
        Protocol::Redirect => format!("GET /live/main.m3u8?a=1 HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {client}\r\n\r\n").into(),
        Protocol::Json => format!("GET /v1/decide?client={client}&host={HOST}&path=/live/main.m3u8 HTTP/1.1\r\nHost: ucdn\r\n\r\n").into(),
        Protocol::Dns => {
            let mut question = MessageBuilder::new_vec().question();
            question.push((HOST.parse::<Name<Vec<u8>>>().unwrap(), Rtype::A)).unwrap();
            let mut additional = question.additional();
            let options = additional.opt(|opt| {
                opt.set_udp_payload_size(1232);
                opt.client_subnet(subnet_length, 0, client)
            });
            options.map(|()| additional.finish()).unwrap()
        }
    }
}

/// Every server here writes a whole response at once, so one read gets it.
fn read_response<'b>(stream: &mut TcpStream, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
    let length = stream.read(buffer).ok()?;
    Some(&buffer[..length]).filter(|response| response.starts_with(b"HTTP/1.1 "))
}

/// The host of the first URL.
fn target_in(response: &[u8]) -> Option<String> {
    Some(std::str::from_utf8(response).ok()?.split_once("://")?.1.split('/').next()?.to_owned())
}

const CONNECTIONS: usize = 64;
const BATCH: usize = 32;
const OUTSTANDING: usize = 128;
/// Slow enough for one connection to keep up when each request must wake both cores.
const PACE: Duration = Duration::from_micros(500);
