//! The sections of the file, with their keys.

use capgate_engine::routing::Balance;
use capgate_engine::settings::{
    AllFailing, CallingAddress, Fallback, GapHandling, Legs, LostDialogues, Mode, Priority,
};
use capgate_engine::transform::mediate::Quirk;
use serde::Deserialize;
use toml::Spanned;

use crate::condition_keys::{with_conditions, with_conditions_named};
use crate::rewrite::Rule;
use crate::value::{List, Name, Sections, Value};
use crate::when::Conditions;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub node: Node,
    #[serde(default)]
    pub network: Sections<Network>,
    pub cluster: Option<Cluster>,
    #[serde(default)]
    pub contexts: Sections<List>,
    #[serde(default)]
    pub dialogues: Dialogues,
    #[serde(default)]
    pub health: Health,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub log: Log,
    pub link: Sections<Link>,
    #[serde(default)]
    pub backend: Sections<Backend>,
    #[serde(default)]
    pub pool: Sections<Pool>,
    #[serde(default)]
    pub mirror: Sections<Mirror>,
    #[serde(default)]
    pub switch: Sections<Switch>,
    #[serde(default)]
    pub route: Vec<Spanned<Route>>,
    #[serde(default)]
    pub outbound: Vec<Outbound>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [node] section")]
pub struct Node {
    pub point_code: Value,
    pub global_title: Option<Value>,
    pub translation_type: Option<Value>,
    pub ssn: Option<Value>,
    pub variant: Option<Variant>,
    pub network_indicator: Option<Value>,
    pub workers: Option<Value>,
    pub pin_workers: Option<bool>,
    pub state_dir: Option<Name>,
    pub stored_format: Option<Value>,
}

