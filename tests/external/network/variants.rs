//! tshark reads the addresses and the subsystem management that capgate writes in each variant.

use capgate_testkit::fixtures::networks::*;
use capgate_testkit::rig::*;
use capgate_testkit::tshark::{FAULTY, read_frames};
use capgate_testkit::wire::*;

/// The fields that hold a point code of SCCP or of its management, whatever the variant.
const POINT_CODES: &str =
    "sccp.calling.pc sccp.calling.ansi_pc sccp.calling.chinese_pc sccpmg.pc sccpmg.ansi_pc sccpmg.chinese_pc";

#[test]
fn each_variant_has_its_own_addresses_and_management() {
    // Each row has capgate's point code as the file, the wire and tshark have it, and the address of SCCP management.
    for (variant, standard, written, octets, shown, management) in [
        ("itu", "ITU", "1-244-0", "a00f", "4000", "4201"),
        ("ansi", "ANSI", "11-254-10", "0afe0b", "11-254-10", "c101"),
        ("china", "chinese-itu", "11-254-10", "0afe0b", "11-254-10", "4201"),
        ("japan", "Japan", "65-0-1", "0182", "33281", "4201"),
    ] {
        let changes = two_hosts(
            &format!("variant = '{variant}'"),
            "outbound = [{ network = 'south', point_codes = 10 }]",
        )
        .replace("4000, global_title = '447700900400'", &format!("'{written}'"));
        let rig = VirtualRig::new(&config(&changes));
        let ([scf], [_north, mut south]) = (rig.peers([SCF_A]), hosts(&rig));
        south.gateway_point_code =
            hex::decode(octets).unwrap().iter().rfold(0, |code, &octet| code << 8 | u32::from(octet));

        south.send_sccp(&udt(0, management, management, &format!("0392{octets}00")));
        scf.send_sccp(&udt(NO_RETURN, &address_of(10), &scf.address, &begin("5c", &any_call())));
        let frames = Vec::from_iter(south.drain().iter().map(|frame| hex::decode(frame).unwrap()));
        let options = format!("-o mtp3.standard:{standard} -o mtp3.japan_pc_structure:7-4-5");
        let read = |filter, fields| read_frames(&frames, &options, filter, fields);
        let Some(faults) = read(FAULTY, "_ws.expert.message") else { return };
        assert_eq!(faults, [""; 0], "{variant}");

        let fields = "sccp.calling.ssn sccpmg.message_type sccpmg.ssn sccp.called.digits camel.serviceKey";
        assert_eq!(
            read("sccp", fields).unwrap(),
            ["1\t0x01\t146\t\t", "146\t\t\t447700900010\t100"],
            "{variant}"
        );
        let point_codes = read("sccp", POINT_CODES).unwrap();
        let counts = Vec::from_iter(
            point_codes
                .iter()
                .map(|line| line.split('\t').filter(|field| field.split(',').any(|it| it == shown)).count()),
        );
        assert_eq!(counts, [2, 1], "{variant}: {point_codes:?}");
    }
}
