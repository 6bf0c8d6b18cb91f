//! A whole mediated dialogue through the binary.

use capgate_testkit::mediation::*;
use capgate_testkit::wire::*;

#[test]
fn a_short_message_is_charged_between_v3_and_v4() {
    let for_v4 = CAP_CHARGING.run_real(|rig| {
        for (switch, scf) in [(V3, V4), (V4, V3)] {
            let trigger = |version| {
                let equipment =
                    if switch == V4 && version == V4 { "91(571800) 93(0000000000000010)" } else { "" };
                op(1, 60, &format!("30(800107 81(91447700095055) 82({NODE}) 830101 84({IMSI}) {equipment})"))
            };
            let mut call = rig.dialogue(Service::Sms, switch, scf);
            // A v4 SCF, too, gets an originated message in the context of v3 (TS 29.078 7.2.1).
            call.scf.context = CAP_V3_SMS;
            call.open(&trigger(switch), &trigger(scf));
            call.instruct_alike(
                &[
                    op(1, 63, "30(a0(30(800102 810100) 30(800103 810100)))"),
                    op(2, 61, "04(a0(80(c0ffee)))"),
                    op(3, 67, "30(81013c)"),
                    op(4, 62, "30(81(91447700097077))"),
                ]
                .concat(),
            );
            call.report_alike(&op(2, 64, "30(800103 a1(a1()))"));
            call.end_by_scf(&op(5, 65, ""), &op(5, 65, ""));
        }
        rig.expect("mediation_losses_total initialDPSMS", 2);
        // v3 has no terminating messages.
        let terminating = op(1, 60, "30(800107 83010b)");
        rig.dialogue(Service::Sms, V4, V3).refuse_opening(&terminating, &error(1, UNEXPECTED_VALUE));
    });
    assert_pycrate_reads(for_v4, &["code=62 destinationSubscriberNumber=91447700097077"]);
}
