//! Puts a changed configuration in force. Every step that can fail comes first and changes nothing, so a
//! refused reload leaves the gateway as it was.

use std::io;
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use capgate_engine::Snapshot;
use capgate_engine::m3ua::LinkId;
use capgate_engine::settings::Settings;

use super::handles::{CommandContext, RuntimeHandles};
use super::http::Port;
use super::mirrors::MirrorThreads;
use super::sync::lock;
use super::{commands, log};
use crate::config::{Admin, Config, Diagnostic};
use crate::mirror::{self, TraceReaders};
use crate::net::Prepared;

/// A copy of each open link's socket, by link. With it a listening socket can pass to another link or another
/// worker without being closed.
type Sockets = Vec<Option<Prepared>>;

/// Owns everything outside the workers that a reload changes.
pub(super) struct Reloader {
    handles: Arc<RuntimeHandles>,
    mirrors: Arc<MirrorThreads>,
    trace_readers: Arc<TraceReaders>,
    /// This lock is held during a reload, and during every other change that the operator makes.
    sockets: Mutex<Sockets>,
    admin_settings: ArcSwap<Admin>,
    /// The port is set before the first reload can be asked for.
    admin_port: OnceLock<Port>,
    last_error: Mutex<Option<String>>,
}

impl Reloader {
    pub(super) fn new(
        handles: Arc<RuntimeHandles>,
        mirrors: Arc<MirrorThreads>,
        trace_readers: Arc<TraceReaders>,
        sockets: Vec<Prepared>,
        admin_settings: Admin,
    ) -> Self {
        Self {
            handles,
            mirrors,
            trace_readers,
            sockets: Mutex::new(sockets.into_iter().map(Some).collect()),
            admin_settings: ArcSwap::from_pointee(admin_settings),
            admin_port: OnceLock::new(),
            last_error: Mutex::default(),
        }
    }

    /// Reads the file again and applies it. Returns the file's warnings.
    pub(super) fn reload(&self) -> Result<Vec<String>> {
        let mut sockets = lock(&self.sockets);
        let old = self.handles.snapshot();
        let result = self.apply(&old, &mut sockets);
        let stats = &old.stats.reloads;
        match &result {
            Ok(_) => stats.applied.increment(),
            Err(error) => {
                stats.refused.increment();
                tracing::error!("the configuration stays as it was: {}", summary(error));
            }
        }
        stats.is_refused.set(result.is_err().into());
        *lock(&self.last_error) = result.as_ref().err().map(|error| format!("{error:#}"));
        drop(old);
        return_free_memory();
        result
    }

    /// Runs `change` on the latest snapshot while no reload is under way. A reload copies the state of the
    /// old snapshot, so it would lose a change that was made meanwhile.
    pub(super) fn between_reloads<T>(&self, change: impl FnOnce(&Snapshot) -> T) -> T {
        let _guard = lock(&self.sockets);
        change(&self.handles.snapshot())
    }

    /// Returns why the latest reload was refused, if it was.
    pub(super) fn last_error(&self) -> Option<String> {
        lock(&self.last_error).clone()
    }

    /// Returns the `[admin]` section that is in force.
    pub(super) fn admin_settings(&self) -> Arc<Admin> {
        self.admin_settings.load_full()
    }

    /// Takes over the admin port, so that a reload can move it.
    pub(super) fn set_admin_port(&self, port: Port) -> &Port {
        self.admin_port.get_or_init(|| port)
    }

    /// Closes the copies of the links' sockets after the workers have ended. A reload that is under way keeps
    /// them until the process ends, because it waits for workers that will never answer.
    pub(super) fn close_sockets(&self) {
        if let Ok(mut sockets) = self.sockets.try_lock() {
            sockets.clear();
        }
    }

    fn apply(&self, old: &Snapshot, sockets: &mut Sockets) -> Result<Vec<String>> {
        let handles = &self.handles;
        let mut config = Config::load(&handles.process.path)?;
        config.continue_process(&handles.process)?;
        let Config { settings, admin, warnings, lists, .. } = config;
        let new = old.reload(settings)?;
        let links = LinkChanges::prepare(&old.config, &new.config, sockets)?;
        let mirror_changes = mirror::changes(&new.config, Some(&old.config), &self.trace_readers)?;
        self.mirrors.start(handles, &mirror_changes)?;
        let old_listen = self.admin_settings().listen;
        if let Some(port) = self.admin_port.get().filter(|_| admin.listen != old_listen) {
            port.move_to(old_listen, admin.listen)?;
        }

        // From here on the new configuration is in force.
        self.admin_settings.store(admin.into());
        handles.set_snapshot(new.clone());
        self.mirrors.apply(handles, &new, mirror_changes);
        let closed_links = links.closing.len();
        links.apply(handles, &new, sockets)?;

        warnings.iter().for_each(|warning| tracing::warn!("{}", warning.summary()));
        lists.iter().for_each(|list| tracing::info!("{list}"));
        tracing::info!(edition = new.config.registry.generation, closed_links, "reloaded");
        Ok(warnings.iter().map(ToString::to_string).collect())
    }
}

