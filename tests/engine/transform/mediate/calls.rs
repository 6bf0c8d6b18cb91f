//! Whole calls, for every pairing of a switch and an SCF.

use capgate_testkit::mediation::*;

/// +44 7700 900777 as a called party, and as the generic number of an intelligent peripheral.
const VOICEMAIL: &str = "0410447700097077";
const PERIPHERAL: &str = "000413447700097077";

/// An originating call, as the switch `origin` reports it and as it reads in `version`.
fn trigger(origin: Version, version: Version) -> String {
    let (called, mobile) = if origin == Cs1 || version == Cs1 {
        let dialled = if version == Cs1 { String::new() } else { format!("9f38({CALLED_IN_BCD})") };
        (format!("82({CALLED})"), dialled)
    } else {
        let gateway_switch = match version {
            _ if origin == V1 => String::new(),
            V2 => format!("bf3b(81({NODE}))"),
            _ => format!("bf3b(80({NODE}))"),
        };
        let location = format!("bf34(020100 81({NODE}) a3(80(00f11000010002)))");
        let rest = format!("9f36(0102) 9f37({NODE}) 9f38(91447700095055) {gateway_switch}");
        (String::new(), format!("9f32({IMSI}) {location} {rest}"))
    };
    op(1, INITIAL_DP, &format!("30(800107 {called} 83({CALLING}) 85010a 9c0102 {mobile})"))
}

fn dial<'a>(rig: &MediationRig<'a>, switch: Version, scf: Version) -> Call<'a> {
    let mut call = rig.dialogue(Service::Call, switch, scf);
    call.open(&trigger(switch, switch), &trigger(switch, scf));
    call
}

fn apply_charging(id: u8, version: Version, members: &str) -> String {
    let wants_report = if version == Cs1 { "8101ff" } else { "" };
    op(id, APPLY_CHARGING, &format!("30(80(a0({members})) {wants_report} a2(800101))"))
}

/// Five minutes, with a tariff switch after two.
fn first_period(id: u8, version: Version) -> String {
    apply_charging(id, version, "80020bb8 820178")
}

/// One minute, then a warning tone and release, with a tariff switch after 30 s.
fn last_period(id: u8, version: Version) -> String {
    let release_with_tone = match version {
        V3 => "8101ff 82011e 8301ff",
        V4 => "8101ff 82011e a3(0101ff)",
        _ => "a1(0101ff) 82011e",
    };
    apply_charging(id, version, &format!("80020258 {release_with_tone}"))
}

fn time_used(id: u8, members: &str) -> String {
    op(id, CHARGING_REPORT, &format!("04(a0(a0(810101) {members}))"))
}

fn unanswered(id: u8) -> String {
    time_used(id, "a1(800100) 820100")
}

fn happened(id: u8, kind: u8, information: &str, leg: u8, mode: u8) -> String {
    op(id, EVENT_REPORT, &format!("30(8001{kind:02x} {information} a3(8101{leg:02x}) a4(8001{mode:02x}))"))
}

fn connect(id: u8) -> String {
    op(id, CONNECT, &format!("30(a0(04({VOICEMAIL})) 86({CALLED}) 9c010a 9d({CALLED}) 9e(0331))"))
}

fn answer_and_disconnect() -> String {
    event(7, NOTIFY, 2) + &event(9, INTERRUPT, 1) + &event(9, INTERRUPT, 2)
}

fn every_outcome() -> String {
    let no_answer = "30(800106 810100 a2(800102) be(81011e)) ";
    event(4, INTERRUPT, 2)
        + &event(5, INTERRUPT, 2)
        + no_answer
        + &answer_and_disconnect()
        + &event(10, NOTIFY, 1)
}

fn supervise(call: &mut Call) {
    call.instruct_in_each(|version| {
        arm(1, &every_outcome()) + &first_period(2, version) + &op(3, CONTINUE, "")
    });
}

fn prepaid(call: &mut Call) {
    supervise(call);
    call.report_alike(&happened(2, 7, "a2(a5())", 2, NOTIFY));
    call.report_alike(&time_used(3, "a1(a1(80020708 810204b0))"));
    let record = op(4, FURNISH_CHARGING, "04(a0(80(c0ffee) a1(800101)))");
    call.instruct_in_each(|version| record.clone() + &last_period(5, version));
    call.report_alike(
        &(time_used(4, "a1(a1(8002012c 81020834)) 820100")
            + &happened(5, 9, "a2(a7(80028090))", 1, INTERRUPT)),
    );
    call.release();
}

