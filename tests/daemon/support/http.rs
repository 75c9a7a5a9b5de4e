//! An HTTP client that sends exactly the bytes that it is given.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::{PATIENCE, clock};

#[derive(Debug, Default)]
pub(crate) struct Response {
    /// 0 when there was none.
    pub(crate) status: u16,
    pub(crate) head: String,
    pub(crate) body: String,
    /// The body, for one that is no text.
    pub(crate) bytes: Vec<u8>,
}

impl Response {
    pub(crate) fn header(&self, wanted: &str) -> &str {
        header_in(&self.head, wanted)
    }

    #[track_caller]
    pub(crate) fn json(&self) -> serde_json::Value {
        self.body.parse().unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

pub(super) fn header_in<'a>(head: &'a str, wanted: &str) -> &'a str {
    let mut headers = head.lines().filter_map(|line| line.split_once(':'));
    headers
        .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        .map_or("", |(_, value)| value.trim())
}

/// `headers` are lines, `Host` among them.
pub(crate) fn get(address: SocketAddr, path: &str, headers: &str) -> Response {
    exchange(
        address,
        format!(
            "GET {path} HTTP/1.1\r\n{}\r\nConnection: close\r\n\r\n",
            headers.replace('\n', "\r\n")
        ),
    )
}

/// Reads until the server closes.
pub(crate) fn exchange(address: SocketAddr, request: impl AsRef<[u8]>) -> Response {
    let Ok(mut stream) = TcpStream::connect(address) else { return Response::default() };
    _ = stream.write_all(request.as_ref());
    response_on(stream)
}

/// Reads the response to a request that has been sent, until the server closes.
pub(crate) fn response_on(mut stream: TcpStream) -> Response {
    let mut bytes = Vec::new();
    clock::run_until_readable(&stream);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    _ = stream.read_to_end(&mut bytes);
    let text = String::from_utf8_lossy(&bytes);
    let (head, body) = text.split_once("\r\n\r\n").unwrap_or_default();
    Response {
        status: head.get(9..12).map_or(0, |code| code.parse().unwrap()),
        head: head.into(),
        body: body.into(),
        bytes: bytes.get(head.len() + 4..).unwrap_or_default().into(),
    }
}
