//! An assist dialogue finds the SCF that asked for the temporary connection.

use std::path::Path;

use capgate::config::Config;
use capgate_testkit::fixtures::assist::{
    ASSIST_ROUTES, FOR_B, SRF, SRF_ADDRESS, answer_call, assist, connection, connection_to, generic_digits,
    instructions_wanted, reaches,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const FOR_A: (&str, &str) = (CAP_V2, "01");

#[track_caller]
fn is_aborted(srf: &Peer<'_>, portions: &str) {
    srf.send(&begin("a1", portions));
    expect_abort(srf);
}

#[track_caller]
fn expect_abort(srf: &Peer<'_>) {
    srf.expect_answer(&abort("a1", &user_abort()));
}

#[test]
fn every_assist_and_srf_context_finds_a_call_of_any_version() {
    scenario(ASSIST_ROUTES, |rig| {
        rig.tshark_options.set(None);
        let [msc, _a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        let contexts =
            ["04000001003401", "04000001150306", "0400000114030e", "04000001170306", "0400000116030e"];
        let contexts = contexts.into_iter().chain([CAP_V2_ASSIST, "04000101010100", "04000101010200"]);
        for portion in contexts.map(request).chain([String::new()]) {
            for call in [CAP_V2, CAP_V3, CAP_V4, CS1_CALL] {
                answer_call(&msc, &b, (call, "64"), &[&connection("4711")]);
                reaches(&srf, &(portion.clone() + &instructions_wanted("4711")), &b);
            }
        }
        rig.expect("assists_total matched", 36);
    });
}

#[test]
fn an_id_is_all_its_digits_and_serves_once_and_any_other_takes_the_routes() {
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        let in_text = connection_to(SRF_ADDRESS, &tlv("81", "403737"));
        answer_call(
            &msc,
            &b,
            (CAP_V4, "64"),
            &[&connection("012"), &in_text, &connection("12345678901234567")],
        );
        for other in ["12", "0120", "12345678901234568"] {
            reaches(&srf, &(request("04000001170306") + &instructions_wanted(other)), &a);
        }
        reaches(&srf, &(request("04000001170306") + &instructions_wanted("12345678901234567")), &b);
        reaches(&srf, &assist("77"), &b);
        reaches(&srf, &assist("012"), &b);
        reaches(&srf, &assist("012"), &a);
        rig.expect("assists_total unknown", 4);
    });
}

#[test]
fn what_cannot_be_read_is_counted_and_passes_as_it_came() {
    scenario(ASSIST_ROUTES, |rig| {
        rig.tshark_options.set(None);
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        let [empty, binary, cut] = ["8100", "81026001", "8105"].map(|id| connection_to(SRF_ADDRESS, id));
        answer_call(&msc, &b, FOR_B, &[&empty, &binary, &cut, &invoke(8, 17, ""), &connection("5")]);
        rig.expect("backend_correlation_ids_total scf-b unreadable", 4);
        for argument in ["", "3000", "3003800100", "0400"] {
            reaches(&srf, &(request(CAP_V2_ASSIST) + &components(&[&invoke(1, 16, argument)])), &a);
        }
        rig.expect("assists_total unreadable", 4);
        reaches(&srf, &(request(MAP_ANY_TIME_INFO) + &instructions_wanted("5")), &a);
        reaches(&srf, &assist("5"), &b);
    });
}

#[test]
fn only_a_backend_can_announce_an_assist_and_it_can_after_an_error_too() {
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        let (towards_switch, towards_scf) = msc.establish("01", &b);
        let from_switch = components(&[&connection("1"), "a30602010202010e"]);
        msc.send(&continue_("01", &towards_switch, &from_switch));
        b.expect(&continue_(&towards_scf, "5c", &from_switch));
        b.send(&continue_("5c", &towards_scf, &components(&[&connection("2")])));
        msc.expect(&continue_(&towards_switch, "01", &components(&[&connection("2")])));
        reaches(&srf, &assist("1"), &a);
        reaches(&srf, &assist("2"), &b);
    });
}

#[test]
fn an_assist_is_never_tried_elsewhere() {
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, _a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        answer_call(&msc, &b, FOR_B, &[&connection("1"), &connection("2")]);
        b.send(&provider_abort(&reaches(&srf, &assist("1"), &b), 4));
        expect_abort(&srf);
        b.disconnect();
        is_aborted(&srf, &assist("2"));
        rig.expect("route_fallbacks_total calls", 2);
        rig.expect("backend_dialogues_total scf-a", 0);
    });
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, _a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        answer_call(&msc, &b, FOR_B, &[&connection("1")]);
        reaches(&srf, &assist("1"), &b);
        rig.pass("61s");
        expect_abort(&srf);
    });
}

