//! CallGap: a backend's holds for that backend alone, and capgate's own goes to the switch.

use capgate_engine::observe::{BackendState, StateCause};

use crate::health::{assert_status, is_turned_away, serve, spread};
use crate::limits::{MSC_2, TWO_SWITCHES};
use crate::support::rig::*;
use crate::support::wire::*;
use crate::support::{pycrate, tshark};

const ON_SERVICE: &str = "a203800164";
const MANUAL: &str = "820101";

/// Contents of INTEGERs.
const STOP_ALL: &str = "ff";
const NO_GAP: &str = "00";
const A_SECOND: &str = "03e8";

fn gap(criteria: &str, seconds: &str, interval: &str, rest: &str) -> String {
    let indicators = tlv("a1", &(tlv("80", seconds) + &tlv("81", interval)));
    invoke(9, 41, &tlv("30", &(tlv("a0", criteria) + &indicators + rest)))
}

fn address(digits: &str) -> String {
    tlv("80", &format!("00{:02x}13{}", 4 + 0x80 * (digits.len() % 2), packed(digits, '0')))
}

/// Gives a way to send CallGap operations from `scf`, in a call that stays open.
fn channel<'a>(msc: &Peer<'_>, scf: &'a Peer<'_>) -> impl Fn(&[&str]) + use<'a> {
    let (_, towards_scf) = msc.establish("02", scf);
    move |gaps| scf.send(&continue_("5c", &towards_scf, &components(gaps)))
}

#[test]
fn it_is_taken_out_of_any_message_and_every_other_octet_stays() {
    scenario("", |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let (gap, test) = (gap("a203800107", "3c", STOP_ALL, ""), invoke(41, 55, ""));
        let towards_scf = msc.call("01", &scf);
        scf.send(&continue_("5c", &towards_scf, &(accept(CAP_V2) + &components(&[&gap]))));
        let towards_switch = msc.expect(&continue_(ANY_ID, "01", &accept(CAP_V2)));
        scf.send(&continue_("5c", &towards_scf, &components(&[&gap])));
        scf.send(&continue_("5c", &towards_scf, &indefinite("6c", &[&*gap, &test, &gap].concat())));
        msc.expect(&continue_(&towards_switch, "01", &indefinite("6c", &test)));
        scf.send(&end(&towards_scf, &components(&[&invoke(8, 41, "3000"), &invoke(1, 22, "0402809f")])));
        msc.expect(&end("01", &release()));
        rig.expect("backend_call_gaps_total scf-a applied", 4);
        rig.expect("backend_call_gaps_total scf-a unreadable", 1);
        rig.expect("link_drops_total call_gap", 1);
    });
}

#[test]
fn it_is_obeyed_under_mediation_for_old_and_new_switches() {
    for context in [CAP_V2, CAP_V3] {
        virtual_scenario("backend.scf-a.protocol = 'cap-v4'", |rig| {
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
fn it_passes_untouched_if_the_backend_is_set_so_or_the_dialogue_is_not_cap() {
    virtual_scenario("backend.scf-a.call_gap = 'forward'", |rig| {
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
    virtual_scenario(TWO_SWITCHES, |rig| {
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
            [&|| send(&[&gap(ON_SERVICE, "00", STOP_ALL, "")]), &|| rig.shared().enable(0), &|| {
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
    virtual_scenario("", |rig| {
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
    virtual_scenario("", |rig| {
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
    virtual_scenario(route, |rig| {
        let [msc, a] = rig.peers([MSC, SCF_A]);
        channel(&msc, &a)(&[&gap(ON_SERVICE, "3c", STOP_ALL, "a304810280a2")]);
        msc.send(&begin("01", &call_in(CAP_V4)));
        msc.expect_answer(&end("01", &(accept(CAP_V4) + &components(&[&invoke(1, 22, "040280a2")]))));
        rig.expect("route_endings_total gapped", 1);
    });
}

#[test]
fn core_inap_may_open_a_dialogue_for_it_and_the_gaps_of_a_backend_are_bounded() {
    virtual_scenario("", |rig| {
        let [msc, mut a] = rig.peers([MSC, SCF_A]);
        a.gateway = msc.address.clone();
        for key in 100..134 {
            let gap = gap(&format!("a204800200{key:02x}"), "3c", STOP_ALL, "");
            a.send(&begin("aa", &(request("04000101010400") + &components(&[&gap]))));
        }
        is_turned_away(&msc, &any_call());
        rig.expect("backend_call_gaps_total applied", 32);
        rig.expect("backend_call_gaps_total no_room", 2);
    });
}

#[test]
fn a_route_that_sheds_a_call_gaps_each_v3_and_v4_switch_and_renews_that_halfway() {
    let route = "route = [{ name = 'all', pool = 'all', fallback = 'release', release_cause = 42,
        limits.max_open = 1, call_gap = { interval = '200ms', duration = '20s' } }]";
    let gapping = |context| {
        let argument = "3019a005a203800164a107800114810200c8820100a304810280aa";
        continue_("000007", "07", &(accept(context) + &components(&[&invoke(1, 41, argument)])))
    };
    virtual_scenario(&format!("{TWO_SWITCHES}{}", route.replace('\n', "")), |rig| {
        let [first, second, scf] = rig.peers([MSC, MSC_2, SCF_A]);
        first.establish("01", &scf);
        let shed = |msc: &Peer<'_>, context, is_gapped| {
            msc.send(&begin("07", &call_in(context)));
            if is_gapped {
                msc.expect_answer(&gapping(context));
                msc.expect_answer(&end("07", &components(&[&invoke(2, 22, "040280aa")])));
            } else {
                msc.expect_answer(&end(
                    "07",
                    &(accept(context) + &components(&[&invoke(1, 22, "040280aa")])),
                ));
            }
        };
        shed(&first, CAP_V2, false);
        shed(&first, CAP_V4, true);
        shed(&second, CAP_V3, true);
        rig.pass("9s");
        shed(&first, CAP_V4, false);
        rig.pass("1s");
        shed(&first, CAP_V4, true);
        rig.expect("route_call_gaps_total all", 3);
    });
    let fields = "camel.gapOnService_element camel.serviceKey camel.gapIndicatorsDuration camel.gapInterval \
        camel.controlType";
    tshark::assert_reads(&gapping(CAP_V4), fields, "1 100 20 200 0");
    pycrate::assert_reads([&gapping(CAP_V4)], ["41"]);
}

#[test]
fn capgates_gap_can_name_its_scf_and_comes_before_an_abort_too() {
    let changes = "dialogues.max_open = 1
        route = [{ name = 'all', pool = 'all', call_gap = { interval = '5ms', scf_id = '91447700091000' } }]";
    let argument = "301fa0123010a005a203800164810791447700091000a10680010a810105820100";
    let gapping =
        continue_("020304", "01020304", &(accept(CAP_V4) + &components(&[&invoke(1, 41, argument)])));
    scenario(changes, |rig| {
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        msc.establish("01", &scf);
        msc.send(&begin("01020304", &call_in(CAP_V4)));
        msc.expect_answer(&gapping);
        msc.expect_answer(&abort("01020304", &reasoned_abort(5)));
    });
    tshark::assert_reads(&gapping, "camel.serviceKey camel.scfID", "100 91447700091000");
    pycrate::assert_reads([&gapping], ["41"]);
}
