//! Checks the sections of the file, and resolves the names in them to indexes.

mod cluster;
mod conditions;
mod contexts;
mod health;
mod links;
mod lints;
mod m3ua;
mod mirrors;
mod misrouting;
mod networks;
mod nodes;
mod outbound;
mod overload;
mod own_titles;
mod routes;
mod secrets;
mod timers;

use std::path::Path;

use capgate_engine::settings::{Health, IdRegistry, Settings};
use capgate_engine::transform::mediate::Plans;

pub use self::contexts::load_contexts;
pub use self::links::parse_network;
use super::collected::Collected;
use super::diagnostics::{Problem, SourceFile};
use super::process::{Admin, Cluster, ProcessSettings};
use super::rewrite;
use super::syntax::spelling;
use capgate_config_file::in_order;

/// The contents of a valid file.
pub(super) struct Resolved {
    pub settings: Settings,
    pub process: ProcessSettings,
    pub admin: Admin,
    pub warnings: Vec<Problem>,
    pub lists: Vec<String>,
}

/// Resolves each section after the sections that it can name.
pub(super) fn resolve(source: SourceFile<'_>) -> Result<Resolved, Problem> {
    let file = spelling::deserialize(source.text)?;
    let mut collected = Collected::default();

    let folder = source.path.parent().unwrap_or(Path::new(""));
    let node = nodes::node(&file.node)?;
    let networks = networks::resolve(&file, &node)?;
    let cluster = file.cluster.as_ref().map(|it| cluster::resolve(it, &file.node, folder)).transpose()?;
    let contexts = contexts::resolve(&file.contexts)?;
    let admin = nodes::admin(&file.admin)?;
    let links = links::resolve(&file.link, &mirrors::probes(&file.mirror), &networks, &admin)?;
    m3ua::check_stored_format(&file.link, node.stored_format)?;
    let health = health::resolve(&file.health, Health::default())?;
    let mut backends = nodes::backends(&file.backend, &networks, &links, health)?;
    for (backend, (_, section)) in backends.iter_mut().zip(in_order(&file.backend)) {
        backend.rewrites =
            rewrite::resolve(&section.rewrite, &format!("backend.{}", backend.name), folder, &mut collected)?;
    }
    let pools = routes::pools(&file.pool, &backends)?;
    let dialogues = nodes::dialogues(&file.dialogues)?;
    let mut routes = routes::resolve(
        &file.route,
        (&networks, &links),
        (&pools, dialogues.timeouts),
        &mut backends,
        folder,
        &mut collected,
    )?;
    let mirrors =
        mirrors::resolve(&file.mirror, (&networks, &links), &pools, &mut backends, folder, &mut collected)?;
    mirrors::attach(&file, &mirrors, &pools, &mut routes)?;
    overload::set_top_priorities(&mut backends, &pools, &routes);
    let switches = overload::switches(&file.switch, &networks, &routes)?;
    let mut outbound = links::outbound(&file.outbound, &networks, &links, &backends)?;
    outbound::resolve(
        &file,
        &mut outbound,
        (&mirrors, dialogues.timeouts),
        &mut routes,
        folder,
        &mut collected,
    )?;
    outbound::check_stored_format(&file, &node)?;
    mirrors::warn_of_unused(&file, &routes, &mut collected);
    let Collected { mut warnings, lists, rules } = collected;
    warnings.extend(lints::warnings(&file, &contexts, &backends, &pools, &routes[..file.route.len()]));

    let process = ProcessSettings {
        path: source.path.to_owned(),
        log: file.log,
        pin_workers: file.node.pin_workers.unwrap_or(true),
        state_dir: file.node.state_dir.as_ref().map(|name| folder.join(name.get_ref())),
        cluster,
    };
    let mut settings = Settings {
        registry: IdRegistry::default(),
        plans: Plans::get(false),
        dialogues,
        node,
        networks,
        cluster: process.cluster.as_ref().map(Cluster::for_engine),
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
    settings.plans = Plans::get(settings.has_mediation());
    settings.registry = IdRegistry::first(&settings);
    own_titles::check(&file, &settings)?;
    warnings.extend(misrouting::check(&file, &settings)?);
    Ok(Resolved { settings, process, admin, warnings, lists })
}

/// Resolves `[admin]` alone, and ignores the other sections.
pub(super) fn resolve_admin(text: &str) -> Result<Admin, Problem> {
    nodes::admin(&capgate_config_file::read_admin(text)?)
}
