//! The threads that let dialogues outlast the process. One *keeper* takes the workers' records: `disk` on a single
//! node, `member` in a cluster, where `sender` and `receiver` also link the nodes.

mod disk;
mod duty;
mod intake;
mod leave;
mod loading;
mod member;
mod receiver;
mod sender;

use std::io;
use std::net::TcpListener;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use capgate_parser::sccp::Variant;
use crossbeam::atomic::AtomicCell;
use crossbeam::sync::Parker;
pub(super) use duty::Duty;

use super::exchange::Mailbox;
use super::{Common, errands, lock, seed, wait_until};
use crate::cluster::Roll;
use crate::config::{Config, MAX_NODES};
use crate::engine::Engine;
use crate::state::{Custody, Folder, Order, Owner, Recovered, Restoration, Role, is_disk_full};
use crate::time::Time;

/// A disk or a store that hangs must not keep the process from ending.
const LONGEST_STOP: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wish {
    Serve,
    Drain,
    Stop,
}

pub(super) struct Keeping {
    /// The keeper's.
    records: Mailbox,
    /// By node.
    to_nodes: Box<[Mailbox]>,
    /// By worker.
    pub from_nodes: Box<[Mailbox]>,
    wish: AtomicCell<Wish>,
    roll: Mutex<Roll>,
}

impl Keeping {
    fn wish(&self, from: Wish, to: Wish) {
        if self.wish.compare_exchange(from, to).is_ok() {
            self.records.wake();
        }
    }
}

/// What a worker of a single node starts with.
#[derive(Clone)]
pub(super) struct Inheritance(Arc<Recovered>);

impl Inheritance {
    pub(super) fn bestow(self, now: Time, engine: &mut Engine) {
        engine.start_saving(self.0.life, seed());
        engine.restore(now, &self.0.records);
        engine.settle();
    }
}

enum Place {
    Disk { folder: Folder, recovered: Recovered, is_full: bool },
    Cluster(TcpListener),
}

/// A keeper that is yet to start.
pub(super) struct Prospect {
    place: Place,
    /// One for each node, and then the keeper's.
    parkers: Vec<Parker>,
    damage: u64,
}

impl Prospect {
    /// Changes no file. `None` if dialogues are not kept.
    pub(super) fn of(config: &mut Config) -> Result<Option<Self>> {
        let place = if let Some(cluster) = &config.cluster {
            let address = cluster.listen_address(config.node_number());
            Place::Cluster(
                TcpListener::bind(address)
                    .with_context(|| format!("[cluster] cannot listen on {address}"))?,
            )
        } else if let Some(path) = &config.node.state_dir {
            let (folder, recovered) = Folder::open(path, owner(config))?;
            Place::Disk { folder, recovered, is_full: false }
        } else {
            return Ok(None);
        };
        config.provide_for_restored_dialogues();
        Ok(Some(Self { place, parkers: Vec::new(), damage: 0 }))
    }

    /// For a gateway that has all its ports, and so will run.
    pub(super) fn begin(
        &mut self,
        config: &Config,
        from_nodes: Box<[Mailbox]>,
    ) -> Result<(Keeping, Option<Inheritance>)> {
        let mut inheritance = None;
        if let Place::Disk { folder, recovered, is_full } = &mut self.place {
            for (path, octets) in &recovered.damage {
                let file = path.display();
                tracing::warn!(%file, octets, "a torn or damaged part of a state file is dropped");
                self.damage += *octets as u64;
            }
            match folder.begin_file() {
                Err(error) if is_disk_full(&error) => {
                    *is_full = true;
                    recovered.drop_letters();
                }
                outcome => outcome.context("cannot write to `state_dir`")?,
            }
            inheritance = Some(Inheritance(std::mem::take(recovered).into()));
        }
        let (nodes, lease) =
            config.cluster.as_ref().map_or((0, Duration::ZERO), |it| (it.nodes.len(), it.lease));
        let (records, parker) = Mailbox::with_parker();
        let (to_nodes, parkers): (Vec<_>, Vec<_>) = (0..nodes).map(|_| Mailbox::with_parker()).unzip();
        self.parkers = parkers.into_iter().chain([parker]).collect();
        let (wish, roll) = (Wish::Serve.into(), Roll::new(lease).into());
        Ok((Keeping { records, to_nodes: to_nodes.into(), from_nodes, wish, roll }, inheritance))
    }