/// What a reload does to the links. A link whose connections cannot be kept is closed and opened again.
struct LinkChanges {
    closing: Vec<LinkId>,
    /// These links keep their connections, and get new socket settings.
    updated: Vec<LinkId>,
    opening: Vec<OpeningLink>,
}

struct OpeningLink {
    id: LinkId,
    /// The socket for the link's worker.
    socket: Prepared,
    /// The copy for [`Sockets`].
    copy: Prepared,
}

impl LinkChanges {
    /// Binds the sockets of the links that open, and changes nothing else.
    fn prepare(old: &Settings, new: &Settings, sockets: &Sockets) -> Result<Self> {
        let is_kept = |index: usize| {
            sockets.get(index).is_some_and(Option::is_some)
                && new.registry.links.has_served_since(index, old.registry.generation)
                && new.links[index].keeps_connections_of(&old.links[index])
        };
        let closing = old.current_links().map(|(index, _)| index).filter(|&index| !is_kept(index));
        let closing = Vec::from_iter(closing.map(LinkId::new));
        let (mut updated, mut opening) = (Vec::new(), Vec::new());
        for (index, link) in new.current_links() {
            let id = LinkId::new(index);
            if !is_kept(index) {
                let reusable = closing.iter().filter_map(|link| sockets[link.index()].as_ref());
                let opened = Prepared::new(&link.socket, reusable)
                    .and_then(|socket| Ok(OpeningLink { id, copy: socket.try_clone()?, socket }));
                opening.push(opened.with_context(|| format!("link `{}` cannot {}", link.name, link.socket))?);
            } else if link.socket != old.links[index].socket {
                updated.push(id);
            }
        }
        Ok(Self { closing, updated, opening })
    }

    /// New links open only when every worker has the new snapshot, because their messages may go to any worker.
    fn apply(self, handles: &RuntimeHandles, new: &Arc<Snapshot>, sockets: &mut Sockets) -> Result<()> {
        let workers = new.config.node.workers;
        self.closing.iter().for_each(|link| sockets[link.index()] = None);
        sockets.resize_with(new.config.links.len(), || None);
        commands::run(handles, |index| {
            let owned = |links: &[LinkId]| {
                Vec::from_iter(links.iter().copied().filter(|link| link.worker(workers) == index))
            };
            let (closing, updated, new) = (owned(&self.closing), owned(&self.updated), new.clone());
            move |worker: &mut CommandContext<'_>| {
                reconfigure(worker, &closing, &updated, &new);
                Some(())
            }
        })?;

        let mut by_worker: Vec<Vec<_>> = (0..workers).map(|_| Vec::new()).collect();
        for OpeningLink { id, socket, copy } in self.opening {
            log::link_opened(&new.config.links[id.index()], socket.endpoint(), id.worker(workers));
            sockets[id.index()] = Some(copy);
            by_worker[id.worker(workers)].push((id, socket));
        }
        let results = commands::run(handles, |index| {
            let mut owned = std::mem::take(&mut by_worker[index]);
            move |worker: &mut CommandContext<'_>| {
                Some(owned.drain(..).try_for_each(|(link, socket)| worker.driver.add(link, socket)))
            }
        })?;
        let result: io::Result<()> = results.into_iter().collect();
        result.context("the configuration is in force, but a link did not open")
    }
}

/// Runs on a worker, with the links that this worker owns.
fn reconfigure(worker: &mut CommandContext<'_>, closing: &[LinkId], updated: &[LinkId], new: &Arc<Snapshot>) {
    let CommandContext { handles, engine, driver, .. } = worker;
    let now = handles.clock.now();
    closing.iter().for_each(|&link| engine.shut_down_link(link));
    driver.flush(now, *engine);
    closing.iter().for_each(|&link| driver.remove(now, link, *engine));
    for &link in updated {
        driver.update(now, link, &new.config.links[link.index()].socket, *engine);
    }
    engine.reconfigure(now, new.clone());
}

/// Leaves out the quoted line of the file, which may hold a token or subscribers' numbers.
fn summary(error: &anyhow::Error) -> String {
    error.downcast_ref().map_or_else(|| format!("{error:#}"), Diagnostic::summary)
}

/// Reading the file leaves megabytes free in the heap of the thread that read it, and glibc would keep them.
#[allow(unsafe_code)]
fn return_free_memory() {
    // SAFETY: the call takes no pointer, and locks each heap while it works on it.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
