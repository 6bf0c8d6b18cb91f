//! The life of a shadow's dialogue beside the live one.

use capgate_testkit::mediation::*;
use capgate_testkit::wire::*;
use serde_json::json;

use super::{ShadowRig, portion, shadow_scenario};

#[test]
fn messages_wait_for_the_shadows_id_and_nothing_of_its_reaches_the_switch() {
    shadow_scenario(
        "",
        "backend.scf-c.calling_address = 'switch'",
        |ShadowRig { rig, switch, live, shadow, .. }| {
            let ids = switch.establish("01", live);
            let id = shadow.expect(&begin(ANY_ID, &any_call()));
            switch.hang_up("01", live, &ids);
            assert_eq!(shadow.drain(), [""; 0]);

            let mut responder = shadow.clone();
            responder.address = title("447700900233", 146);
            responder.send(&continue_("77", &id, &grant()));
            responder.expect(&continue_(&id, "77", &final_report()));
            responder.send(&end(&id, &release()));
            rig.expect("shadow_dialogues_total agreed", 1);

            // The shadow is in no pool, so a call of its own goes nowhere either.
            shadow.send(&begin("78", &(request(CAP_V4) + &components(&[&invoke(1, 32, "3000")]))));
            shadow.expect_answer(&provider_abort("78", 4));
            rig.expect("link_drops_total from_mirror", 1);
        },
    );
}

#[test]
fn a_shadow_that_names_a_live_id_does_not_touch_that_call() {
    shadow_scenario("", "", |ShadowRig { rig, switch, live, shadow, .. }| {
        let ids = switch.establish("01", live);
        shadow.expect(&begin(ANY_ID, &any_call()));
        shadow.send(&end(&ids.1, &release()));
        shadow.send(&end(&ids.0, ""));
        let returned = continue_(&ids.0, "01", &grant());
        shadow.send_sccp(&udts(1, &shadow.gateway, &shadow.address, &returned));
        shadow.send(&continue_("5c", &ids.1, &release()));
        shadow.expect_answer(&provider_abort("5c", 1));
        rig.expect("link_drops_total from_mirror", 4);
        switch.hang_up("01", live, &ids);
    });
}

#[test]
fn what_a_shadow_adds_after_the_live_end_still_counts() {
    shadow_scenario(", answer_timeout = '1m'", "", |setup @ ShadowRig { switch, live, shadow, .. }| {
        let (ids, id) = setup.establish();
        live.send(&end(&ids.1, ""));
        switch.expect(&end("01", ""));
        shadow.send(&continue_("77", &id, &portion(&op(8, RESET_TIMER, "30(81010a)"))));
        shadow.send(&end(&id, &release()));
        setup.expect_difference(1, "releaseCall", "present");

        let (ids, id) = setup.establish();
        setup.report(&ids, &id);
        switch.send(&end(&ids.0, ""));
        live.expect(&end("5c", ""));
        shadow.expect(&end("77", ""));
        shadow.send(&end(&id, &release()));
        setup.expect_difference(2, "releaseCall", "present");
    });
}

#[test]
fn the_switchs_end_waits_for_a_shadow_that_is_behind() {
    shadow_scenario(
        ", answer_timeout = '1m'",
        "",
        |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
            let ids = switch.establish("01", live);
            let id = shadow.expect(&begin(ANY_ID, &any_call()));
            switch.send(&continue_("01", &ids.0, &final_report()));
            live.expect(&continue_(&ids.1, "5c", &final_report()));
            live.send(&continue_("5c", &ids.1, &release()));
            switch.expect(&continue_(&ids.0, "01", &release()));
            switch.send(&end(&ids.0, ""));
            live.expect(&end("5c", ""));

            shadow.send(&continue_("77", &id, &grant()));
            shadow.expect(&continue_(&id, "77", &final_report()));
            // The shadow's next message belongs to a later call.
            setup.call();
            shadow.send(&continue_("77", &id, &release()));
            shadow.expect(&end("77", ""));
            rig.expect("shadow_dialogues_total agreed", 1);
        },
    );
}

