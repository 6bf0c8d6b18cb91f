//! A dialogue that changes its association never gets ahead of what it has queued for another.

use capgate_testkit::fixtures::links::{come_back, numbered};
use capgate_testkit::fixtures::stp_pair::{DUNA, PAIR, STP_1, STP_2, say};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn later_messages_follow_displaced_ones_until_those_have_left() {
    scenario("", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [sibling] = rig.peers([SCF_A]);
        [&first, &sibling].iter().for_each(|scf| rig.stall(scf));
        msc.send(&continue_("01", &ids.0, &numbered(1)));
        first.disconnect();

        // The new association takes the slot of the first, which the dialogue still names.
        let [again] = rig.peers([SCF_A]);
        msc.send(&continue_("01", &ids.0, &numbered(2)));
        assert_eq!(again.read(), None);
        rig.resume(&sibling);
        (1..=2).for_each(|number| drop(sibling.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        msc.hang_up("01", &again, &ids);
    });
}

#[test]
fn a_dialogue_follows_its_peer_only_when_the_alternative_association_has_long_been_clear() {
    scenario("", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &first);
        let [sibling] = rig.peers([SCF_A]);
        first.disconnect();
        rig.stall(&sibling);
        msc.send(&continue_("01", &ids.0, &numbered(1)));

        let [again] = rig.peers([SCF_A]);
        let exchange = |number| {
            again.send(&continue_("5c", &ids.1, ""));
            msc.expect(&continue_(&ids.0, "01", ""));
            msc.send(&continue_("01", &ids.0, &numbered(number)));
        };
        rig.pass("2s");
        exchange(2);
        rig.resume(&sibling);
        exchange(3);
        (1..=3).for_each(|number| drop(sibling.expect(&continue_(&ids.1, "5c", &numbered(number)))));
        rig.pass("2s");
        exchange(4);
        again.expect(&continue_(&ids.1, "5c", &numbered(4)));
    });
}

#[test]
fn a_dialogue_follows_its_retrieved_messages_to_the_mate_of_its_stp() {
    scenario(PAIR, |rig| {
        let [one, two, scf] = rig.peers([STP_1, STP_2, SCF_B]);
        [&one, &two].iter().for_each(|stp| say(stp, DUNA, &[201]));
        let ids = two.establish("01", &scf);
        [&one, &two].iter().for_each(|stp| rig.stall(stp));
        (1..=2).for_each(|number| scf.send(&continue_("5c", &ids.1, &numbered(number))));
        two.disconnect();

        rig.peers([STP_2]);
        scf.send(&continue_("5c", &ids.1, &numbered(3)));
        rig.resume(&one);
        (1..=3).for_each(|number| drop(one.expect(&continue_(&ids.0, "01", &numbered(number)))));
    });
}

#[test]
fn a_dialogue_follows_a_peer_that_speaks_elsewhere_after_duna() {
    scenario("link.msc.outage_wait = '1m'\nlink.scf-c.point_codes = [11, 203]", |rig| {
        let [msc, scf, elsewhere] = rig.peers([MSC, SCF_A, (3, 4, 11, MSC.3)]);
        let ids = msc.establish("01", &scf);
        say(&msc, DUNA, &[10]);
        scf.send(&continue_("5c", &ids.1, &numbered(1)));
        elsewhere.send(&continue_("01", &ids.0, ""));
        elsewhere.expect(&continue_(&ids.0, "01", &numbered(1)));
        scf.expect(&continue_(&ids.1, "5c", ""));
        elsewhere.hang_up("01", &scf, &ids);
    });
}

#[test]
fn what_was_queued_survives_the_loss_of_one_association_after_the_other() {
    scenario("link.scf-a.outage_wait = '1m'", |rig| {
        let [msc, first] = rig.peers([MSC, SCF_A]);
        let (live, ended) = (msc.establish("01", &first), msc.establish("02", &first));
        let [sibling] = rig.peers([SCF_A]);
        [&first, &sibling].iter().for_each(|scf| rig.stall(scf));
        msc.send(&continue_("01", &live.0, &numbered(1)));
        first.disconnect();
        sibling.disconnect();
        let scf = come_back(rig, SCF_A);
        scf.expect(&continue_(&live.1, "5c", &numbered(1)));

        // The report of a dialogue that has ended since still goes ahead of its End.
        rig.stall(&scf);
        msc.send(&continue_("02", &ended.0, &final_report()));
        msc.send(&end(&ended.0, ""));
        scf.disconnect();
        let scf = come_back(rig, SCF_A);
        scf.expect(&continue_(&ended.1, "5c", &final_report()));
        scf.expect(&end("5c", ""));
        rig.expect("link_drops_total", 0);
    });
}

/// An End names only its receiver, and a duplicated Begin gives that receiver two dialogues.
#[test]
fn the_end_of_a_duplicate_dialogue_does_not_part_the_original_from_its_retrieved_messages() {
    scenario(PAIR, |rig| {
        let [one, two, scf] = rig.peers([STP_1, STP_2, SCF_B]);
        [&one, &two].iter().for_each(|stp| say(stp, DUNA, &[201]));
        let (live, twin) = (two.establish("01", &scf), two.establish("01", &scf));
        [&one, &two].iter().for_each(|stp| rig.stall(stp));
        scf.send(&continue_("5c", &live.1, &numbered(1)));
        scf.send(&end(&twin.1, ""));
        two.disconnect();

        rig.peers([STP_2]);
        scf.send(&continue_("5c", &live.1, &numbered(2)));
        rig.resume(&one);
        one.expect(&continue_(&live.0, "01", &numbered(1)));
        one.expect(&end("01", ""));
        one.expect(&continue_(&live.0, "01", &numbered(2)));
    });
}
