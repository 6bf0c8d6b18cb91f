//! The forms that real peers send.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn indefinite_and_padded_lengths_stay_as_they_are() {
    scenario("route = [{ name = 'key', service_key = 5, imsi = '00101', pool = 'b' }]", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_B]);
        let argument = indefinite(
            "30",
            &format!(
                "80810105{}9f32820008{}",
                indefinite("bb", "80038090a3"),
                packed("001010000000001", 'f')
            ),
        );
        let portions =
            request(CAP_V2) + &indefinite("6c", &indefinite("a1", &format!("020101020100{argument}")));
        let forms: [&dyn Fn(&str) -> String; 3] =
            [&|id| indefinite("62", &(tlv("48", id) + &portions)), &|id| begin(id, &portions), &|id| {
                format!("6282{:04x}4881{:02x}{id}{portions}", 3 + len(id) + len(&portions), len(id))
            }];
        for form in forms {
            msc.send(&form("01"));
            scf.expect(&form(ANY_ID));
        }
        msc.send(&format!("6280480102{portions}"));
        msc.expect_answer(&provider_abort("02", 2));
    });
}

#[test]
fn odd_but_routable_begins_route() {
    scenario(
        "route = [{ name = 'key', service_key = [5, 300, 70000, 2147483647], imsi = '00101', pool = 'b' }]",
        |rig| {
            let [msc, scf] = rig.peers([MSC, SCF_B]);
            let (imsi, trigger) = ("001010000000001", components(&[&initial_dp("05", "001010000000001")]));
            for portions in [
                dialogue(&tlv("60", &format!("a1090607{CAP_V2}"))) + &trigger,
                trigger.clone(),
                accept(CAP_V2) + &trigger,
                request(CAP_V2) + &components(&[&initial_dp("05", imsi).replacen("020101", "020180", 1)]),
                request(CAP_V2) + &components(&[&invoke(2, 55, ""), &initial_dp("05", imsi)]),
                call("05", "00101000001"),
                call("012c", imsi),
                call("011170", imsi),
                call("7fffffff", imsi),
            ] {
                msc.send(&begin("01", &portions));
                scf.expect(&begin(ANY_ID, &portions));
            }
        },
    );
}

#[test]
fn faults_in_what_routing_does_not_use_pass_untouched() {
    scenario("route = [{ name = 'key', service_key = 5, pool = 'b' }]", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_B]);
        let trigger = |members: &str| components(&[&invoke(1, 0, &tlv("30", &format!("800105{members}")))]);
        for portions in [
            dialogue(&tlv("60", &format!("80020780a1090607{CAP_V2}be04287f0601"))) + &trigger(""),
            request(CAP_V2) + &trigger(&tlv("83", &"44".repeat(60))),
            request(CAP_V2) + &trigger("837f00"),
        ] {
            msc.send(&begin("01", &portions));
            scf.expect(&begin(ANY_ID, &portions));
        }
    });
}

#[test]
fn sccp_parts_may_stand_in_any_order_and_data_needs_no_padding_or_routing_context() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let tcap = begin("0102", &any_call());
        let (called_at, calling_at) = (len(&tcap) + 16, len(&tcap) + 3);
        let sccp = format!(
            "0981{called_at:02x}{calling_at:02x}01{:02x}{tcap}0b{}0b{}",
            len(&tcap),
            msc.address,
            msc.gateway
        );
        assert_ne!(len(&sccp) % 4, 0);
        msc.send_frame(&format!(
            "01000101{:08x}0210{:04x}0000000a0000006403020005{sccp}",
            24 + len(&sccp),
            16 + len(&sccp)
        ));
        scf.expect(&begin(ANY_ID, &any_call()));
    });
}

