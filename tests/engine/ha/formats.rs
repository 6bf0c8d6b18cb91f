//! The octets of a stored dialogue, in both formats. No constant here may ever change.

use std::time::Duration;

use capgate::state::Recovered;
use capgate_engine::base::FrameQueue;
use capgate_engine::ha::{HaRecord, Restoration};
use capgate_engine::settings::StoredFormat::{self, V1, V2};
use capgate_testkit::rig::config;
use capgate_testkit::workers::Workers;

/// A prepaid call of CAP v4 in the store, as release 0.1.0 wrote it.
const RELEASE_PLAIN: &str =
    "d13d65aaa2010000 da3d65aaa2010000 012011111111212111 5ef5ef0364b6939c 989c1910908f1c32
    00 05 04 00 0101000000010100
    0b1292001204447700090001 04e532686f 92 02 0a000000 b1dd60e60f5f05b3
    0b1292001204447700092010 0499d82e08 92 02 c9000000 989c1910908f1c32 00";

/// A prepaid call from a switch of CAP v2 to an SCF of CAP v4, as that release wrote it, up to its mediation.
const RELEASE_MEDIATED: &str =
    "d13d65aaa2010000 da3d65aaa2010000 011011111111212111 5ef5ef0364b6939c 989c1910908f1c32
    00 04 02 00 0101000000010100
    0b1292001204447700090001 04e432686f 92 02 0a000000 b1dd60e60f5f05b3
    0b1292001204447700092010 0498d82e08 92 02 c9000000 989c1910908f1c32 01";

/// The 63 octets that follow: both contexts, both peers' invokes, and the call.
const MEDIATION: &str = "0704000001003201 0704000001170304 00 03010117000202230003031f00 020101000002021800
    0102000000 0000000000 0000000000000000 00 0000 00 00 00 00 00 00";

/// What builds after that release appended in format 1: the switch is to release the call after 94.1 s.
const EMULATION: &str = "01 ad03000000000000 00 00 00";

/// The same for a call whose ApplyCharging capgate holds back, with an empty argument.
const DEFERRED_GRANT: &str = "01 0000000000000000 00 01 02 00 01 01 00000000 023000 01";

/// The links `msc` and `scf-a` by their names, and by the second names that this gateway stores.
const LINK_NAMES: [(&str, &str); 2] = [
    ("0a000000 b1dd60e60f5f05b3", "0a000000 a3a4a2dff50cded6"),
    ("c9000000 989c1910908f1c32", "c9000000 24857f1a4d75c5b8"),
];

/// The time of the calls' last messages.
const ORIGIN: Duration = Duration::from_millis(0x01a2_aa65_3dda);

/// The parts of a dialogue of format 2, each without the 0 that ends its extensions.
#[derive(Clone)]
struct Format2 {
    common: String,
    legs: Vec<String>,
    extensions: String,
}

impl Format2 {
    /// The call of [`RELEASE_PLAIN`].
    fn plain() -> Self {
        Self {
            common: "d13d65aaa20100 02 da3d65aaa2010000 012011111111212111 5ef5ef0364b6939c 00 00 05 04 00 2301".into(),
            legs: vec![
                "00 04 0000 0b1292001204447700090001 04e532686f 92 02 0a000000 a3a4a2dff50cded6".into(),
                "01 989c1910908f1c32 04 0000 0b1292001204447700092010 0499d82e08 92 02 c9000000 24857f1a4d75c5b8".into(),
            ],
            extensions: String::new(),
        }
    }

    /// The call of [`RELEASE_MEDIATED`], with `mediation` as the value of the extension 0x81.
    fn mediated(mediation: &str) -> Self {
        let service =
            "01 989c1910908f1c32 04 0000 0b1292001204447700092010 0498d82e08 92 02 c9000000 24857f1a4d75c5b8";
        Self {
            common:
                "d13d65aaa20100 02 da3d65aaa2010000 011011111111212111 5ef5ef0364b6939c 00 00 04 02 00 2301"
                    .into(),
            legs: vec![
                "00 04 0000 0b1292001204447700090001 04e432686f 92 02 0a000000 a3a4a2dff50cded6".into(),
                format!("{service} 81 {:02x}00 {mediation}", packed(mediation).len() / 2),
            ],
            extensions: String::new(),
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Self)) -> String {
        change(&mut self);
        self.hex()
    }

    fn hex(&self) -> String {
        let legs = String::from_iter(self.legs.iter().map(|leg| format!("{leg} 00")));
        packed(&format!("{} {:02x} {legs} {} 00", self.common, self.legs.len(), self.extensions))
    }
}

