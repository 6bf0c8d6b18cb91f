//! Messages of live dialogues wait through a short outage, in order and within bounds.

use capgate_testkit::fixtures::links::{come_back, numbered};
use capgate_testkit::fixtures::stp_pair::{DAVA, DUNA, PAIR, STP_1, STP_2, behind, say};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const WAIT: &str = "link.scf-a.outage_wait = 'unset'\nlink.msc.outage_wait = 'unset'\n";

fn waiting_pair() -> String {
    PAIR.replace("default_route = true", "default_route = true, outage_wait = 'unset'")
}

#[test]
fn a_message_that_waits_too_long_is_counted_and_returned_and_the_call_survives() {
    scenario(WAIT, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        scf.disconnect();
        msc.send(&continue_("01", &ids.0, &numbered(1)));
        rig.pass("1900ms");
        msc.send(&continue_("01", &ids.0, &numbered(2)));
        assert_eq!(msc.read(), None);
        rig.pass("100ms");
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &continue_("01", &ids.0, &numbered(1))));
        rig.expect("link_drops_total scf-a outage", 1);

        let scf = come_back(rig, SCF_A);
        scf.expect(&continue_(&ids.1, "5c", &numbered(2)));
        msc.hang_up("01", &scf, &ids);
    });
}

#[test]
fn a_first_answer_that_waits_in_vain_ends_its_dialogue() {
    scenario(WAIT, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let answer = continue_("5c", &msc.call("01", &scf), &grant());
        msc.disconnect();
        scf.send(&answer);
        rig.pass("2s");
        scf.expect_sccp(&udts(5, &scf.address, &scf.gateway, &answer));
        scf.expect_answer(&provider_abort("5c", 4));
        rig.expect("route_endings_total undeliverable", 1);
    });
}

#[test]
fn a_message_that_finds_the_outage_queue_full_is_returned_at_once() {
    scenario(&format!("{WAIT}link.scf-a.outage_queue_bytes = 16384"), |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        scf.disconnect();
        (0..200).for_each(|_| msc.send(&continue_("01", &ids.0, &final_report())));
        assert!((16_000..=16_384).contains(&rig.metric("link_outage_queue_bytes scf-a")));
        let (returned, delivered) = (msc.drain().len(), come_back(rig, SCF_A).drain().len());
        assert_eq!(
            (returned + delivered, returned as u64),
            (200, rig.metric("link_drops_total unreachable"))
        );
    });
}

#[test]
fn what_was_queued_when_the_link_failed_goes_ahead_of_what_came_later() {
    scenario(WAIT, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let (ids, other) = (msc.establish("01", &a), msc.establish("02", &a));
        rig.stall(&a);
        msc.send(&continue_("01", &ids.0, &numbered(1)));
        msc.send(&begin("03", &any_call()));
        a.disconnect();
        b.expect(&begin(ANY_ID, &any_call()));
        msc.send(&continue_("01", &ids.0, &numbered(2)));
        let a = come_back(rig, SCF_A);
        (1..=2).for_each(|number| drop(a.expect(&continue_(&ids.1, "5c", &numbered(number)))));

        rig.stall(&a);
        msc.send(&end(&other.0, &final_report()));
        a.disconnect();
        come_back(rig, SCF_A).expect(&end("5c", &final_report()));
    });
}

#[test]
fn what_was_queued_for_a_lost_stp_goes_by_its_mate() {
    scenario(&waiting_pair(), |rig| {
        let [one, two, b] = rig.peers([STP_1, STP_2, SCF_B]);
        [&one, &two].iter().for_each(|stp| say(stp, DUNA, &[201]));
        let ids = two.establish("01", &b);
        rig.stall(&two);
        b.send(&continue_("5c", &ids.1, &numbered(1)));
        two.disconnect();
        b.send(&continue_("5c", &ids.1, &numbered(2)));
        (1..=2).for_each(|number| drop(one.expect(&continue_(&ids.0, "01", &numbered(number)))));
    });
}

#[test]
fn a_queued_message_takes_the_first_path_that_opens_in_the_form_of_that_link() {
    scenario(&waiting_pair().replace("[2],", "[2], ludt = true,"), |rig| {
        let [one, two] = rig.peers([STP_1, STP_2]);
        say(&two, DUNA, &[201]);
        let ids = one.establish("01", &behind(&one, SCF_A));
        say(&one, DUNA, &[201]);
        let long = components(&[&bulk(8)]);
        one.send_sccp(&ludt(&one.gateway, &one.address, &continue_("01", &ids.0, &long)));
        one.send(&continue_("01", &ids.0, &numbered(2)));
        rig.pass("1s");

        two.send_frame(&m3ua(DAVA, &[("0012", "000000c9")]));
        say(&one, DAVA, &[201]);
        let scf = behind(&two, SCF_A);
        scf.expect_sccp(&ludt(&scf.address, &scf.gateway, &continue_(&ids.1, "5c", &long)));
        scf.expect(&continue_(&ids.1, "5c", &numbered(2)));
        one.hang_up("01", &scf, &ids);
    });
}

#[test]
fn a_queued_message_follows_a_peer_that_turns_up_elsewhere() {
    scenario(&format!("{WAIT}\nlink.scf-c.point_codes = [11, 203]"), |rig| {
        let [msc, scf, elsewhere] = rig.peers([MSC, SCF_A, (3, 4, 11, MSC.3)]);
        let ids = msc.establish("01", &scf);
        msc.disconnect();
        scf.send(&continue_("5c", &ids.1, &numbered(1)));
        elsewhere.send(&continue_("01", &ids.0, ""));
        elsewhere.expect(&continue_(&ids.0, "01", &numbered(1)));
        scf.expect(&continue_(&ids.1, "5c", ""));
        rig.peers([MSC]);
        elsewhere.hang_up("01", &scf, &ids);
    });
}
