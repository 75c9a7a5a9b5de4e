//! The socket between two daemons of one configuration and one user.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use rustix::process::geteuid;
use serde::{Deserialize, Serialize};

use crate::sockets::Addresses;

/// Where the old process can be reached. It is no file, so a crash leaves nothing behind.
pub(crate) struct UpgradeSocket(pub(super) UnixListener);

pub(crate) struct Channel(UnixStream);

/// The upgrade socket and the sockets follow it.
#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) sockets: usize,
    pub(super) addresses: Addresses,
    pub(super) dcdns_in_service: Vec<String>,
    pub(super) geo_works: bool,
}

pub(super) const TAKE: &[u8] = b"take";
pub(super) const SERVING: &[u8] = b"serving";

impl UpgradeSocket {
    pub(crate) fn open(config: &Path) -> io::Result<Self> {
        UnixListener::bind_addr(&address_for(config)?).map(Self)
    }
}

impl Channel {
    pub(super) fn connect(config: &Path) -> io::Result<Self> {
        Self::with_same_user(UnixStream::connect_addr(&address_for(config)?)?)
    }

    /// Any user can connect to an abstract socket, and any can bind one.
    pub(super) fn with_same_user(stream: UnixStream) -> io::Result<Self> {
        let user = rustix::net::sockopt::socket_peercred(&stream)?.uid;
        if user != geteuid() {
            let cause = format!("the other process is of another user, {}", user.as_raw());
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
        }
        stream.set_write_timeout(Some(Duration::from_secs(30)))?;
        Ok(Self(stream))
    }

    pub(crate) fn send(&mut self, message: &[u8]) -> io::Result<()> {
        self.0.write_all(&(message.len() as u64).to_be_bytes())?;
        self.0.write_all(message)
    }

    pub(super) fn receive(&mut self, patience: Duration) -> io::Result<Vec<u8>> {
        self.0.set_read_timeout(Some(patience))?;
        let (mut length, mut message) = ([0; 8], Vec::new());
        self.0.read_exact(&mut length)?;
        let length = u64::from_be_bytes(length);
        let is_whole = (&self.0).take(length).read_to_end(&mut message)? as u64 == length;
        is_whole.then_some(message).ok_or(io::ErrorKind::UnexpectedEof.into())
    }

    pub(super) fn send_socket(&mut self, socket: BorrowedFd<'_>) -> io::Result<()> {
        let (mut space, sockets) =
            ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [socket]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&sockets));
        rustix::net::sendmsg(
            self.0.as_fd(),
            &[IoSlice::new(&[0])],
            &mut control,
            SendFlags::NOSIGNAL,
        )?;
        Ok(())
    }

    pub(super) fn receive_socket(&mut self) -> io::Result<OwnedFd> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        rustix::net::recvmsg(
            self.0.as_fd(),
            &mut [IoSliceMut::new(&mut [0])],
            &mut control,
            RecvFlags::CMSG_CLOEXEC,
        )?;
        let socket = control.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
            _ => None,
        });
        socket.ok_or(io::ErrorKind::UnexpectedEof.into())
    }
}

/// Every release must come to the same. The file itself may be a link that each deployment moves.
fn address_for(config: &Path) -> io::Result<SocketAddr> {
    let path = std::path::absolute(config)?;
    let path =
        path.parent().unwrap_or(&path).canonicalize()?.join(path.file_name().unwrap_or_default());
    let bytes = path.as_os_str().as_encoded_bytes().iter();
    let fnv = bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    SocketAddr::from_abstract_name(format!("ucdn/{fnv:016x}"))
}
