//! A connection to Redis or Valkey, and the steps of `store.lua`. After any error it is of no more use.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::LazyLock;
use std::time::Duration;

use foldhash::HashMap;
use redis::{
    Client, Connection, ConnectionAddr, ConnectionInfo, FromRedisValue, RedisError, Script, TlsCertificates,
    ToRedisArgs,
};

use super::Session;
use crate::config::{self, Cluster};
use crate::state::{FORMAT, Owner};
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::Record;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("store.lua")));

/// Dialogues in one call. Lua's stack takes 8,000 values, and other nodes wait while a call runs.
const BATCH: usize = 1000;

/// A database that is shared with other programs may have too many keys to look at all.
const MAX_KEY_SCANS: usize = 50;

type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug)]
pub enum StoreError {
    /// The session has been adopted.
    Lost,
    /// This node must not serve.
    Refused(String),
    /// It takes no new dialogues. The connection stays usable, as all other steps go on.
    Full,
    /// It answers, but takes no writes from any node.
    ReadOnly(String),
    Failed(String),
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

impl From<anyhow::Error> for StoreError {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lost => "another node has adopted this one's dialogues",
            Self::Full => "it is out of memory",
            Self::Refused(cause) | Self::ReadOnly(cause) | Self::Failed(cause) => cause,
        })
    }
}

/// How another session stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    Live,
    Lapsed,
    Left,
    Lost,
}

#[derive(Debug)]
pub struct View {
    pub others: Vec<(Session, SessionState)>,
    /// Some node has adopted dialogues, and has not loaded them yet.
    pub has_unloaded: bool,
    /// The estates that this one has to load, the oldest first.
    pub to_load: Vec<String>,
    pub is_full: bool,
}

pub struct Store {
    connection: Connection,
    prefix: String,
    lease_millis: u64,
    /// The writes on this connection, which the store counts too.
    writes: u64,
}