impl Node {
    /// Returns the keys that describe the node's own network.
    pub fn network(&self) -> Network {
        Network {
            point_code: self.point_code.clone(),
            global_title: self.global_title.clone(),
            translation_type: self.translation_type.clone(),
            ssn: self.ssn.clone(),
            variant: self.variant,
            network_indicator: self.network_indicator.clone(),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [network.north]")]
pub struct Network {
    pub point_code: Value,
    pub global_title: Option<Value>,
    pub translation_type: Option<Value>,
    pub ssn: Option<Value>,
    pub variant: Option<Variant>,
    pub network_indicator: Option<Value>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Variant {
    Itu,
    Ansi,
    China,
    Japan,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [dialogues] section")]
pub struct Dialogues {
    pub max_open: Option<Value>,
    pub max_unanswered: Option<Value>,
    pub idle_timeout: Option<Value>,
    pub finished_timeout: Option<Value>,
    pub max_awaited_assists: Option<Value>,
    pub assist_timeout: Option<Value>,
    pub max_gprs_sessions: Option<Value>,
    pub gprs_session_timeout: Option<Value>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [admin] section")]
pub struct Admin {
    pub listen: Option<Value>,
    pub token: Option<Name>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [log] section")]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [link.msc]")]
pub struct Link {
    pub network: Option<Value>,
    pub listen: Option<Value>,
    pub connect: Option<Value>,
    pub bind: Option<Value>,
    pub allow: Option<List>,
    pub role: Option<Role>,
    pub routing_context: Option<List>,
    pub peer_routing_context: Option<List>,
    #[serde(default)]
    pub routing_keys: Sections<List>,
    pub register: Option<Value>,
    pub ack_timeout: Option<Value>,
    pub recovery_timeout: Option<Value>,
    pub point_codes: Option<List>,
    #[serde(default)]
    pub default_route: bool,
    pub transit: Option<bool>,
    pub network_indicator: Option<Value>,
    pub traffic_mode: Option<TrafficMode>,
    pub asp_identifier: Option<Value>,
    pub heartbeat: Option<Value>,
    pub max_reconnect_delay: Option<Value>,
    #[serde(default)]
    pub ludt: bool,
    pub max_sccp_length: Option<Value>,
    pub send_queue_bytes: Option<Value>,
    pub network_appearance: Option<Value>,
    pub audit_interval: Option<Value>,
    pub subsystem_test_interval: Option<Value>,
    pub congestion_decay: Option<Value>,
    pub announce_destinations: Option<Value>,
    pub outage_wait: Option<Value>,
    pub outage_queue_bytes: Option<Value>,
    pub sctp: Option<Sctp>,
    pub tcp: Option<Tcp>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Asp,
    Server,
    Ipsp,
    IpspDouble,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TrafficMode {
    Override,
    Loadshare,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [backend.scf-a]")]
pub struct Backend {
    pub network: Option<Value>,
    pub point_code: Value,
    pub global_title: Option<Value>,
    pub translation_type: Option<Value>,
    pub ssn: Option<Value>,
    pub assist_address: Option<List>,
    #[serde(default)]
    pub shared_point_code: bool,
    #[serde(default)]
    pub calling_address: CallingAddress,
    pub outbound_title: Option<Value>,
    pub protocol: Option<Value>,
    #[serde(default)]
    pub health: Health,
    pub limits: Option<Limits>,
    #[serde(default)]
    pub call_gap: GapHandling,
    #[serde(default)]
    pub quirks: Vec<Quirk>,
    #[serde(default)]
    pub rewrite: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [pool.prepaid]")]
pub struct Pool {
    pub backends: List,
    #[serde(default)]
    pub balance: Balance,
    #[serde(default)]
    pub weights: Sections<Value>,
    pub answer_timeout: Option<Value>,
    pub retries: Option<Value>,
    #[serde(default)]
    pub retry_on_timeout: bool,
    #[serde(default)]
    pub all_failing: AllFailing,
}

with_conditions! {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "a [[route]] section")]
    pub struct Route {
        pub name: Name,
        pub pool: Value,
        pub standby: Option<Value>,
        #[serde(default)]
        pub priority: Priority,
        pub limits: Option<Limits>,
        pub call_gap: Option<CallGap>,
        pub release_cause: Option<Value>,
        pub sms_release_cause: Option<Value>,
        #[serde(default)]
        pub mode: Mode,
        pub answer_from: Option<Value>,
        #[serde(default)]
        pub keep_called_address: bool,
        pub idle_timeout: Option<Value>,
        pub finished_timeout: Option<Value>,
        #[serde(default)]
        pub fallback: Fallback,
        #[serde(default)]
        pub strict: bool,
        #[serde(default)]
        pub switch_quirks: Vec<Quirk>,
        pub ip_capabilities: Option<Value>,
        #[serde(default)]
        pub rewrite: Vec<Rule>,
        pub mirror: Option<List>,
    }
}

with_conditions! {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "a section with a name, such as [mirror.audit]")]
    pub struct Mirror {
        pub capture: Option<Name>,
        pub copy: Option<Value>,
        pub shadow: Option<Value>,
        pub percent: Option<Value>,
        pub max_file_bytes: Option<Value>,
        pub max_file_time: Option<Value>,
        pub max_files: Option<Value>,
        pub max_age: Option<Value>,
        pub pseudonym_key_file: Option<Name>,
        pub leg: Option<Spanned<Legs>>,
        pub differences: Option<Name>,
        pub ignore: Option<List>,
        pub answer_timeout: Option<Value>,
        pub max_open: Option<Value>,
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[outbound]] section")]
pub struct Outbound {
    pub network: Option<Value>,
    pub called_gt: Option<List>,
    pub point_codes: List,
    pub name: Option<Name>,
    pub protocol: Option<Value>,
    pub answer_timeout: Option<Value>,
    pub limits: Option<Limits>,
    #[serde(default)]
    pub strict: bool,
    #[serde(default)]
    pub switch_quirks: Vec<Quirk>,
    #[serde(default)]
    pub rewrite: Vec<Rule>,
    pub mirror: Option<List>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [cluster] section")]
pub struct Cluster {
    pub name: Option<Name>,
    pub node: Option<Value>,
    pub nodes: List,
    pub listen: Option<Value>,
    pub allow: Option<List>,
    pub secret_file: Option<Name>,
    pub store: Value,
    pub sentinels: Option<List>,
    pub store_password_file: Option<Name>,
    pub store_ca_file: Option<Name>,
    pub lease: Option<Value>,
    #[serde(default)]
    pub when_isolated: Isolation,
}

/// `[health]`, and a backend's own `health`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section of health keys")]
pub struct Health {
    pub failure_percent: Option<Value>,
    pub sample_size: Option<Value>,
    pub trial_interval: Option<Value>,
    pub trials: Option<Value>,
    pub slow_start: Option<Value>,
    pub lost_dialogues: Option<LostDialogues>,
    pub lost_after: Option<Value>,
    pub lost_rate: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in `sctp = { rto_max = \"1s\" }`")]
pub struct Sctp {
    pub rto_initial: Option<Value>,
    pub rto_min: Option<Value>,
    pub rto_max: Option<Value>,
    pub heartbeat_interval: Option<Value>,
    pub path_max_retransmits: Option<Value>,
    pub association_max_retransmits: Option<Value>,
    pub sack_delay: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, as in `tcp = { keepalive = \"5s\" }`")]
pub struct Tcp {
    pub keepalive: Option<Value>,
    pub keepalive_interval: Option<Value>,
    pub keepalive_probes: Option<Value>,
    pub user_timeout: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, such as { max_rate = 500 }")]
pub struct Limits {
    pub max_rate: Option<Value>,
    pub burst: Option<Value>,
    pub max_open: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [switch.msc-1]")]
pub struct Switch {
    pub network: Option<Value>,
    pub calling_gt: Option<List>,
    pub point_codes: Option<List>,
    pub limits: Option<Limits>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, such as { interval = \"20ms\" }")]
pub struct CallGap {
    pub interval: Value,
    pub duration: Option<Value>,
    pub scf_id: Option<Value>,
}

/// What a node does when it reaches neither the store nor another node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Isolation {
    #[default]
    Withdraw,
    Serve,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}
