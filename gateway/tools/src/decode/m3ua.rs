//! Prints an M3UA management message, as a line of the tree or of JSON.

use capgate_parser::m3ua::{ErrorCode, Parameter, Parameters, RegistrationStatus, Status, Tag, TrafficMode};

use super::text;
use crate::capture::Direction;

pub(super) fn direction(direction: Direction) -> &'static str {
    match direction {
        Direction::Inbound => "received",
        Direction::Outbound => "sent",
    }
}

/// Returns the name and the text of each parameter. The members of a routing key or of a result take its place.
pub(super) fn parameters(parameters: Parameters<'_>) -> Vec<(String, String)> {
    let members = |parameter: Parameter<'_>| match parameter.tag() {
        Tag::ROUTING_KEY | Tag::REGISTRATION_RESULT | Tag::DEREGISTRATION_RESULT => {
            parameter.children().map_while(Result::ok).map(describe).collect()
        }
        _ => vec![describe(parameter)],
    };
    parameters.map_while(Result::ok).flat_map(members).collect()
}

fn describe(parameter: Parameter<'_>) -> (String, String) {
    let (tag, mut shown) = (parameter.tag(), String::new());
    let is_opaque =
        matches!(tag, Tag::DIAGNOSTIC | Tag::HEARTBEAT_DATA | Tag::INFO_STRING | Tag::PROTOCOL_DATA);
    match parameter.words() {
        Ok(words) if tag.name().is_some() && !is_opaque => {
            shown = Vec::from_iter(words.map(|it| word(tag, it))).join(", ")
        }
        _ => text::hex(&mut shown, parameter.value()),
    }
    (tag.name().map_or_else(|| format!("tag {:#06x}", tag.0), str::to_owned), shown)
}

fn word(tag: Tag, word: u32) -> String {
    let name = match tag {
        Tag::ERROR_CODE => ErrorCode(word).name(),
        Tag::STATUS => Status(word).name(),
        Tag::TRAFFIC_MODE => TrafficMode(word).name(),
        Tag::REGISTRATION_STATUS => RegistrationStatus(word).name(),
        Tag::AFFECTED_POINT_CODE if word >> 24 != 0 => {
            return format!("{} mask {}", word & 0xff_ffff, word >> 24);
        }
        _ => None,
    };
    name.map_or_else(|| word.to_string(), str::to_owned)
}