#[test]
fn an_id_that_two_scfs_use_at_once_reaches_neither() {
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        answer_call(&msc, &a, FOR_A, &[&connection("9")]);
        answer_call(&msc, &b, FOR_B, &[&connection("9")]);
        is_aborted(&srf, &assist("9"));
        is_aborted(&msc, &assist("9"));
        rig.expect("backend_correlation_ids_total scf-b contested", 1);
        rig.expect("assists_total contested", 2);
        rig.expect("link_drops_total contested_assist", 2);

        // Two SCFs may use an id one after the other, and one SCF may use it for two calls.
        for (scf, route) in [(&b, FOR_B), (&a, FOR_A)] {
            (0..2).for_each(|_| answer_call(&msc, scf, route, &[&connection("9")]));
            (0..2).for_each(|_| _ = reaches(&srf, &assist("9"), scf));
        }
        rig.expect("assists_total matched", 4);
    });
}

#[test]
fn an_id_in_the_routing_address_is_found_by_the_backends_layouts() {
    let layouts = "backend.scf-b.assist_address = ['447700900900nnnx', '447700900901n+']";
    scenario(&format!("{ASSIST_ROUTES}\n{layouts}"), |rig| {
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        let [fixed, open, other] =
            ["4477009009000421", "44770090090155", "4477009009020431"].map(|to| connection_to(to, ""));
        let both = connection_to("44770090090166", &tlv("81", &generic_digits("67")));
        answer_call(&msc, &b, FOR_B, &[&fixed, &open, &other, &both]);
        answer_call(&msc, &a, FOR_A, &[&fixed]);
        for (id, scf) in [("042", &b), ("55", &b), ("043", &a), ("66", &a), ("67", &b)] {
            reaches(&srf, &assist(id), scf);
        }
        rig.expect("backend_correlation_ids_total absent", 2);
    });
}

#[test]
fn a_layout_without_an_id_is_refused() {
    let error = Config::parse(&config("backend.scf-a.assist_address = '4477xx'"), Path::new("")).unwrap_err();
    assert!(error.to_string().contains("`4477xx` has 0 digits of an id"), "{error}");
}

#[test]
fn a_call_that_a_backend_opened_borrows_the_first_route_to_it() {
    let routes = "
        backend.scf-c = 'unset'
        pool.all.backends = 'scf-a'
        route = [{ name = 'b', service_key = 7, pool = 'b' }]
    ";
    scenario(routes, |rig| {
        rig.tshark_options.set(None);
        let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        for (scf, id) in [(&a, "1"), (&b, "2")] {
            let (context, etc) = ("04000001170308", components(&[&connection(id)]));
            let attempt = request(context) + &components(&[&invoke(1, 32, "3000")]);
            let to_switch = udt(RETURN_ON_ERROR, &msc.address, &scf.address, &begin("5c", &attempt));
            scf.send_frame(&data(scf.routing_context, scf.point_code, msc.point_code, &to_switch));
            let towards_switch = msc.expect(&begin(ANY_ID, &attempt));
            msc.send(&continue_("01", &towards_switch, &accept(context)));
            scf.send(&continue_("5c", &scf.expect(&continue_(ANY_ID, "5c", &accept(context))), &etc));
            msc.expect(&continue_(&towards_switch, "01", &etc));
        }
        reaches(&srf, &assist("2"), &b);
        rig.expect("route_dialogues_total b", 1);
        rig.expect("backend_correlation_ids_total scf-a no_route", 1);
    });
}

#[test]
fn an_assist_keeps_its_scf_when_it_is_passed_to_a_worker_with_room() {
    scenario(&format!("{ASSIST_ROUTES}\ndialogues.max_open = 2"), |rig| {
        let [msc, _a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        answer_call(&msc, &b, FOR_B, &[&connection("1")]);
        reaches(&msc, &assist("1"), &b);
        rig.expect("assists_total", 1);
    });
}

#[test]
fn an_id_expires_and_leaves_its_place_and_its_digits_to_others() {
    scenario(
        &format!("{ASSIST_ROUTES}\ndialogues.max_awaited_assists = 2\npool.all.answer_timeout = '1h'"),
        |rig| {
            let [msc, a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
            answer_call(&msc, &a, FOR_A, &[&connection("1")]);
            answer_call(&msc, &b, FOR_B, &[&connection("2"), &connection("3")]);
            rig.expect("backend_correlation_ids_total scf-b no_room", 1);
            reaches(&srf, &assist("3"), &a);
            rig.pass("29s");
            reaches(&srf, &assist("2"), &b);
            rig.pass("1s");
            answer_call(&msc, &b, FOR_B, &[&connection("1"), &connection("4")]);
            rig.expect("backend_correlation_ids_total scf-b noted", 3);
            reaches(&srf, &assist("1"), &b);
            rig.pass("30s");
            reaches(&srf, &assist("4"), &a);
        },
    );
}

#[test]
fn an_assist_finds_the_scf_of_its_call_after_a_reload_has_taken_that_out_of_the_pool() {
    scenario(ASSIST_ROUTES, |rig| {
        let [msc, _a, b, srf] = rig.peers([MSC, SCF_A, SCF_B, SRF]);
        answer_call(&msc, &b, FOR_B, &[&connection("4711")]);
        rig.reconfigure(&ASSIST_ROUTES.replace("['scf-b', 'scf-a']", "['scf-a']"));
        reaches(&srf, &assist("4711"), &b);
    });
}
