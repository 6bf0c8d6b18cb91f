//! Under pressure new dialogues go first, and live ones last.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn a_full_table_rejects_new_calls_and_keeps_the_live_ones() {
    real_scenario("dialogues.max_open = 3", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let calls = ["01", "02", "03"].map(|id| (id, msc.establish(id, &scf)));
        msc.send(&begin("04", &any_call()));
        msc.expect_answer(&abort("04", &user_abort()));
        rig.expect("route_endings_total all overload", 1);
        calls.iter().for_each(|(id, ids)| msc.hang_up(id, &scf, ids));
        msc.establish("05", &scf);
    });
}
