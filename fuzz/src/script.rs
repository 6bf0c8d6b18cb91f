//! What happens to a gateway, step by step, and what has to hold for all that it sends.
//!
//! A step is an octet for its kind, one for its peer, and the rest.

use std::time::Duration;

use capgate::state::Recovered;
use capgate_engine::ha::ServiceMode;
use capgate_engine::m3ua::{AssociationId, LinkId, Role, Settings};
use capgate_parser::m3ua::{self, Data, DataHeader, Label};
use capgate_parser::sccp::{self, Delivery, Envelope, Format, Management, ReturnCause};
use capgate_parser::tcap::{Kind, Message, Remnant};
use capgate_testkit::wire;
use capgate_testkit::workers::{FIRST_START, Workers};

use crate::input::pick;
use crate::samples::calls::{SCF_ID, SWITCH_ID};
use crate::samples::{component_portion, octets};

#[derive(Clone, Copy)]
pub(crate) enum Step {
    Tcap,
    Sccp,
    M3ua,
    /// The network returns the latest message that the peer was sent.
    Return,
    /// In tenths of a second.
    Wait,
    /// The peer disconnects, or connects again.
    Flap,
    /// It stops reading, or reads again.
    Stall,
    Reload,
}

impl Step {
    const ALL: [Self; 8] =
        [Self::Tcap, Self::Sccp, Self::M3ua, Self::Return, Self::Wait, Self::Flap, Self::Stall, Self::Reload];

    pub(crate) fn of(self, peer: usize, rest: &[u8]) -> Vec<u8> {
        [&[self as u8, peer as u8], rest].concat()
    }
}

/// By link.
pub(crate) const POINT_CODES: [u32; 5] = [10, 201, 202, 203, 10];
pub(crate) const SWITCH: usize = 0;
/// The backend that no rule and no translation applies to.
const PLAIN: usize = 3;
/// The switch in the second network.
pub(crate) const SOUTH_SWITCH: usize = 4;

/// Returns the gateway's point code and address in the network of `peer`.
fn gateway_of(peer: usize) -> (u32, Vec<u8>) {
    let (point_code, title) = if peer == SOUTH_SWITCH { (70_000, 600) } else { (100, 100) };
    (point_code, octets(&wire::address_of(title)))
}

fn address_of(peer: usize) -> Vec<u8> {
    octets(&wire::address_of(if peer == SOUTH_SWITCH { 510 } else { POINT_CODES[peer] }))
}

/// The two switches share their list of ids, so that each can name the other's dialogues.
fn holder_of_ids(peer: usize) -> usize {
    if peer == SOUTH_SWITCH { SWITCH } else { peer }
}

/// Longer than every timer of the configuration.
const LONGEST_TIMER: Duration = Duration::from_secs(100);

fn config(workers: usize, changes: u8) -> String {
    let edits = [
        ("mode = \"proxy\"", "mode = \"relay\""),
        ("cap-v4", "cap-v3"),
        ("name = \"rewritten\"", "name = \"renamed\""),
        ("[\"new\", \"inap\"]", "[\"inap\", \"new\"]"),
    ];
    let base = include_str!("gateway.toml").replace("workers = 1", &format!("workers = {workers}"));
    let chosen = (0..).zip(edits).filter(|(bit, _)| changes >> bit & 1 == 1);
    chosen.fold(base, |config, (_, (old, new))| config.replace(old, new))
}

#[derive(Default)]
struct Peer {
    /// Those that the gateway has given it, the latest last.
    ids: Vec<u32>,
    latest_sccp: Vec<u8>,
    is_stalled: bool,
}

pub(crate) struct Script {
    pub workers: Workers,
    /// All that the workers have saved.
    pub records: Vec<u8>,
    /// How many DATA messages the peers have read.
    pub sent: usize,
    peers: [Peer; POINT_CODES.len()],
    /// The component portions that came in. `None` once one may have come unseen, or from a forged address.
    portions: Option<Vec<Vec<u8>>>,
    has_reloaded: bool,
}

impl Script {
    pub(crate) fn start(workers: u8, recovered: &Recovered) -> Self {
        let workers = Workers::restore(&config(pick(&[1, 2, 3], workers), 0), FIRST_START, 7, recovered);
        let portions = recovered.records.is_empty().then(Vec::new);
        let mut script = Self {
            workers,
            records: Vec::new(),
            sent: 0,
            peers: Default::default(),
            portions,
            has_reloaded: false,
        };
        for leg in script.workers.dialogues().into_iter().flat_map(|dialogue| dialogue.legs) {
            let peer = POINT_CODES.iter().position(|&code| code == leg.point_code.code()).unwrap_or(SWITCH);
            script.peers[peer].ids.push(leg.own_id.value());
        }
        (0..POINT_CODES.len()).for_each(|peer| script.connect(peer));
        script.settle();
        script
    }

