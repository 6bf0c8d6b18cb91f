//! A gateway with one backend for each protocol, and calls through it between any two.
//!
//! Components are hex in which `tag(content)` stands for an element with its shortest length.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

pub(crate) use self::Version::*;
use crate::support::rig::*;
use crate::support::wire::*;
use crate::support::{pycrate, tshark};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    V1,
    Cs1,
    V2,
    V3,
    V4,
}

pub(crate) const SCF_VERSIONS: [Version; 4] = [Cs1, V2, V3, V4];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Service {
    Call,
    Assist,
    Resource,
    Sms,
}

impl Version {
    pub(crate) fn context(self, service: Service) -> &'static str {
        match (service, self) {
            (Service::Call, V1) => "04000001003200",
            (Service::Call, V2) => CAP_V2,
            (Service::Call, V3) => CAP_V3,
            (Service::Call, V4) => CAP_V4,
            (Service::Call, Cs1) => CS1_CALL,
            (Service::Assist, V2) => CAP_V2_ASSIST,
            (Service::Assist, V3) => "04000001150306",
            (Service::Assist, V4) => "04000001170306",
            (Service::Assist, Cs1) => "04000101010100",
            (Service::Resource, V2) => "04000001003401",
            (Service::Resource, V3) => "0400000114030e",
            (Service::Resource, V4) => "0400000116030e",
            (Service::Resource, Cs1) => "04000101010200",
            (Service::Sms, V3) => CAP_V3_SMS,
            (Service::Sms, V4) => CAP_V4_SMS,
            _ => panic!("{self:?} has no context for {service:?}"),
        }
    }

    /// The name of its backend, its pool and its route.
    fn name(self) -> &'static str {
        ["v1", "cs1", "v2", "v3", "v4"][self as usize]
    }

    /// A switch picks its SCF by the title that it calls from.
    fn switch_title(self) -> String {
        format!("44770090001{}", self as u8)
    }
}

pub(crate) const INITIAL_DP: u8 = 0;
pub(crate) const ASSIST_REQUEST: u8 = 16;
pub(crate) const TEMPORARY_CONNECTION: u8 = 17;
pub(crate) const DISCONNECT_FORWARD: u8 = 18;
pub(crate) const CONNECT_TO_RESOURCE: u8 = 19;
pub(crate) const CONNECT: u8 = 20;
pub(crate) const RELEASE_CALL: u8 = 22;
pub(crate) const REQUEST_REPORT: u8 = 23;
pub(crate) const EVENT_REPORT: u8 = 24;
pub(crate) const CONTINUE: u8 = 31;
pub(crate) const RESET_TIMER: u8 = 33;
pub(crate) const FURNISH_CHARGING: u8 = 34;
pub(crate) const APPLY_CHARGING: u8 = 35;
pub(crate) const CHARGING_REPORT: u8 = 36;
pub(crate) const CALL_GAP: u8 = 41;
pub(crate) const INFORMATION_REPORT: u8 = 44;
pub(crate) const INFORMATION_REQUEST: u8 = 45;
pub(crate) const SEND_CHARGING: u8 = 46;
pub(crate) const PLAY_ANNOUNCEMENT: u8 = 47;
pub(crate) const PROMPT_AND_COLLECT: u8 = 48;
pub(crate) const RESOURCE_REPORT: u8 = 49;
pub(crate) const CANCEL: u8 = 53;
pub(crate) const ACTIVITY_TEST: u8 = 55;
pub(crate) const EARLY_CONTINUE_WITH_ARGUMENT: u8 = 56;
pub(crate) const CONTINUE_WITH_ARGUMENT: u8 = 88;
pub(crate) const DISCONNECT_LEG: u8 = 90;
pub(crate) const MOVE_LEG: u8 = 93;
pub(crate) const PLAY_TONE: u8 = 97;

/// Error codes with their parameters.
pub(crate) const SYSTEM_FAILURE: &str = "02010b 0a01??";
pub(crate) const TASK_REFUSED: &str = "02010c 0a0100";
pub(crate) const UNEXPECTED_VALUE: &str = "02010f";

/// +44 7700 900555 as a called party and as it is dialled, +44 7700 900001 as a calling party, and +44 7700 900010 as a node.
pub(crate) const CALLED: &str = "0410447700095055";
pub(crate) const CALLED_IN_BCD: &str = "91447700095055";
pub(crate) const CALLING: &str = "0413447700090010";
pub(crate) const NODE: &str = "91447700090001";
pub(crate) const IMSI: &str = "00010100000000f1";

