//! Bad input is counted, answered as the protocol says, and disturbs no other dialogue.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_malformed_message_ends_its_own_dialogue_on_both_sides() {
    real_scenario("", |rig| {
        let [msc, scf, _other] = rig.peers([MSC, SCF_A, SCF_B]);
        let (broken, live) = (msc.establish("01", &scf), msc.establish("02", &scf));
        scf.send(&continue_("5c", &broken.1, "6c7f"));
        scf.expect_answer(&provider_abort("5c", 2));
        msc.expect_answer(&provider_abort("01", 2));

        scf.send(&end(&msc.call("03", &scf), "6c7f"));
        msc.expect_answer(&abort("03", &user_abort()));

        msc.send(&continue_("09", &live.0, "6c7f"));
        msc.expect_answer(&provider_abort("09", 2));
        rig.expect("route_endings_total all malformed", 2);
        msc.hang_up("02", &scf, &live);
    });
}
