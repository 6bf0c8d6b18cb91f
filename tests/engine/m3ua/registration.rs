//! The dynamic registration of capgate's routing key.

use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_testkit::rig::*;
use capgate_testkit::wire::*;
use capgate_testkit::workers::Workers;

use super::{answers, under};

const REGISTER: &str =
    "link.msc = { role = 'asp', register = true, routing_context = 'unset', traffic_mode = 'loadshare' }";

fn response(status: u32, context: u32) -> String {
    m3ua("0902", &[("0208", &format!("020a00080000000102120008{status:08x}00060008{context:08x}"))])
}

#[test]
fn the_context_that_each_server_gives_is_used_from_asp_active_on() {
    scenario(REGISTER, |rig| {
        let [scf] = rig.peers([SCF_A]);
        let request = m3ua("0901", &[("0207", "020a000800000001000b000800000002020b000800000064")]);
        // Status 12 says that the key was registered already, and under which context.
        let stps = [(0, 41), (12, 42)].map(|(status, context)| {
            let stp = under(&rig.connect(MSC), context);
            stp.send_frame(&m3ua("0304", &[]));
            stp.send_frame(&m3ua("0001", &[("000d", "00010002"), ("0006", "00000063")]));
            assert_eq!(stp.drain(), [m3ua("0301", &[]), request.clone()]);
            stp.send_frame(&response(status, context));
            stp.expect_frame(&m3ua("0401", &[("000b", "00000002"), ("0006", &format!("{context:08x}"))]));
            stp.send_frame(&m3ua("0403", &[]));
            stp
        });
        stps.iter().for_each(|stp| stp.hang_up("01", &scf, &stp.establish("01", &scf)));
        under(&stps[0], 42).send(&begin("02", &any_call()));
        assert_eq!(answers(&stps[0]), "ERR19");
    });
}

#[test]
fn an_asp_active_ack_before_the_registration_does_not_hold_for_the_registered_context() {
    scenario(REGISTER, |rig| {
        let ([scf], stp) = (rig.peers([SCF_A]), under(&rig.connect(MSC), 41));
        [m3ua("0304", &[]), m3ua("0403", &[]), response(0, 41)]
            .iter()
            .for_each(|frame| stp.send_frame(frame));
        assert_eq!(answers(&stp), "0301 0901 0401");
        stp.send_frame(&m3ua("0403", &[]));
        stp.hang_up("01", &scf, &stp.establish("01", &scf));
    });
}

#[test]
fn a_key_is_registered_again_after_a_refusal_and_whenever_the_server_has_lost_it() {
    scenario(REGISTER, |rig| {
        rig.tshark_options.set(None);
        let stp = rig.connect(MSC);
        let exchange = |frames: &[String], time| {
            frames.iter().for_each(|frame| stp.send_frame(frame));
            rig.pass(time);
            answers(&stp)
        };
        assert_eq!(exchange(&[response(0, 41), m3ua("0304", &[])], "1s"), "0301 ERR06 0901");
        assert_eq!(exchange(&[response(5, 0)], "1s"), "0901");
        let damaged =
            [m3ua("0902", &[]), m3ua("0902", &[("0208", "020a0008")]), m3ua("0902", &[("0208", "")])];
        assert_eq!(exchange(&damaged, "1s"), "ERR16 ERR12 ERR16");
        assert_eq!(exchange(&[response(0, 41), m3ua("0000", &[("000c", "0000001a")])], "2s"), "0401 0901");
        assert_eq!(exchange(&[response(0, 42), m3ua("0403", &[]), response(0, 43)], "9s"), "0401");
        assert_eq!(exchange(&[m3ua("0305", &[])], "2s"), "0301");
        assert_eq!(exchange(&[m3ua("0304", &[])], "1s"), "0901");
    });
}

#[test]
fn the_key_is_given_back_before_asp_down() {
    let (mut workers, id) = (Workers::new(&config(REGISTER), 0), AssociationId::new(LinkId::new(0), 0));
    workers.open(id);
    for frame in [m3ua("0304", &[]), response(0, 41), m3ua("0403", &[])] {
        workers.receive(id, &hex::decode(frame).unwrap());
    }
    workers.flush(id);
    workers.engines[0].shut_down();
    let context = [("0006", "00000029")];
    let result = m3ua("0904", &[("0209", "00060008000000290213000800000000")]);
    for frame in [m3ua("0404", &context), result, m3ua("0305", &[])] {
        workers.receive(id, &hex::decode(frame).unwrap());
    }
    let sent = Vec::from_iter(workers.flush(id).into_iter().map(hex::encode));
    assert_eq!(sent, [m3ua("0402", &context), m3ua("0903", &context), m3ua("0302", &[])]);
}