/// A list's one extension, with a number for its type.
pub(crate) const EXTENSION: &str = "30(020107 a1(0401aa))";

pub(crate) fn ber(notation: &str) -> String {
    let mut open = vec![(String::new(), String::new())];
    let mut word = String::new();
    for symbol in notation.chars().chain([' ']) {
        match symbol {
            '(' => open.push((std::mem::take(&mut word), String::new())),
            ')' => {
                let (tag, content) = open.pop().unwrap();
                word = tlv(&tag, &(content + &word));
            }
            ' ' | '\n' => open.last_mut().unwrap().1 += &std::mem::take(&mut word),
            digit => word.push(digit),
        }
    }
    assert_eq!(open.len(), 1, "unbalanced: {notation}");
    open.remove(0).1
}

pub(crate) fn op(id: u8, operation: u8, argument: &str) -> String {
    format!("a1(0201{id:02x} 0201{operation:02x} {argument}) ")
}

pub(crate) fn linked(id: u8, parent: u8, operation: u8, argument: &str) -> String {
    format!("a1(0201{id:02x} 8001{parent:02x} 0201{operation:02x} {argument}) ")
}

pub(crate) fn error(id: u8, code_and_parameter: &str) -> String {
    format!("a3(0201{id:02x} {code_and_parameter}) ")
}

pub(crate) fn mistyped(id: u8) -> String {
    format!("a4(0201{id:02x} 810102) ")
}

/// An entry of RequestReportBCSMEvent.
pub(crate) fn event(kind: u8, mode: u8, leg: u8) -> String {
    format!("30(8001{kind:02x} 8101{mode:02x} a2(8001{leg:02x})) ")
}

pub(crate) const INTERRUPT: u8 = 0;
pub(crate) const NOTIFY: u8 = 1;

pub(crate) fn arm(id: u8, events: &str) -> String {
    op(id, REQUEST_REPORT, &format!("30(a0({events}))"))
}

/// An InitialDP that is the same in every version.
pub(crate) fn plain_trigger() -> String {
    op(1, INITIAL_DP, &format!("30(800107 82({CALLED}) 9c0102)"))
}

