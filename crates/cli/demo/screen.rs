//! Shows the demo: redrawn in place on a terminal, and a line each second elsewhere.

use std::io::{self, IsTerminal, Write};

use ucdn::{DcdnState, DcdnView, Status};
use ucdn_server::Addresses;

use super::HOST;
use super::dcdns::DemoDcdn;
use super::packager::PATH;
use crate::table::Table;
use crate::units::{percent, quantity};

pub(super) struct Screen {
    is_terminal: bool,
    /// Lines of the last frame.
    drawn: usize,
    /// Requests so far for each dCDN, and last for the fallback.
    totals: Vec<u64>,
}

impl Screen {
    pub(super) fn open(addresses: Addresses, token: &str, playlist: &str) -> io::Result<Self> {
        let api = addresses.api;
        let mut out = io::stdout().lock();
        writeln!(out, "A packager's playlist of one variant, as a viewer gets it:\n")?;
        playlist.lines().try_for_each(|line| writeln!(out, "  {line}"))?;
        writeln!(out)?;
        writeln!(
            out,
            "Four simulated dCDNs report their egress seconds late. Big and east split the south\n70/30 and the north 30/70. East soon fails, and recovers. As the audience grows,"
        )?;
        writeln!(
            out,
            "traffic spills from one to the next and then to the fallback. Meanwhile, try:\n"
        )?;
        writeln!(out, "  http://{api}/  (the status page; to give orders, sign in with {token})")?;
        writeln!(out, "  curl 'http://{api}/v1/decide?client=198.18.0.7&host={HOST}'")?;
        if let Some(http) = addresses.http {
            writeln!(
                out,
                "  curl -i -H 'Host: {HOST}' -H 'X-Forwarded-For: 198.18.0.7' http://{http}/live/1.ts"
            )?;
            writeln!(
                out,
                "  curl -H 'Host: {HOST}' -H 'X-Forwarded-For: 198.18.0.7' http://{http}{PATH}"
            )?;
        }
        if let Some(dns) = addresses.dns {
            writeln!(out, "  dig @{} -p {} {HOST} +subnet=198.18.0.0/24", dns.ip(), dns.port())?;
        }
        writeln!(out)?;
        Ok(Self { is_terminal: out.is_terminal(), drawn: 0, totals: Vec::new() })
    }

    pub(super) fn show(
        &mut self,
        second: f64,
        audience: f64,
        status: &Status,
        dcdns: &[DemoDcdn],
    ) -> io::Result<()> {
        let before = std::mem::replace(&mut self.totals, totals(status));
        let rates: Vec<u64> = self
            .totals
            .iter()
            .enumerate()
            .map(|(at, total)| total - before.get(at).unwrap_or(&0))
            .collect();
        let heading = format!("{second:3.0} s, {audience:4.0} new viewers/s");
        let fallback = rates[dcdns.len()];
        if !self.is_terminal {
            let part = |((dcdn, view), rate): ((&DemoDcdn, &DcdnView), &u64)| match view.state {
                DcdnState::Active => format!(
                    "{} {rate:3}/s at {:>3}",
                    dcdn.name,
                    percent(dcdn.egress().0 / dcdn.hard)
                ),
                state => format!("{} {:12}", dcdn.name, state.as_str()),
            };
            let parts: Vec<String> =
                dcdns.iter().zip(&status.dcdns).zip(&rates).map(part).collect();
            return writeln!(
                io::stdout(),
                "{heading}: {}, fallback {fallback}/s",
                parts.join(", ")
            );
        }
        let mut table = Table::new(["DCDN", "", "GETS", "EGRESS (| soft, ] hard)", "", "ADMITS"]);
        for ((dcdn, view), rate) in dcdns.iter().zip(&status.dcdns).zip(&rates) {
            let (egress, share) =
                (dcdn.egress().0, view.limits.first().map_or(0.0, |limit| limit.share));
            let [name, about] = [dcdn.name, dcdn.about].map(str::to_owned);
            table.add([
                name,
                about,
                format!("{rate:3}/s"),
                gauge(egress / dcdn.hard),
                format!("{:11}", quantity(Some(egress), "egress")),
                if view.state == DcdnState::Active {
                    percent(share)
                } else {
                    view.state.as_str().into()
                },
            ]);
        }
        table.add(["fallback", "", &format!("{fallback:3}/s"), "", "", ""].map(str::to_owned));
        let frame = format!("{heading}; Ctrl-C ends it\n{table}");
        let up = if self.drawn > 0 { format!("\x1b[{}F\x1b[J", self.drawn) } else { String::new() };
        self.drawn = frame.lines().count();
        // Without wrapping, so that the count of lines holds on a narrow terminal.
        write!(io::stdout(), "{up}\x1b[?7l{frame}\x1b[?7h")?;
        io::stdout().flush()
    }

    pub(super) fn close(self, status: &Status, dcdns: &[DemoDcdn]) -> io::Result<()> {
        let totals = totals(status);
        let mut table = Table::new(["DCDN", "REQUESTS", "PEAK / HARD"]);
        for (dcdn, total) in dcdns.iter().zip(&totals) {
            table.add([
                dcdn.name.into(),
                total.to_string(),
                format!("{:.2}", dcdn.egress().1 / dcdn.hard),
            ]);
        }
        table.add(["fallback".into(), totals[dcdns.len()].to_string(), String::new()]);
        write!(io::stdout(), "\n{table}")
    }
}

fn totals(status: &Status) -> Vec<u64> {
    status
        .dcdns
        .iter()
        .map(|dcdn| dcdn.delegated)
        .chain([status.fallbacks.values().sum()])
        .collect()
}

fn gauge(part_of_hard: f64) -> String {
    let cell = |at: u32| if f64::from(at) + 0.5 < part_of_hard * 20.0 { '█' } else { '·' };
    format!(
        "[{}|{}]",
        (0..16).map(cell).collect::<String>(),
        (16..20).map(cell).collect::<String>()
    )
}