    /// Has to come before they start.
    pub(super) fn brief_workers(&self, custody: &Custody) {
        let is_single = matches!(self.place, Place::Disk { .. });
        custody.order.store(if is_single { Order::Serve } else { Order::Withdraw });
        custody.role.store(Some(if is_single { Role::Serving } else { Role::Withdrawn }));
        custody.is_sure.store(is_single, SeqCst);
        custody.damaged_bytes.store(self.damage, SeqCst);
    }

    /// The keeper's outcome is whether it has left all dialogues in good hands.
    pub(super) fn spawn(mut self, common: &Arc<Common>) -> Result<JoinHandle<bool>> {
        let (parker, custody) =
            (self.parkers.pop().context("it has not begun")?, common.shared().custody.clone());
        match self.place {
            Place::Disk { folder, is_full, .. } => {
                errands::on_each(common, |_| ())?;
                report_restorations(&custody, [0; _]);
                Ok(spawn("disk", common, move |common| disk::run(common, &parker, folder, is_full))?)
            }
            Place::Cluster(listener) => {
                let own = common.shared().config.node_number();
                for (parker, node) in
                    self.parkers.into_iter().zip(0..MAX_NODES as u8).filter(|(_, node)| *node != own)
                {
                    spawn(&format!("to-node-{node}"), common, move |common| {
                        sender::run(common, node, &parker)
                    })?;
                }
                spawn("nodes", common, move |common| receiver::listen(common, &listener))?;
                let keeper = spawn("store", common, move |common| member::run(common, &parker))?;
                // Peers that dial are turned away until then. If it takes longer, the log says why.
                wait_until(Duration::from_secs(1), || custody.role() == Role::Serving);
                Ok(keeper)
            }
        }
    }
}

/// Tells whether all dialogues have been kept.
pub(super) fn stop(common: &Common, keeper: JoinHandle<bool>) -> bool {
    keeping(common).wish.store(Wish::Stop);
    keeping(common).records.wake();
    wait_until(LONGEST_STOP, || keeper.is_finished()) && keeper.join().unwrap_or(false)
}

/// Hands this node's dialogues to the others, and returns when it has none.
pub(super) fn drain(common: &Common) -> Result<()> {
    let (keeping, shared) = (of_cluster(common)?, common.shared());
    let custody = &shared.custody;
    if custody.role() == Role::Serving {
        ensure!(!custody.is_behind(), "the store is failing, so no node could adopt this one's dialogues");
        ensure!(has_heir(common), "no other node is serving with an active link");
    }
    keeping.wish(Wish::Serve, Wish::Drain);
    wait_until(LONGEST_STOP, || custody.role() == Role::Drained || keeping.wish.load() != Wish::Drain);
    ensure!(
        custody.role() == Role::Drained,
        "the dialogues could not be handed over, and the node keeps them"
    );
    Ok(())
}

/// Returns when the node serves again.
pub(super) fn enable(common: &Common) -> Result<()> {
    of_cluster(common)?.wish(Wish::Drain, Wish::Serve);
    let is_serving = wait_until(LONGEST_STOP, || common.shared().custody.role() == Role::Serving);
    ensure!(is_serving, "the node does not serve yet, and goes on trying; its log says why");
    Ok(())
}

/// Whether another node could carry this one's dialogues on.
fn has_heir(common: &Common) -> bool {
    lock(&keeping(common).roll).has_any_links(common.shared().custody.peers())
}

fn of_cluster(common: &Common) -> Result<&Keeping> {
    match &common.keeping {
        Some(keeping) if !keeping.to_nodes.is_empty() => Ok(keeping),
        _ => bail!("this gateway is not part of a cluster"),
    }
}

fn keeping(common: &Common) -> &Keeping {
    common.keeping.as_ref().expect("these threads run only with it")
}

fn owner(config: &Config) -> Owner {
    Owner { point_code: config.node.point_code, is_ansi: config.node.variant == Variant::Ansi }
}

fn spawn<T: Send + 'static>(
    name: &str,
    common: &Arc<Common>,
    run: impl FnOnce(&Common) -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    let common = common.clone();
    thread::Builder::new().name(name.to_owned()).spawn(move || run(&common))
}

type Restorations = [u64; Restoration::ALL.len()];

fn restorations(custody: &Custody) -> Restorations {
    std::array::from_fn(|index| custody.restorations(Restoration::ALL[index]).load(SeqCst))
}

fn report_restorations(custody: &Custody, before: Restorations) {
    let after = restorations(custody);
    let [restored, expired, no_room, unreadable] = std::array::from_fn(|index| after[index] - before[index]);
    if no_room + unreadable > 0 {
        tracing::warn!(restored, expired, no_room, unreadable, "not all dialogues could be restored");
    } else {
        tracing::info!(restored, expired, "dialogues restored");
    }
}
