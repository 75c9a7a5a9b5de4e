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
pub(crate) use self::resolve::{AnswerData, Resolution, resolve};
pub(crate) use self::subnet::QuerySource;
pub(crate) use self::udp::{bind_udp, prepare_udp, serve_udp};
use crate::connections::{Acceptor, Connection, LINGER};
use crate::request_counters::{RequestCounters, RequestOutcome};
use ucdn::Engine;

pub(crate) async fn serve_tcp(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let (engine, counters) = (acceptor.engine.clone(), acceptor.counters.clone());
    let serve = move |connection| {
        let (engine, counters) = (engine.clone(), counters.clone());
        async move { _ = serve_connection(connection, &engine, &counters).await }
    };
    acceptor.run(listener, serve).await
}

async fn serve_connection(
    mut connection: Connection,
    engine: &Engine,
    counters: &RequestCounters,
) -> io::Result<()> {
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
            counters.count(RequestOutcome::Dropped);
            return Ok(());
        }
        packet.resize(length, 0);
        stream.read_exact(&mut packet).await?;
        let outcome = answer(&engine.snapshot(), &packet, connection.peer.ip(), false, &mut reply);
        counters.count(outcome);
        if outcome == RequestOutcome::Dropped {
            return Ok(());
        }
        stream.write_all(&[&(reply.len() as u16).to_be_bytes(), &reply[..]].concat()).await?;
        connection.activity.note_answer();
    }
}