    /// The peer makes its requests, and grants those of the gateway.
    fn connect(&mut self, peer: usize) {
        const REGISTERED_AS_5: (&str, &str) = ("0208", "020a00080000000102120008000000000006000800000005");
        self.workers.connect(association(peer));
        let Settings { role, registered_point_code, .. } = self.workers.shared.config.links[peer].m3ua;
        if matches!(role, Role::Asp | Role::IpspDouble) {
            let registration = registered_point_code.map(|_| wire::m3ua("0902", &[REGISTERED_AS_5]));
            let answers = [Some(wire::m3ua("0304", &[])), registration, Some(wire::m3ua("0403", &[]))];
            answers
                .iter()
                .flatten()
                .for_each(|frame| self.workers.receive(association(peer), &octets(frame)));
        }
    }

    pub(crate) fn take_step(&mut self, step: &[u8]) {
        let [kind, number, rest @ ..] = step else { return };
        let peer = usize::from(*number) % POINT_CODES.len();
        let (id, rest) = (association(peer), self.with_ids(peer, rest));
        match pick(&Step::ALL, *kind) {
            Step::Tcap => _ = self.send_tcap(peer, &rest),
            Step::Sccp => {
                self.portions = None;
                self.send_sccp(peer, &rest);
            }
            // The framer passes on nothing else.
            Step::M3ua if (m3ua::HEADER_LEN..=capgate_engine::m3ua::MAX_FRAME_LEN).contains(&rest.len()) => {
                self.portions = None;
                self.workers
                    .receive(id, &[&rest[..4], &(rest.len() as u32).to_be_bytes(), &rest[8..]].concat());
            }
            Step::M3ua => {}
            Step::Return => _ = self.return_latest(peer),
            Step::Wait => self.workers.pass(Duration::from_millis(100) * u32::from(*number)),
            Step::Flap if self.workers.is_open(id) => self.workers.disconnect(id),
            Step::Flap => self.connect(peer),
            Step::Stall => self.peers[peer].is_stalled ^= true,
            Step::Reload => {
                self.has_reloaded = true;
                self.workers.reload(&config(self.workers.engines.len(), *number));
            }
        }
        self.settle();
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        self.workers.pass(time);
        self.settle();
    }

    /// A clean stop, during which `step` happens.
    pub(crate) fn leave(&mut self, step: &[u8]) {
        self.workers.shared.ha.commands().set_mode(ServiceMode::Leave);
        self.settle();
        self.take_step(step);
        self.workers.engines.iter_mut().for_each(|engine| engine.save_last());
        self.settle();
    }

    /// Left alone, the gateway has to forget every dialogue.
    pub(crate) fn finish(mut self) {
        self.workers.dialogues();
        self.peers.iter_mut().for_each(|peer| peer.is_stalled = false);
        // Each retry of a Begin starts its timer anew.
        (0..5).for_each(|_| self.wait(LONGEST_TIMER));
        assert_eq!(self.workers.dialogues().len(), 0);
        assert!(!self.workers.has_waiting());
    }

    /// A destination id of the seeds stands for the latest that the gateway gave;
    /// its last octet counts further back.
    fn with_ids(&self, peer: usize, octets: &[u8]) -> Vec<u8> {
        let mut octets = octets.to_vec();
        let is_seed = |id: &[u8]| [SWITCH_ID, SCF_ID].iter().any(|seed| id[..3] == seed.to_be_bytes()[..3]);
        if let Some(at) = octets.windows(6).position(|it| it[..2] == [0x49, 4] && is_seed(&it[2..])) {
            let id = &mut octets[at + 2..at + 6];
            let given = self.peers[holder_of_ids(peer)].ids.iter().rev().cycle().nth((id[3] ^ id[0]).into());
            given.inspect(|given| id.copy_from_slice(&given.to_be_bytes()));
        }
        octets
    }

    fn send_tcap(&mut self, peer: usize, tcap: &[u8]) -> Option<()> {
        let is_outbound = holder_of_ids(peer) != SWITCH && Remnant::of(tcap).kind == Some(Kind::Begin);
        let called =
            if is_outbound { address_of([SWITCH, SOUTH_SWITCH][tcap.len() % 2]) } else { gateway_of(peer).1 };
        let calling = address_of(peer);
        let mut envelope = Envelope::new(&called, &calling);
        envelope.delivery = Delivery::Forward { in_sequence: true, return_on_error: true };
        if envelope.encoded_len(tcap.len()).is_none() {
            envelope.format = Format::Long;
        }
        let sccp = enveloped(&envelope, tcap)?;
        self.portions.iter_mut().for_each(|all| all.extend(component_portion(tcap).map(<[u8]>::to_vec)));

        let before = self.outcomes();
        self.send_sccp(peer, &sccp);
        self.settle();
        assert!(
            self.outcomes() > before || !self.workers.is_open(association(peer)),
            "a message has vanished"
        );
        Some(())
    }

