//! The quirks for reported time, timed resources, the default leg and sai-Present.

use capgate_testkit::mediation::*;

fn used(leg: u8, time: &str, members: &str) -> String {
    op(2, CHARGING_REPORT, &format!("04(a0(a0(81010{leg}) a1({time}) {members}))"))
}

/// Reports as a usual peer has them and as one with `times-each-period` does, and their other members.
const REPORTS: [(u8, &str, &str, &str); 8] = [
    (1, "80020258", "80020258", ""),
    (2, "800164", "800164", ""),
    (1, "800204b0", "80020258", ""),
    (1, "a1(8002012c 810205dc)", "a1(8002012c 8102012c)", ""),
    (1, "a1(80020384)", "a1(80020258)", ""),
    (2, "800200c8", "800164", "8201ff"),
    (1, "a1(80020389)", "a1(800105)", "820100"),
    (1, "80021000", "80021000", ""),
];

#[test]
fn the_times_of_each_period_are_summed_for_the_scf() {
    let routes = "switch_quirks = ['times-each-period', 'cap-charging'],";
    Setup { routes, ..CAP_CHARGING }.run(|rig| {
        for (switch, scf) in [(V2, V4), (V3, V2), (V2, Cs1), (Cs1, V2)] {
            let mut call = rig.answered_call(switch, scf);
            for (leg, total, period, members) in REPORTS {
                call.report(&used(leg, period, members), &used(leg, total, members));
            }
            call.report_alike(&(op(3, EVENT_REPORT, "30(800107)") + &used(1, "80030d2f00", "")));
            call.refuse_report(&used(1, "800101", ""), "", &error(2, UNEXPECTED_VALUE));
        }
        // The quirk is not for this version.
        let mut call = rig.answered_call(V4, V2);
        call.report_alike(&used(1, "800105", "").repeat(2));
    });
}

#[test]
fn an_scf_that_times_each_period_gets_the_differences() {
    mediation_with_backends("backend.v2.quirks = ['times-each-period']", |rig| {
        for switch in [V3, V4] {
            let mut call = rig.answered_call(switch, V2);
            for (leg, total, period, members) in REPORTS {
                call.report(&used(leg, total, members), &used(leg, period, members));
            }
            // A shorter time is that of another connection, and an interval is never 0.
            call.report_alike(&used(1, "800105", ""));
            call.report(&used(1, "a1(800107 810105)", ""), &used(1, "a1(800107 810101)", ""));
            call.refuse_report(&used(1, "8001ff", ""), "", &mistyped(2));
        }
    });
}

#[test]
fn peers_that_count_alike_keep_their_times() {
    let (routes, backends) =
        ("switch_quirks = ['times-each-period'],", "backend.v2.quirks = ['times-each-period']");
    Setup { routes, backends }.run(|rig| {
        rig.answered_call(V3, V2).report_alike(&(used(1, "800105", "") + &used(1, "800107", "")));
    });
}

const RESOURCE: &str = "bf32(9f320101)";
const TIMES_RESOURCES: &str = "backend.v2.quirks = ['times-resources']
    backend.v3.quirks = ['times-resources']
    backend.cs1.quirks = ['times-resources', 'cap-charging']";

/// An ApplyCharging between other components, which reaches the switch with `address`.
#[track_caller]
fn grant(call: &mut Call, before: &str, behind: &str, address: &str) {
    let message = |address| {
        format!("{before} {} {behind}", op(9, APPLY_CHARGING, &format!("30(80(a0(80020bb8)) {address})")))
    };
    call.instruct(&message(""), &message(address));
}

fn connect_resource() -> String {
    op(1, CONNECT_TO_RESOURCE, "30(8300)")
}

