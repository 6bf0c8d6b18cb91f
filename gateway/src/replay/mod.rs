//! Runs a capture through the engine, with no sockets.
//!
//! The capture need not have passed a gateway. Each Begin is handed to the engine as its sender sent it. The
//! captured answers are then played from wherever the engine has sent that Begin, under the ids that it gave.

mod follow;
mod offline;
mod report;

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::Result;
use capgate_parser::cap::Context;
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{Address, Delivery, Envelope, MAX_DATA_LEN, Management};
use capgate_parser::tcap::{self, Kind, Remnant};
use foldhash::fast::FixedState;
pub use report::{Step, Totals};

use self::follow::{ANSWERER, Dialogue, Dialogues, Identity, OPENER, Peer, Seat};
use self::offline::{Offline, Output};
use self::report::FailedRule;
use crate::capture::{self, Direction, Writer};
use crate::config::{Config, Link, Mode};
use crate::decode;
use capgate_engine::Event;
use capgate_engine::base::Time;
use capgate_engine::base::title_of;
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::DropReason;
use capgate_engine::routing::{Contexts, RoutingFields};
use capgate_engine::transform::mediate::{MediationState, Pair, Policy, Quirk, Translator, Way};
use capgate_engine::transform::rewrite::Ids;

/// Why a message of the capture is left out. These are keys of `--json`, and stay.
type Omission = &'static str;

pub struct Replay {
    offline: Offline,
    /// Where every Begin from the network comes in, if the operator has said.
    link: Option<LinkId>,
    writer: Option<Writer>,
    dialogues: Dialogues,
    splices: Box<Splices>,
    translator: Translator,
    /// The capture's first and latest time.
    times: Option<(Duration, Duration)>,
    messages: u64,
    omitted: BTreeMap<String, u64>,
}

struct Played {
    /// The TCAP message that the engine was given.
    input: Vec<u8>,
    /// The peer that it was for.
    to: usize,
    output: Output,
}

/// A captured message with all its layers.
struct Captured<'a> {
    label: Label,
    envelope: Envelope<'a>,
    called: Address<'a>,
    calling: Address<'a>,
    data: &'a [u8],
    ids: Remnant,
}

impl Captured<'_> {
    /// Its mark for [`Dialogue::latest`].
    fn mark(&self) -> (u64, [u32; 2]) {
        (FixedState::default().hash_one(self.data), [self.label.opc, self.label.dpc])
    }

    /// A probe at an STP sees each message come in and go out.
    fn repeats(&self, dialogue: &Dialogue) -> bool {
        let (hash, point_codes) = self.mark();
        dialogue.latest.0 == hash && dialogue.latest.1 != point_codes
    }
}

fn identity(address: &Address<'_>, point_code: u32) -> Identity {
    title_of(address).map_or(Identity::PointCode(address.point_code.unwrap_or(point_code)), Identity::Title)
}

impl Replay {
    pub fn new(config: Config, link: Option<LinkId>, down: &[LinkId], writer: Option<Writer>) -> Self {
        let (dialogues, splices, translator, omitted) = Default::default();
        Self {
            offline: Offline::new(config, down),
            link,
            writer,
            dialogues,
            splices,
            translator,
            times: None,
            messages: 0,
            omitted,
        }
    }

    /// Plays one message, and tells what became of it if that is worth telling.
    pub fn play(&mut self, message: &capture::Message<'_>) -> Result<Option<Step>> {
        let time = message.time.unwrap_or_default();
        let (first, latest) = self.times.get_or_insert((time, time));
        *latest = time.max(*latest);
        let now = Time::ZERO + (*latest - *first);
        let on_timers = self.offline.advance(now);
        self.write(&on_timers)?;

        let mut step = Step { frame: message.frame, ..Step::default() };
        let played = self.layers(message).and_then(|captured| match captured.ids.kind {
            Some(Kind::Begin | Kind::Unidirectional) => self.play_begin(now, &captured, &mut step),
            _ => self.play_later(now, &captured, &mut step),
        });
        match played {
            Ok(played) => {
                self.messages += 1;
                self.describe(&played, &mut step);
                self.write(&played.output)?;
            }
            Err(omission) => self.omit(omission),
        }
        Ok(step.is_notable().then_some(step))
    }

