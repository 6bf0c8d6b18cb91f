//! CallGap from a backend, which holds for that backend alone.

use capgate_engine::observe::{BackendState, StateCause};
use capgate_testkit::fixtures::backends::{
    MSC_2, STOP_ALL, TWO_SWITCHES, assert_rejected, assert_status, gap, serve, spread,
};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

const ON_SERVICE: &str = "a203800164";
const MANUAL: &str = "820101";

/// Gap intervals, as the content of their INTEGER.
const NO_GAP: &str = "00";
const A_SECOND: &str = "03e8";

fn address(digits: &str) -> String {
    tlv("80", &format!("00{:02x}13{}", 4 + 0x80 * (digits.len() % 2), packed(digits, '0')))
}

/// Returns a function that sends CallGap operations from `scf`, in a call that stays open.
fn channel<'a>(msc: &Peer<'_>, scf: &'a Peer<'_>) -> impl Fn(&[&str]) + use<'a> {
    let (_, towards_scf) = msc.establish("02", scf);
    move |gaps| scf.send(&continue_("5c", &towards_scf, &components(gaps)))
}

#[test]
fn a_call_gap_is_obeyed_under_mediation_for_old_and_new_switches() {
    for context in [CAP_V2, CAP_V3] {
        scenario("backend.scf-a.protocol = 'cap-v4'", |rig| {
            let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
            msc.send(&begin("01", &call_in(context)));
            let (id, resume) = (a.expect(&begin(ANY_ID, &call_in(CAP_V4))), invoke(1, 31, ""));
            a.send(&end(
                &id,
                &(accept(CAP_V4) + &components(&[&gap(ON_SERVICE, "3c", STOP_ALL, ""), &resume])),
            ));
            msc.expect(&end("01", &(accept(context) + &components(&[&resume]))));
            serve(&msc, &b);
        });
    }
}

#[test]
fn a_call_gap_passes_untouched_if_the_backend_is_set_so_or_the_dialogue_is_not_cap() {
    scenario("backend.scf-a.call_gap = 'forward'", |rig| {
        let [msc, b] = rig.peers([MSC, SCF_B]);
        let gap = components(&[&gap(ON_SERVICE, "3c", STOP_ALL, "")]);
        let passes = |scf: &Peer<'_>, context: &str| {
            msc.send(&begin("01", &call_in(context)));
            scf.send(&end(&scf.expect(&begin(ANY_ID, &call_in(context))), &(accept(context) + &gap)));
            msc.expect(&end("01", &(accept(context) + &gap)));
        };
        rig.tshark_options.set(None);
        passes(&b, MAP_ANY_TIME_INFO);
        let [a] = rig.peers([SCF_A]);
        (0..2).for_each(|_| passes(&a, CAP_V4));
    });
}

#[test]
fn one_call_of_all_workers_passes_in_each_interval_until_the_gap_ends() {
    scenario(TWO_SWITCHES, |rig| {
        let [first, second, a, b] = rig.peers([MSC, MSC_2, SCF_A, SCF_B]);
        let send = channel(&first, &a);
        send(&[&gap(ON_SERVICE, "05", A_SECOND, "")]);
        assert_status(rig, 0, BackendState::Up, Some(StateCause::CallGap));
        for _ in 0..2 {
            serve(&second, &a);
            send(&[&gap(ON_SERVICE, "05", A_SECOND, "")]);
            [&first, &second].into_iter().for_each(|msc| serve(msc, &b));
            rig.pass("1s");
        }
        rig.pass("4s");
        assert_eq!(spread(&first, &[&a, &b], 3), [0; 3]);
        rig.expect("backend_gapped_total scf-a", 4);

        let lifts: [&dyn Fn(); 3] =
            [&|| send(&[&gap(ON_SERVICE, "00", STOP_ALL, "")]), &|| rig.snapshot().enable(0), &|| {
                rig.pass("1s")
            }];
        for (lift, wait) in lifts.into_iter().zip(["1s", "1s", "59s"]) {
            send(&[&gap(ON_SERVICE, "fe", STOP_ALL, "")]);
            rig.pass(wait);
            serve(&second, &b);
            lift();
            serve(&second, &a);
            first.drain();
        }
        first.drain();
    });
}

