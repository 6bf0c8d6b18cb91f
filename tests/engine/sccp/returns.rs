//! A message that asks to be returned comes back as its sender sent it (Q.714 4.2).

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const RELAY: &str = "route = [{ name = 'all', pool = 'all', mode = 'relay' }]";

/// Has the network return the next message for `peer`, with "subsystem failure", and drops its later segments.
fn bounce(peer: &Peer<'_>) {
    let frame = hex::decode(peer.read().expect("a message has come")).unwrap();
    let mut sccp = frame[32..16 + usize::from(u16::from_be_bytes([frame[18], frame[19]]))].to_vec();
    (sccp[0], sccp[1]) = (sccp[0] + 1, 3);
    // Exchanges the addresses by their pointers, each of which counts from its own place.
    let (at, width) = match sccp[0] {
        0x0a => (2, 1),
        0x12 => (3, 1),
        _ => (3, 2),
    };
    (sccp[at], sccp[at + width]) = (sccp[at + width] + width as u8, sccp[at] - width as u8);
    peer.drain();
    peer.send_sccp(&hex::encode(sccp));
}

fn ludts(cause: u8, called: &str, calling: &str, data: &str) -> String {
    ludt(called, calling, data).replacen("1381", &format!("14{cause:02x}"), 1)
}

#[test]
fn a_message_that_left_in_another_form_comes_back_in_its_own() {
    for settings in ["", "link.msc.ludt = true", "link.scf-a.ludt = true"] {
        scenario(settings, |rig| {
            rig.tshark_options.set(None);
            let [msc, scf] = rig.peers([MSC, SCF_A]);
            let (_, id) = msc.establish("01010101", &scf);
            // The message fits a UDT only with the short addresses that the SCF uses.
            let long =
                continue_("5c", &id, &components(&[&bulk(4), &invoke(1, 34, &tlv("04", &"00".repeat(26)))]));
            let (own, gateway) = ("4293", "4292");
            scf.send_sccp(&udt(RETURN_ON_ERROR, gateway, own, &long));
            bounce(&msc);
            scf.expect_sccp(&udts(3, own, gateway, &long));

            scf.send_sccp(&extended("118103", gateway, own, &long, ""));
            bounce(&msc);
            scf.expect_sccp(&extended("12030f", own, gateway, &long, ""));

            for tcap in [continue_("5c", &id, &components(&[&bulk(9)])), continue_("5c", &id, "")] {
                scf.send_sccp(&ludt(gateway, own, &tcap));
                bounce(&msc);
                scf.expect_sccp(&ludts(3, own, gateway, &tcap));
            }
        });
    }
}

#[test]
fn a_message_in_segments_comes_back_as_an_xudts_also_on_a_link_that_takes_ludt() {
    scenario("link.msc.ludt = true", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (id, _) = msc.establish("01", &scf);
        scf.disconnect();
        let long = continue_("01", &id, &components(&[&bulk(9)]));
        segments(3, "000001", &msc.gateway, &msc.address, &long).iter().for_each(|it| msc.send_sccp(it));
        msc.expect_sccp(&extended("12050f", &msc.address, &msc.gateway, &long[..2 * 236], ""));
    });
}

#[test]
fn each_of_several_messages_under_way_comes_back_with_its_own_data() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (id, towards_scf) = msc.establish("01", &scf);
        let tests = [4, 5, 6].map(|invoke_id| components(&[&invoke(invoke_id, 55, "")]));
        for test in &tests {
            scf.send(&continue_("5c", &towards_scf, test));
            msc.expect(&continue_(&id, "01", test));
        }
        msc.send_sccp(&udts(3, &msc.gateway, &msc.address, &continue_(&id, "01", &tests[1])));
        scf.expect_sccp(&udts(3, &scf.address, &scf.gateway, &continue_("5c", &towards_scf, &tests[1])));

        // The original of this message is no longer kept.
        rig.pass("2m");
        msc.send_sccp(&udts(3, &msc.gateway, &msc.address, &continue_(&id, "01", &tests[0])));
        scf.expect_sccp(&udts(3, &scf.address, &scf.gateway, &continue_("5c", &towards_scf, &tests[0])));
    });
}

