//! How a peer behaves where the standards leave a point open.

use capgate_parser::cap::Protocol;
use serde::Deserialize;

use super::protocol_set::{CS1, NONE, ProtocolSet, V1, V2, V3, V4, contains};

/// A behaviour that the operator declares for an SCF or for the switches of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Quirk {
    /// A Core INAP peer codes its charging strings as CAP v2 does.
    CapCharging,
    /// A v3 switch has ContinueWithArgument under code 56.
    EarlyV3,
    /// The SCF takes the trigger analyzedInformation as collectedInfo.
    AnalyzedAsCollected,
    /// A v4 SCF needs supportedCamelPhases.
    WantsPhases,
    /// A v2 switch may be given the first 40 octets of longer free format data.
    CutFreeFormat,
    /// A v2 switch appends free format data, and does not overwrite it.
    AppendsFreeFormat,
    /// A switch without ContinueWithArgument does not take a Connect to the dialled number for a redirection.
    ConnectsUnchanged,
    /// The peer counts the times of an ApplyChargingReport from the previous report.
    TimesEachPeriod,
    /// The SCF's ApplyCharging is for the announcement or the temporary connection, if there is one.
    TimesResources,
    /// The peer takes a CallInformationRequest or its report without a leg to be about the caller.
    InformationOnCaller,
    /// A v3 SCF knows sai-Present.
    TakesSaiPresent,
}

impl Quirk {
    /// The quirk's name, the protocols in which an SCF can have it, and those in which a switch can.
    fn definition(self) -> (&'static str, ProtocolSet, ProtocolSet) {
        match self {
            Self::CapCharging => ("cap-charging", CS1, CS1),
            Self::EarlyV3 => ("early-v3", NONE, V3),
            Self::AnalyzedAsCollected => ("analyzed-as-collected", V1 | V2, NONE),
            Self::WantsPhases => ("wants-phases", V4, NONE),
            Self::CutFreeFormat => ("cut-free-format", NONE, V2),
            Self::AppendsFreeFormat => ("appends-free-format", NONE, V2),
            Self::ConnectsUnchanged => ("connects-unchanged", NONE, V1 | V2),
            Self::TimesEachPeriod => ("times-each-period", V2 | V3 | CS1, V2 | V3 | CS1),
            Self::TimesResources => ("times-resources", V2 | V3 | CS1, NONE),
            Self::InformationOnCaller => ("information-on-caller", V2 | V3, V2 | V3),
            Self::TakesSaiPresent => ("takes-sai-present", V3, NONE),
        }
    }

    /// The quirk's name in the configuration.
    pub fn name(self) -> &'static str {
        self.definition().0
    }

    /// True if an SCF that speaks `protocol` can have this quirk.
    pub fn fits_scf(self, protocol: Protocol) -> bool {
        contains(self.definition().1, protocol)
    }

    /// True if a switch that speaks `protocol` can have this quirk.
    pub fn fits_switch(self, protocol: Protocol) -> bool {
        contains(self.definition().2, protocol)
    }
}
