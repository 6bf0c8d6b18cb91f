//! The configuration of a gateway between two switches and three SCFs, with random choices for all that a reload
//! or a restart may change.

use std::time::Duration;

use super::random::Random;

/// The point code of each peer. The switches come first.
pub(super) const POINT_CODES: &[u32] = &[10, 11, 201, 202, 203];
pub(super) const SWITCHES: usize = 2;
pub(super) const GATEWAY: u32 = 100;

pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const FINISHED_TIMEOUT: Duration = Duration::from_secs(6);

pub(super) fn global_title(point_code: u32) -> String {
    format!("447700900{point_code:03}")
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Deployment {
    /// A node with a state folder, which listens for each peer. The first `second_links` peers have two links.
    SingleNode { second_links: usize },
    /// A node of a cluster, which dials one or two STPs. Each STP leads to all peers.
    ClusterNode { number: u8, nodes: usize, lease: Duration, stps: usize },
}

/// The settings that stay the same through the reloads of one process.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub deployment: Deployment,
    pub workers: usize,
    pub max_open: usize,
    pub retries_on_timeout: bool,
}

impl Setup {
    /// Chooses the number of workers and the size of the table.
    pub(super) fn new(deployment: Deployment, retries_on_timeout: bool, random: &mut Random) -> Self {
        let sizes: &[_] = match deployment {
            Deployment::SingleNode { .. } => &[12, 64, 500],
            // A survivor needs room for the dialogues of all nodes.
            Deployment::ClusterNode { .. } => &[250, 500],
        };
        Self { deployment, workers: 1 + random.below(3), max_open: random.pick(sizes), retries_on_timeout }
    }

    /// For each link, the point codes that it leads to.
    pub(super) fn links(self) -> Vec<&'static [u32]> {
        match self.deployment {
            Deployment::SingleNode { second_links } => {
                POINT_CODES.chunks(1).chain(POINT_CODES[..second_links].chunks(1)).collect()
            }
            Deployment::ClusterNode { stps, .. } => vec![POINT_CODES; stps],
        }
    }

    /// The text of a configuration file. Each call makes other choices.
    pub(super) fn configuration(self, random: &mut Random) -> String {
        self.node_sections(random) + &self.link_sections(random) + &self.service_sections(random)
    }

    fn node_sections(self, random: &mut Random) -> String {
        let Self { workers, max_open, .. } = self;
        let (title, lost) = (global_title(GATEWAY), random.pick(&["keep", "release", "abort"]));
        let (idle, finished) = (IDLE_TIMEOUT.as_secs(), FINISHED_TIMEOUT.as_secs());
        let persistence = match self.deployment {
            Deployment::SingleNode { .. } => "state_dir = 'state'".to_owned(),
            Deployment::ClusterNode { number, nodes, lease, .. } => {
                let nodes = Vec::from_iter((1..=nodes).map(|port| format!("127.0.0.1:{port}")));
                let lease = lease.as_millis();
                format!(
                    "[cluster]\nnode = {number}\nnodes = {nodes:?}\nstore = 'redis://127.0.0.1'\nlease = '{lease}ms'"
                )
            }
        };
        format!(
            r#"
            [node]
            point_code = {GATEWAY}
            global_title = "{title}"
            workers = {workers}
            {persistence}

            [dialogues]
            max_open = {max_open}
            max_unanswered = {max_open}
            max_awaited_assists = 8
            idle_timeout = "{idle}s"
            finished_timeout = "{finished}s"

            [health]
            slow_start = "off"
            lost_dialogues = "{lost}"
            lost_after = "2s"
            "#
        )
    }

    fn link_sections(self, random: &mut Random) -> String {
        let key = if let Deployment::SingleNode { .. } = self.deployment { "listen" } else { "connect" };
        let section = |(link, point_codes)| {
            let (port, wait) = (12000 + link, random.pick(&["off", "300ms", "2s"]));
            format!(
                r#"
                [link.l{link}]
                {key} = "tcp://127.0.0.1:{port}"
                point_codes = {point_codes:?}
                heartbeat = "off"
                outage_wait = "{wait}"
                outage_queue_bytes = 16384
                send_queue_bytes = 1048576
                "#
            )
        };
        self.links().into_iter().enumerate().map(section).collect()
    }

    fn service_sections(self, random: &mut Random) -> String {
        let (mut text, mut scfs) = (String::new(), POINT_CODES[SWITCHES..].to_vec());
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
        let (route, retries_on_timeout) = (random.pick(&["one", "other"]), self.retries_on_timeout);
        let fallback = random.pick(&["abort", "release", "continue"]);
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
