//! A mated pair of STPs, and what they say about the nodes behind them.
//!
//! These scenarios run on the binary. The file of the same name in `tests/engine` has the rest.

use capgate_testkit::fixtures::stp_pair::{DAVA, DUNA, PAIR, STP_1, STP_2, behind, say};
use capgate_testkit::rig::*;

#[test]
fn a_backend_that_one_stp_has_lost_is_reached_by_the_other() {
    real_scenario(PAIR, |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        let (a_by_one, a_by_two) = (behind(&one, SCF_A), behind(&two, SCF_A));
        say(&two, DUNA, &[77, 201]);
        let live = ["01", "02"].map(|id| (id, one.establish(id, &a_by_one)));
        rig.expect("destination_available scf-c 201", 0);
        rig.expect("link_unavailable_destinations scf-c", 2);

        say(&two, DAVA, &[201]);
        say(&one, DUNA, &[201]);
        live.iter().for_each(|(id, ids)| one.hang_up(id, &a_by_two, ids));
        one.call("03", &a_by_two);
        rig.expect("backend_up scf-a", 1);

        say(&two, DUNA, &[201]);
        rig.expect("backend_up scf-a", 0);
        one.call("04", &b);
        say(&one, DAVA, &[201]);
        one.call("05", &a_by_one);
        rig.expect("link_notices_total duna", 3);
    });
}
