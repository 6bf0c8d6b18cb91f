//! The configuration of a gateway between two switches and three SCFs, with random choices for all that a reload
//! or a restart may change.

use std::time::Duration;

use super::random::Random;

/// The names of the networks. The gateway has one point code in both.
pub(super) const NETWORKS: [&str; 2] = ["node", "south"];

/// A switch, an SCF or the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Node {
    /// The index in [`NETWORKS`].
    pub network: usize,
    pub point_code: u32,
}

impl Node {
    const fn new(network: usize, point_code: u32) -> Self {
        Self { network, point_code }
    }

    pub(super) fn gateway(network: usize) -> Self {
        Self::new(network, GATEWAY)
    }

    pub(super) fn is_switch(self) -> bool {
        self.point_code < GATEWAY
    }

    /// Unlike its point code, a node's global title is its own in all networks.
    pub(super) fn global_title(self) -> String {
        format!("447700900{:03}", self.point_code + 500 * self.network as u32)
    }
}

/// The peers of a run. The switches come first.
pub(super) type Layout = &'static [Node; PEERS];
pub(super) const ONE_NETWORK: Layout =
    &[Node::new(0, 10), Node::new(0, 11), Node::new(0, 201), Node::new(0, 202), Node::new(0, 203)];
/// Both switches have one point code, and so have two of the SCFs.
pub(super) const TWO_NETWORKS: Layout =
    &[Node::new(0, 10), Node::new(1, 10), Node::new(0, 201), Node::new(1, 201), Node::new(0, 203)];

/// Half of the seeds have two networks, chosen so that single nodes and clusters of each size get both layouts.
pub(super) fn layout_of(seed: u64) -> Layout {
    if seed / 6 % 2 == 1 { TWO_NETWORKS } else { ONE_NETWORK }
}

pub(super) const PEERS: usize = 5;
pub(super) const SWITCHES: usize = 2;
pub(super) const GATEWAY: u32 = 100;

pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
pub(super) const FINISHED_TIMEOUT: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, Debug)]
pub(super) enum Deployment {
    /// A node with a state folder, which listens for each peer. The first `second_links` peers have two links.
    SingleNode { second_links: usize },
    /// A node of a cluster, which dials one or two STPs. Each STP leads to all peers, by a link for each network.
    ClusterNode { number: u8, nodes: usize, lease: Duration, stps: usize },
}

/// The settings that stay the same through the reloads of one process.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub layout: Layout,
    pub deployment: Deployment,
    pub workers: usize,
    pub max_open: usize,
    pub retries_on_timeout: bool,
}

impl Setup {
    /// Chooses the number of workers and the size of the table.
    pub(super) fn new(
        layout: Layout,
        deployment: Deployment,
        retries_on_timeout: bool,
        random: &mut Random,
    ) -> Self {
        let sizes: &[_] = match deployment {
            Deployment::SingleNode { .. } => &[12, 64, 500],
            // A survivor needs room for the dialogues of all nodes.
            Deployment::ClusterNode { .. } => &[250, 500],
        };
        Self {
            layout,
            deployment,
            workers: 1 + random.below(3),
            max_open: random.pick(sizes),
            retries_on_timeout,
        }
    }

    /// For each link, the peers that it leads to.
    pub(super) fn links(self) -> Vec<Vec<Node>> {
        match self.deployment {
            Deployment::SingleNode { second_links } => {
                self.layout.iter().chain(&self.layout[..second_links]).map(|&peer| vec![peer]).collect()
            }
            Deployment::ClusterNode { stps, .. } => {
                let in_network = |network| {
                    Vec::from_iter(self.layout.iter().copied().filter(|peer| peer.network == network))
                };
                let of_one_stp = (0..NETWORKS.len()).map(in_network).filter(|peers| !peers.is_empty());
                std::iter::repeat_n(of_one_stp, stps).flatten().collect()
            }
        }
    }

    /// The text of a configuration file. Each call makes other choices.
    pub(super) fn configuration(self, random: &mut Random) -> String {
        self.node_sections(random)
            + &self.network_sections(random)
            + &self.link_sections(random)
            + &self.service_sections(random)
    }

    fn node_sections(self, random: &mut Random) -> String {
        let Self { workers, max_open, .. } = self;
        let (title, lost) = (Node::gateway(0).global_title(), random.pick(&["keep", "release", "abort"]));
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

    /// An unused network sometimes comes first, so that the second network's index differs from one start to the next.
    fn network_sections(self, random: &mut Random) -> String {
        if self.layout == ONE_NETWORK {
            return String::new();
        }
        let mut text = random.pick(&["", "[network.unused]\npoint_code = 100\n"]).to_owned();
        let title = Node::gateway(1).global_title();
        text += &format!("[network.{}]\npoint_code = {GATEWAY}\nglobal_title = '{title}'\n", NETWORKS[1]);
        for switch in &self.layout[..SWITCHES] {
            let (title, network, code) = (switch.global_title(), NETWORKS[switch.network], switch.point_code);
            text += &format!(
                "[[outbound]]\ncalled_gt = '{title}'\nnetwork = '{network}'\npoint_codes = {code}\n"
            );
        }
        text
    }

    fn link_sections(self, random: &mut Random) -> String {
        let key = if let Deployment::SingleNode { .. } = self.deployment { "listen" } else { "connect" };
        let section = |(link, peers): (usize, Vec<Node>)| {
            let (network, point_codes) =
                (NETWORKS[peers[0].network], Vec::from_iter(peers.iter().map(|it| it.point_code)));
            let (port, wait) = (12000 + link, random.pick(&["off", "300ms", "2s"]));
            format!(
                r#"
                [link.l{link}]
                network = "{network}"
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
        let (mut text, mut scfs) = (String::new(), self.layout[SWITCHES..].to_vec());
        scfs.rotate_left(random.below(3));
        scfs.truncate(random.pick(&[2, 3, 3]));
        let name_of = |scf: &Node| format!("scf-{}", &scf.global_title()[9..]);
        for scf in &scfs {
            let (name, network, code) = (name_of(scf), NETWORKS[scf.network], scf.point_code);
            let (title, protocol) = (scf.global_title(), random.pick(&["cap-v2", "cap-v4"]));
            text += &format!(
                r#"
                [backend.{name}]
                network = "{network}"
                point_code = {code}
                global_title = "{title}"
                protocol = "{protocol}"
                "#
            );
        }
        let names = Vec::from_iter(scfs.iter().map(name_of));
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