#[test]
fn a_period_is_for_the_resource_while_one_is_connected() {
    let temporary = op(1, TEMPORARY_CONNECTION, "30(80(000410447700099000))");
    let (disconnect, resume) = (op(2, DISCONNECT_FORWARD, ""), op(3, CONTINUE, ""));
    mediation_with_backends(TIMES_RESOURCES, |rig| {
        for scf in [V2, V3, Cs1] {
            for connect in [&connect_resource(), &temporary] {
                let mut call = rig.call(V4, scf);
                grant(&mut call, "", "", "");
                grant(&mut call, connect, "", RESOURCE);
                call.report(&used(1, "800105", "a5(9f320101)"), &used(1, "800105", ""));
                grant(&mut call, "", "", RESOURCE);
                grant(&mut call, &disconnect, "", "");

                grant(&mut call, "", connect, RESOURCE);
                grant(&mut call, "", &(disconnect.clone() + &resume), "");
                // The resource may have left unseen.
                call.instruct_alike(connect);
                grant(&mut call, "", &resume, "");
                grant(&mut call, "", "", "");

                call.instruct_alike(connect);
                call.report_alike(&error(1, TASK_REFUSED));
                grant(&mut call, "", "", "");
            }
        }
        grant(&mut rig.call(V3, V2), &connect_resource(), "", "");
    });
    mediation(|rig| grant(&mut rig.call(V4, V2), &connect_resource(), "", ""));
}

#[test]
fn a_resource_that_disconnects_by_itself_is_timed_no_longer() {
    let announce = |flags| op(2, PLAY_ANNOUNCEMENT, &format!("30(a0(a0(a0(800105))) {flags})"));
    mediation_with_backends(TIMES_RESOURCES, |rig| {
        for (flags, address) in [("", RESOURCE), ("810100", "")] {
            let mut call = rig.call(V4, V2);
            grant(&mut call, &(connect_resource() + &announce(flags)), "", RESOURCE);
            call.report(&linked(2, 2, RESOURCE_REPORT, "9f3200"), &linked(2, 2, RESOURCE_REPORT, "0500"));
            grant(&mut call, "", "", address);
        }
        grant(&mut rig.call(V4, V2), &(connect_resource() + &announce("810100 820100")), "", "");

        let mut call = rig.call(V4, V2);
        let prompt = op(3, PROMPT_AND_COLLECT, "30(a0(a0(810108)) 810100)");
        grant(&mut call, &(connect_resource() + &prompt), "", RESOURCE);
        call.report_alike("a2(020103 30(020130 80(002143)))");
        grant(&mut call, "", "", "");
    });
}

#[test]
fn the_leg_of_call_information_is_written_out_where_the_defaults_differ() {
    let request = |leg: &str| format!("30(a0(0a011e) {leg})");
    let report = |leg: &str| format!("30(a0(30(80011e a1(9e(8090)))) {leg})");
    mediation_with_backends("backend.v2.quirks = ['information-on-caller']", |rig| {
        for switch in [V3, V4] {
            rig.instruction(V2, switch, INFORMATION_REQUEST, &request(""), &request("a3(800101)"));
            rig.instruction(V2, switch, INFORMATION_REQUEST, &request("a3(800102)"), &request("a3(800102)"));
            rig.report(switch, V2, INFORMATION_REPORT, &report(""), &report("a3(810102)"));
        }
        rig.refused_instruction(V2, Cs1, INFORMATION_REQUEST, &request(""), SYSTEM_FAILURE);
        rig.instruction(V3, V4, INFORMATION_REQUEST, &request(""), &request(""));
    });
    mediation_with_routes("switch_quirks = ['information-on-caller'],", |rig| {
        for scf in [V3, V4] {
            rig.instruction(scf, V2, INFORMATION_REQUEST, &request(""), &request("a3(800102)"));
            rig.report(V2, scf, INFORMATION_REPORT, &report(""), &report("a3(810101)"));
        }
    });
}

#[test]
fn a_v3_scf_gets_sai_present_only_if_it_takes_it() {
    let location = |tag, more| format!("{tag}(020100 a3(80(00f11000010002)) 8800 {more})");
    let sent = location("bf34", "8900 aa(80(00f11000000001))");
    mediation(|rig| {
        rig.trigger(V4, V3, &location("bf34", "8900"), &location("bf34", ""));
        rig.expect("mediation_losses_total initialDP", 1);
    });
    mediation_with_backends("backend.v3.quirks = ['takes-sai-present']", |rig| {
        rig.trigger(V4, V3, &sent, &location("bf34", "8900"));
        let message = op(1, 60, &format!("30(800107 {})", location("a5", "8900")));
        rig.dialogue(Service::Sms, V4, V3).open(&message, &message);
    });
}
