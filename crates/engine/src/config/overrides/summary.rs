//! An override in a few words, for status, events and the log.

use cdni_fci::text::quote;
use ucdn_core::Action;
use ucdn_core::units::quantity;

use super::order::Override;
use crate::config::regions::label;

impl Override {
    /// Such as `drain big in gb for live`. It leaves out the times.
    pub(crate) fn summary(&self) -> String {
        let mut text = match self.action() {
            Ok(Action::Drain(dcdn)) => format!("drain {dcdn}"),
            Ok(Action::Deny) => "deny all clients".into(),
            Ok(Action::Pin { dcdn, session_keys }) => match &session_keys[..] {
                [key] => format!("pin the session {} to {dcdn}", quote(key)),
                keys => format!("pin {} sessions to {dcdn}", keys.len()),
            },
            Ok(Action::Prefer { tiers, moves_viewers, .. }) => {
                let who = if moves_viewers { "all viewers" } else { "new viewers" };
                let tiers = Vec::from_iter(tiers.iter().map(|it| tier(it))).join(", then ");
                let ramp = self.ramp.map(|it| format!(", over {it}")).unwrap_or_default();
                format!("send {who} to {tiers}{ramp}")
            }
            Ok(Action::Limit(change)) => {
                let levels = [("hard", change.hard), ("soft", change.soft)];
                let levels =
                    levels.into_iter().filter_map(|(key, it)| Some(format!("{key} {}", it?)));
                let levels = Vec::from_iter(levels).join(" and ");
                format!("set the limit {} of {} to {levels}", quote(&change.id), change.dcdn)
            }
            Ok(Action::Audience(costs)) => {
                let costs = costs
                    .iter()
                    .map(|(kind, it)| format!("{} of {kind}", quantity(Some(*it), kind)));
                let viewers = self.audience.iter().flatten().find_map(|it| it.viewers);
                let viewers = viewers.map(|it| format!("{it} ")).unwrap_or_default();
                format!("expect {viewers}viewers of {} each", Vec::from_iter(costs).join(" and "))
            }
            _ => "an order that this release cannot read".into(),
        };
        if let Some(list) = &self.footprints {
            text += &format!(" in {}", label(list));
        }
        if let Some(names) = &self.services {
            let names = Vec::from_iter(names.iter().map(|it| it.as_str().into()));
            text += &format!(" for {}", label(&names));
        }
        text
    }

    /// The one dCDN that it is about, if there is one.
    pub(crate) fn dcdn(&self) -> Option<&str> {
        let (limit, pin) = (self.limit.as_ref(), self.pin.as_ref());
        self.drain.as_deref().or(limit.map(|it| &*it.dcdn)).or(pin.map(|it| &*it.dcdn))
    }
}

fn tier(members: &[(String, f64)]) -> String {
    if let [(name, _)] = members {
        return name.clone();
    }
    let all: f64 = members.iter().map(|it| it.1).sum();
    let part = |(name, weight): &(String, f64)| {
        format!("{name} {}%", (1000.0 * weight / all).round() / 10.0)
    };
    Vec::from_iter(members.iter().map(part)).join(" and ")
}