fn packed(hex: &str) -> String {
    hex.split_whitespace().collect()
}

/// A dialogue of format 1 as this gateway writes it.
fn with_second_names(format_1: &str) -> String {
    packed(&LINK_NAMES.iter().fold(format_1.to_owned(), |hex, (first, second)| hex.replace(first, second)))
}

/// Restores a dialogue, and returns it as it is then stored in `format`. `None` if it is counted as unreadable.
fn rewritten(stored: &str, format: StoredFormat) -> Option<String> {
    rewritten_under(0x0010_0000, stored, format)
}

fn rewritten_under(id: u32, stored: &str, format: StoredFormat) -> Option<String> {
    let mut queue = FrameQueue::new(1 << 16);
    HaRecord::Dialogue(id, &hex::decode(packed(stored)).unwrap()).push_to(&mut queue).unwrap();
    let recovered = Recovered { records: queue.unsent().to_vec(), ..Recovered::default() };
    let config = config("node.state_dir = 'unused'\ndialogues = { max_open = 4, max_gprs_sessions = 4 }");
    let mut workers = Workers::restore(&config, ORIGIN, 0, &recovered);
    workers.shared.ha.commands().set_format(format);
    let records = workers.end_turn(0);
    let written = HaRecord::split(&records).find_map(|record| match record {
        HaRecord::Dialogue(_, octets) => Some(hex::encode(octets)),
        _ => None,
    });
    assert_eq!(
        workers.shared.ha.counters().restorations(Restoration::Unreadable),
        u64::from(written.is_none())
    );
    written
}

#[test]
fn dialogues_of_the_last_release_become_format_2_and_come_back_whole() {
    let mediated = format!("{RELEASE_MEDIATED} {MEDIATION}");
    for (format_1, format_2) in [(RELEASE_PLAIN, Format2::plain()), (&mediated, Format2::mediated(MEDIATION))]
    {
        assert_eq!(rewritten(format_1, V2), Some(format_2.hex()));
        assert_eq!(rewritten(&format_2.hex(), V2), Some(format_2.hex()));
        assert_eq!(rewritten(&format_2.hex(), V1), Some(with_second_names(format_1)));
    }
}

#[test]
fn the_state_of_a_call_has_an_octet_for_each_fact_in_format_1_and_a_bit_in_format_2() {
    for (octets, bits) in [("0100000001000301", "5103"), ("0001010000010000", "2600")] {
        let format_1 = RELEASE_PLAIN.replace("0101000000010100", octets);
        let format_2 = Format2::plain().with(|it| it.common = it.common.replace("2301", bits));
        assert_eq!(rewritten(&format_1, V2).as_ref(), Some(&format_2));
        assert_eq!(rewritten(&format_2, V1), Some(with_second_names(&format_1)));
    }
}

#[test]
fn an_emulation_is_read_from_format_1_but_left_out_of_it() {
    let stored = format!("{RELEASE_MEDIATED} {MEDIATION} {EMULATION}");
    assert_eq!(rewritten(&stored, V2), Some(Format2::mediated(&format!("{MEDIATION} {EMULATION}")).hex()));
    assert_eq!(rewritten(&stored, V1), Some(with_second_names(&format!("{RELEASE_MEDIATED} {MEDIATION}"))));
}

/// Without it, the call would be resumed with no limit on its time.
#[test]
fn a_deferred_grant_is_never_left_out() {
    let stored = format!("{RELEASE_MEDIATED} {MEDIATION} {DEFERRED_GRANT}");
    assert_eq!(rewritten(&stored, V1), Some(with_second_names(&stored)));
}

#[test]
fn the_opener_and_the_states_of_the_legs_are_inferred_from_format_1() {
    // A backend has opened this dialogue, so its route is `outbound`, and the switch has not answered.
    let (route, answer) = (("5ef5ef0364b6939c", "fed5e6c7d987981b"), ("04e532686f", "0000000000"));
    let format_1 = RELEASE_PLAIN.replace(route.0, route.1).replace(answer.0, answer.1);
    let format_2 = Format2::plain().with(|it| {
        it.common = it.common.replace(&format!("{} 00 00", route.0), &format!("{} 00 01", route.1));
        it.legs[0] = it.legs[0].replace("00 04 0000", "00 01 0000").replace(answer.0, answer.1);
        it.legs[1] = it.legs[1].replace(" 04 0000", " 02 0000");
    });
    assert_eq!(rewritten(&format_1, V2).as_ref(), Some(&format_2));
    assert_eq!(rewritten(&format_2, V1), Some(with_second_names(&format_1)));
}

