//! SCCP variants in `capgate decode`, against tshark.

use capgate_testkit::decode::*;
use capgate_testkit::tshark;
use capgate_testkit::wire::*;

#[test]
fn addresses_of_another_variant_are_pointed_out() {
    let (called, calling) = ("4364fe0b92", "130afe0b92001204447700090010");
    let frame = data(1, 785_930, 786_020, &udt(0, called, calling, &begin("01", &any_call())));
    let file = capture(std::slice::from_ref(&frame));
    let (out, err) = decode(file.path(), "--variant china");
    assert_has(&out, &["447700900001 (TT 0, NP 1, NAI 4), PC 785930, SSN 146", "called  PC 786020, SSN 146"]);
    assert_eq!(err, "1 message, 1 dialogue, 0 faults\n");
    for flags in ["", "--variant ansi", "--variant japan"] {
        assert_has(&decode(file.path(), flags).1, &["look misread; they fit --variant china\n"]);
    }
    let (frames, fields) = ([hex::decode(frame).unwrap()], "sccp.calling.chinese_pc sccp.calling.ssn");
    if let Some(lines) = tshark::read_frames(&frames, "-o mtp3.standard:chinese-itu", "sccp", fields) {
        assert!(lines[0].contains("785930") && lines[0].ends_with("\t146"), "{lines:?}");
    }
}
