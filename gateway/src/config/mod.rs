//! The configuration: one TOML file, checked and resolved into the settings of the engine and the process.
//!
//! The crate `capgate-config-file` has the shape of the text. Here `sections` resolves it, and `rewrite`
//! resolves the rules in it. Below them, `lists` reads subscriber lists and lookup tables, `syntax` reads
//! single values, `diagnostics` words the errors, and `notation` reads numbers.

mod collected;
mod diagnostics;
mod lists;
mod notation;
mod process;
mod rewrite;
mod sections;
mod syntax;
mod text_file;

use std::path::Path;

use anyhow::{Context, ensure};

pub use capgate_config_file::{Isolation, Log, LogFormat, LogLevel};
use capgate_engine::settings::Settings;

use self::diagnostics::SourceFile;
pub use self::diagnostics::{Diagnostic, Severity};
pub use self::notation::NumberKind;
pub use self::notation::numbers::parse_pattern;
pub use self::process::{Admin, Cluster, ProcessSettings, Store};
use self::sections::Resolved;
pub use self::sections::{load_contexts, parse_network};
pub use self::syntax::values::parse_point_code;
use crate::printable::escaped;

/// A configuration file that has been read and checked.
#[derive(Debug)]
pub struct Config {
    /// The settings of the engine.
    pub settings: Settings,
    pub process: ProcessSettings,
    /// Unlike the other settings of the process, these can change in a reload.
    pub admin: Admin,
    pub warnings: Vec<Diagnostic>,
    /// A line for the log about each subscriber list and lookup table that was read.
    pub lists: Vec<String>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&text_file::read(path)?, path)
    }

    /// `path` names the text in errors, and the files that the text names are found beside it.
    pub fn parse(text: &str, path: &Path) -> Result<Self, Diagnostic> {
        let source = SourceFile { path, text };
        let Resolved { settings, process, admin, warnings, lists } =
            sections::resolve(source).map_err(|problem| problem.locate(source, Severity::Error))?;
        Ok(Self {
            settings,
            process,
            admin,
            warnings: warnings.into_iter().map(|warning| warning.locate(source, Severity::Warning)).collect(),
            lists: lists.iter().map(|line| escaped(line).into_owned()).collect(),
        })
    }

    /// Reads `[admin]` alone, so that a gateway can be reached while the rest of its file is being edited.
    pub fn load_admin(path: &Path) -> Result<Admin, Diagnostic> {
        let text = text_file::read(path)?;
        sections::resolve_admin(&text)
            .map_err(|problem| problem.locate(SourceFile { path, text: &text }, Severity::Error))
    }

    /// Takes the node's number from the command line, so that all nodes can have one file.
    pub fn choose_node(&mut self, chosen: Option<u8>) -> anyhow::Result<()> {
        let Some(Cluster { node, nodes, .. }) = &mut self.process.cluster else {
            ensure!(chosen.is_none(), "--node needs a [cluster] section");
            return Ok(());
        };
        ensure!(node.and(chosen).is_none(), "the file has `cluster.node`: remove that, or --node");
        let only = (nodes.len() == 1).then_some(0);
        let number =
            node.or(chosen).or(only).context("say which node this is, with --node or `cluster.node`")?;
        ensure!(
            usize::from(number) < nodes.len(),
            "there is no node {number}: `cluster.nodes` lists 0 to {}",
            nodes.len() - 1
        );
        *node = Some(number);
        self.settings.cluster = self.process.cluster.as_ref().map(Cluster::for_engine);
        Ok(())
    }

    /// Prepares the file for a reload of the process that runs with `running`. Fails if the file changes what
    /// only a restart can change.
    pub fn continue_process(&mut self, running: &ProcessSettings) -> anyhow::Result<()> {
        let new = &mut self.process;
        if let (Some(cluster), Some(running)) = (&mut new.cluster, &running.cluster) {
            cluster.node = cluster.node.or(running.node);
        }
        for (section, is_same) in [
            ("[node]", new.pin_workers == running.pin_workers && new.state_dir == running.state_dir),
            ("[cluster]", new.cluster == running.cluster),
            ("[log]", new.log == running.log),
        ] {
            ensure!(is_same, "a change of {section} needs a restart");
        }
        Ok(())
    }
}