#[test]
fn the_switch_is_answered_at_whatever_address_it_gave_from_the_subsystem_it_called() {
    scenario(
        "route = [{ name = 'gt', calling_gt = '44770090001', pool = 'b' }, { name = 'all', pool = 'all' }]",
        |rig| {
            let [mut msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            let odd = |filler| format!("1292001104{}", packed("44770090001", filler));
            for (address, scf) in [
                ("4292", &a),
                ("430a0092", &a),
                (&odd('0'), &b),
                (&odd('f'), &b),
                (&odd('0').replacen("12", "92", 1), &b),
            ] {
                (msc.address, msc.gateway) = (address.to_owned(), title(GATEWAY, 200));
                msc.hang_up("01", scf, &msc.establish("01", scf));
            }
        },
    );
}

#[test]
fn a_node_without_a_title_is_known_by_point_code_and_subsystem() {
    scenario("node.global_title = 'unset'\nbackend.scf-a = { global_title = 'unset', ssn = 241 }", |rig| {
        let [mut msc, mut scf] = rig.peers([MSC, SCF_A]);
        (msc.gateway, scf.gateway, scf.address) = ("43640092".into(), "43640092".into(), "43c900f1".into());
        msc.hang_up("01", &scf, &msc.establish("01", &scf));
    });
}

#[test]
fn ansi_addresses_are_read_and_written_as_such() {
    scenario("node.variant = 'ansi'\nroute = [{ name = 'ssn', ssn = 200, pool = 'all' }]", |rig| {
        rig.tshark_options.set(Some("-o mtp3.standard:ANSI"));
        let [mut msc, mut scf] = rig.peers([MSC, SCF_A]);
        let ansi_title = |digits, ssn| format!("89{ssn}0a{}", packed(digits, '0'));
        (scf.address, scf.gateway) = (ansi_title(SCF_A.3, "92"), ansi_title(GATEWAY, "92"));
        (msc.address, msc.gateway) = ("c3920a0000".into(), ansi_title(GATEWAY, "c8"));

        msc.send_sccp(&udt(RETURN_ON_ERROR, "c3c8640000", &msc.address, &begin("01", &any_call())));
        scf.send(&end(&scf.expect(&begin(ANY_ID, &any_call())), &(accept(CAP_V2) + &release())));
        msc.expect(&end("01", &(accept(CAP_V2) + &release())));
    });
}

fn long_call(count: usize) -> String {
    request(CAP_V2) + &components(&[&initial_dp("64", "001010000000001"), &bulk(count)])
}

/// Expects a message in XUDT segments, and returns capgate's id. `hops` is the hop counter in hex.
fn expect_segments(scf: &Peer<'_>, count: usize, hops: &str, tcap: &str) -> String {
    let found: Vec<_> = segments(count, "??????", &scf.address, &scf.gateway, tcap)
        .iter()
        .map(|segment| scf.expect_sccp(&segment.replacen("0f", hops, 1)))
        .collect();
    let (id, reference) = found[0].split_at(8);
    assert!(found[1..].iter().all(|other| other == reference));
    id.to_owned()
}

#[test]
fn a_message_that_outgrows_its_udt_is_segmented() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let padded = |id| {
            begin(
                id,
                &(request(CAP_V2)
                    + &components(&[&initial_dp("64", "001010000000001"), &bulk(3), &invoke(8, 55, "")])),
            )
        };
        assert!(len(&padded("01")) <= 255 && 30 + len(&padded(ANY_ID)) > 268);
        msc.send_sccp(&udt(RETURN_ON_ERROR, "4292", "4292", &padded("01")));
        expect_segments(&scf, 2, "0f", &padded(ANY_ID));
    });
}

#[test]
fn interleaved_begins_in_three_segments_are_joined_routed_and_segmented_again() {
    scenario("route = [{ name = 'imsi', imsi = '00101', pool = 'b' }]", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_B]);
        let [first, second] = [("01", "000001"), ("02", "000002")].map(|(id, reference)| {
            segments(3, reference, &msc.gateway, &msc.address, &begin(id, &long_call(11)))
        });
        first.iter().zip(&second).flat_map(<[_; 2]>::from).for_each(|segment| msc.send_sccp(segment));
        for id in ["01", "02"] {
            scf.send(&end(
                &expect_segments(&scf, 3, "0e", &begin(ANY_ID, &long_call(11))),
                &(accept(CAP_V2) + &release()),
            ));
            msc.expect(&end(id, &(accept(CAP_V2) + &release())));
        }
    });
}

#[test]
fn ludt_goes_only_where_the_link_allows() {
    scenario("link.scf-a.ludt = true", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        segments(3, "000001", &msc.gateway, &msc.address, &begin("01", &long_call(11)))
            .iter()
            .for_each(|segment| msc.send_sccp(segment));
        a.expect_sccp(&ludt(&a.address, &a.gateway, &begin(ANY_ID, &long_call(11))).replacen("0f", "0e", 1));
        a.disconnect();
        msc.send_sccp(&ludt(&msc.gateway, &msc.address, &begin("02", &long_call(11))));
        expect_segments(&b, 3, "0e", &begin(ANY_ID, &long_call(11)));
    });
}

#[test]
fn an_xudt_keeps_its_class_and_importance() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let ids = msc.establish("01", &scf);
        msc.send_sccp(&extended("110003", &msc.gateway, &msc.address, &end(&ids.0, ""), "120105"));
        scf.expect_sccp(&extended("11000f", &scf.address, &scf.gateway, &end("5c", ""), "120105"));
    });
}

#[test]
fn segments_that_would_repeat_kilobytes_of_options_are_refused() {
    scenario("link.scf-a.max_sccp_length = 4096", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let tcap =
            begin("01", &(request(CAP_V2) + &components(&[&initial_dp("64", "001010000000001"), &bulk(72)])));
        let plain = ludt(&msc.gateway, &msc.address, &tcap);
        let options_pointer = hex::encode((len(&plain) as u16 - 10).to_le_bytes());
        let options = format!("f0fd{}", "00".repeat(253)).repeat(15);
        msc.send_sccp(&format!("{}{options_pointer}{}{options}00", &plain[..18], &plain[22..]));
        msc.expect_answer(&abort("01", &user_abort()));
        rig.expect("link_drops_total too_long", 1);
        msc.call("02", &scf);
    });
}