#[test]
fn a_shadow_that_leaves_before_the_bill_or_sends_a_malformed_message_differs() {
    shadow_scenario(", answer_timeout = '1m'", "", |setup @ ShadowRig { switch, live, shadow, .. }| {
        let hang_up = |ids: &(String, String)| {
            switch.send(&end(&ids.0, &final_report()));
            live.expect(&end("5c", &final_report()));
        };
        let ids = switch.establish("01", live);
        shadow.send(&end(&shadow.expect(&begin(ANY_ID, &any_call())), &grant()));
        hang_up(&ids);
        setup.expect_difference(1, "end", "before the switch's last report");

        let (ids, id) = setup.establish();
        setup.report(&ids, &id);
        shadow.send(&provider_abort(&id, 1));
        live.send(&end(&ids.1, ""));
        switch.expect(&end("01", ""));
        setup.expect_difference(2, "end", "before the switch's last report");

        let (ids, id) = setup.establish();
        shadow.send(&continue_("77", &id, "6c7f00"));
        shadow.expect(&abort("77", &user_abort()));
        hang_up(&ids);
        setup.expect_difference(3, "message", "malformed");
    });
}

#[test]
fn a_lost_answer_or_a_live_scf_that_loses_the_dialogue_gives_no_verdict_on_the_shadow() {
    shadow_scenario(
        ", answer_timeout = '1m'",
        "",
        |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
            let (ids, id) = setup.establish();
            let parts = segments(
                3,
                "000001",
                &shadow.gateway,
                &shadow.address,
                &continue_("77", &id, &tlv("6c", &bulk(3))),
            );
            shadow.send_sccp(&parts[0].replacen("1181", "1101", 1));
            shadow.send_sccp(&parts[2]);
            shadow.expect(&abort("77", &user_abort()));
            switch.hang_up("01", live, &ids);
            rig.expect("shadow_dialogues_total abandoned", 1);

            let (ids, id) = setup.establish();
            setup.report(&ids, &id);
            live.send(&provider_abort(&ids.1, 1));
            switch.expect(&provider_abort("01", 1));
            shadow.expect(&abort("77", &user_abort()));
            rig.expect("shadow_dialogues_total live_failed", 1);
        },
    );
}

