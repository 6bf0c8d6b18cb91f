//! The shape of the TOML file. Values keep their place in the text, for errors.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use super::conditions::{with_conditions, with_conditions_named};
use super::health::{self};
use super::overload::{CallGapSection, LimitsSection, SwitchSection};
use super::rewrite::Rule;
use super::values::{List, Scalar};
use super::{AllFailing, CallingAddress, Fallback, GapHandling, Legs, LogFormat, LogLevel, Mode, Priority};
use capgate_engine::routing::Balance;
use capgate_engine::transform::mediate::Quirk;

pub(super) type Value = Spanned<Scalar>;
pub(super) type Name = Spanned<String>;
pub(super) type Sections<T> = BTreeMap<Name, T>;

/// The sections in the order of the file.
pub(super) fn in_order<T>(sections: &Sections<T>) -> Vec<(&Name, &T)> {
    let mut ordered: Vec<_> = sections.iter().collect();
    ordered.sort_by_key(|(name, _)| name.span().start);
    ordered
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub node: Node,
    pub cluster: Option<super::cluster::Section>,
    #[serde(default)]
    pub contexts: Sections<List>,
    #[serde(default)]
    pub dialogues: Dialogues,
    #[serde(default)]
    pub health: health::Section,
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
    pub switch: Sections<SwitchSection>,
    #[serde(default)]
    pub route: Vec<Spanned<Route>>,
    #[serde(default)]
    pub outbound: Vec<Outbound>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [node] section")]
pub(super) struct Node {
    pub point_code: Value,
    pub global_title: Option<Value>,
    pub translation_type: Option<Value>,
    pub ssn: Option<Value>,
    #[serde(default)]
    pub variant: Variant,
    pub workers: Option<Value>,
    pub pin_workers: Option<bool>,
    pub state_dir: Option<Name>,
    pub stored_format: Option<Value>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Variant {
    #[default]
    Itu,
    Ansi,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [dialogues] section")]
pub(super) struct Dialogues {
    pub max_open: Option<Value>,
    pub max_unanswered: Option<Value>,
    pub idle_timeout: Option<Value>,
    pub finished_timeout: Option<Value>,
    pub max_awaited_assists: Option<Value>,
    pub assist_timeout: Option<Value>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [admin] section")]
pub(super) struct Admin {
    pub listen: Option<Value>,
    pub token: Option<Name>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a [log] section")]
pub(super) struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [link.msc]")]
pub(super) struct Link {
    pub listen: Option<Value>,
    pub connect: Option<Value>,
    pub bind: Option<Value>,
    pub allow: Option<List>,
    pub routing_context: Option<Value>,
    pub point_codes: Option<List>,
    #[serde(default)]
    pub default_route: bool,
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
    pub sctp: Option<super::timers::Sctp>,
    pub tcp: Option<super::timers::Tcp>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum TrafficMode {
    Override,
    Loadshare,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [backend.scf-a]")]
pub(super) struct Backend {
    pub point_code: Value,
    pub global_title: Option<Value>,
    pub translation_type: Option<Value>,
    pub ssn: Option<Value>,
    pub assist_address: Option<List>,
    #[serde(default)]
    pub shared_point_code: bool,
    #[serde(default)]
    pub calling_address: CallingAddress,
    pub protocol: Option<Value>,
    #[serde(default)]
    pub health: health::Section,
    pub limits: Option<LimitsSection>,
    #[serde(default)]
    pub call_gap: GapHandling,
    #[serde(default)]
    pub quirks: Vec<Quirk>,
    #[serde(default)]
    pub rewrite: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a section with a name, such as [pool.prepaid]")]
pub(super) struct Pool {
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
    pub(super) struct Route {
        pub name: Name,
        pub pool: Value,
        pub standby: Option<Value>,
        #[serde(default)]
        pub priority: Priority,
        pub limits: Option<LimitsSection>,
        pub call_gap: Option<CallGapSection>,
        pub release_cause: Option<Value>,
        pub sms_release_cause: Option<Value>,
        #[serde(default)]
        pub mode: Mode,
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
    pub(super) struct Mirror {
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
pub(super) struct Outbound {
    pub called_gt: Option<List>,
    pub point_codes: List,
}
