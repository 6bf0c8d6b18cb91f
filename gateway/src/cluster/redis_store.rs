//! The store on Redis or Valkey, where `store.lua` runs each step.

use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Duration;

use capgate_engine::base::FrameQueue;
use capgate_engine::ha::HaRecord;
use capgate_engine::settings::StoredFormat;
use foldhash::HashMap;
use redis::{
    Client, Connection, ConnectionAddr, ConnectionInfo, FromRedisValue, RedisError, Script, TlsCertificates,
    ToRedisArgs,
};

use super::store::Result;
use super::{JoinRequest, Session, SessionState, Store, StoreError, View};
use crate::config::{self, Cluster};
use crate::state::Owner;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("store.lua")));

/// The most dialogues in one call. Lua's stack takes 8,000 values, and other nodes wait while a call runs.
const BATCH: usize = 1000;

/// A database that is shared with other programs may have too many keys to look at all.
const MAX_KEY_SCANS: usize = 50;

pub struct RedisStore {
    connection: Connection,
    prefix: String,
    lease_millis: u64,
    /// The number of nodes in the configuration.
    nodes: usize,
    /// The number of writes on this connection. The store counts them too, which shows if it goes back in time.
    writes: u64,
}

impl RedisStore {
    pub fn connect(cluster: &Cluster) -> Result<Self> {
        let (settings, timeout) = (&cluster.store, cluster.lease / 4);
        let mut info: ConnectionInfo = settings.url.parse()?;
        if let Some(password) = &settings.password {
            info = info.clone().set_redis_settings(info.redis_settings().clone().set_password(password));
        }
        if !settings.sentinels.is_empty() {
            info = info.clone().set_addr(find_master(settings, info.addr().clone(), timeout)?);
        }
        let (prefix, lease_millis) = (format!("capgate:{}:", cluster.name), cluster.lease.as_millis() as u64);
        Ok(Self {
            connection: open(settings, info, timeout)?,
            prefix,
            lease_millis,
            nodes: cluster.nodes.len(),
            writes: 0,
        })
    }

    /// A parameter of the server's configuration. `None` if the server will not say.
    fn setting(&mut self, name: &str) -> Option<String> {
        let mut settings: HashMap<String, String> =
            redis::cmd("CONFIG").arg(("GET", name)).query(&mut self.connection).ok()?;
        settings.remove(name)
    }

    fn step<T: FromRedisValue>(
        &mut self,
        name: &str,
        session: Session,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        Ok(SCRIPT
            .arg((&self.prefix, name, session.to_string(), self.writes))
            .arg(arguments)
            .invoke(&mut self.connection)?)
    }

    /// The names of all dialogue sets, the oldest first.
    fn sets(&mut self) -> Result<Vec<String>> {
        let mut sets: Vec<String> =
            redis::cmd("HKEYS").arg(self.key("estates")).query(&mut self.connection)?;
        sets.sort_by_key(|set| sequence_number(set));
        Ok(sets)
    }

    fn scan(
        &mut self,
        set: &str,
        cursor: u64,
        pattern: &str,
        mut take: impl FnMut(u32, &[u8]),
    ) -> Result<u64> {
        let mut command = redis::cmd("HSCAN");
        command.arg((self.key("dialogues:") + set, cursor, "MATCH", pattern, "COUNT", 2 * BATCH));
        let (cursor, fields): (u64, Vec<Vec<u8>>) = command.query(&mut self.connection)?;
        for [id, state] in fields.as_chunks().0 {
            let id = str::from_utf8(id).ok().and_then(|id| u32::from_str_radix(id, 16).ok());
            // No node gives out this id, so it is counted as unreadable.
            take(id.unwrap_or(u32::MAX), state);
        }
        Ok(cursor)
    }

    fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl Store for RedisStore {
    fn warn_of_risky_settings(&mut self) {
        if self.setting("save").is_some_and(|times| !times.is_empty()) {
            tracing::warn!(
                "the store takes snapshots, and an old one can bring back dialogues that have ended: set `save \"\"`"
            );
        }
        if self.setting("maxmemory-policy").is_some_and(|policy| policy != "noeviction") {
            tracing::warn!(
                "the store may evict leases and dialogues when it is full: set `maxmemory-policy noeviction`"
            );
        }
    }

    fn next_restart_epoch(&mut self, node: u8) -> Result<bool> {
        let last: Option<bool> =
            redis::cmd("HGET").arg(self.key("lives")).arg(node).query(&mut self.connection)?;
        Ok(last == Some(false))
    }

    fn ids_within(&mut self, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
        let (first, last) = (format!("{:08x}", range.start()), format!("{:08x}", range.end()));
        let pattern = format!("{}[{}-{}]*", &first[..1], &first[1..2], &last[1..2]);
        let (mut ids, mut scanned) = (Vec::new(), Vec::new());
        // A dialogue may move to a later set meanwhile, also to one that is yet to be opened.
        while let Some(set) = self.sets()?.into_iter().find(|set| !scanned.contains(set)) {
            let mut cursor = 0;
            while {
                cursor = self.scan(&set, cursor, &pattern, |id, _| ids.push(id))?;
                cursor != 0
            } {}
            scanned.push(set);
        }
        Ok(ids)
    }

    /// A user who may not list keys learns of none.
    fn lost_sessions(&mut self) -> Result<Vec<Session>> {
        let (prefix, mut cursor, mut sessions) = (self.key("lost:"), 0, Vec::new());
        for _ in 0..MAX_KEY_SCANS {
            let mut scan = redis::cmd("SCAN");
            scan.arg((cursor, "MATCH", format!("{prefix}*"), "COUNT", BATCH));
            let keys: Vec<String>;
            (cursor, keys) = match scan.query::<(u64, _)>(&mut self.connection) {
                Err(error) if error.code() == Some("NOPERM") => break,
                answer => answer?,
            };
            sessions.extend(keys.iter().filter_map(|key| Session::parse(key.strip_prefix(&prefix)?)));
            if cursor == 0 {
                break;
            }
        }
        Ok(sessions)
    }

    fn check(&mut self, session: Session, owner: Owner) -> Result<()> {
        self.step("check", session, (StoredFormat::LATEST.number(), owner.to_string(), session.node))
    }

    fn join(&mut self, session: Session, request: JoinRequest) -> Result<()> {
        let JoinRequest { owner, restart_epoch, format, format_limit } = request;
        let checked = (StoredFormat::LATEST.number(), owner.to_string(), session.node);
        let formats = (format.number(), format_limit.number());
        self.step("join", session, (checked, restart_epoch, self.lease_millis, formats))
    }

    fn renew(&mut self, session: Session, promises: &[(Session, Duration)]) -> Result<View> {
        let promises = promises
            .iter()
            .map(|(session, left)| (session.to_string(), left.as_micros().div_ceil(1000) as u64));
        let (others, unloaded, mut to_load, is_full, format): (
            Vec<Vec<String>>,
            usize,
            Vec<String>,
            bool,
            u32,
        ) = self.step("renew", session, (self.lease_millis, self.nodes, Vec::from_iter(promises)))?;
        let format = StoredFormat::from_number(format)
            .ok_or_else(|| StoreError::Refused(format!("the cluster has changed to the format {format}")))?;
        let states = [
            ("live", SessionState::Live),
            ("lapsed", SessionState::Lapsed),
            ("left", SessionState::Left),
            ("lost", SessionState::Lost),
        ];
        let read = |pair: &Vec<String>| {
            let [session, state] = pair.first_chunk()?;
            Some((Session::parse(session)?, states.iter().find(|(name, _)| name == state)?.1))
        };
        to_load.sort_by_key(|set| sequence_number(set));
        Ok(View {
            others: others.iter().filter_map(read).collect(),
            has_unloaded: unloaded > 0,
            to_load,
            is_full,
            format,
        })
    }

    fn write(&mut self, session: Session, records: &[u8]) -> Result<bool> {
        let latest: HashMap<u32, Option<&[u8]>> = HaRecord::split(records)
            .filter_map(|record| match record {
                HaRecord::Dialogue(id, state) => Some((id, Some(state))),
                HaRecord::End(id) => Some((id, None)),
                _ => None,
            })
            .collect();
        let mut changes = Vec::from_iter(latest);
        changes.sort_unstable_by_key(|(_, state)| state.is_some());
        let mut refused = 0;
        for batch in changes.chunks(BATCH) {
            let mut call = SCRIPT.arg((&self.prefix, "write", session.to_string(), self.writes));
            call.arg(batch.partition_point(|(_, state)| state.is_none()));
            for (id, state) in batch {
                let mut field = [0; 8];
                hex::encode_to_slice(id.to_be_bytes(), &mut field).expect("two digits for an octet");
                call.arg(&field[..]).arg(state);
            }
            refused += call.invoke::<u64>(&mut self.connection)?;
            self.writes += 1;
        }
        Ok(refused == 0)
    }

    fn take_over(&mut self, session: Session, other: Session) -> Result<bool> {
        self.step("take_over", session, other.to_string())
    }

    fn read(
        &mut self,
        set: &str,
        cursor: u64,
        mut is_wanted: impl FnMut(u32) -> bool,
        records: &mut Vec<u8>,
    ) -> Result<u64> {
        let mut queue = FrameQueue::new(capgate_engine::MAX_HANDOFF_LEN);
        self.scan(set, cursor, "*", |id, state| {
            if is_wanted(id) {
                // A value that is too long is no state of capgate's, and is counted as unreadable.
                HaRecord::Dialogue(id, state)
                    .push_to(&mut queue)
                    .or_else(|| HaRecord::Dialogue(id, &[]).push_to(&mut queue));
                records.extend(queue.unsent());
                queue.consume(queue.len());
            }
        })
    }

    fn note_loaded(&mut self, session: Session, sets: &[String]) -> Result<()> {
        self.step("loaded", session, sets)
    }

    fn prune(&mut self, session: Session) -> Result<()> {
        self.step("prune", session, None::<u8>)
    }

    fn expel(&mut self, session: Session, finished: &[Session]) -> Result<()> {
        self.step("expel", session, Vec::from_iter(finished.iter().map(Session::to_string)))
    }

    fn leave(&mut self, session: Session) -> Result<()> {
        self.step("leave", session, None::<u8>)
    }
}

impl From<RedisError> for StoreError {
    fn from(error: RedisError) -> Self {
        match error.code() {
            Some("LOST") => Self::Lost,
            Some("REFUSED") => Self::Refused(error.detail().unwrap_or_default().to_owned()),
            Some("READONLY" | "MISCONF" | "NOREPLICAS") => Self::ReadOnly(error.to_string()),
            _ if error.is_timeout() => Self::Failed("it does not answer in time".to_owned()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// The name of a dialogue set begins with a number that grows.
fn sequence_number(set: &str) -> Option<u64> {
    set.split_once('-')?.0.parse().ok()
}

fn open(settings: &config::Store, info: ConnectionInfo, timeout: Duration) -> Result<Connection> {
    let client = match (info.addr(), &settings.authorities) {
        (ConnectionAddr::TcpTls { .. }, root_cert @ Some(_)) => {
            Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert: root_cert.clone() })?
        }
        _ => Client::open(info)?,
    };
    let connection = client.get_connection_with_timeout(timeout)?;
    connection.set_read_timeout(Some(timeout))?;
    connection.set_write_timeout(Some(timeout))?;
    Ok(connection)
}

/// The host of `address` is the master's name. A replica that is named in error refuses the first write.
fn find_master(
    settings: &config::Store,
    mut address: ConnectionAddr,
    timeout: Duration,
) -> Result<ConnectionAddr> {
    // Each attempt begins with another sentinel, as one may not answer or may have missed a failover.
    static ATTEMPTS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) = &mut address else {
        return Err(StoreError::Failed("with sentinels, its URL has to name their master".to_owned()));
    };
    let attempt = ATTEMPTS.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    let ask = |url: &String| -> Result<(String, u16)> {
        let mut sentinel = open(settings, url.parse()?, timeout)?;
        let answer: Option<_> =
            redis::cmd("SENTINEL").arg(("get-master-addr-by-name", &*host)).query(&mut sentinel)?;
        answer.ok_or_else(|| StoreError::Failed(format!("a sentinel knows no master `{host}`")))
    };
    let mut answers = settings
        .sentinels
        .iter()
        .cycle()
        .skip(attempt % settings.sentinels.len())
        .take(settings.sentinels.len())
        .map(ask);
    let first = answers.next().expect("there are sentinels");
    (*host, *port) = first.or_else(|error| answers.find_map(Result::ok).ok_or(error))?;
    Ok(address)
}
