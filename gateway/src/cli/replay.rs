//! Implements `capgate replay`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde_json::json;

use crate::capture::{Item, Options, Reader, Writer};
use crate::config::Config;
use crate::replay::Replay;
use capgate_engine::m3ua::LinkId;
use capgate_engine::settings::Network;

#[derive(Args)]
pub(super) struct Arguments {
    /// Try the configuration in this TOML file
    config: PathBuf,
    /// Replay this capture, in any format that `decode` reads. The name - means standard input
    capture: PathBuf,
    /// Write the messages that the gateway would send to this pcapng file
    #[arg(long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Take the capture to be from this network, and read it in that variant [default: the network of --link, or the one that
    /// the capture names]
    #[arg(long, value_name = "NAME", conflicts_with = "link")]
    network: Option<String>,
    /// Let Begins from the network arrive on this link [default: the link for their point code]
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Treat these links as down
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    down: Vec<String>,
    /// Print only the totals
    #[arg(long)]
    totals: bool,
    /// Print the results as lines of JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode> {
    let config = Config::load(&arguments.config)?;
    config.warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "{warning}"))?;
    let link_named = |name: &String| {
        let names = || config.settings.links.iter().map(|link| link.name.as_str());
        let index = names().position(|known| known == name);
        index.map(LinkId::new).with_context(|| {
            format!("there is no link `{name}`; choose from {}", names().collect::<Vec<_>>().join(", "))
        })
    };
    let link = arguments.link.as_ref().map(link_named).transpose()?;
    let down = arguments.down.iter().map(link_named).collect::<Result<Vec<_>>>()?;
    ensure!(link.is_none_or(|link| !down.contains(&link)), "--link names a link that --down leaves down");

    let networks = &config.settings.networks;
    let network_named = |name: &String| {
        networks.iter().find(|network| network.name == *name).with_context(|| {
            let names = Vec::from_iter(networks.iter().map(|network| network.name.as_str()));
            format!("there is no network `{name}`; choose from {}", names.join(", "))
        })
    };
    let network = arguments
        .network
        .as_ref()
        .map(network_named)
        .transpose()?
        .or(link.map(|link| config.settings.network_of(link)));
    let (variant, network) =
        (network.unwrap_or(config.settings.node_network()).variant, network.map(Network::id));

    let reader = Reader::open(&arguments.capture, Options { variant, progress: true })?;
    if let Some(output) = arguments.write.as_ref().and_then(|path| path.canonicalize().ok()) {
        let is_input = [&arguments.capture, &arguments.config]
            .iter()
            .any(|input| input.canonicalize().is_ok_and(|input| input == output));
        ensure!(!is_input, "--write would overwrite {}", output.display());
    }
    let writer = arguments.write.as_deref().map(Writer::create).transpose()?;
    let (mut replay, bar, mut out) = (
        Replay::new(config, (network, link), &down, writer),
        reader.progress_bar(),
        BufWriter::new(io::stdout().lock()),
    );
    let summary = reader.for_each(|item| {
        match item {
            Item::Message(message) => {
                if let Some(outcome) = replay.play(&message)?.filter(|_| !arguments.totals) {
                    let line =
                        if arguments.json { serde_json::to_string(&outcome)? } else { outcome.to_string() };
                    if bar.is_hidden() {
                        writeln!(out, "{line}")?
                    } else {
                        bar.suspend(|| writeln!(out, "{line}").and(out.flush()))?
                    }
                }
            }
            Item::Management(_) => {}
            Item::Fault(fault) => {
                replay.skip("malformed");
                bar.suspend(|| writeln!(io::stderr(), "{fault}"))?;
            }
        }
        Ok(())
    })?;
    if summary.skipped.total() > 0 {
        writeln!(io::stderr(), "skipped in the capture: {}", summary.skipped)?;
    }
    if summary.ignored_lines > 0 {
        writeln!(io::stderr(), "lines of text without a message: {}", summary.ignored_lines)?;
    }
    let totals = replay.finish()?;
    match arguments.json {
        true => writeln!(out, "{}", json!({ "totals": totals }))?,
        false => writeln!(out, "{}{totals}", if arguments.totals { "" } else { "\n" })?,
    }
    out.flush()?;
    ensure!(
        totals.messages > 0,
        "the capture holds no message that could be replayed; `capgate decode` shows what it holds"
    );
    Ok(ExitCode::SUCCESS)
}