    /// A sum that every message raises, whether it is forwarded or not.
    fn outcomes(&mut self) -> u64 {
        let stalled = (0..self.peers.len()).filter(|&peer| self.peers[peer].is_stalled);
        let unsent: usize = stalled.map(|peer| self.workers.backlog(association(peer))).sum();
        let stats = &self.workers.shared.stats;
        let links = stats.workers.iter().flat_map(|worker| &worker.links);
        links.map(|link| link.sent.get() + link.waited.get()).sum::<u64>()
            + stats.sum(|worker| &worker.ha.parked)
            + self.workers.drops()
            + unsent as u64
    }

    fn send_sccp(&mut self, peer: usize, sccp: &[u8]) {
        let label = Label {
            opc: POINT_CODES[peer],
            dpc: gateway_of(peer).0,
            service_indicator: Label::SCCP,
            ..Label::default()
        };
        // The length chooses the routing context, or none.
        let contexts = self.workers.shared.config.links[peer].m3ua.routing_contexts;
        let header = DataHeader::new(contexts.as_slice().get(sccp.len() % 3).copied(), label);
        let mut frame = vec![0; header.encoded_len(sccp.len())];
        header.write(&mut frame, sccp.len()).unwrap().copy_from_slice(sccp);
        self.workers.receive(association(peer), &frame);
    }

    fn return_latest(&mut self, peer: usize) -> Option<()> {
        let message = sccp::Message::parse(&self.peers[peer].latest_sccp).ok()?;
        let mut envelope = message.envelope();
        (envelope.called, envelope.calling) = (envelope.calling, envelope.called);
        envelope.delivery = Delivery::Returned(ReturnCause::SUBSYSTEM_FAILURE);
        self.send_sccp(peer, &enveloped(&envelope, message.data())?);
        Some(())
    }

    fn settle(&mut self) {
        for round in 0.. {
            assert!(round < 100, "the workers hand something round for ever");
            self.records.extend(self.workers.take_turns());
            for peer in 0..self.peers.len() {
                if !self.peers[peer].is_stalled {
                    self.workers.flush(association(peer)).iter().for_each(|frame| self.read(peer, frame));
                }
            }
            if !self.workers.has_handoffs() {
                return;
            }
        }
    }

    /// Checks that a message which `peer` reads is meant for its network.
    fn check_network(&self, peer: usize, label: Label, envelope: &Envelope<'_>) {
        assert_eq!(
            label.opc,
            gateway_of(peer).0,
            "wrong network: the label has another point code of the gateway"
        );
        // A peer that has forged an address gets its answers at that address.
        if self.portions.is_some() {
            let other = if peer == SOUTH_SWITCH { SWITCH } else { SOUTH_SWITCH };
            assert_eq!(envelope.called, address_of(peer), "wrong network: the message is for another node");
            assert_ne!(
                envelope.calling,
                gateway_of(other).1,
                "wrong network: the message has another title of the gateway"
            );
        }
    }

    fn read(&mut self, peer: usize, frame: &[u8]) {
        let message = m3ua::Message::parse(frame).unwrap();
        assert!(message.parameters().all(|parameter| parameter.is_ok()));
        if message.kind() != m3ua::Kind::DATA {
            return;
        }
        let payload = Data::parse(message).unwrap().payload();
        let sccp = sccp::Message::parse(payload).unwrap();
        let (envelope, data, config) = (sccp.envelope(), sccp.data(), &self.workers.shared.config);
        let is_ludts = envelope.format == Format::Long && matches!(envelope.delivery, Delivery::Returned(_));
        assert!(payload.len() <= config.links[peer].max_sccp_length || config.links[peer].ludt || is_ludts);
        self.check_network(peer, Data::parse(message).unwrap().header().label, &envelope);
        self.sent += 1;
        self.peers[peer].latest_sccp = payload.to_vec();
        if let Delivery::Returned(_) = envelope.delivery {
            return;
        }
        self.peers[holder_of_ids(peer)].ids.extend(Remnant::of(data).otid.map(|id| id.value()));
        if envelope.segmentation.is_some()
            || Management::parse(data, config.network_of(LinkId::new(peer)).variant).is_ok()
        {
            return;
        }
        // The later messages of a relayed dialogue pass unread.
        let may_be_relayed = self.portions.is_none() && self.has_reloaded;
        assert!(Message::parse(data).is_ok() || may_be_relayed, "{}", hex::encode(data));
        if let (PLAIN, Some(portions), Some(portion)) = (peer, &self.portions, component_portion(data)) {
            assert!(portions.iter().any(|it| it == portion), "changed: {}", hex::encode(data));
        }
    }
}

fn association(peer: usize) -> AssociationId {
    AssociationId::new(LinkId::new(peer), 0)
}

fn enveloped(envelope: &Envelope<'_>, data: &[u8]) -> Option<Vec<u8>> {
    let mut sccp = vec![0; envelope.encoded_len(data.len())?];
    envelope.write(&mut sccp, data.len()).ok()?.copy_from_slice(data);
    Some(sccp)
}