fn busy(call: &mut Call) {
    supervise(call);
    call.report_alike(&(unanswered(2) + &happened(3, 5, "a2(a3(80028091))", 2, INTERRUPT)));
    call.release();
}

fn no_answer(call: &mut Call) {
    supervise(call);
    call.report_alike(&(unanswered(2) + &happened(3, 6, "a2(a4())", 2, INTERRUPT)));
    call.end_by_scf(&connect(4), &connect(4));
}

fn abandon(call: &mut Call) {
    supervise(call);
    let reports = |information| unanswered(2) + &happened(3, 10, information, 1, NOTIFY);
    let in_version =
        |version| reports(if call.switch.version == V4 && version == V4 { "a2(b5())" } else { "" });
    let (sent, received) = (in_version(call.switch.version), in_version(call.scf.version));
    call.end_by_switch(&sent, &received);
}

fn redirect(call: &mut Call) {
    call.end_by_scf(&connect(1), &connect(1));
}

fn announce(id: u8, version: Version) -> String {
    let date = if version == Cs1 { "622112" } else { "02622112" };
    op(id, PLAY_ANNOUNCEMENT, &format!("30(a0(a0(a0(be(800105 a1(84(00002105) 83({date})))))) 810100)"))
}

fn interact(call: &mut Call) {
    call.instruct_in_each(|version| op(1, CONNECT_TO_RESOURCE, "30(8300)") + &announce(2, version));
    call.report_in_each(|version| {
        linked(2, 2, RESOURCE_REPORT, if version == V4 { "9f3200" } else { "0500" })
    });
    call.instruct_alike(&op(3, PROMPT_AND_COLLECT, "30(a0(a0(800104 810108 82010b)) a2(a0(a0(800106))))"));
    call.report_alike("a2(020103 30(020130 80(002143)))");
}

fn announcement_and_digits(call: &mut Call) {
    interact(call);
    let resume = op(4, DISCONNECT_FORWARD, "") + &connect(5);
    call.end_by_scf(&resume, &resume);
}

fn temporary_connection(call: &mut Call) {
    let is_between_caps = call.switch.version != Cs1 && call.scf.version != Cs1;
    call.instruct_in_each(|version| {
        let through_connection = match version {
            V2 if is_between_caps => "a7(820101)",
            V3 | V4 if is_between_caps => "a6(820101)",
            _ => "",
        };
        op(1, TEMPORARY_CONNECTION, &format!("30(80({PERIPHERAL}) 81(002143) 83(0102) {through_connection})"))
    });
    call.instruct_alike(&op(2, RESET_TIMER, "30(81013c)"));
    let resume = op(3, DISCONNECT_FORWARD, "") + &op(4, CONTINUE, "");
    call.end_by_scf(&resume, &resume);
}

fn follow_on(call: &mut Call) {
    supervise(call);
    call.report_alike(&happened(2, 7, "", 2, NOTIFY));
    call.report_alike(
        &(time_used(3, "a1(800164) 820100") + &happened(4, 9, "a2(a7(80028090))", 2, INTERRUPT)),
    );
    call.instruct_in_each(|version| arm(4, &every_outcome()) + &last_period(5, version) + &connect(6));
    call.report_alike(&happened(5, 7, "", 2, NOTIFY));
    call.report_alike(&(time_used(6, "a1(800132) 820100") + &happened(7, 9, "", 1, INTERRUPT)));
    call.release();
}

fn activity_test(call: &mut Call) {
    call.instruct_alike(&(arm(1, &answer_and_disconnect()) + &op(2, CONTINUE, "")));
    call.instruct_alike(&op(3, ACTIVITY_TEST, ""));
    call.report_alike("a2(020103)");
    call.release();
}

#[test]
fn every_call_runs_between_every_two_protocols() {
    let scripts = [
        prepaid,
        busy,
        no_answer,
        abandon,
        redirect,
        announcement_and_digits,
        temporary_connection,
        follow_on,
        activity_test,
    ];
    let for_v4 = CAP_CHARGING.run(|rig| {
        for (switch, scf) in SCF_VERSIONS.into_iter().flat_map(|switch| SCF_VERSIONS.map(|scf| (switch, scf)))
        {
            scripts.iter().for_each(|script| script(&mut dial(rig, switch, scf)));
        }
        rig.expect("route_dialogues_total", 16 * scripts.len() as u64);
        rig.expect("route_open_dialogues", 0);
    });
    assert_pycrate_reads(
        for_v4,
        &[
            "code=35 maxCallPeriodDuration=3000 tariffSwitchInterval=120 sendingSideID=01",
            "code=35 maxCallPeriodDuration=600 releaseIfdurationExceeded=True tariffSwitchInterval=30 \
             tone=True sendingSideID=01",
            "code=36 receivingSideID=01 timeSinceTariffSwitch=1800 tariffSwitchInterval=1200",
            "code=36 receivingSideID=01 timeSinceTariffSwitch=300 tariffSwitchInterval=2100 legActive=False",
            "code=34 freeFormatData=c0ffee sendingSideID=01",
            "code=17 assistingSSPIPRoutingAddress=000413447700097077 correlationID=002143 scfID=0102 \
             bothwayThroughConnectionInd=bothwayPathNotRequired",
            "present=2 code=49 allAnnouncementsComplete=0",
            "code=48 digitsResponse=002143",
        ],
    );
}