#[test]
fn the_legs_are_told_apart_when_both_peers_have_the_same_bare_address() {
    shadow_scenario("", "", |ShadowRig { rig, switch, live, shadow, .. }| {
        let [mut switch, mut responder] = [switch.clone(), live.clone()];
        (switch.address, responder.address) = ("4292".to_owned(), "4292".to_owned());
        let to_live = switch.call("01", live);
        responder.send(&continue_("5c", &to_live, &grant()));
        let (to_switch, id) =
            (switch.expect(&continue_(ANY_ID, "01", &grant())), shadow.expect(&begin(ANY_ID, &any_call())));
        shadow.send(&continue_("77", &id, &grant()));
        switch.hang_up("01", &responder, &(to_switch, to_live));
        shadow.expect(&continue_(&id, "77", &final_report()));
        shadow.send(&end(&id, &release()));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}

#[test]
fn the_shadows_dialogue_is_closed_however_the_live_one_ends() {
    shadow_scenario(
        ", answer_timeout = '1s'",
        "",
        |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
            let ((to_switch, _), _) = setup.establish();
            switch.send(&end(&to_switch, &final_report()));
            live.expect(&end("5c", &final_report()));
            shadow.expect(&end("77", &final_report()));

            let ((_, to_live), _) = setup.establish();
            live.send(&end(&to_live, ""));
            switch.expect(&end("01", ""));
            shadow.expect(&abort("77", &user_abort()));
            rig.expect("shadow_dialogues_total agreed", 2);

            let (ids, id) = setup.establish();
            switch.hang_up("01", live, &ids);
            shadow.expect(&continue_(&id, "77", &final_report()));
            shadow.expect(&abort("77", &user_abort()));
            rig.expect("shadow_dialogues_total differed", 1);
            assert_eq!(
                setup.lines()[0]["differences"],
                json!([{ "field": "releaseCall", "live": "present", "shadow": null }])
            );
        },
    );
}

#[test]
fn a_shadow_that_is_late_refuses_or_falls_too_far_behind_is_counted_apart() {
    shadow_scenario(
        ", answer_timeout = '1s'",
        "",
        |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
            let ids = switch.establish("01", live);
            let late = shadow.expect(&begin(ANY_ID, &any_call()));
            switch.hang_up("01", live, &ids);
            rig.expect("shadow_dialogues_total unanswered", 1);
            shadow.send(&continue_("77", &late, &grant()));
            shadow.expect(&provider_abort("77", 1));

            let ids = switch.establish("01", live);
            shadow.send(&abort(&shadow.expect(&begin(ANY_ID, &any_call())), &refuse_context(CAP_V2)));
            switch.hang_up("01", live, &ids);
            rig.expect("shadow_dialogues_total unanswered", 2);
            assert_eq!(setup.lines()[1]["verdict"], "unanswered");

            let (to_live, to_shadow) = setup.call();
            shadow.send(&end(&to_shadow, &(accept(CAP_V2) + &release())));
            live.send(&provider_abort(&to_live, 4));
            switch.expect_answer(&abort("01", &user_abort()));
            rig.expect("shadow_dialogues_total live_failed", 1);
        },
    );
    shadow_scenario(
        ", answer_timeout = '1m', max_open = 1",
        "",
        |ShadowRig { rig, switch, live, shadow, .. }| {
            let (ids, surplus) = (switch.establish("01", live), switch.establish("02", live));
            shadow.expect(&begin(ANY_ID, &any_call()));
            switch.hang_up("02", live, &surplus);
            for _ in 0..17 {
                switch.send(&continue_("01", &ids.0, &final_report()));
                live.expect(&continue_(&ids.1, "5c", &final_report()));
            }
            rig.expect("mirror_drops_total hold_limit", 17);
            switch.hang_up("01", live, &ids);
            rig.expect("shadow_dialogues_total abandoned", 2);
            rig.expect("mirror_drops_total max_open", 2);
        },
    );
}

#[test]
fn the_switchs_answers_get_the_shadows_own_invoke_ids() {
    shadow_scenario("", "", |setup @ ShadowRig { rig, switch, live, shadow, .. }| {
        let (prompt, play) = ("30(a0(a0(810104)))", "30(a0(a0(a0(800105))))");
        let digits = |id: u8| format!("a2(0201{id:02x} 30(020130 80(002143))) ");
        let (to_live, to_shadow) = setup.call();
        let asked = accept(CAP_V2)
            + &portion(
                &(op(1, PLAY_ANNOUNCEMENT, play)
                    + &op(2, PROMPT_AND_COLLECT, prompt)
                    + &op(3, ACTIVITY_TEST, "")),
            );
        live.send(&continue_("5c", &to_live, &asked));
        let to_switch = switch.expect(&continue_(ANY_ID, "01", &asked));
        for answer in ["a2(020103)".to_owned(), linked(2, 1, RESOURCE_REPORT, "0500"), digits(2)] {
            switch.send(&continue_("01", &to_switch, &portion(&answer)));
            live.expect(&continue_(&to_live, "5c", &portion(&answer)));
        }

        let told = |components: &str| shadow.expect(&continue_(&to_shadow, "77", &portion(components)));
        shadow.send(&continue_(
            "77",
            &to_shadow,
            &(accept(CAP_V2) + &portion(&op(9, PLAY_ANNOUNCEMENT, play))),
        ));
        told(&linked(2, 9, RESOURCE_REPORT, "0500"));
        shadow.send(&continue_("77", &to_shadow, &portion(&op(7, ACTIVITY_TEST, ""))));
        told("a2(020107)");
        shadow.send(&continue_("77", &to_shadow, &portion(&op(1, PROMPT_AND_COLLECT, prompt))));
        told(&digits(1));

        shadow.send(&end(&to_shadow, &release()));
        live.send(&end(&to_live, &release()));
        switch.expect(&end("01", &release()));
        rig.expect("shadow_dialogues_total agreed", 1);
    });
}
