//! The messages that the scenarios expect of a translated InitiateCallAttempt, as tshark and pycrate read them.

use capgate_testkit::fixtures::call_attempt::*;
use capgate_testkit::wire::*;
use capgate_testkit::{pycrate, tshark};

#[test]
fn the_v4_side_is_cap_v4() {
    let grant = invoke(4, 35, "30108006a00480020bb8bf3205a203800102");
    let operations = components(&[&attempt(&party(2, 1)), &arm(2), &grant, &resume(2)]);
    let to_switch = begin("01", &(request(V4_FROM_SCF) + &operations));
    let result = continue_("01", "5c", &(accept(V4_FROM_SCF) + &components(&[ATTEMPT_RESULT])));
    pycrate::assert_reads([&to_switch, &result, &end("5c", &disconnected(3))], ["32,23,35,88", "32", "24"]);
    tshark::assert_reads(
        &to_switch,
        "camel.local camel.newCallSegment inap.sendingSideID",
        "32,23,35,88 1 02,02,02,02",
    );
}

#[test]
fn the_inap_side_is_core_inap() {
    let sccp = udt(NO_RETURN, "42f1", "42f1", &begin("01", &translated_attempt()));
    let frames = [hex::decode(data(1, 100, 10, &sccp)).unwrap()];
    tshark::assert_well_formed(&frames, "");
    if let Some(lines) =
        tshark::read_frames(&frames, "", "inap", "inap.code.local e164.called_party_number.digits")
    {
        assert_eq!(lines, ["32,55\t447700900555"]);
    }
}

#[test]
fn a_refused_context_is_one_that_is_not_supported() {
    let refusal = abort("5c", &refuse_context(V4_FROM_SCF));
    tshark::assert_reads(&refusal, "tcap.result tcap.dialogue_service_user", "1 2");
}
