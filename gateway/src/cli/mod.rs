//! Parses the command line, and runs the chosen command.

mod ctl;
mod decode;
mod demo;
mod package_files;
mod replay;
mod run;
mod sim;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, Subcommand};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::config::{Config, Diagnostic};
use crate::printable::escaped;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A TCAP/CAP gateway between mobile switches and their service nodes
#[derive(Parser)]
#[command(name = "capgate", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a gateway with a simulated switch and simulated SCFs on loopback
    Demo(demo::Arguments),
    /// Run the gateway until SIGTERM or SIGINT. SIGHUP reloads its configuration
    Run {
        /// Read the configuration from this TOML file
        config: PathBuf,
        /// Run as the node with this index in `cluster.nodes`, counted from 0. A name that ends in the index,
        /// such as capgate-2, works too
        #[arg(long, value_name = "N", value_parser = run::parse_node)]
        node: Option<u8>,
    },
    /// Check a configuration and its subscriber lists, without opening a socket
    Check {
        /// Read the configuration from this TOML file
        config: PathBuf,
    },
    /// Inspect or change a running gateway
    Ctl(ctl::Arguments),
    /// Decode captures or hex, and print the messages as trees, JSON lines or ladder diagrams
    Decode(decode::Arguments),
    /// Show what a configuration would do with a capture, without opening a socket
    Replay(replay::Arguments),
    /// Simulate a switch or an SCF
    #[command(subcommand)]
    Sim(Box<sim::Command>),
    /// Write the man pages and shell completions, laid out as in /usr/share
    #[command(hide = true)]
    PackageFiles { folder: PathBuf },
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    // A service manager puts the output of the other commands into the log, which must show no subscriber.
    let may_show_subscribers = matches!(command, Command::Check { .. } | Command::Replay(_));
    let outcome = match command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run { config, node } => run::run(&config, node),
        Command::Check { config } => check(&config),
        Command::Ctl(arguments) => ctl::run(&arguments),
        Command::Decode(arguments) => decode::run(&arguments),
        Command::Replay(arguments) => replay::run(&arguments),
        Command::Sim(command) => sim::run(*command),
        Command::PackageFiles { folder } => package_files::run(&folder),
    };
    outcome.unwrap_or_else(|error| {
        // The reader of the pipe has closed it, as `head` does. That is not a failure.
        if error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        match error.downcast_ref::<Diagnostic>().filter(|_| may_show_subscribers) {
            Some(diagnostic) => _ = writeln!(io::stderr(), "{}", diagnostic.in_full()),
            None => report(&error, io::stderr()),
        }
        ExitCode::FAILURE
    })
}

/// Writes the error that ends a command. It uses one write, so that other output cannot split it.
fn report(error: &anyhow::Error, mut stderr: impl Write) {
    let prefix = if error.is::<Diagnostic>() { "" } else { "error: " };
    let text =
        Vec::from_iter(format!("{error:#}").split('\n').map(|line| escaped(line).into_owned())).join("\n");
    // If this write fails, there is nowhere left to report that.
    let _ = stderr.write_all(format!("{prefix}{text}\n").as_bytes());
}

fn check(path: &Path) -> Result<ExitCode> {
    let config = Config::load(path)?;
    config.warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "{}", warning.in_full()))?;
    let count = |count: usize, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let capgate_engine::settings::Settings { links, backends, pools, .. } = &config.settings;
    let parts = [
        count(links.len(), "link"),
        count(backends.len(), "backend"),
        count(pools.len(), "pool"),
        count(config.settings.current_routes().count(), "route"),
    ];
    config.lists.iter().try_for_each(|list| writeln!(io::stdout(), "{list}"))?;
    writeln!(io::stdout(), "{} is valid: {}", path.display(), parts.join(", "))?;
    Ok(ExitCode::SUCCESS)
}

/// Returns a flag that the first SIGINT or SIGTERM sets. A second signal ends the process at once.
fn stop_on_signal() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, stop.clone())?;
        flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}