#[test]
fn a_v1_switch_runs_the_calls_that_it_can_and_refuses_the_others() {
    let for_v4 = CAP_CHARGING.run(|rig| {
        for scf in SCF_VERSIONS {
            redirect(&mut dial(rig, V1, scf));
            activity_test(&mut dial(rig, V1, scf));

            // A v1 switch cannot report busy, no answer or abandon, but a follow-on call needs none of them.
            let mut call = dial(rig, V1, scf);
            let resume = op(2, CONTINUE, "");
            call.instruct(
                &(arm(1, &every_outcome()) + &resume),
                &(arm(1, &answer_and_disconnect()) + &resume),
            );
            call.report_alike(&happened(2, 7, "", 2, NOTIFY));
            call.report_alike(&happened(3, 9, "a2(a7(80028090))", 2, INTERRUPT));
            call.end_by_scf(&connect(3), &connect(3));

            for lacking in [
                first_period(2, scf),
                op(2, CONNECT_TO_RESOURCE, "30(8300)"),
                op(2, TEMPORARY_CONNECTION, &format!("30(80({PERIPHERAL}))")),
            ] {
                let (mut call, arming) = (dial(rig, V1, scf), arm(1, &answer_and_disconnect()));
                call.refuse_instruction(
                    &(arming.clone() + &lacking + &connect(3)),
                    &arming,
                    &error(2, TASK_REFUSED),
                );
                call.release();
            }
        }
        rig.expect("mediation_refusals_total applyCharging", 4);
        rig.expect("route_open_dialogues", 0);
    });
    assert_pycrate_reads(
        for_v4,
        &["code=24 eventTypeBCSM=oAnswer receivingSideID=02 messageType=notification"],
    );
}

#[test]
fn an_assisting_switch_and_a_resource_work_with_every_scf() {
    let for_v4 = CAP_CHARGING.run(|rig| {
        let request = op(1, ASSIST_REQUEST, "30(80(0001132143) 820100)");
        for (switch, scf) in SCF_VERSIONS.into_iter().flat_map(|switch| SCF_VERSIONS.map(|scf| (switch, scf)))
        {
            // CS1 leaves the coding of the capabilities to the operator.
            if (switch == Cs1) != (scf == Cs1) {
                continue;
            }
            for service in [Service::Assist, Service::Resource] {
                let mut call = rig.dialogue(service, switch, scf);
                call.open(&request, &request);
                use_resource(&mut call, service);
            }
        }
    });
    assert_pycrate_reads(for_v4, &["code=16 correlationID=0001132143 iPSSPCapabilities=00"]);
}

#[test]
fn an_assisting_switch_and_a_resource_work_between_cs1_and_cap() {
    Setup { routes: "ip_capabilities = '01',", ..CAP_CHARGING }.run(|rig| {
        let request = |members| op(1, ASSIST_REQUEST, &format!("30(80(0001132143) {members})"));
        for (cap, service) in
            [V2, V3, V4].into_iter().flat_map(|cap| [(cap, Service::Assist), (cap, Service::Resource)])
        {
            let mut call = rig.dialogue(service, Cs1, cap);
            call.open(&request("810101 8201f0"), &request("820101"));
            use_resource(&mut call, service);
            let mut call = rig.dialogue(service, cap, Cs1);
            call.open(&request("820100"), &request(""));
            use_resource(&mut call, service);
        }
    });
}

fn use_resource(call: &mut Call, service: Service) {
    if let Service::Assist = service {
        interact(call);
    } else {
        call.instruct_in_each(|version| announce(1, version));
        call.report_in_each(|version| {
            linked(2, 1, RESOURCE_REPORT, if version == V4 { "9f3200" } else { "0500" })
        });
    }
    call.end_by_scf("", "");
}
