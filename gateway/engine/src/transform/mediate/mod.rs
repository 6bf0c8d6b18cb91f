//! Translates between versions of CAP, and between CAP and Core INAP.
//!
//! A member has one name in every protocol, so most of the work follows from the schema: it is retagged,
//! put in the target's order, checked against the target's bounds, or given up. `operations` has the rules
//! for all that does not. Both are compiled into a `plan` for each pair of protocols. A `job` takes one
//! argument through its plan, and `message` splices the results into the message.

mod answer;
mod component;
mod context;
mod draft;
mod emulation;
mod fields;
mod invokes;
mod job;
mod manual;
mod memory;
mod message;
mod operations;
mod plan;
mod rule;
mod undo;
mod verbatim;

pub use answer::{Refusal, Reply};
use capgate_parser::cap::Protocol;
pub use context::{counterpart, implied_context};
pub use job::Replies;
pub use manual::table;
pub use memory::MediationState;
pub use message::{Broken, Handling, Translator};
pub use operations::{default_leg, has_added_connect};
pub use plan::{Label, Plans};
use rule::{CS1, Set, V1, V2, V3, V4, has};
use serde::Deserialize;

/// What the standards leave open about a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Quirk {
    /// It speaks Core INAP, and codes its charging strings as CAP v2 does.
    CapCharging,
    /// It speaks CAP v3, and has ContinueWithArgument under code 56.
    EarlyV3,
    /// It takes the trigger analyzedInformation as collectedInfo.
    AnalyzedAsCollected,
    /// It speaks CAP v4, and needs supportedCamelPhases.
    WantsPhases,
    /// It speaks CAP v2, and may be given the first 40 octets of longer free format data.
    CutFreeFormat,
    /// It speaks CAP v2, and appends free format data rather than overwriting it.
    AppendsFreeFormat,
    /// It lacks ContinueWithArgument, and takes a Connect to the dialled number for no redirection.
    ConnectsUnchanged,
    /// It counts the times of an ApplyChargingReport from the previous report.
    TimesEachPeriod,
    /// Its ApplyCharging is for the announcement or the temporary connection, if there is one.
    TimesResources,
    /// It takes a CallInformationRequest or its report without a leg to be about the calling party.
    InformationOnCaller,
    /// It speaks CAP v3, and knows sai-Present.
    TakesSaiPresent,
}

impl Quirk {
    /// Its name, and the protocols in which an SCF and a switch can have it.
    fn facts(self) -> (&'static str, Set, Set) {
        match self {
            Self::CapCharging => ("cap-charging", CS1, CS1),
            Self::EarlyV3 => ("early-v3", 0, V3),
            Self::AnalyzedAsCollected => ("analyzed-as-collected", V1 | V2, 0),
            Self::WantsPhases => ("wants-phases", V4, 0),
            Self::CutFreeFormat => ("cut-free-format", 0, V2),
            Self::AppendsFreeFormat => ("appends-free-format", 0, V2),
            Self::ConnectsUnchanged => ("connects-unchanged", 0, V1 | V2),
            Self::TimesEachPeriod => ("times-each-period", V2 | V3 | CS1, V2 | V3 | CS1),
            Self::TimesResources => ("times-resources", V2 | V3 | CS1, 0),
            Self::InformationOnCaller => ("information-on-caller", V2 | V3, V2 | V3),
            Self::TakesSaiPresent => ("takes-sai-present", V3, 0),
        }
    }

    pub fn name(self) -> &'static str {
        self.facts().0
    }

    pub fn fits_scf(self, protocol: Protocol) -> bool {
        has(self.facts().1, protocol)
    }

    pub fn fits_switch(self, protocol: Protocol) -> bool {
        has(self.facts().2, protocol)
    }
}

/// A route's say in how its dialogues are translated.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub is_strict: bool,
    pub switch_quirks: Vec<Quirk>,
    /// For an AssistRequestInstructions from Core INAP.
    pub ip_capabilities: Vec<u8>,
}

/// One message's way through a dialogue.
#[derive(Clone, Copy)]
pub struct Way<'a> {
    pub pair: Pair,
    pub is_to_scf: bool,
    pub policy: &'a Policy,
    pub backend_quirks: &'a [Quirk],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair {
    pub from: Protocol,
    pub to: Protocol,
}

impl Way<'_> {
    /// A route may serve switches of several versions, and a quirk holds only for those that it fits.
    fn receiver_has(&self, quirk: Quirk) -> bool {
        match self.is_to_scf {
            true => self.backend_quirks.contains(&quirk) && quirk.fits_scf(self.pair.to),
            false => self.policy.switch_quirks.contains(&quirk) && quirk.fits_switch(self.pair.to),
        }
    }

    fn sender_has(&self, quirk: Quirk) -> bool {
        let pair = Pair { from: self.pair.to, to: self.pair.from };
        Self { pair, is_to_scf: !self.is_to_scf, ..*self }.receiver_has(quirk)
    }
}
