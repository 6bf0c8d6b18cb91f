//! From SCCP octets to the service key and the IMSI: capgate's views beside a full decode.

mod harness;

use capgate_engine::base::Number;
use capgate_parser::{Digits, cap};

fn by_views(wire: &[u8]) -> Option<(u32, Number)> {
    let begin =
        capgate_parser::tcap::Message::parse(capgate_parser::sccp::Message::parse(wire).ok()?.data()).ok()?;
    let trigger = cap::Trigger::find(begin.components()).ok()??;
    Some((trigger.service_key().ok()??, Number::of(trigger.imsi().ok()??)))
}

fn by_full_decode(wire: &[u8]) -> Option<(u32, Number)> {
    let tcap::TcapMessage::Begin(begin) = tcap::decode(sccp::SccpMessage::decode(wire).ok()?.data()).ok()?
    else {
        return None;
    };
    let tcap::Component::Invoke(invoke) = begin.components?.into_iter().next()? else { return None };
    let argument: gsm_cap::operations::InitialDpArg = gsm_cap::decode(invoke.parameter?.as_bytes()).ok()?;
    Some((argument.service_key.try_into().ok()?, Number::of(Digits::packed(&argument.imsi?, false))))
}

fn main() {
    let messages = harness::messages();
    for wire in &messages {
        assert!(by_views(wire).is_some() && by_views(wire) == by_full_decode(wire), "the two must agree");
    }
    harness::compare(&messages, ["views", "full decode"], by_views, by_full_decode);
}