fn portion(notation: &str) -> String {
    if notation.is_empty() { String::new() } else { tlv("6c", &ber(notation)) }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Setup {
    /// Keys for every route, each followed by a comma.
    pub routes: &'static str,
    /// The backends are `v2`, `v3`, `v4` and `cs1`.
    pub backends: &'static str,
    pub is_through_binary: bool,
}

pub(crate) const CAP_CHARGING: Setup = Setup {
    routes: "switch_quirks = ['cap-charging'],",
    backends: "backend.cs1.quirks = ['cap-charging']",
    is_through_binary: false,
};

pub(crate) fn lab(script: impl Fn(&Lab)) {
    Setup::default().run(script);
}

pub(crate) fn lab_with_routes(routes: &'static str, script: impl Fn(&Lab)) {
    Setup { routes, ..Setup::default() }.run(script);
}

pub(crate) fn lab_with_backends(backends: &'static str, script: impl Fn(&Lab)) {
    Setup { backends, ..Setup::default() }.run(script);
}

impl Setup {
    fn changes(&self) -> String {
        let routes = SCF_VERSIONS.map(|version| {
            let (name, title) = (version.name(), version.switch_title());
            format!("{{ name = '{name}', calling_gt = '{title}', {} pool = '{name}' }}", self.routes)
        });
        let backends = SCF_VERSIONS.map(|version| {
            let (name, number) = (version.name(), 210 + version as u32);
            let family = if version == Cs1 { "inap" } else { "cap" };
            format!(
                "backend.{name}.protocol = '{family}-{name}'
                backend.{name}.point_code = {number}
                backend.{name}.call_gap = 'forward'
                backend.{name}.global_title = '447700900{number}'
                pool.{name} = {{ backends = ['{name}'], answer_timeout = '1m' }}\n"
            )
        });
        format!(
            "link.scf-a.point_codes = [201, 211, 212, 213, 214]\nroute = [{}]\n{}{}",
            routes.join(", "),
            backends.concat(),
            self.backends
        )
    }

    /// Runs `script`, and has tshark judge what was delivered. Gives the components that went to v4 peers.
    pub(crate) fn run(&self, script: impl Fn(&Lab)) -> BTreeSet<String> {
        let delivered = RefCell::default();
        let run = |rig: &Rig| {
            // Only a dialogue's first messages name its context, so the judging is done below.
            rig.tshark_options.set(None);
            let [switch, scf] = rig.peers([MSC, SCF_A]);
            script(&Lab { rig, switch, scf, delivered: &delivered, calls: Cell::new(0) });
        };
        if self.is_through_binary {
            scenario(&self.changes(), run);
        } else {
            virtual_scenario(&self.changes(), run);
        }
        let delivered = delivered.into_inner();
        let frames = delivered.iter().filter(|each| !each.is_beyond_tshark()).map(Delivered::frame);
        tshark::assert_sound(&Vec::from_iter(frames), "");
        delivered.into_iter().filter(|each| each.version == V4).map(|each| each.component).collect()
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Delivered {
    version: Version,
    context: &'static str,
    component: String,
}

impl Delivered {
    /// Whether it has one of the valid forms that tshark 4.0 finds fault with.
    fn is_beyond_tshark(&self) -> bool {
        let component = &self.component;
        let operation = component.get(14..16).and_then(|code| u8::from_str_radix(code, 16).ok());
        match (&component[..2], operation) {
            // An error's parameter.
            ("a3", _) => len(component) > 8,
            ("a1", Some(EARLY_CONTINUE_WITH_ARGUMENT)) => true,
            // sendCalculationToSCPIndication.
            ("a1", Some(APPLY_CHARGING)) => self.version == Cs1,
            // v1's callingPartyNumber and its place for genericNumbers.
            ("a1", Some(CONNECT)) if self.version == V1 => {
                component.contains("9b08") || component.contains("ae0b")
            }
            // na-Info.
            ("a1", Some(CONNECT)) => component.contains("bf39"),
            _ => false,
        }
    }

    fn frame(&self) -> Vec<u8> {
        let address = title(GATEWAY, if self.version == Cs1 { 241 } else { 146 });
        let tcap = begin("01", &(request(self.context) + &components(&[&self.component])));
        hex::decode(data(1, 10, 100, &udt(NO_RETURN, &address, &address, &tcap))).unwrap()
    }
}

/// The lines `name=value` for all that pycrate finds in TCAP messages of CAP v4. `None` if it is missing.
pub(crate) fn pycrate_values(messages: impl IntoIterator<Item = String>) -> Option<Vec<String>> {
    pycrate::read("cap_values.py", messages)
}

/// Each of `expected` has to be a line that pycrate makes of one of `components`.
#[track_caller]
pub(crate) fn assert_pycrate_reads(components: BTreeSet<String>, expected: &[&str]) {
    let messages = components.iter().map(|component| end("01", &tlv("6c", component)));
    let Some(lines) = pycrate_values(messages) else { return };
    for line in expected {
        assert!(lines.contains(&(*line).to_owned()), "{line} is not among {lines:#?}");
    }
}

pub(crate) struct Lab<'a> {
    pub rig: &'a Rig,
    switch: Peer<'a>,
    scf: Peer<'a>,
    delivered: &'a RefCell<BTreeSet<Delivered>>,
    calls: Cell<u16>,
}

impl<'a> Lab<'a> {
    /// A dialogue in which nothing has been sent.
    pub(crate) fn dialogue(&self, service: Service, switch: Version, scf: Version) -> Call<'a> {
        println!("{service:?} from a {switch:?} switch to a {scf:?} SCF");
        let number = self.calls.replace(self.calls.get() + 1);
        let side = |peer: &Peer<'a>, version: Version, id| Side {
            peer: peer.clone(),
            version,
            context: version.context(service),
            id,
            gateway_id: ANY_ID.into(),
            delivered: self.delivered,
        };
        let mut call = Call {
            switch: side(&self.switch, switch, format!("01{number:04x}")),
            scf: side(&self.scf, scf, format!("5c{number:04x}")),
            is_answered: false,
        };
        call.switch.peer.address = title(&scf.switch_title(), 146);
        call.scf.peer.point_code = 210 + scf as u32;
        call.scf.peer.address = title(&format!("447700900{}", call.scf.peer.point_code), 146);
        call
    }

    /// A call whose InitialDP has reached the SCF.
    #[track_caller]
    pub(crate) fn call(&self, switch: Version, scf: Version) -> Call<'a> {
        let mut call = self.dialogue(Service::Call, switch, scf);
        let received = match switch == Cs1 && scf != Cs1 {
            true => op(1, INITIAL_DP, &format!("30(800107 82({CALLED}) 9c0102 9f38({CALLED_IN_BCD}))")),
            false => plain_trigger(),
        };
        call.open(&plain_trigger(), &received);
        call
    }

    /// A call that the SCF has accepted.
    #[track_caller]
    pub(crate) fn answered_call(&self, switch: Version, scf: Version) -> Call<'a> {
        let mut call = self.call(switch, scf);
        call.instruct_alike(&op(100, CONTINUE, ""));
        call
    }

    /// The members of an InitialDP after its service key, as sent and as received.
    #[track_caller]
    pub(crate) fn trigger(&self, from: Version, to: Version, sent: &str, received: &str) {
        let [sent, received] =
            [sent, received].map(|members| op(1, INITIAL_DP, &format!("30(800107 {members})")));
        self.dialogue(Service::Call, from, to).open(&sent, &received);
    }

    #[track_caller]
    pub(crate) fn instruction(&self, from: Version, to: Version, operation: u8, sent: &str, received: &str) {
        self.call(to, from).instruct(&op(1, operation, sent), &op(1, operation, received));
    }

    #[track_caller]
    pub(crate) fn report(&self, from: Version, to: Version, operation: u8, sent: &str, received: &str) {
        self.answered_call(from, to).report(&op(2, operation, sent), &op(2, operation, received));
    }

    #[track_caller]
    pub(crate) fn refused_instruction(
        &self,
        from: Version,
        to: Version,
        operation: u8,
        sent: &str,
        code: &str,
    ) {
        self.call(to, from).refuse_instruction(&op(1, operation, sent), "", &error(1, code));
    }
}

