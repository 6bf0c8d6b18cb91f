//! Dialogues that end without a message, and those that only seem to.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::backends::unsupervised_call;
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_prearranged_end_frees_its_slot_in_silence() {
    real_scenario("dialogues.finished_timeout = '200ms'", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (live, reported) = (msc.establish("01", &scf), msc.establish("02", &scf));
        unsupervised_call(&msc, "03", &scf);
        msc.send(&continue_("02", &reported.0, &final_report()));
        scf.expect(&continue_(&reported.1, "5c", &final_report()));
        rig.expect("route_endings_total all prearranged", 2);
        msc.hang_up("01", &scf, &live);
    });
}

#[test]
fn an_idle_dialogue_is_forgotten_in_silence() {
    real_scenario("dialogues.idle_timeout = '300ms'", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        rig.expect("route_endings_total all idle", 1);
        msc.send(&continue_("01", &ids.0, &final_report()));
        msc.expect_answer(&provider_abort("01", 1));
    });
}
