//! Starts persistence in three steps, so that a gateway which cannot get all its ports has changed no file:
//! [`PendingWriter::open`], [`begin`](PendingWriter::begin) and [`spawn`](PendingWriter::spawn).

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::task::Poll;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use capgate_engine::ha::{HaCounter, HaShared, NodeState, ServiceMode};
use capgate_engine::settings::Settings;
use capgate_engine::{Engine, Snapshot};
use crossbeam::sync::Parker;

use super::record_receiver::RecordReceiver;
use super::threads::WorkerThreads;
use super::{disk, node_receiver, node_sender};
use crate::cluster::{ClusterNode, RedisStore};
use crate::config::ProcessSettings;
use crate::runtime::handles::RuntimeHandles;
use crate::runtime::mailbox::Mailbox;
use crate::runtime::persistence_handles::Persistence;
use crate::runtime::sync::wait_until;
use crate::state::{Damage, Folder, Owner, Recovered, RestorationCounts, Workers, is_disk_full};

/// How long the start waits for the node to join. If it takes longer, the log says why.
const JOIN_TIMEOUT: Duration = Duration::from_secs(1);

/// What the last process of a single node has left for the workers.
#[derive(Clone)]
pub(in crate::runtime) struct RestoredState(Arc<Recovered>);

impl RestoredState {
    pub(in crate::runtime) fn load_into(self, handles: &RuntimeHandles, engine: &mut Engine) {
        engine.start_saving(self.0.restart_epoch, handles.start_millis);
        engine.restore(handles.clock.now(), &self.0.records);
        engine.hold_until_links_are_up();
    }
}

/// A state writer whose thread is yet to start.
pub(in crate::runtime) struct PendingWriter {
    persistence: Arc<Persistence>,
    storage: Storage,
    parker: Parker,
}

enum Storage {
    Disk {
        folder: Folder,
        recovered: Recovered,
        is_full: bool,
    },
    Cluster {
        listener: TcpListener,
        /// By node: the parker of the thread that sends to it.
        senders: Vec<Parker>,
    },
}

impl PendingWriter {
    /// Reads the state files or binds the cluster's port. Returns `None` if dialogues end with the process.
    /// `worker_mailboxes` makes a mailbox for each worker.
    pub(in crate::runtime) fn open(
        config: &mut Settings,
        process: &ProcessSettings,
        worker_mailboxes: impl FnOnce() -> Box<[Mailbox]>,
    ) -> Result<Option<Self>> {
        let (storage, to_nodes, lease) = if let Some(cluster) = &process.cluster {
            let address = cluster.listen_address(config.node_number());
            let listener = TcpListener::bind(address)
                .with_context(|| format!("[cluster] cannot listen on {address}"))?;
            let (to_nodes, senders) = cluster.nodes.iter().map(|_| Mailbox::with_parker()).unzip();
            (Storage::Cluster { listener, senders }, to_nodes, cluster.lease)
        } else if let Some(path) = &process.state_dir {
            let (folder, recovered) = Folder::open(path, Owner::of(config))?;
            (Storage::Disk { folder, recovered, is_full: false }, Vec::new(), Duration::ZERO)
        } else {
            return Ok(None);
        };
        config.provide_for_restored_dialogues();
        let (records, parker) = Mailbox::with_parker();
        let persistence = Persistence::new(records, to_nodes.into(), worker_mailboxes(), lease).into();
        Ok(Some(Self { persistence, storage, parker }))
    }

    pub(in crate::runtime) fn persistence(&self) -> Arc<Persistence> {
        self.persistence.clone()
    }

    /// On a single node, begins a new state file. Has to be called before the workers start.
    pub(in crate::runtime) fn begin(&mut self, snapshot: &Snapshot) -> Result<Option<RestoredState>> {
        let Storage::Disk { folder, recovered, is_full } = &mut self.storage else { return Ok(None) };
        let ha = &snapshot.ha;
        report_damage(ha, recovered);
        match folder.begin_file(ha.commands().format()) {
            Err(error) if is_disk_full(&error) => {
                *is_full = true;
                recovered.drop_messages();
            }
            outcome => outcome.context("cannot write to `state_dir`")?,
        }
        ha.commands().set_mode(ServiceMode::Serve);
        ha.commands().waive_confirmation(true);
        Ok(Some(RestoredState(std::mem::take(recovered).into())))
    }

    /// The writer's thread ends at a stop, with true if all dialogues are on the disk or in the store.
    pub(in crate::runtime) fn spawn(self, handles: &Arc<RuntimeHandles>) -> Result<JoinHandle<bool>> {
        let (Self { persistence, storage, parker }, snapshot) = (self, handles.snapshot());
        let threads = Spawner { handles, persistence: &persistence };
        match storage {
            Storage::Disk { folder, is_full, .. } => {
                // A worker takes its first command when it has restored its dialogues.
                WorkerThreads::new(handles, &persistence).run(|_, _| ())?;
                RestorationCounts::default().log_increase(&snapshot.ha);
                Ok(threads
                    .spawn("disk", move |handles, it| disk::run(handles, it, parker, folder, is_full))?)
            }
            Storage::Cluster { listener, senders } => {
                let cluster = handles.process.cluster.clone().context("there is no [cluster] section")?;
                let node = ClusterNode::new(&snapshot, cluster, persistence.membership().clone());
                let own = snapshot.config.node_number();
                for (parker, other) in senders.into_iter().zip(0..).filter(|(_, other)| *other != own) {
                    let name = format!("to-node-{other}");
                    threads.spawn(&name, move |handles, it| node_sender::run(handles, it, other, &parker))?;
                }
                threads.spawn("nodes", move |handles, it| node_receiver::listen(handles, it, &listener))?;
                let writer =
                    threads.spawn("store", move |handles, it| run_node(handles, it, parker, node))?;
                // Peers that dial the node's links are refused until it serves.
                wait_until(JOIN_TIMEOUT, || snapshot.ha.state() == NodeState::Serving);
                Ok(writer)
            }
        }
    }
}

fn report_damage(ha: &HaShared, recovered: &Recovered) {
    for &(ref path, Damage { dropped_octets: octets, repairs }) in &recovered.damage {
        let (file, outcome) = (path.display(), if octets > 0 { "dropped" } else { "repaired" });
        tracing::warn!(
            %file,
            octets,
            repairs,
            "a torn or damaged part of a state file is {outcome}; the file will be kept with the suffix .damaged"
        );
        ha.counters().add(HaCounter::DamagedBytes, (octets + repairs) as u64);
    }
}

fn run_node(
    handles: &RuntimeHandles,
    persistence: &Persistence,
    parker: Parker,
    mut node: ClusterNode<RedisStore>,
) -> bool {
    let mut workers = WorkerThreads::new(handles, persistence);
    let (mut receiver, mut timeout) = (RecordReceiver::new(persistence.records(), parker), Duration::ZERO);
    loop {
        if let Poll::Ready(is_stored) = node.step(&mut workers, receiver.receive(timeout)) {
            return is_stored;
        }
        timeout = node.timeout(workers.now());
    }
}

struct Spawner<'a> {
    handles: &'a Arc<RuntimeHandles>,
    persistence: &'a Arc<Persistence>,
}

impl Spawner<'_> {
    fn spawn<T: Send + 'static>(
        &self,
        name: &str,
        run: impl FnOnce(&RuntimeHandles, &Persistence) -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        let (handles, persistence) = (self.handles.clone(), self.persistence.clone());
        thread::Builder::new().name(name.to_owned()).spawn(move || run(&handles, &persistence))
    }
}
