//! The threads that let dialogues outlast the process. One *keeper* takes the workers' records: `disk` on a
//! single node, `member` in a cluster, where `sender` and `receiver` also link the nodes.

mod disk;
mod duty;
mod intake;
mod leave;
mod loading;
mod member;
mod receiver;
mod sender;
mod store_log;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use capgate_parser::sccp::Variant;
use crossbeam::sync::Parker;
pub(super) use duty::Duty;

use super::commands;
use super::exchange::Mailbox;
use super::handles::RuntimeHandles;
use super::persistence_handles::{Keeping, Wish};
use super::sync::{lock, wait_until};
use crate::cluster::RollCall;
use crate::config::{ProcessSettings, Settings};
use crate::state::{Damage, Folder, Owner, Recovered, is_disk_full};
use capgate_engine::Engine;
use capgate_engine::ha::{HaShared, Order, Restoration, Role};

/// A disk or a store that hangs must not keep the process from ending.
const LONGEST_STOP: Duration = Duration::from_secs(12);

/// What a worker of a single node starts with.
#[derive(Clone)]
pub(super) struct Inheritance(Arc<Recovered>);

impl Inheritance {
    pub(super) fn bestow(self, handles: &RuntimeHandles, engine: &mut Engine) {
        engine.start_saving(self.0.life, handles.start_millis);
        engine.restore(handles.clock.now(), &self.0.records);
        engine.settle();
    }
}

enum Place {
    Disk {
        folder: Folder,
        recovered: Recovered,
        is_full: bool,
    },
    /// With a parker for the thread that sends to each node.
    Cluster {
        listener: TcpListener,
        senders: Vec<Parker>,
    },
}

/// A keeper that is yet to start.
pub(super) struct Prospect {
    place: Place,
    parker: Parker,
}

impl Prospect {
    /// Changes no file. `None` if dialogues are not kept. `from_nodes` makes a mailbox for each worker.
    pub(super) fn of(
        config: &mut Settings,
        process: &ProcessSettings,
        from_nodes: impl FnOnce() -> Box<[Mailbox]>,
    ) -> Result<Option<(Self, Keeping)>> {
        let (place, to_nodes, lease) = if let Some(cluster) = &process.cluster {
            let address = cluster.listen_address(config.node_number());
            let listener = TcpListener::bind(address)
                .with_context(|| format!("[cluster] cannot listen on {address}"))?;
            let (to_nodes, senders) = cluster.nodes.iter().map(|_| Mailbox::with_parker()).unzip();
            (Place::Cluster { listener, senders }, to_nodes, cluster.lease)
        } else if let Some(path) = &process.state_dir {
            let (folder, recovered) = Folder::open(path, owner(config))?;
            (Place::Disk { folder, recovered, is_full: false }, Vec::new(), Duration::ZERO)
        } else {
            return Ok(None);
        };
        config.provide_for_restored_dialogues();
        let (records, parker) = Mailbox::with_parker();
        let (wish, roll) = (Wish::Serve.into(), RollCall::new(lease).into());
        let keeping = Keeping { records, to_nodes: to_nodes.into(), from_nodes: from_nodes(), wish, roll };
        Ok(Some((Self { place, parker }, keeping)))
    }

    /// For a gateway that has all its ports, and so will run. It has to come before the workers start.
    pub(super) fn begin(&mut self, custody: &HaShared) -> Result<Option<Inheritance>> {
        let Place::Disk { folder, recovered, is_full } = &mut self.place else {
            custody.order.store(Order::Withdraw);
            custody.role.store(Some(Role::Withdrawn));
            return Ok(None);
        };
        for &(ref path, Damage { dropped_octets: octets, repairs }) in &recovered.damage {
            let (file, deed) = (path.display(), if octets > 0 { "dropped" } else { "repaired" });
            tracing::warn!(
                %file,
                octets,
                repairs,
                "a torn or damaged part of a state file is {deed}; the file will be kept with the suffix .damaged"
            );
            custody.damaged_bytes.fetch_add((octets + repairs) as u64, SeqCst);
        }
        match folder.begin_file() {
            Err(error) if is_disk_full(&error) => {
                *is_full = true;
                recovered.drop_letters();
            }
            outcome => outcome.context("cannot write to `state_dir`")?,
        }
        custody.order.store(Order::Serve);
        custody.is_sure.store(true, SeqCst);
        Ok(Some(Inheritance(std::mem::take(recovered).into())))
    }