pub(crate) struct Side<'a> {
    pub peer: Peer<'a>,
    pub version: Version,
    pub context: &'static str,
    pub id: String,
    pub gateway_id: String,
    delivered: &'a RefCell<BTreeSet<Delivered>>,
}

impl Side<'_> {
    pub(crate) fn send_continue(&self, dialogue: &str, components: &str) {
        self.peer.send(&continue_(&self.id, &self.gateway_id, &(dialogue.to_owned() + &portion(components))));
    }

    pub(crate) fn send_end(&self, dialogue: &str, components: &str) {
        self.peer.send(&end(&self.gateway_id, &(dialogue.to_owned() + &portion(components))));
    }

    /// Gives what stood in the places of the components' `?`.
    #[track_caller]
    fn expect(&mut self, class: u8, components: &str, message: impl Fn(&Self, &str) -> String) -> String {
        let tcap = message(self, &portion(components));
        let mut found = self.peer.expect_sccp(&udt(class, &self.peer.address, &self.peer.gateway, &tcap));
        if tcap.contains(ANY_ID) {
            self.gateway_id = found.drain(..ANY_ID.len()).collect();
        }
        let mut digits = found.chars();
        let fill = |digit| if digit == '?' { digits.next().unwrap() } else { digit };
        self.record(&ber(components).chars().map(fill).collect::<String>());
        found
    }

    fn record(&self, mut components: &str) {
        while !components.is_empty() {
            let octet = |index: usize| usize::from_str_radix(&components[2 * index..][..2], 16).unwrap();
            let size = if octet(1) == 0x81 { 3 + octet(2) } else { 2 + octet(1) };
            let (component, rest) = components.split_at(2 * size);
            let delivered =
                Delivered { version: self.version, context: self.context, component: component.into() };
            self.delivered.borrow_mut().insert(delivered);
            components = rest;
        }
    }

    #[track_caller]
    pub(crate) fn expect_continue(&mut self, class: u8, dialogue: &str, components: &str) -> String {
        self.expect(class, components, |side, portion| {
            continue_(&side.gateway_id, &side.id, &(dialogue.to_owned() + portion))
        })
    }

    #[track_caller]
    pub(crate) fn expect_end(&mut self, class: u8, dialogue: &str, components: &str) {
        self.expect(class, components, |side, portion| end(&side.id, &(dialogue.to_owned() + portion)));
    }
}