impl Store {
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
        Ok(Self { connection: open(settings, info, timeout)?, prefix, lease_millis, writes: 0 })
    }

    /// The life, a bit of the ids, that the node's last process did not have.
    pub fn next_life(&mut self, node: u8) -> Result<bool> {
        let last: Option<bool> =
            redis::cmd("HGET").arg(self.key("lives")).arg(node).query(&mut self.connection)?;
        Ok(last == Some(false))
    }

    /// Those of `range` that are in use, on any node. The range is one of [`ids_of`](capgate_engine::ids_of).
    pub fn ids_within(&mut self, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
        let (first, last) = (format!("{:08x}", range.start()), format!("{:08x}", range.end()));
        let pattern = format!("{}[{}-{}]*", &first[..1], &first[1..2], &last[1..2]);
        let (mut ids, mut scanned) = (Vec::new(), Vec::new());
        // A dialogue may move to a later estate meanwhile, also to one that is yet to be opened.
        while let Some(estate) = self.estates()?.into_iter().find(|estate| !scanned.contains(estate)) {
            let mut cursor = 0;
            while {
                cursor = self.scan(&estate, cursor, &pattern, |id, _| ids.push(id))?;
                cursor != 0
            } {}
            scanned.push(estate);
        }
        Ok(ids)
    }

    /// Whether it would be let in.
    pub fn check(&mut self, session: Session, owner: Owner) -> Result<()> {
        self.step("check", session, (FORMAT, owner.to_string(), session.node))
    }

    /// A parameter of the server's configuration. `None` if it will not say.
    pub fn setting(&mut self, name: &str) -> Option<String> {
        let mut settings: HashMap<String, String> =
            redis::cmd("CONFIG").arg(("GET", name)).query(&mut self.connection).ok()?;
        settings.remove(name)
    }

    /// The sessions that it knows to be adopted. A user who may not list keys learns of none.
    pub fn lost_sessions(&mut self) -> Result<Vec<Session>> {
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

    /// Later writes go to a new estate, which a round has to fill.
    pub fn join(&mut self, session: Session, owner: Owner, life: bool) -> Result<()> {
        self.step("join", session, (FORMAT, owner.to_string(), session.node, life, self.lease_millis))
    }

    /// Also extends the leases of the sessions that this node has `promises` to, and reports those that are lost.
    pub fn renew(&mut self, session: Session, promises: &[(Session, Duration)]) -> Result<View> {
        let promises = promises
            .iter()
            .map(|(session, left)| (session.to_string(), left.as_micros().div_ceil(1000) as u64));
        let (others, unloaded, mut to_load, is_full): (Vec<Vec<String>>, usize, Vec<String>, bool) =
            self.step("renew", session, (self.lease_millis, Vec::from_iter(promises)))?;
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
        to_load.sort_by_key(|estate| age_rank(estate));
        Ok(View {
            others: others.iter().filter_map(read).collect(),
            has_unloaded: unloaded > 0,
            to_load,
            is_full,
        })
    }

    /// Of several records of one dialogue, the last is written. Tells whether all have found room.
    pub fn write(&mut self, session: Session, records: &[u8]) -> Result<bool> {
        let latest: HashMap<u32, Option<&[u8]>> = Record::split(records)
            .filter_map(|record| match record {
                Record::Dialogue(id, state) => Some((id, Some(state))),
                Record::End(id) => Some((id, None)),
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

    /// Tells whether this session has got the other's estates. If so, later writes go to a new one.
    pub fn adopt(&mut self, session: Session, other: Session) -> Result<bool> {
        self.step("adopt", session, other.to_string())
    }

    /// Adds the records of the wanted dialogues, and gives the next cursor. A scan begins and ends with 0.
    pub fn read(
        &mut self,
        estate: &str,
        cursor: u64,
        mut is_wanted: impl FnMut(u32) -> bool,
        records: &mut Vec<u8>,
    ) -> Result<u64> {
        let mut queue = FrameQueue::new(capgate_engine::MAX_HANDOFF_LEN);
        self.scan(estate, cursor, "*", |id, state| {
            if is_wanted(id) {
                // One that is too long is no state of capgate's, and is counted as unreadable.
                Record::Dialogue(id, state)
                    .push_to(&mut queue)
                    .or_else(|| Record::Dialogue(id, &[]).push_to(&mut queue));
                records.extend(queue.unsent());
                queue.consume(queue.len());
            }
        })
    }

    pub fn note_loaded(&mut self, session: Session, estates: &[String]) -> Result<()> {
        self.step("loaded", session, estates)
    }

    /// Removes the session's estates, but for the one that it writes to and those that it has yet to load.
    pub fn prune(&mut self, session: Session) -> Result<()> {
        self.step("prune", session, None::<u8>)
    }

    /// Bars sessions that were adopted long since, and removes any stale dialogues that the store has of them.
    pub fn expel(&mut self, session: Session, finished: &[Session]) -> Result<()> {
        self.step("expel", session, Vec::from_iter(finished.iter().map(Session::to_string)))
    }

    /// Lets another node adopt at once.
    pub fn leave(&mut self, session: Session) -> Result<()> {
        self.step("leave", session, None::<u8>)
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

    /// The oldest first.
    fn estates(&mut self) -> Result<Vec<String>> {
        let mut estates: Vec<String> =
            redis::cmd("HKEYS").arg(self.key("estates")).query(&mut self.connection)?;
        estates.sort_by_key(|estate| age_rank(estate));
        Ok(estates)
    }

    fn scan(
        &mut self,
        estate: &str,
        cursor: u64,
        pattern: &str,
        mut take: impl FnMut(u32, &[u8]),
    ) -> Result<u64> {
        let mut command = redis::cmd("HSCAN");
        command.arg((self.key("dialogues:") + estate, cursor, "MATCH", pattern, "COUNT", 2 * BATCH));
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

fn age_rank(estate: &str) -> Option<u64> {
    estate.split_once('-')?.0.parse().ok()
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
    // Else one that does not answer, or that has missed a failover, would always be asked first.
    static TURN: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) = &mut address else {
        return Err(StoreError::Failed("with sentinels, its URL has to name their master".to_owned()));
    };
    let turn = TURN.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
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
        .skip(turn % settings.sentinels.len())
        .take(settings.sentinels.len())
        .map(ask);
    let first = answers.next().expect("there are sentinels");
    (*host, *port) = first.or_else(|error| answers.find_map(Result::ok).ok_or(error))?;
    Ok(address)
}
