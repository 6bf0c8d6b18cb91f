//! CAP and INAP components as hex, in which `tag(content)` stands for an element with its shortest length.

use crate::wire::*;

pub const INITIAL_DP: u8 = 0;
pub const ASSIST_REQUEST: u8 = 16;
pub const TEMPORARY_CONNECTION: u8 = 17;
pub const DISCONNECT_FORWARD: u8 = 18;
pub const CONNECT_TO_RESOURCE: u8 = 19;
pub const CONNECT: u8 = 20;
pub const RELEASE_CALL: u8 = 22;
pub const REQUEST_REPORT: u8 = 23;
pub const EVENT_REPORT: u8 = 24;
pub const CONTINUE: u8 = 31;
pub const RESET_TIMER: u8 = 33;
pub const FURNISH_CHARGING: u8 = 34;
pub const APPLY_CHARGING: u8 = 35;
pub const CHARGING_REPORT: u8 = 36;
pub const CALL_GAP: u8 = 41;
pub const INFORMATION_REPORT: u8 = 44;
pub const INFORMATION_REQUEST: u8 = 45;
pub const SEND_CHARGING: u8 = 46;
pub const PLAY_ANNOUNCEMENT: u8 = 47;
pub const PROMPT_AND_COLLECT: u8 = 48;
pub const RESOURCE_REPORT: u8 = 49;
pub const CANCEL: u8 = 53;
pub const ACTIVITY_TEST: u8 = 55;
pub const EARLY_CONTINUE_WITH_ARGUMENT: u8 = 56;
pub const CONTINUE_WITH_ARGUMENT: u8 = 88;
pub const DISCONNECT_LEG: u8 = 90;
pub const MOVE_LEG: u8 = 93;
pub const PLAY_TONE: u8 = 97;

/// Error codes with their parameters.
pub const SYSTEM_FAILURE: &str = "02010b 0a01??";
pub const TASK_REFUSED: &str = "02010c 0a0100";
pub const UNEXPECTED_VALUE: &str = "02010f";

/// +44 7700 900555 as a called party and as it is dialled, +44 7700 900001 as a calling party, and +44 7700 900010 as a node.
pub const CALLED: &str = "0410447700095055";
pub const CALLED_IN_BCD: &str = "91447700095055";
pub const CALLING: &str = "0413447700090010";
pub const NODE: &str = "91447700090001";
pub const IMSI: &str = "00010100000000f1";

/// A list's one extension, with a number for its type.
pub const EXTENSION: &str = "30(020107 a1(0401aa))";

pub fn ber(notation: &str) -> String {
    let mut open = vec![(String::new(), String::new())];
    let mut word = String::new();
    for symbol in notation.chars().chain([' ']) {
        match symbol {
            '(' => open.push((std::mem::take(&mut word), String::new())),
            ')' => {
                let (tag, content) = open.pop().unwrap();
                word = tlv(&tag, &(content + &word));
            }
            ' ' | '\n' => open.last_mut().unwrap().1 += &std::mem::take(&mut word),
            digit => word.push(digit),
        }
    }
    assert_eq!(open.len(), 1, "unbalanced: {notation}");
    open.remove(0).1
}

pub fn op(id: u8, operation: u8, argument: &str) -> String {
    format!("a1(0201{id:02x} 0201{operation:02x} {argument}) ")
}

pub fn linked(id: u8, parent: u8, operation: u8, argument: &str) -> String {
    format!("a1(0201{id:02x} 8001{parent:02x} 0201{operation:02x} {argument}) ")
}

pub fn error(id: u8, code_and_parameter: &str) -> String {
    format!("a3(0201{id:02x} {code_and_parameter}) ")
}

pub fn mistyped(id: u8) -> String {
    format!("a4(0201{id:02x} 810102) ")
}

/// An entry of RequestReportBCSMEvent.
pub fn event(kind: u8, mode: u8, leg: u8) -> String {
    format!("30(8001{kind:02x} 8101{mode:02x} a2(8001{leg:02x})) ")
}

pub const INTERRUPT: u8 = 0;
pub const NOTIFY: u8 = 1;

pub fn arm(id: u8, events: &str) -> String {
    op(id, REQUEST_REPORT, &format!("30(a0({events}))"))
}

/// An InitialDP that is the same in every version.
pub fn plain_trigger() -> String {
    op(1, INITIAL_DP, &format!("30(800107 82({CALLED}) 9c0102)"))
}

pub(super) fn portion(notation: &str) -> String {
    if notation.is_empty() { String::new() } else { tlv("6c", &ber(notation)) }
}
