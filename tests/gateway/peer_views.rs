//! With rules, each peer knows a call by its own values. A feature has to read those of the peer it concerns.

use crate::rewriting::{route, table, trigger};
use crate::support::rig::*;
use crate::support::wire::*;

/// Stops every call that meets `criteria` for a minute.
fn gap(criteria: &str) -> String {
    invoke(9, 41, &tlv("30", &(tlv("a0", criteria) + "a10680013c8101ff")))
}

fn address(tag: &str, digits: &str) -> String {
    tlv(tag, &format!("00{:02x}13{}", 4 + 0x80 * (digits.len() % 2), packed(digits, '0')))
}

/// Whether scf-a gets a call with these members again, after it has answered the first with a gap.
fn assert_gapped(changes: &str, members: &str, criteria: &str, is_gapped: bool) {
    virtual_scenario(changes, |rig| {
        let [msc, a, b] = rig.peers([MSC, SCF_A, SCF_B]);
        let call = begin("01", &trigger(CAP_V2, members));
        msc.send(&call);
        let frame = a.read().unwrap();
        let id = &frame[frame.find("4804").unwrap() + 4..][..8];
        a.send(&end(id, &components(&[&gap(criteria)])));
        msc.drain();
        msc.send(&call);
        assert_eq!(
            [a.drain().len(), b.drain().len()],
            [!is_gapped, is_gapped].map(usize::from),
            "{criteria}"
        );
        rig.expect("backend_call_gaps_total scf-a applied", 1);
    });
}

#[test]
fn a_call_gap_meets_calls_as_its_backend_sees_them() {
    let rules = "{ field = 'initialDP.serviceKey', set = 7 },
        { field = 'initialDP.calledPartyBCDNumber', replace_prefix = { from = '0', to = '+44' } },
        { field = 'initialDP.callingPartyNumber', replace_prefix = { from = '44', to = '0' } },
        { field = 'initialDP.redirectingPartyID', add_prefix = '9' }";
    let call = |redirecting| format!("80016483080413447700090010{redirecting}9f3807817007900055f5");
    let with_key = |tag, digits, key| tlv(tag, &(address("80", digits) + &tlv("81", key)));
    for changes in [route(rules), format!("backend.scf-a.rewrite = [{rules}]")] {
        for (members, as_scf_sees, as_switch_sent) in [
            (call(""), "a203800107".to_owned(), "a203800164".to_owned()),
            (call(""), address("80", "4477"), address("80", "077")),
            (call(""), with_key("bd", "4477", "07"), with_key("bd", "4477", "64")),
            (call(""), with_key("be", "077", "07"), with_key("be", "4477", "07")),
            (call("9d03041021"), with_key("be", "912", "07"), with_key("be", "12", "07")),
        ] {
            assert_gapped(&changes, &members, &as_scf_sees, true);
            assert_gapped(&changes, &members, &as_switch_sent, false);
        }
    }
}

#[test]
fn the_hash_takes_a_subscriber_as_the_scfs_know_it() {
    let imsi = |network: u8, index: usize| format!("0010{network}{index:010}");
    let rows = (0..20).map(|index| format!("{},{}\n", imsi(2, index), imsi(1, index)));
    let homes = table(&rows.collect::<String>());
    let rules = format!(
        "{{ field = 'initialDP.iMSI', lookup = {{ file = '{}' }} }},
        {{ field = 'initialDP.callingPartyNumber', replace_prefix = {{ from = '0', to = '+44' }} }}",
        homes.path().display()
    );
    virtual_scenario(&format!("pool.all.balance = 'imsi-hash'\n{}", route(&rules)), |rig| {
        let [msc, a, b, c] = rig.peers([MSC, SCF_A, SCF_B, SCF_C]);
        let chosen = |portions: String| {
            msc.send(&begin("01", &portions));
            [&a, &b, &c].iter().position(|scf| !scf.drain().is_empty()).unwrap()
        };
        let by_imsi =
            |network| Vec::from_iter((0..20).map(|index| chosen(call("64", &imsi(network, index)))));
        let by_number = |lead: &str, prefix: &str| {
            let number =
                |index| tlv("83", &format!("{lead}{}", packed(&format!("{prefix}77009001{index}"), '0')));
            Vec::from_iter((10..30).map(|index| chosen(trigger(CAP_V2, &format!("800164{}", number(index))))))
        };
        for (known, other) in [(by_imsi(1), by_imsi(2)), (by_number("0413", "44"), by_number("8313", "0"))] {
            assert!(known.iter().any(|&backend| backend != known[0]));
            assert_eq!(known, other);
        }
    });
}
