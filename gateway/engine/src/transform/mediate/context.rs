//! Which application contexts can be translated into each other.

use capgate_parser::cap::{Context, Operation, Protocol};

/// Each family has the contexts that serve the same purpose in different protocols.
const FAMILIES: [&[&Context]; 5] = [
    &[Context::V1_CALL, Context::V2_CALL, Context::V3_CALL, Context::V4_CALL, Context::CS1_CALL],
    &[Context::V2_ASSIST, Context::V3_ASSIST, Context::V4_ASSIST, Context::CS1_ASSIST],
    &[Context::V2_SRF, Context::V3_SRF, Context::V4_SRF, Context::CS1_SRF],
    &[Context::V3_SMS, Context::V4_SMS],
    &[Context::V4_CALL_FROM_SCF, Context::CS1_CALL_FROM_SCF],
];

/// The context in which a peer that speaks `protocol` serves a dialogue of `context`, if there is one.
#[inline]
pub fn counterpart(context: &'static Context, protocol: Protocol) -> Option<&'static Context> {
    // CAP v4 keeps the contexts of v3 for GPRS and for originated short messages. Its own SMS context is
    // for terminated ones (TS 29.078 7.2.1).
    let is_kept_by_v4 = || [Context::V3_GPRS, Context::V3_SMS, Context::V3_GPRS_FROM_SCF].contains(&context);
    if context.protocol() == protocol
        || (protocol == Protocol::CapV4 && context.protocol() == Protocol::CapV3 && is_kept_by_v4())
    {
        return Some(context);
    }
    FAMILIES
        .iter()
        .find(|family| family.contains(&context))?
        .iter()
        .copied()
        .find(|other| other.protocol() == protocol)
}

/// True if a dialogue can be translated between the two contexts.
pub(super) fn are_counterparts(one: &Context, other: &Context) -> bool {
    one != other && FAMILIES.iter().any(|family| family.contains(&one) && family.contains(&other))
}

pub(super) fn is_for_sms(context: &Context) -> bool {
    [Context::V3_SMS, Context::V4_SMS].contains(&context)
}

/// True if `operation` is of the dialogue's service: short messages, or else calls. GPRS is never translated.
#[inline]
pub(super) fn belongs_to(operation: Operation, is_for_sms: bool) -> bool {
    let of_sms = Operation::INITIAL_DP_SMS.0..=Operation::RESET_TIMER_SMS.0;
    let of_gprs = Operation::ACTIVITY_TEST_GPRS.0..=Operation::SEND_CHARGING_INFORMATION_GPRS.0;
    of_sms.contains(&operation.0) == is_for_sms && !of_gprs.contains(&operation.0)
}

/// The context of an InitialDP that has come without one.
pub fn implied_context(protocol: Protocol) -> &'static Context {
    if protocol == Protocol::InapCs1 { Context::CS1_CALL } else { Context::V2_CALL }
}
