//! Two switches and three SCFs, and all that a reload or a restart may change about them.

use std::time::Duration;

use capgate_engine::m3ua::{AssociationId, LinkId};

use super::random::Random;

/// The switches come first.
pub(crate) const POINT_CODES: [u32; 5] = [10, 11, 201, 202, 203];
pub(crate) const SWITCHES: usize = 2;
pub(crate) const GATEWAY: u32 = 100;

/// The second is there only for the first [`Setup::twinned`] peers.
pub(crate) fn links_of(peer: usize) -> [LinkId; 2] {
    [peer, POINT_CODES.len() + peer].map(LinkId::new)
}

pub(crate) fn peer_at(id: AssociationId) -> usize {
    id.link().index() % POINT_CODES.len()
}

pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) fn global_title(point_code: u32) -> String {
    format!("447700900{point_code:03}")
}

/// What takes a restart to change, and whether a Begin may be repeated after a timeout.
#[derive(Clone, Copy)]
pub(crate) struct Setup {
    pub workers: usize,
    pub max_open: usize,
    pub retries_on_timeout: bool,
    /// How many peers have a second link.
    pub twinned: usize,
}

impl Setup {
    pub(crate) fn resized(self, random: &mut Random) -> Self {
        Self { workers: 1 + random.below(3), max_open: random.pick(&[12, 64, 500]), ..self }
    }

    pub(crate) fn edition(self, random: &mut Random) -> String {
        let Self { workers, max_open, retries_on_timeout, twinned } = self;
        let (title, idle) = (global_title(GATEWAY), IDLE_TIMEOUT.as_secs());
        let lost = random.pick(&["keep", "release", "abort"]);
        let mut text = format!(
            r#"
            node = {{ point_code = {GATEWAY}, global_title = "{title}", workers = {workers}, state_dir = "state" }}
            dialogues = {{ max_open = {max_open}, max_unanswered = {max_open}, max_awaited_assists = 8, idle_timeout = "{idle}s", finished_timeout = "6s" }}
            health = {{ slow_start = "off", lost_dialogues = "{lost}", lost_after = "2s" }}
            "#
        );
        for (link, code) in POINT_CODES.iter().chain(&POINT_CODES[..twinned]).enumerate() {
            let (port, wait) = (12000 + link, random.pick(&["off", "300ms", "2s"]));
            text += &format!(
                r#"
                [link.l{link}-to-{code}]
                listen = "tcp://127.0.0.1:{port}"
                point_codes = {code}
                heartbeat = "off"
                outage_wait = "{wait}"
                outage_queue_bytes = 16384
                send_queue_bytes = 1048576
                "#
            );
        }
        let mut scfs = POINT_CODES[SWITCHES..].to_vec();
        scfs.rotate_left(random.below(3));
        scfs.truncate(random.pick(&[2, 3, 3]));
        for &code in &scfs {
            let (title, protocol) = (global_title(code), random.pick(&["cap-v2", "cap-v4"]));
            text += &format!(
                r#"
                [backend.scf-{code}]
                point_code = {code}
                global_title = "{title}"
                protocol = "{protocol}"
                "#
            );
        }
        let names = Vec::from_iter(scfs.iter().map(|code| format!("scf-{code}")));
        let balance = random.pick(&["round-robin", "least-dialogues", "priority", "imsi-hash"]);
        let (route, fallback) =
            (random.pick(&["one", "other"]), random.pick(&["abort", "release", "continue"]));
        text + &format!(
            r#"
            [pool.all]
            backends = {names:?}
            balance = "{balance}"
            answer_timeout = "1s"
            retry_on_timeout = {retries_on_timeout}

            [[route]]
            name = "{route}"
            pool = "all"
            fallback = "{fallback}"
            rewrite = [{{ field = "initialDP.callingPartyNumber", add_prefix = "00" }}]
            "#
        )
    }
}