    pub fn omit(&mut self, omission: Omission) {
        *self.omitted.entry(omission.to_owned()).or_default() += 1;
    }

    pub fn finish(self) -> Result<Totals> {
        self.writer.map_or(Ok(()), Writer::finish)?;
        Ok(Totals::new(&self.offline.shared, self.messages, self.dialogues.count, self.omitted))
    }

    fn layers<'a>(&self, message: &capture::Message<'a>) -> Result<Captured<'a>, Omission> {
        let (envelope, variant) =
            (message.envelope.ok_or("no_sccp")?, self.offline.shared.config.node.variant);
        let [called, calling] = [envelope.called, envelope.calling]
            .map(|address| Address::parse(address, variant).or(Err("malformed")));
        let (called, calling) = (called?, calling?);
        // SUA and bare SCCP have no routing label, but their addresses may hold the point codes.
        let [opc, dpc] = [&calling, &called].map(|address| address.point_code.unwrap_or_default());
        let label = message.label.unwrap_or(Label { opc, dpc, ..Label::default() });
        let label = Label { service_indicator: Label::SCCP, ..label };
        let ids = Remnant::of(message.data);
        match (envelope.delivery, ids.kind) {
            (Delivery::Returned(_), _) => Err("sccp_return"),
            _ if called.ssn == Some(Management::SSN) => Err("sccp_management"),
            (_, None) => Err("not_itu_tcap"),
            _ => Ok(Captured { label, envelope, called, calling, data: message.data, ids }),
        }
    }

    fn play_begin(&mut self, now: Time, begin: &Captured<'_>, step: &mut Step) -> Result<Played, Omission> {
        let shared = self.offline.shared.clone();
        let (config, sender) = (&shared.config, identity(&begin.calling, begin.label.opc));
        if matches!(sender, Identity::Title(title) if config.node.address.has_title(title)) {
            return Err("sent_by_capgate");
        }
        let earlier = begin.ids.otid.and_then(|id| self.dialogues.owned_by(id, sender));
        if earlier.is_some_and(|(number, _)| begin.repeats(self.dialogues.get(number))) {
            return Err("duplicate");
        }
        let link = self.link_of(begin.label.opc).ok_or("link_down")?;
        let label = Label { dpc: config.node.point_code, ..begin.label };
        let output = self
            .offline
            .receive(now, link, label, begin.envelope, &Edited::unchanged(begin.data))
            .ok_or("malformed")?;

        let message = tcap::Message::parse(begin.data).ok();
        let facts = message.and_then(|message| {
            RoutingFields::new(&config.contexts, link, &begin.called, &begin.calling, &message).ok()
        });
        let protocol = facts.as_ref().and_then(RoutingFields::protocol);
        step.service_key = facts.as_ref().and_then(|facts| facts.service_key().ok()?);
        step.imsi = facts.as_ref().and_then(|facts| facts.imsi().ok()?).map(|imsi| format!("{imsi:?}"));
        (step.is_begin, step.protocol) = (true, protocol.map(|protocol| protocol.name()));

        // What follows a relayed Begin does not pass the gateway.
        let seat = seat_in(&output).filter(|_| !self.was_relayed(&output));
        let sent = output.messages.first().and_then(|sent| context_of(&config.contexts, &sent.data));
        let protocols = protocol.map(|own| [own, sent.map_or(own, Context::protocol)]);
        let contexts = sent.zip(facts.as_ref().and_then(|facts| facts.known_context));
        let stand_in = contexts
            .filter(|(sent, own)| sent != own)
            .and_then(|(sent, own)| {
                MediationState::new(sent, own, false)
                    .with_alias(MediationState::BACKEND, facts.as_ref()?.context)
                    .ok()
            })
            .map(Box::new);
        let peers = [Peer { id: begin.ids.otid.map(|id| (id, sender)), seat: None }, Peer { id: None, seat }];
        step.dialogue = self.dialogues.begin(
            Dialogue { protocols, stand_in, peers, latest: begin.mark(), is_over: false },
            config.dialogues.max_open,
        );
        Ok(Played { output, to: ANSWERER, input: begin.data.to_vec() })
    }

    fn play_later(&mut self, now: Time, later: &Captured<'_>, step: &mut Step) -> Result<Played, Omission> {
        let (Remnant { otid, dtid, kind, .. }, receiver) =
            (later.ids, identity(&later.called, later.label.dpc));
        let (number, to) =
            self.dialogues.find(dtid.ok_or("malformed")?, otid, receiver).ok_or("begin_not_replayed")?;
        let dialogue = self.dialogues.get(number);
        if later.repeats(dialogue) {
            return Err("duplicate");
        }
        dialogue.latest = later.mark();
        let Peer { id, seat } = &dialogue.peers[1 - to];
        let (is_new, seat) = (id.is_none(), seat.clone());
        match otid {
            Some(otid) if is_new => {
                self.dialogues.note_id(number, 1 - to, otid, identity(&later.calling, later.label.opc))
            }
            None if kind != Some(Kind::Continue) => self.dialogues.end(number),
            _ => {}
        }
        let seat = seat.ok_or("not_proxied")?;

        let input = self.in_senders_protocol(number, to, later.data)?;
        let mut editor = self.splices.edit(&input);
        let ids = Ids { otid: None, dtid: Some(seat.gateway_id) };
        let data = tcap::Message::parse(&input)
            .and_then(|message| ids.splice(&message, &mut editor))
            .and(editor.finish());
        let label =
            Label { opc: seat.point_code, dpc: self.offline.shared.config.node.point_code, ..later.label };
        let mut envelope = later.envelope;
        (envelope.called, envelope.calling) = (&seat.gateway_address, &seat.address);
        let output = self
            .offline
            .receive(now, seat.link, label, envelope, &data.or(Err("malformed"))?)
            .ok_or("malformed")?;

        let receiver = &mut self.dialogues.get(number).peers[to];
        receiver.seat = receiver.seat.take().or_else(|| seat_in(&output));
        step.dialogue = number;
        Ok(Played { output, to, input })
    }

    /// The captured SCF spoke the switch's protocol. For a backend that speaks another,
    /// its answers are translated first, so that they stand for what that backend would say.
    fn in_senders_protocol(&mut self, number: u64, to: usize, data: &[u8]) -> Result<Vec<u8>, Omission> {
        let dialogue = self.dialogues.get(number);
        let (OPENER, Some([from, backend]), Some(memory)) = (to, dialogue.protocols, &mut dialogue.stand_in)
        else {
            return Ok(data.to_vec());
        };
        let policy = Policy { switch_quirks: vec![Quirk::CapCharging], ..Policy::default() };
        let way = Way {
            pair: Pair { from, to: backend },
            is_to_scf: false,
            policy: &policy,
            backend_quirks: &[Quirk::CapCharging],
        };
        let (plans, mut out) = (self.offline.shared.config.plans, [0; MAX_DATA_LEN]);
        let translated = self
            .translator
            .translate((plans, way), memory, data, &mut self.splices, &mut out)
            .map(<[u8]>::to_vec);
        translated.ok().filter(|_| self.translator.refusal.is_none()).ok_or("not_in_backends_protocol")
    }

    /// The operator's choice, unless the point code is a backend's.
    /// Else the link that lists it, a default route, or the first that leads to anything but backends.
    fn link_of(&self, point_code: u32) -> Option<LinkId> {
        let (shared, config) = (&self.offline.shared, &self.offline.shared.config);
        let is_backend = |code: &u32| {
            config.backends.iter().any(|backend| backend.point_code == *code && !backend.shared_point_code)
        };
        let first = |test: &dyn Fn(&Link) -> bool| {
            let mut up =
                (0..config.links.len()).map(LinkId::new).filter(|&link| shared.active_associations(link) > 0);
            up.find(|link| test(&config.links[link.index()]))
        };
        self.link
            .filter(|_| !is_backend(&point_code))
            .or_else(|| first(&|link| link.point_codes.contains(&point_code)))
            .or_else(|| first(&|link| link.default_route))
            .or_else(|| first(&|link| !link.point_codes.iter().all(is_backend)))
    }

    fn was_relayed(&self, output: &Output) -> bool {
        let routes = &self.offline.shared.config.routes;
        let is_relay =
            |route: &u16| routes.get(usize::from(*route)).is_some_and(|route| route.mode == Mode::Relay);
        output.events.iter().any(|event| matches!(event, Event::Routed { route, .. } if is_relay(route)))
    }

    /// Adds to `step` what the engine has reported, and how the message has changed.
    fn describe(&mut self, played: &Played, step: &mut Step) {
        let output = &played.output;
        let config = &self.offline.shared.config;
        let route_name = |route: u16| Some(config.route_name(route).to_owned());
        for &event in &output.events {
            match event {
                Event::Routed { route, backend } => {
                    (step.route, step.backend) =
                        (route_name(route), Some(config.backends[usize::from(backend)].name.clone()));
                }
                Event::Fallback { route, .. } => step.route = route_name(route),
                Event::Unrouted { .. } => step.dropped = Some(DropReason::NoRoute.label()),
                Event::Dropped { reason, .. } => step.dropped = Some(reason.label()),
                Event::Lost { label } => step.lost.push(config.plans.labels[usize::from(label)].to_string()),
                Event::Untranslatable { label, .. } => {
                    step.refused = Some(config.plans.labels[usize::from(label)].to_string())
                }
                Event::RewriteFailed(failure) => {
                    let name = config.rules[usize::from(failure.rule)].name.clone();
                    let failed = FailedRule { name, cause: failure.obstacle.describe() };
                    match step.failed_rule {
                        None => step.failed_rule = Some(failed),
                        Some(_) => step.more_failed_rules.push(failed),
                    }
                }
                _ => {}
            }
        }
        let Some(protocols) = self.dialogues.get(step.dialogue).protocols.filter(|_| step.dropped.is_none())
        else {
            return;
        };
        let (from, to) = (protocols[1 - played.to], protocols[played.to]);
        step.translated_to = (from != to).then(|| to.name());
        if let Some(after) = output.messages.first().filter(|_| from != to || !config.rules.is_empty()) {
            step.changes =
                report::changes(decode::leaves(&played.input, from), decode::leaves(&after.data, to));
        }
    }

    fn write(&mut self, output: &Output) -> Result<()> {
        let (Some(writer), Some((_, time))) = (&mut self.writer, self.times) else { return Ok(()) };
        for (link, frame) in &output.frames {
            writer.write(
                time,
                &self.offline.shared.config.links[link.index()].name,
                Direction::Outbound,
                frame,
            )?;
        }
        Ok(())
    }
}

fn context_of(contexts: &Contexts, tcap: &[u8]) -> Option<&'static Context> {
    let message = tcap::Message::parse(tcap).ok()?;
    contexts.of(message.dialogue().ok()??.context().ok()??, message.components())
}

/// Where the engine has sent a Begin or a Continue, seen from there.
fn seat_in(output: &Output) -> Option<Seat> {
    output.messages.iter().filter(|sent| !sent.is_return).find_map(|sent| {
        let (gateway_id, address, gateway_address) =
            (Remnant::of(&sent.data).otid?, sent.called.clone(), sent.calling.clone());
        Some(Seat { link: sent.link, point_code: sent.label.dpc, address, gateway_address, gateway_id })
    })
}
