//! Implements `capgate ctl`, the client of a running gateway's admin port.

mod client;
mod show;
mod trace;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use self::client::Client;

const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    target: client::Target,
    /// Print the gateway's answer as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the links, backends, routes, mirrors and dropped messages
    Status,
    /// Stop sending new dialogues to a backend, take a link out of service, or hand this node's dialogues over
    /// to the other nodes of its cluster
    Drain {
        #[command(flatten)]
        subject: Subject,
        /// Wait until the backend has no open dialogue and no GPRS session, or the link is inactive, and fail if that
        /// takes longer than this, as in 2h
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, conflicts_with = "node")]
        wait: Option<Duration>,
        /// Drain the link even if open dialogues may have no other
        #[arg(long, requires = "link", conflicts_with_all = ["backend", "node"])]
        force: bool,
    },
    /// End the drain of a backend and lift its call gaps, or end the drain of a link or of this node
    Enable(Subject),
    /// Set the weight of a backend in a pool, until the gateway restarts
    Weight {
        /// Change the pool with this name
        pool: String,
        /// Change the weight of the backend with this name
        backend: String,
        /// Set the weight to this number. The word `reset` restores the configured weight
        #[arg(value_parser = parse_weight)]
        weight: Value,
    },
    /// Raise the level of the log for a while
    Log {
        /// Log at this level. One that shows no more than the configured level ends an earlier raise
        #[arg(value_parser = ["error", "warn", "info", "debug"])]
        level: String,
        /// Go back to the configured level after this time
        #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration, default_value = "10m")]
        time: Duration,
    },
    /// Read the configuration again, and apply either all of it or none of it
    Reload,
    /// List open dialogues, starting with the oldest of those found
    Dialogues(Dialogues),
    /// Show the latest malformed messages in hex, with the offset of each fault
    Errors,
    /// Show the messages of new dialogues or of a link as they pass through the gateway, until Ctrl-C
    Trace(trace::Arguments),
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Subject {
    /// Apply the command to the backend with this name
    backend: Option<String>,
    /// Apply the command to the link with this name, rather than to a backend
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Apply the command to this node, rather than to a backend
    #[arg(long)]
    node: bool,
}

#[derive(Args, serde::Serialize)]
struct Dialogues {
    /// List only dialogues whose IMSI matches one of these prefixes or ranges. A dialogue without an IMSI is
    /// matched by its calling number
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    imsi: Option<Vec<String>>,
    /// List only the dialogue that has this transaction id, in hex, on either leg
    #[arg(long, value_name = "HEX")]
    id: Option<String>,
    /// List only the dialogues of this route
    #[arg(long, value_name = "NAME")]
    route: Option<String>,
    /// List only the dialogues of this backend
    #[arg(long, value_name = "NAME")]
    backend: Option<String>,
    /// List at most this many dialogues, up to 10000 [default: 50]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

fn parse_weight(text: &str) -> Result<Value, &'static str> {
    if text == "reset" {
        Ok(Value::Null)
    } else {
        text.parse::<u32>().map(Value::from).or(Err("write a number, or `reset`"))
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode> {
    let client = arguments.target.client()?;
    let (answer, show): (_, fn(&Value) -> String) = match &arguments.command {
        Command::Status => (client.get("status")?, show::status),
        Command::Drain { subject: Subject { link: Some(link), .. }, wait, force } => {
            (drain(&client, &LINK, json!({ "link": link, "force": force }), *wait)?, show::link)
        }
        Command::Enable(Subject { link: Some(link), .. }) => {
            (client.post("enable", &json!({ "link": link }))?, show::enabled_link)
        }
        Command::Log { level, time } => {
            (client.post("log", &json!({ "level": level, "seconds": time.as_secs() }))?, show::log)
        }
        Command::Drain { subject: Subject { backend: None, .. }, .. } => {
            (client.post("drain", &json!({ "node": true }))?, show::node)
        }
        Command::Enable(Subject { backend: None, .. }) => {
            (client.post("enable", &json!({ "node": true }))?, show::node)
        }
        Command::Drain { subject: Subject { backend: Some(backend), .. }, wait, .. } => {
            (drain(&client, &BACKEND, json!({ "backend": backend }), *wait)?, show::backend)
        }
        Command::Enable(Subject { backend, .. }) => {
            (client.post("enable", &json!({ "backend": backend }))?, show::backend)
        }
        Command::Weight { pool, backend, weight } => (
            client.post("weight", &json!({ "pool": pool, "backend": backend, "weight": weight }))?,
            show::pool,
        ),
        Command::Reload => (arguments.target.reload(client)?, show::reload),
        Command::Dialogues(query) => {
            (client.post("dialogues", &serde_json::to_value(query)?)?, show::dialogues)
        }
        Command::Errors => (client.get("errors")?, show::errors),
        Command::Trace(trace) => return trace::run(&client, trace, arguments.json),
    };
    writeln!(io::stdout(), "{}", if arguments.json { answer.to_string() } else { show(&answer) })?;
    Ok(ExitCode::SUCCESS)
}

/// How the status shows the progress of one kind of drain.
struct Drained {
    /// The member of the status that lists things of this kind.
    list: &'static str,
    is_draining: fn(&Value) -> bool,
    /// Says what the drain still waits for, or returns `None` if it is complete.
    remainder: fn(&Value) -> Option<String>,
}

const BACKEND: Drained = Drained {
    list: "backends",
    is_draining: |backend| backend["draining"] == true,
    remainder: |backend| {
        let is_in_use = backend["open"] != 0 || backend["gprs_sessions"].as_u64().unwrap_or(0) != 0;
        is_in_use.then(|| format!("still has {}", show::load(backend)))
    },
};

const LINK: Drained = Drained {
    list: "links",
    is_draining: |link| link["state"] == "draining" || link["state"] == "drained",
    remainder: |link| (link["state"] != "drained").then(|| "is not inactive yet".to_owned()),
};

/// Drains a backend or a link, and returns its state. With `wait`, it returns only when the drain is complete.
fn drain(client: &Client, kind: &Drained, request: Value, wait: Option<Duration>) -> Result<Value> {
    let (mut state, since) = (client.post("drain", &request)?, Instant::now());
    let name = state["name"].as_str().unwrap_or_default().to_owned();
    // A Begin that was in progress may not be counted yet, so the first count of open dialogues proves
    // nothing.
    while let Some(limit) = wait {
        std::thread::sleep(DRAIN_POLL_INTERVAL);
        let status = client.get("status")?;
        let Some(latest) = show::items(&status[kind.list]).find(|it| it["name"] == *name) else { break };
        state = latest.clone();
        ensure!((kind.is_draining)(&state), "`{name}` has been enabled again");
        let Some(remainder) = (kind.remainder)(&state) else { break };
        ensure!(since.elapsed() < limit, "`{name}` {remainder}, and goes on draining");
    }
    Ok(state)
}