/// The call is from +44 7700 900001 to +44 7700 900555, with service key 100.
#[test]
fn of_the_gaps_that_cover_a_call_the_highest_applies() {
    let (called, with_key) = (address, |tag, digits| tlv(tag, &(address(digits) + "810164")));
    let for_scf = tlv("30", &(tlv("a0", ON_SERVICE) + "81020102"));
    let ascending = [
        (ON_SERVICE.to_owned(), ""),
        (ON_SERVICE.to_owned(), MANUAL),
        (with_key("be", "4477"), ""),
        (with_key("be", "4477009000"), ""),
        (called("447"), ""),
        (with_key("bd", "447"), ""),
        (called("4477009005"), ""),
        (for_scf, ""),
    ];
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let send = channel(&msc, &a);
        for beside in ["a203800165", &called("448"), &with_key("be", "4477009005"), &called("4477009005551")]
        {
            send(&[&gap(beside, "3c", STOP_ALL, "")]);
        }
        serve(&msc, &a);
        for ((criteria, control), stops) in ascending.iter().zip([true, false].into_iter().cycle()) {
            send(&[&gap(criteria, "3c", if stops { STOP_ALL } else { NO_GAP }, control)]);
            serve(&msc, if stops { &b } else { &a });
        }
    });
}

#[test]
fn a_forwarded_call_is_gapped_by_its_redirecting_number_and_a_short_message_never() {
    scenario("", |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let by_caller = tlv("be", &(address("447700900777") + "810164"));
        channel(&msc, &a)(&[&gap(&by_caller, "3c", STOP_ALL, ""), &gap("a203800107", "3c", STOP_ALL, "")]);
        let members =
            format!("80016483080413{}9d080413{}", packed("447700900001", 'f'), packed("447700900777", 'f'));
        let forwarded = request(CAP_V2) + &components(&[&invoke(1, 0, &tlv("30", &members))]);
        for (portions, scf) in
            [(forwarded, &b), (request(CAP_V3_SMS) + &components(&[&initial_dp_sms()]), &a)]
        {
            msc.send(&begin("01", &portions));
            scf.expect(&begin(ANY_ID, &portions));
        }
    });
}

#[test]
fn a_call_that_no_backend_takes_is_released_with_the_gaps_cause_and_the_switch_is_not_gapped() {
    let route = "route = [{ name = 'all', pool = 'all', fallback = 'release', call_gap.interval = '1s' }]";
    scenario(route, |rig| {
        let [msc, a] = rig.peers([MSC, SCF_A]);
        channel(&msc, &a)(&[&gap(ON_SERVICE, "3c", STOP_ALL, "a304810280a2")]);
        msc.send(&begin("01", &call_in(CAP_V4)));
        msc.expect_answer(&end("01", &(accept(CAP_V4) + &components(&[&invoke(1, 22, "040280a2")]))));
        rig.expect("route_endings_total gapped", 1);
    });
}

#[test]
fn core_inap_may_open_a_dialogue_for_it_and_the_gaps_of_a_backend_are_bounded() {
    scenario("", |rig| {
        let [msc, mut a] = rig.peers([MSC, SCF_A]);
        a.gateway = msc.address.clone();
        for key in 100..134 {
            let gap = gap(&format!("a204800200{key:02x}"), "3c", STOP_ALL, "");
            a.send(&begin("aa", &(request("04000101010400") + &components(&[&gap]))));
        }
        assert_rejected(&msc, &any_call());
        rig.expect("backend_call_gaps_total applied", 32);
        rig.expect("backend_call_gaps_total no_room", 2);
    });
}
