//! Authoritative DNS over UDP and TCP, with EDNS Client Subnet (RFC 7871).

mod answer;
mod query;
mod reply;
mod resolve;
mod subnet;
mod udp;

use std::io;
use std::net::TcpListener;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use self::answer::MAX_QUERY;
pub(crate) use self::answer::answer;
pub(crate) use self::resolve::{Data, Resolution, resolve};
pub(crate) use self::subnet::Asker;
pub(crate) use self::udp::{bind_udp, prepare_udp, serve_udp};
use crate::connections::{Acceptor, Connection, LINGER};
use crate::tally::{Outcome, Tally};
use ucdn::Engine;

pub(crate) async fn serve_tcp(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let (engine, tally) = (acceptor.engine.clone(), acceptor.tally.clone());
    let serve = move |connection| {
        let (engine, tally) = (engine.clone(), tally.clone());
        async move { _ = converse(connection, &engine, &tally).await }
    };
    acceptor.run(listener, serve).await
}

async fn converse(mut connection: Connection, engine: &Engine, tally: &Tally) -> io::Result<()> {
    let (stream, mut packet, mut reply) = (&mut connection.stream, Vec::new(), Vec::new());
    let mut closing = std::pin::pin!(async {
        if connection.closing.await.is_ok() {
            tokio::time::sleep(LINGER).await;
        }
    });
    loop {
        let length = tokio::select! {
            length = stream.read_u16() => usize::from(length?),
            () = &mut closing => return Ok(()),
        };
        if length > MAX_QUERY {
            tally.count(Outcome::Dropped);
            return Ok(());
        }
        packet.resize(length, 0);
        stream.read_exact(&mut packet).await?;
        let outcome = answer(&engine.snapshot(), &packet, connection.peer.ip(), false, &mut reply);
        tally.count(outcome);
        if outcome == Outcome::Dropped {
            return Ok(());
        }
        stream.write_all(&[&(reply.len() as u16).to_be_bytes(), &reply[..]].concat()).await?;
        connection.activity.note_answer();
    }
}
