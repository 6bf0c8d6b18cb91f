//! Puts a changed configuration in force: all that can fail comes first, and changes nothing.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::worker::Worker;
use super::{Common, errands, lock, mirrors};
use crate::config::{Config, Link};
use crate::mirror;
use crate::net::Prepared;
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;

/// By link. The listening sockets are kept here too, so that one can pass to another link or worker.
pub(super) type Sockets = Vec<Option<Prepared>>;

/// Gives the warnings. Reloads and the operator's other changes take turns.
pub(super) fn reload(common: &Arc<Common>) -> Result<Vec<String>> {
    let (mut sockets, old) = (lock(&common.sockets), common.shared());
    let outcome = apply(common, &old, &mut sockets);
    let stats = &old.stats.reloads;
    match &outcome {
        Ok(_) => stats.applied.increment(),
        Err(error) => {
            stats.refused.increment();
            tracing::error!("the configuration stays as it was: {}", summary(error));
        }
    }
    stats.is_refused.set(outcome.is_err().into());
    *lock(&common.reload_error) = outcome.as_ref().err().map(|error| format!("{error:#}"));
    drop(old);
    return_free_memory();
    outcome
}

/// Reading the file leaves megabytes free in the heap of whichever thread did it, and glibc would keep them.
#[allow(unsafe_code)]
fn return_free_memory() {
    // SAFETY: the call takes no pointer, and locks each heap while it works on it.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// A line of the file is left out of the log, as it may hold a token or subscribers.
fn summary(error: &anyhow::Error) -> String {
    error.downcast_ref().map_or_else(|| format!("{error:#}"), crate::config::Diagnostic::summary)
}

fn apply(common: &Arc<Common>, old: &Snapshot, sockets: &mut Sockets) -> Result<Vec<String>> {
    let Config { settings, warnings, lists } = Config::load(&old.config.path)?;
    let new = old.succeed(settings)?;
    let (config, workers) = (&new.config, new.config.node.workers);
    let is_kept = |index: usize| {
        sockets.get(index).is_some_and(Option::is_some)
            && config.registry.links.has_served_since(index, old.config.registry.generation)
            && config.links[index].keeps_connections_of(&old.config.links[index])
    };
    let closing: Vec<_> =
        old.config.current_links().map(|(index, _)| index).filter(|&index| !is_kept(index)).collect();
    let has_new_settings =
        |&(index, link): &(usize, &Link)| is_kept(index) && link.socket != old.config.links[index].socket;
    let updated = Vec::from_iter(config.current_links().filter(has_new_settings).map(|(index, _)| index));
    let mut opening = Vec::new();
    for (index, link) in config.current_links().filter(|&(index, _)| !is_kept(index)) {
        let prepare = || {
            let prepared =
                Prepared::new(&link.socket, closing.iter().filter_map(|&index| sockets[index].as_ref()))?;
            std::io::Result::Ok((LinkId::new(index), prepared.try_clone()?, prepared))
        };
        opening.push(prepare().with_context(|| format!("link `{}` cannot {}", link.name, link.socket))?);
    }
    let changes = mirror::changes(config, Some(&old.config), &common.readers)?;
    mirrors::start(common, &changes)?;
    if let Some(port) = common.admin_port.get().filter(|_| config.admin.listen != old.config.admin.listen) {
        port.move_to(old.config.admin.listen, config.admin.listen)?;
    }

    common.shared.store(new.clone());
    mirrors::tell(common, &new, changes);
    closing.iter().for_each(|&index| sockets[index] = None);
    sockets.resize_with(config.links.len(), || None);
    errands::run(common, |worker| {
        let own = |indexes: &[usize]| {
            Vec::from_iter(
                indexes.iter().map(|&index| LinkId::new(index)).filter(|link| link.worker(workers) == worker),
            )
        };
        let (closing, updated, new) = (own(&closing), own(&updated), new.clone());
        move |worker: &mut Worker| {
            reconfigure(worker, &closing, &updated, &new);
            Some(())
        }
    })?;
    let mut by_worker: Vec<Vec<_>> = (0..workers).map(|_| Vec::new()).collect();
    for (link, kept, prepared) in opening {
        super::announce(&config.links[link.index()], prepared.endpoint(), link.worker(workers));
        sockets[link.index()] = Some(kept);
        by_worker[link.worker(workers)].push((link, prepared));
    }
    let opened = errands::run(common, |worker| {
        let mut own = std::mem::take(&mut by_worker[worker]);
        move |worker: &mut Worker| {
            Some(own.drain(..).try_for_each(|(link, prepared)| worker.driver.add(link, prepared)))
        }
    })?;
    opened
        .into_iter()
        .collect::<std::io::Result<()>>()
        .context("the configuration is in force, but a link did not open")?;

    warnings.iter().for_each(|warning| tracing::warn!("{}", warning.summary()));
    lists.iter().for_each(|list| tracing::info!("{list}"));
    tracing::info!(edition = config.registry.generation, closed_links = closing.len(), "reloaded");
    Ok(warnings.iter().map(ToString::to_string).collect())
}

fn reconfigure(worker: &mut Worker, closing: &[LinkId], updated: &[LinkId], new: &Arc<Snapshot>) {
    let now = worker.common.clock.now();
    closing.iter().for_each(|&link| worker.engine.shut_down_link(link));
    worker.flush(now);
    closing.iter().for_each(|&link| worker.driver.remove(now, link, &mut worker.engine));
    for &link in updated {
        worker.driver.update(now, link, &new.config.links[link.index()].socket, &mut worker.engine);
    }
    worker.engine.reconfigure(now, new.clone());
}
