//! M3UA frames on a TCP connection to the binary.

use capgate_testkit::rig::*;
use capgate_testkit::wire::*;

#[test]
fn bad_m3ua_gets_an_error_and_an_impossible_length_closes_only_its_connection() {
    real_scenario("", |rig| {
        let [msc, scf, bad] = rig.peers([MSC, SCF_A, MSC]);
        let live = msc.establish("01", &scf);
        bad.send_frame(&data(9, 10, 100, "09"));
        bad.expect_frame(&m3ua("0000", &[("000c", "00000019"), ("0006", "00000009")]));
        for (frame, code) in [
            ("0200030100000008", "00000001"),
            ("0100010100000008", "00000016"),
            ("01000101ffffffff", "00000007"),
        ] {
            bad.send_frame(frame);
            bad.expect_frame(&m3ua("0000", &[("000c", code), ("0007", frame)]));
        }
        assert_eq!(bad.read(), None);
        bad.forget();
        rig.expect("link_drops_total msc bad_m3ua", 3);
        msc.hang_up("01", &scf, &live);
    });
}

#[test]
fn a_burst_may_be_split_at_any_octet() {
    real_scenario("", |rig| {
        rig.tshark_options.set(None);
        let [msc, scf] = rig.peers([MSC, SCF_A]);
        let calls = [call("01", "001010000000001"), call("02", "00101000002")];
        let burst: String = calls.iter().map(|portions| msc.frame(&begin("01", portions))).collect();
        for split in 1..len(&burst) {
            msc.send_frame(&burst[..2 * split]);
            rig.pass("1ms");
            msc.send_frame(&burst[2 * split..]);
            calls.iter().for_each(|portions| drop(scf.expect(&begin(ANY_ID, portions))));
        }
        msc.send_frame(&burst.repeat(2000));
        calls.iter().cycle().take(4000).for_each(|portions| drop(scf.expect(&begin(ANY_ID, portions))));
    });
}