#[test]
fn the_oldest_originals_make_way_for_new_ones() {
    scenario("link.scf-a.ludt = true", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send(&end(&msc.establish("01", &scf).0, ""));
        scf.expect(&end("5c", ""));
        let long = continue_("02", &msc.establish("02", &scf).0, &components(&[&bulk(80)]));
        let sccp = ludt(&msc.gateway, &msc.address, &long);
        for _ in 0..(2 << 20) / len(&sccp) + 2 {
            scf.drain();
            msc.send_sccp(&sccp);
        }
        bounce(&scf);
        msc.expect_sccp(&ludts(3, &msc.address, &msc.gateway, &long));
        scf.send_sccp(&udts(3, &scf.gateway, &scf.address, &end("5c", "")));
        rig.expect("link_drops_total returned", 2);
    });
}

#[test]
fn originals_are_found_whether_many_or_none_were_kept_since_the_last_return() {
    scenario("", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (towards_msc, _) = msc.establish("02020202", &scf);
        for others in [0, 1, 100, 17_000, 0] {
            for _ in 0..others {
                msc.send(&continue_("02020202", &towards_msc, ""));
                scf.read().expect("a message has come");
            }
            let report = continue_("02020202", &towards_msc, &final_report());
            msc.send(&report);
            bounce(&scf);
            msc.expect_sccp(&udts(3, &msc.address, &msc.gateway, &report));
        }
    });
}

#[test]
fn a_translated_message_comes_back_untranslated() {
    scenario("backend.scf-a.protocol = 'cap-v4'", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.send(&begin("01", &any_call()));
        let begun = scf.read().unwrap();
        let id = &begun[begun.find("4804").unwrap() + 4..][..8];
        let answer = end(id, &(accept(CAP_V4) + &release()));
        scf.send(&answer);
        bounce(&msc);
        scf.expect_sccp(&udts(3, &scf.address, &scf.gateway, &answer));
    });
}

#[test]
fn an_end_is_returned_although_its_dialogue_is_over_and_only_if_it_asks() {
    scenario("link.scf-a.outage_wait = '1s'", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ends = ["01", "02", "03", "04"].map(|id| end(&msc.establish(id, &scf).0, &final_report()));
        msc.send(&ends[0]);
        bounce(&scf);
        msc.expect_sccp(&udts(3, &msc.address, &msc.gateway, &ends[0]));

        msc.send(&ends[1]);
        scf.expect(&end("5c", &final_report()));
        // Another node's transaction has the same id.
        scf.send_sccp(&udts(3, &scf.gateway, &address_of(202), &end("5c", &final_report())));
        assert_eq!(msc.read(), None);

        scf.disconnect();
        msc.send(&ends[2]);
        msc.send_sccp(&udt(NO_RETURN, &msc.gateway, &msc.address, &ends[3]));
        rig.pass("2s");
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &ends[2]));
    });
}

#[test]
fn a_relayed_message_comes_back_with_the_address_that_its_sender_called() {
    scenario(RELAY, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let tcap = begin("01", &any_call());
        msc.send_sccp(&ludt(&msc.gateway, &msc.address, &tcap));
        bounce(&scf);
        msc.expect_sccp(&ludts(3, &msc.address, &msc.gateway, &tcap));

        msc.send_frame(&data(1, 10, 201, &udt(RETURN_ON_ERROR, &scf.address, &msc.address, &tcap)));
        msc.expect_sccp(&udts(1, &msc.address, &scf.address, &tcap));

        rig.stall(&scf);
        msc.send(&tcap);
        scf.disconnect();
        msc.expect_sccp(&udts(5, &msc.address, &msc.gateway, &tcap));
    });
}

#[test]
fn what_tcap_cannot_answer_is_returned_with_its_cause() {
    let routes = "route = [{ name = 'all', ssn = 146, pool = 'all' }]";
    scenario(routes, |rig| {
        rig.tshark_options.set(None);
        let [msc] = rig.peers([MSC]);
        let unidirectional = tlv("61", &components(&[&invoke(1, 55, "")]));
        for (called, tcap, cause) in [
            (&msc.gateway[..], &unidirectional, 3),
            (&title(GATEWAY, 7), &unidirectional, 4),
            ("43", &begin("01", &any_call()), 0),
        ] {
            msc.send_sccp(&udt(NO_RETURN, called, &msc.address, tcap));
            msc.send_sccp(&udt(RETURN_ON_ERROR, called, &msc.address, tcap));
            msc.expect_sccp(&udts(cause, &msc.address, called, tcap));
        }
        let last_segment = "100440000009";
        msc.send_sccp(&extended("11810f", &msc.gateway, &msc.address, "5a5a", last_segment));
        msc.expect_sccp(&extended("12080f", &msc.address, &msc.gateway, "5a5a", last_segment));
    });
}