    /// The keeper's outcome is whether it has left all dialogues in good hands.
    pub(super) fn spawn(self, handles: &Arc<RuntimeHandles>) -> Result<JoinHandle<bool>> {
        let (Self { place, parker }, shared) = (self, handles.snapshot());
        match place {
            Place::Disk { folder, is_full, .. } => {
                // A worker takes its first errand when it has restored its dialogues.
                commands::on_each(handles, |_| ())?;
                report_restorations(&shared.custody, [0; _]);
                Ok(spawn("disk", handles, move |handles| disk::run(handles, &parker, folder, is_full))?)
            }
            Place::Cluster { listener, senders } => {
                let own = shared.config.node_number();
                for (parker, node) in senders.into_iter().zip(0..).filter(|(_, node)| *node != own) {
                    spawn(&format!("to-node-{node}"), handles, move |handles| {
                        sender::run(handles, node, &parker)
                    })?;
                }
                spawn("nodes", handles, move |handles| receiver::listen(handles, &listener))?;
                let keeper = spawn("store", handles, move |handles| member::run(handles, &parker))?;
                // Peers that dial are turned away until then. If it takes longer, the log says why.
                wait_until(Duration::from_secs(1), || shared.custody.role() == Role::Serving);
                Ok(keeper)
            }
        }
    }
}

/// Tells whether all dialogues have been kept.
pub(super) fn stop(handles: &RuntimeHandles, keeper: JoinHandle<bool>) -> bool {
    keeping(handles).wish.store(Wish::Stop);
    keeping(handles).records.wake();
    wait_until(LONGEST_STOP, || keeper.is_finished()) && keeper.join().unwrap_or(false)
}

/// Hands this node's dialogues to the others, and returns when it has none.
pub(super) fn drain(handles: &RuntimeHandles) -> Result<()> {
    let (keeping, shared) = (of_cluster(handles)?, handles.snapshot());
    let custody = &shared.custody;
    if custody.role() == Role::Serving {
        ensure!(!custody.is_behind(), "the store is failing, so no node could adopt this one's dialogues");
        ensure!(has_heir(handles), "no other node is serving with an active link");
    }
    keeping.change_wish(Wish::Serve, Wish::Drain);
    wait_until(LONGEST_STOP, || custody.role() == Role::Drained || keeping.wish.load() != Wish::Drain);
    ensure!(
        custody.role() == Role::Drained,
        "the dialogues could not be handed over, and the node keeps them"
    );
    Ok(())
}

/// Returns when the node serves again.
pub(super) fn enable(handles: &RuntimeHandles) -> Result<()> {
    of_cluster(handles)?.change_wish(Wish::Drain, Wish::Serve);
    let is_serving = wait_until(LONGEST_STOP, || handles.snapshot().custody.role() == Role::Serving);
    ensure!(is_serving, "the node does not serve yet, and goes on trying; its log says why");
    Ok(())
}

/// Whether another node could carry this one's dialogues on.
fn has_heir(handles: &RuntimeHandles) -> bool {
    lock(&keeping(handles).roll).has_any_links(handles.snapshot().custody.peers())
}

fn of_cluster(handles: &RuntimeHandles) -> Result<&Keeping> {
    match &handles.keeping {
        Some(keeping) if !keeping.to_nodes.is_empty() => Ok(keeping),
        _ => bail!("this gateway is not part of a cluster"),
    }
}

fn keeping(handles: &RuntimeHandles) -> &Keeping {
    handles.keeping.as_ref().expect("these threads run only with it")
}

fn owner(config: &Settings) -> Owner {
    Owner { point_code: config.node.point_code, is_ansi: config.node.variant == Variant::Ansi }
}

fn spawn<T: Send + 'static>(
    name: &str,
    handles: &Arc<RuntimeHandles>,
    run: impl FnOnce(&RuntimeHandles) -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    let handles = handles.clone();
    thread::Builder::new().name(name.to_owned()).spawn(move || run(&handles))
}

type Restorations = [u64; Restoration::ALL.len()];

fn restorations(custody: &HaShared) -> Restorations {
    std::array::from_fn(|index| custody.restorations(Restoration::ALL[index]).load(SeqCst))
}

fn report_restorations(custody: &HaShared, before: Restorations) {
    let after = restorations(custody);
    let [restored, expired, no_room, unreadable] = std::array::from_fn(|index| after[index] - before[index]);
    if no_room + unreadable > 0 {
        tracing::warn!(restored, expired, no_room, unreadable, "not all dialogues could be restored");
    } else {
        tracing::info!(restored, expired, "dialogues restored");
    }
}