#[test]
fn an_unknown_extension_is_skipped_unless_it_is_required() {
    let call = Format2::mediated(MEDIATION);
    for (extension, expected) in [("7f 0300 aabbcc 02 0000", Some(call.hex())), ("82 0300 aabbcc", None)] {
        for stored in [
            call.clone().with(|it| it.legs[0] += extension),
            call.clone().with(|it| it.legs[1] += extension),
            call.clone().with(|it| it.extensions += extension),
        ] {
            assert_eq!(rewritten(&stored, V2), expected, "{stored}");
        }
    }
}

#[test]
fn a_routing_context_that_the_link_does_not_have_is_forgotten_and_a_damaged_one_is_refused() {
    let call = Format2::plain();
    for (extension, expected) in [("10 0400 08000000", Some(call.hex())), ("10 0100 08", None)] {
        assert_eq!(rewritten(&call.clone().with(|it| it.legs[0] += extension), V2), expected);
    }
}

#[test]
fn a_gprs_dialogue_keeps_the_numbers_of_its_session() {
    let mut dialogue = Format2::plain();
    dialogue.common = dialogue.common.replace("04 00 2301", "03 02 0000");
    let stored = dialogue.clone().with(|it| it.extensions += "11 0800 01000000 02000000");
    assert_eq!(rewritten(&stored, V2).as_ref(), Some(&stored));
    assert_eq!(rewritten(&dialogue.with(|it| it.extensions += "11 0400 01000000"), V2), None);
}

#[test]
fn a_leg_keeps_its_own_title_in_format_2() {
    let with_title = "04 00 010b1292001204447700097077";
    let stored = Format2::plain().with(|it| it.legs[0] = it.legs[0].replace("04 0000", with_title));
    assert_eq!(rewritten(&stored, V2), Some(stored.replace(' ', "")));
    assert_eq!(rewritten(&stored, V1), rewritten(&Format2::plain().hex(), V1));
}

#[test]
fn a_dialogue_that_could_not_be_served_as_before_is_not_restored() {
    let (plain, mediated) = (Format2::plain, || Format2::mediated(MEDIATION));
    for (fault, stored) in [
        (
            "another network",
            plain().with(|it| it.legs[0] = it.legs[0].replace("04 0000", "04 011122334455667788 00")),
        ),
        ("two service legs", plain().with(|it| it.legs.push(it.legs[1].clone()))),
        ("no service leg", plain().with(|it| it.legs.truncate(1))),
        ("a later format", plain().with(|it| it.common = it.common.replacen(" 02 ", " 03 ", 1))),
        (
            "an active leg without an id",
            plain().with(|it| it.legs[0] = it.legs[0].replace("04e532686f", "0000000000")),
        ),
        ("a trailing octet", plain().hex() + "00"),
        ("a missing octet", mediated().hex().strip_suffix("00").unwrap().to_owned()),
    ] {
        assert_eq!(rewritten(&stored, V2), None, "{fault}");
    }
}

#[test]
fn the_party_of_a_call_that_the_scf_has_set_up_is_never_left_out() {
    let stored = Format2::mediated(&format!("{MEDIATION} 02 0302 {EMULATION}")).hex();
    assert_eq!(rewritten(&stored, V2).as_ref(), Some(&stored));
    let format_1 = format!("{RELEASE_MEDIATED} {MEDIATION} 02 0302");
    assert_eq!(rewritten(&stored, V1), Some(with_second_names(&format_1)));
}

#[test]
fn an_awaited_assist_and_a_gprs_session_come_back_whole() {
    const ID: u32 = 0x1000_0000;
    // The route is `all`, and the backend is at the address of scf-a.
    let deadline = hex::encode((ORIGIN.as_millis() as u64 + 10_000).to_le_bytes());
    let head = format!("{deadline} 01 5ef5ef0364b6939c f22411a41c4f2719");
    let assist = format!("{head} 0000000000000000 2258000000000000 00 00");
    let session =
        format!("{head} 0100000000000000 0200000000000000 01 00 0b1292001204447700090001 92 0a000000 00");
    for stored in [assist, session] {
        assert_eq!(rewritten_under(ID, &stored, V2), Some(packed(&stored)));
        assert_eq!(rewritten_under(ID, &format!("{stored} 00"), V2), None);
    }
}