pub(crate) struct Call<'a> {
    pub switch: Side<'a>,
    pub scf: Side<'a>,
    is_answered: bool,
}

impl Call<'_> {
    pub(crate) fn send_begin(&self, components: &str) {
        self.switch
            .peer
            .send(&begin(&self.switch.id, &(request(self.switch.context) + &portion(components))));
    }

    #[track_caller]
    pub(crate) fn open(&mut self, sent: &str, received: &str) {
        self.send_begin(sent);
        self.scf.expect(RETURN_ON_ERROR, received, |scf, portion| {
            begin(ANY_ID, &(request(scf.context) + portion))
        });
    }

    #[track_caller]
    pub(crate) fn refuse_opening(&mut self, sent: &str, answer: &str) {
        self.send_begin(sent);
        self.switch.expect_end(NO_RETURN, &accept(self.switch.context), answer);
    }

    /// The dialogue portions of the SCF's next message, as sent and as received.
    fn acceptances(&mut self) -> [String; 2] {
        let is_first = !std::mem::replace(&mut self.is_answered, true);
        [&self.scf, &self.switch].map(|side| if is_first { accept(side.context) } else { String::new() })
    }

    /// A Continue of the SCF's. Gives what stood in the places of `?`.
    #[track_caller]
    pub(crate) fn instruct(&mut self, sent: &str, received: &str) -> String {
        let [by_scf, for_switch] = self.acceptances();
        self.scf.send_continue(&by_scf, sent);
        self.switch.expect_continue(RETURN_ON_ERROR, &for_switch, received)
    }

    #[track_caller]
    pub(crate) fn instruct_alike(&mut self, components: &str) {
        self.instruct(components, components);
    }

    /// `write` gives the components in a version.
    #[track_caller]
    pub(crate) fn instruct_in_each(&mut self, write: impl Fn(Version) -> String) {
        self.instruct(&write(self.scf.version), &write(self.switch.version));
    }

    /// A Continue of the SCF's, to which capgate itself gives `answer`.
    #[track_caller]
    pub(crate) fn refuse_instruction(&mut self, sent: &str, received: &str, answer: &str) {
        self.instruct(sent, received);
        self.scf.expect_continue(NO_RETURN, "", answer);
    }

    /// An End of the SCF's that cannot be carried, on a route whose fallback is an abort.
    #[track_caller]
    pub(crate) fn abort_by_scfs_end(&mut self, sent: &str) {
        let [by_scf, _] = self.acceptances();
        self.scf.send_end(&by_scf, sent);
        self.switch.peer.expect_answer(&abort(&self.switch.id, &user_abort()));
    }

    /// A Continue of the switch's.
    #[track_caller]
    pub(crate) fn report(&mut self, sent: &str, received: &str) {
        self.switch.send_continue("", sent);
        self.scf.expect_continue(RETURN_ON_ERROR, "", received);
    }

    #[track_caller]
    pub(crate) fn report_alike(&mut self, components: &str) {
        self.report(components, components);
    }

    #[track_caller]
    pub(crate) fn report_in_each(&mut self, write: impl Fn(Version) -> String) {
        self.report(&write(self.switch.version), &write(self.scf.version));
    }

    /// The switch gets `answer` in an End. The SCF gets `received`, if any, and an abort.
    #[track_caller]
    pub(crate) fn refuse_report(&mut self, sent: &str, received: &str, answer: &str) {
        self.switch.send_continue("", sent);
        self.switch.expect_end(NO_RETURN, "", answer);
        if !received.is_empty() {
            self.scf.expect_continue(RETURN_ON_ERROR, "", received);
        }
        self.scf.peer.expect_answer(&abort(&self.scf.id, &user_abort()));
    }

    #[track_caller]
    pub(crate) fn end_by_scf(&mut self, sent: &str, received: &str) {
        let [by_scf, for_switch] = self.acceptances();
        self.scf.send_end(&by_scf, sent);
        self.switch.expect_end(RETURN_ON_ERROR, &for_switch, received);
    }

    #[track_caller]
    pub(crate) fn end_by_switch(&mut self, sent: &str, received: &str) {
        self.switch.send_end("", sent);
        self.scf.expect_end(RETURN_ON_ERROR, "", received);
    }

    #[track_caller]
    pub(crate) fn release(&mut self) {
        let release = op(99, RELEASE_CALL, "04(8090)");
        self.end_by_scf(&release, &release);
    }
}
