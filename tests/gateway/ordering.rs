//! A dialogue that changes its association never gets ahead of what it has queued for another.

use crate::destinations::{DUNA, PAIR, STP_1, STP_2, say};
use crate::outage::numbered;
use crate::support::rig::*;
use crate::support::wire::*;

#[test]
fn later_messages_follow_displaced_ones_until_those_have_left() {
    virtual_scenario("", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [sibling] = rig.peers([SCF_A]);
        [&first, &sibling].iter().for_each(|scf| scf.stall(true));
        msc.send(&continue_("01", &ids.0, &numbered(1)));
        first.disconnect();

        // It takes the slot of the first, which the dialogue still names.
        let [again] = rig.peers([SCF_A]);
        msc.send(&continue_("01", &ids.0, &numbered(2)));
        assert_eq!(again.read(), None);
        sibling.stall(false);
        (1..=2).for_each(|number| drop(sibling.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        msc.hang_up("01", &again, &ids);
    });
}

#[test]
fn a_dialogue_that_has_moved_stays_when_its_peer_speaks_elsewhere() {
    virtual_scenario("", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [sibling] = rig.peers([SCF_A]);
        first.disconnect();
        sibling.stall(true);
        msc.send(&continue_("01", &ids.0, &numbered(1)));

        let [again] = rig.peers([SCF_A]);
        again.send(&continue_("5c", &ids.1, ""));
        msc.expect(&continue_(&ids.0, "01", ""));
        msc.send(&continue_("01", &ids.0, &numbered(2)));
        sibling.stall(false);
        (1..=2).for_each(|number| drop(sibling.expect(&continue_(&ids.1, "5c", &numbered(number)))));
    });
}

#[test]
fn a_dialogue_stays_with_what_was_saved_to_the_mate_of_its_stp() {
    virtual_scenario(PAIR, |rig| {
        let [one, two, scf] = rig.peers([STP_1, STP_2, SCF_B]);
        [&one, &two].iter().for_each(|stp| say(stp, DUNA, &[201]));
        let ids = two.establish("01", &scf);
        [&one, &two].iter().for_each(|stp| stp.stall(true));
        (1..=2).for_each(|number| scf.send(&continue_("5c", &ids.1, &numbered(number))));
        two.disconnect();

        rig.peers([STP_2]);
        scf.send(&continue_("5c", &ids.1, &numbered(3)));
        one.stall(false);
        (1..=3).for_each(|number| drop(one.expect(&continue_(&ids.0, "01", &numbered(number)))));
    });
}
