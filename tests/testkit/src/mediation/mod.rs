//! A gateway with one backend for each protocol, and calls through it between any two.

mod call;
mod components;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Deref;

pub use Version::*;
pub use call::{Call, Side};
pub use components::*;

use crate::rig::*;
use crate::tools::is_cross_checking;
use crate::wire::*;
use crate::{pycrate, tshark};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V1,
    Cs1,
    V2,
    V3,
    V4,
}

pub const SCF_VERSIONS: [Version; 4] = [Cs1, V2, V3, V4];

#[derive(Clone, Copy, Debug)]
pub enum Service {
    Call,
    Assist,
    Resource,
    Sms,
}

impl Version {
    pub fn context(self, service: Service) -> &'static str {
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

    /// The name of this version's backend, pool and route.
    fn name(self) -> &'static str {
        ["v1", "cs1", "v2", "v3", "v4"][self as usize]
    }

    /// A switch picks its SCF by the title that it calls from.
    fn switch_title(self) -> String {
        format!("44770090001{}", self as u8)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Setup {
    /// Keys for every route, each followed by a comma.
    pub routes: &'static str,
    /// Further keys of the configuration. The backends are `v2`, `v3`, `v4` and `cs1`.
    pub backends: &'static str,
}

pub const CAP_CHARGING: Setup =
    Setup { routes: "switch_quirks = ['cap-charging'],", backends: "backend.cs1.quirks = ['cap-charging']" };

pub fn mediation(script: impl Fn(&MediationRig)) {
    Setup::default().run(script);
}

pub fn mediation_with_routes(routes: &'static str, script: impl Fn(&MediationRig)) {
    Setup { routes, ..Setup::default() }.run(script);
}

pub fn mediation_with_backends(backends: &'static str, script: impl Fn(&MediationRig)) {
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

    /// Runs `script` in virtual time. Returns the components that went to v4 peers.
    pub fn run(&self, script: impl Fn(&MediationRig)) -> BTreeSet<String> {
        self.run_by(|changes, run| scenario(changes, |rig| run(rig)), script)
    }

    /// Like [`run`](Self::run), but against the binary.
    pub fn run_real(&self, script: impl Fn(&MediationRig)) -> BTreeSet<String> {
        self.run_by(|changes, run| real_scenario(changes, |rig| run(rig)), script)
    }

    fn run_by(
        &self,
        runner: impl Fn(&str, &dyn Fn(&Rig)),
        script: impl Fn(&MediationRig),
    ) -> BTreeSet<String> {
        let delivered = RefCell::default();
        let run = |rig: &Rig| {
            // Only a dialogue's first messages name its context, so the judging is done below.
            rig.tshark_options.set(None);
            let [switch, scf] = rig.peers([MSC, SCF_A]);
            script(&MediationRig { rig, switch, scf, delivered: &delivered, calls: Cell::new(0) });
        };
        runner(&self.changes(), &run);
        let delivered = delivered.into_inner();
        let frames = delivered.iter().filter(|each| !each.is_beyond_tshark()).map(Delivered::frame);
        tshark::cross_check(&Vec::from_iter(frames), "");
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
    /// Returns `true` if the component has one of the valid forms that tshark 4.0 finds fault with.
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
pub fn pycrate_values(messages: impl IntoIterator<Item = String>) -> Option<Vec<String>> {
    pycrate::read("cap_values.py", messages)
}

/// Each of `expected` has to be a line that pycrate makes of one of `components`. It checks nothing without
/// `CAPGATE_CROSS_CHECK`.
#[track_caller]
pub fn assert_pycrate_reads(components: BTreeSet<String>, expected: &[&str]) {
    if !is_cross_checking() {
        return;
    }
    let messages = components.iter().map(|component| end("01", &tlv("6c", component)));
    let Some(lines) = pycrate_values(messages) else { return };
    for line in expected {
        assert!(lines.contains(&(*line).to_owned()), "{line} is not among {lines:#?}");
    }
}

pub struct MediationRig<'a> {
    rig: &'a Rig,
    switch: Peer<'a>,
    scf: Peer<'a>,
    delivered: &'a RefCell<BTreeSet<Delivered>>,
    calls: Cell<u16>,
}

impl Deref for MediationRig<'_> {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        self.rig
    }
}

impl<'a> MediationRig<'a> {
    /// A dialogue in which nothing has been sent.
    pub fn dialogue(&self, service: Service, switch: Version, scf: Version) -> Call<'a> {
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
    pub fn call(&self, switch: Version, scf: Version) -> Call<'a> {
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
    pub fn answered_call(&self, switch: Version, scf: Version) -> Call<'a> {
        let mut call = self.call(switch, scf);
        call.instruct_alike(&op(100, CONTINUE, ""));
        call
    }

    /// Checks the translation of an InitialDP, given by its members after the service key.
    #[track_caller]
    pub fn trigger(&self, from: Version, to: Version, sent: &str, received: &str) {
        let [sent, received] =
            [sent, received].map(|members| op(1, INITIAL_DP, &format!("30(800107 {members})")));
        self.dialogue(Service::Call, from, to).open(&sent, &received);
    }

    #[track_caller]
    pub fn instruction(&self, from: Version, to: Version, operation: u8, sent: &str, received: &str) {
        self.call(to, from).instruct(&op(1, operation, sent), &op(1, operation, received));
    }

    #[track_caller]
    pub fn report(&self, from: Version, to: Version, operation: u8, sent: &str, received: &str) {
        self.answered_call(from, to).report(&op(2, operation, sent), &op(2, operation, received));
    }

    #[track_caller]
    pub fn refused_instruction(&self, from: Version, to: Version, operation: u8, sent: &str, code: &str) {
        self.call(to, from).refuse_instruction(&op(1, operation, sent), "", &error(1, code));
    }
}
