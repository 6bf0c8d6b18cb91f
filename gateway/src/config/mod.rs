//! The configuration: one TOML file, checked and resolved into what the engine and the runtime use.
//!
//! `file` is the shape of the text. `nodes`, `links`, `routes` and the like each check their sections, and
//! `succession` makes the result the next edition of a configuration that runs.

mod cells;
mod cluster;
mod conditions;
mod contexts;
mod error;
mod file;
mod health;
mod links;
mod lints;
mod masking;
mod mirrors;
mod nodes;
mod notation;
mod overload;
mod process;
mod rewrite;
mod routes;
mod rows;
mod secrets;
mod sheet;
mod spelling;
mod subscribers;
mod tables;
mod text;
mod timers;
mod values;

use std::path::Path;

pub use capgate_engine::settings::*;
pub use contexts::load_contexts;
pub use error::{Diagnostic, Severity};
pub use links::parse_network;
pub use notation::{Kind as NumberKind, parse_pattern};
pub use process::ProcessSettings;
pub use values::parse_point_code;

use self::error::{Problem, Source};
use crate::printable::escaped;
use capgate_engine::transform::mediate::Plans;

/// A configuration file that has been read and checked.
#[derive(Debug)]
pub struct Config {
    pub settings: Settings,
    pub process: ProcessSettings,
    pub admin: Admin,
    pub warnings: Vec<Diagnostic>,
    /// A line on what was read from each subscriber list.
    pub lists: Vec<String>,
}

impl std::ops::Deref for Config {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}

/// What the sections gather for the whole file, beside their own results.
#[derive(Default)]
struct Remarks {
    warnings: Vec<Problem>,
    lists: Vec<String>,
    rules: Vec<RuleName>,
}

impl Config {
    /// Reads `[admin]` alone, so a gateway can be reached while the rest of its file is being edited.
    pub fn load_admin(path: &Path) -> Result<Admin, Diagnostic> {
        #[derive(serde::Deserialize)]
        struct Part {
            #[serde(default)]
            admin: file::Admin,
        }
        let text = text::read(path)?;
        let read = || nodes::admin(&toml::from_str::<Part>(&text)?.admin);
        read().map_err(|problem| problem.locate(Source { path, text: &text }, Severity::Error))
    }
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Diagnostic> {
        Self::parse(&text::read(path)?, path)
    }

    /// `path` names the text in errors, and other files are found beside it.
    pub fn parse(text: &str, path: &Path) -> Result<Self, Diagnostic> {
        let source = Source { path, text };
        Self::resolve(source).map_err(|problem| problem.locate(source, Severity::Error))
    }

    fn resolve(source: Source<'_>) -> Result<Self, Problem> {
        let file: file::File = spelling::deserialize(source.text)?;
        let mut remarks = Remarks::default();

        let folder = source.path.parent().unwrap_or(Path::new(""));
        let node = nodes::node(&file.node, folder)?;
        let cluster = file.cluster.as_ref().map(|it| cluster::resolve(it, &file.node, folder)).transpose()?;
        let contexts = contexts::resolve(&file.contexts)?;
        let admin = nodes::admin(&file.admin)?;
        let links = links::all(&file.link, &mirrors::probes(&file.mirror), &node, &admin)?;
        let health = file.health.over(Health::default())?;
        let mut backends = nodes::backends(&file.backend, &file.node, &node, &links, health)?;
        for (backend, (_, section)) in backends.iter_mut().zip(file::in_order(&file.backend)) {
            backend.rewrites =
                rewrite::all(&section.rewrite, &format!("backend.{}", backend.name), folder, &mut remarks)?;
        }
        let pools = routes::pools(&file.pool, &backends)?;
        let mut routes = routes::all(&file.route, &links, &pools, &mut backends, folder, &mut remarks)?;
        let mirrors = mirrors::all(&file.mirror, &links, &pools, &mut backends, folder, &mut remarks)?;
        mirrors::attach(&file, &mirrors, &pools, &mut routes, &mut remarks)?;
        overload::rank_backends(&mut backends, &pools, &routes);
        let switches = overload::switches(&file.switch, &node, &routes)?;
        let outbound = links::outbound(&file.outbound, &node, &links, &backends)?;
        let Remarks { mut warnings, lists, rules } = remarks;
        warnings.extend(lints::all(&file, &contexts, &backends, &pools, &routes));

        let process = ProcessSettings {
            path: source.path.to_owned(),
            log: Log { level: file.log.level, format: file.log.format },
            pin_workers: node.pin_workers,
            state_dir: node.state_dir.clone(),
            cluster: cluster.clone(),
        };
        let mut settings = Settings {
            registry: IdRegistry::default(),
            plans: Plans::get(backends.iter().any(|backend| backend.protocol.is_some())),
            dialogues: nodes::dialogues(&file.dialogues)?,
            node,
            cluster,
            contexts,
            links,
            backends,
            pools,
            routes,
            mirrors,
            switches,
            outbound,
            rules,
        };
        settings.registry = IdRegistry::first(&settings);
        Ok(Self {
            settings,
            process,
            admin,
            warnings: warnings.into_iter().map(|warning| warning.locate(source, Severity::Warning)).collect(),
            lists: lists.iter().map(|line| escaped(line).into_owned()).collect(),
        })
    }
}
