//! Link types that a user defines, against tshark.

use capgate::capture::Skip;
use capgate_parser::sccp::Variant;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, saved};
use capgate_testkit::tshark;

#[test]
fn a_user_link_type_may_hold_any_layer() {
    let layers = [
        ("eth_withoutfcs", frame(1)),
        ("ip", ipv4(SCTP, &sctp(1))),
        ("sctp", sctp(1)),
        ("m3ua", m3ua(1)),
        ("sua", sua(1)),
        ("mtp2", mtp2(&mtp3(1))),
        ("mtp3", mtp3(1)),
        ("sccp", sccp(1)),
        ("tcap", octets(&tcap(1))),
    ];
    for ((dissector, frame), user) in layers.into_iter().zip((0..=15).step_by(5).cycle()) {
        let link_type = 147 + user;
        let entry = format!(r#""User\x20{user}\x20(DLT={link_type})","{dissector}","0","","0","""#);
        let file = saved(&pcap(link_type, &[frame, vec![0xff; 20]]));
        let outcome = Outcome::of_path(file.path(), Variant::Itu);
        assert_eq!(
            (outcome.ids(), outcome.summary.skipped.count(Skip::LinkType(link_type as u16))),
            (vec![1], 1)
        );
        if let Some(ids) =
            tshark::read(file.path(), &format!("-o uat:user_dlts:{entry}"), "tcap.otid", "tcap.otid")
        {
            assert_eq!(ids, ["00000001"], "{dissector}");
        }
    }
}
