//! `ucdn override`

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Map, Value, json};

use crate::remote::{Remote, list, text, unsaved_overrides};
use crate::table::{Table, printable};
use crate::units::{percent, quantity};
use crate::{CommandResult, write_json_line};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Set an override, in place of any of the same name
    Set(Box<SetOptions>),
    /// Show the overrides that are in force, and those that will be
    List(ListOptions),
    /// Lift an override
    Remove(Order),
}

#[derive(clap::Args)]
pub(crate) struct SetOptions {
    #[command(flatten)]
    action: Action,
    /// Let the split take hold gradually, over this time
    #[arg(long, value_parser = crate::parse_time, value_name = "TIME")]
    ramp: Option<Duration>,
    /// Apply the split to viewers who are watching too
    #[arg(long)]
    move_viewers: bool,
    /// The limit's new hard level, such as "400 Gbit/s"
    #[arg(long, requires = "limit", value_name = "LEVEL")]
    hard: Option<String>,
    /// Its new soft level [default: in the same ratio to hard]
    #[arg(long, requires = "limit", value_name = "LEVEL")]
    soft: Option<String>,
    /// The sessions to pin
    #[arg(long, requires = "pin", value_delimiter = ',', value_name = "LIST")]
    session_keys: Vec<String>,
    /// When it begins, such as 2026-12-26T18:00:00Z or 2026-12-26T18:00[Europe/London] [default: now]
    #[arg(long, value_name = "MOMENT")]
    from: Option<String>,
    /// When it ends [default: when it is removed]
    #[arg(long, value_name = "MOMENT")]
    until: Option<String>,
    /// End it so long after it begins, such as 5h
    #[arg(long = "for", conflicts_with = "until", value_parser = crate::parse_time, value_name = "TIME")]
    duration: Option<Duration>,
    /// Only for the services with these names
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    services: Option<Vec<String>>,
    /// Only for these prefixes, countries, subdivisions, AS numbers and regions, such as de,as64496
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    footprints: Option<Vec<String>>,
    /// How many of the --audience are expected to be watching on average, for the forecast of the bills
    #[arg(long, requires = "audience", conflicts_with_all = ["prefer", "drain", "deny", "limit", "pin"], value_name = "COUNT")]
    viewers: Option<u64>,
    #[command(flatten)]
    order: Order,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Action {
    /// A tier, such as east or big=80,east=20; repeat it for the next tier
    #[arg(long, value_parser = tier, value_name = "TIER")]
    prefer: Option<Vec<Value>>,
    /// Take this dCDN out of service
    #[arg(long, value_name = "DCDN")]
    drain: Option<String>,
    /// Refuse the clients
    #[arg(long)]
    deny: bool,
    /// Give this limit other levels, with --hard or --soft
    #[arg(long, value_parser = |text: &str| pair(text, '/', "big/contract-egress"), value_name = "DCDN/ID")]
    limit: Option<(String, String)>,
    /// Send some sessions to this dCDN, with --session-keys
    #[arg(long, requires = "session_keys", value_name = "DCDN")]
    pin: Option<String>,
    /// Announce what each viewer who comes now costs, such as "egress=8 Mbit/s"; repeat it for other types
    #[arg(long, value_parser = |text: &str| pair(text, '=', "\"egress=8 Mbit/s\""), value_name = "TYPE=COST")]
    audience: Option<Vec<(String, String)>>,
}

#[derive(clap::Args)]
pub(crate) struct Order {
    /// The override's name
    name: String,
    /// For the record of events
    #[arg(long)]
    reason: Option<String>,
    /// Change nothing, and say what would move and whether there is room
    #[arg(long)]
    dry_run: bool,
    /// Print the daemon's answer as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Remote,
}

#[derive(clap::Args)]
pub(crate) struct ListOptions {
    /// Print them as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Remote,
}

pub(crate) fn run(command: &Command) -> CommandResult {
    match command {
        Command::Set(options) => options.order.give(Method::PUT, options.members())?,
        Command::Remove(order) => order.give(Method::DELETE, json!({"reason": order.reason}))?,
        Command::List(options) => {
            let all = options.daemon.call(Method::GET, &["v1", "overrides"], &[], None)?;
            match options.json {
                true => write_json_line(&mut io::stdout(), &all)?,
                false => write_list(list(&all))?,
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl SetOptions {
    fn members(&self) -> Value {
        let Action { prefer, drain, deny, limit, pin, audience } = &self.action;
        let span =
            |time: Option<Duration>| time.map(|it| humantime::format_duration(it).to_string());
        let cost = |(limit_type, cost): &(String, String)| {
            let mut entry = json!({"limit-type": limit_type, "cost": cost});
            let has_egress = audience.iter().flatten().any(|it| it.0 == "egress");
            // Without an entry for egress, the daemon says what is wrong.
            if let Some(viewers) = self.viewers.filter(|_| limit_type == "egress" || !has_egress) {
                entry["viewers"] = viewers.into();
            }
            entry
        };
        json!({
            "prefer": prefer,
            "ramp": span(self.ramp),
            "move-viewers": self.move_viewers.then_some(true),
            "drain": drain,
            "deny": deny.then_some(true),
            "limit": limit.as_ref().map(|(dcdn, id)| json!({"dcdn": dcdn, "id": id, "hard": self.hard, "soft": self.soft})),
            "pin": pin.as_ref().map(|dcdn| json!({"dcdn": dcdn, "session-keys": self.session_keys})),
            "audience": audience.as_ref().map(|all| Vec::from_iter(all.iter().map(cost))),
            "from": self.from,
            "until": self.until,
            "for": span(self.duration),
            "services": self.services,
            "footprints": self.footprints,
            "reason": self.order.reason,
        })
    }
}

impl Order {
    fn give(&self, method: Method, body: Value) -> anyhow::Result<()> {
        let (query, is_set) =
            ([("dry-run", self.dry_run.then(|| "true".to_owned()))], method == Method::PUT);
        let reply =
            self.daemon.call(method, &["v1", "overrides", &self.name], &query, Some(body))?;
        let lines = match () {
            () if self.json => return Ok(write_json_line(&mut io::stdout(), &reply)?),
            () if self.dry_run => dry_run(&reply),
            () if !is_set => vec![format!("{} is lifted", self.name)],
            () if reply.is_null() => vec![format!("{} was set, and has ended", self.name)],
            () => {
                vec![format!("{} is {}: {}", self.name, text(&reply["state"]), described(&reply))]
            }
        };
        lines.iter().try_for_each(|line| writeln!(io::stdout(), "{}", printable(line)))?;
        unsaved_overrides(&reply["unsaved"]).for_each(|note| crate::complain(printable(&note)));
        Ok(())
    }
}

/// What it does and when.
pub(crate) fn described(it: &Value) -> String {
    let from = (it["state"] == "scheduled").then(|| format!(", from {}", moment(&it["from"])));
    let until = if it["until"].is_null() { "it is removed".into() } else { moment(&it["until"]) };
    format!("{}{}, until {until}", text(&it["summary"]), from.unwrap_or_default())
}

/// To the second.
pub(crate) fn moment(time: &Value) -> String {
    text(time).split_once('.').map_or(text(time).to_owned(), |(seconds, _)| format!("{seconds}Z"))
}

fn write_list(all: &[Value]) -> io::Result<()> {
    if all.is_empty() {
        return writeln!(io::stdout(), "there are no overrides");
    }
    let mut table = Table::new(["NAME", "STATE", "FROM", "UNTIL", "BY", "ORDER"]);
    for it in all {
        let own = |member: &str| text(&it[member]).to_owned();
        let state = it["progress"]
            .as_f64()
            .map_or(own("state"), |part| format!("ramp at {}", percent(part)));
        let until = if it["until"].is_null() { "-".into() } else { moment(&it["until"]) };
        let reason = it["reason"].as_str().map(|reason| format!(" ({reason})")).unwrap_or_default();
        table.add([
            own("name"),
            state,
            moment(&it["from"]),
            until,
            own("actor"),
            own("summary") + &reason,
        ]);
    }
    write!(io::stdout(), "{table}")?;
    let unsaved = all.iter().flat_map(|it| unsaved_overrides(&it["unsaved"]));
    all.iter()
        .filter_map(problem)
        .chain(unsaved)
        .try_for_each(|it| writeln!(io::stdout(), "{}", printable(&it)))
}

pub(crate) fn problem(it: &Value) -> Option<String> {
    Some(format!("warning: override {}: {}", text(&it["name"]), it["problem"].as_str()?))
}

fn dry_run(run: &Value) -> Vec<String> {
    let mut lines = vec![format!("dry run: {}", text(&run["summary"]))];
    lines.extend(list(&run["moves"]).iter().map(|it| {
        let (part, rate) = (it["part"].as_f64().unwrap_or(0.0), it["rate"].as_f64().unwrap_or(0.0));
        let (from, to, watching) = (text(&it["from"]), text(&it["to"]), &it["viewers"]);
        format!("  {from} to {to}: {} of viewers; {rate:.1} newcomers a second, and {watching} who are watching", percent(part))
    }));
    lines.extend(list(&run["moves"]).is_empty().then(|| "  nobody would move".to_owned()));
    lines.extend(list(&run["limits"]).iter().map(|it| {
        let [usage, after, hard] =
            ["usage", "after", "hard"].map(|key| quantity(it[key].as_f64(), text(&it["type"])));
        format!(
            "  {} {}: usage {usage}, then {after}, of hard {hard}",
            text(&it["dcdn"]),
            text(&it["id"])
        )
    }));
    lines.extend(list(&run["notes"]).iter().map(|note| format!("  {}", text(note))));
    lines.push(match run["has_room"].as_bool() {
        Some(true) => "there is room".into(),
        Some(false) => "there is NOT room for all".into(),
        None => "it is not known whether there is room".into(),
    });
    lines
}

fn tier(text: &str) -> Result<Value, String> {
    if !text.contains(['=', ',']) {
        return Ok(text.into());
    }
    let mut weights = Map::new();
    for member in text.split(',') {
        let (name, weight) = pair(member, '=', "big=80,east=20")?;
        let weight =
            weight.parse::<f64>().map_err(|_| format!("the weight of {name} is no number"))?;
        if weights.insert(name, weight.into()).is_some() {
            return Err("a name is given twice".into());
        }
    }
    Ok(weights.into())
}

pub(crate) fn pair(text: &str, between: char, example: &str) -> Result<(String, String), String> {
    let (first, second) =
        text.split_once(between).ok_or_else(|| format!("write it like {example}"))?;
    Ok((first.trim().to_owned(), second.trim().to_owned()))
}
