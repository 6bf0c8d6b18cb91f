//! Runs a capture through the engine, with no sockets.
//!
//! The capture does not have to come from a gateway. Each Begin is handed to the engine as its sender sent
//! it. The captured answers are then played as if they came from the backend that the engine has chosen, with
//! the transaction ids that the engine has assigned.

mod dialogues;
mod offline;
mod report;

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::Result;
use capgate_parser::cap::Context;
use capgate_parser::edit::{Edited, Splices};
use capgate_parser::m3ua::Label;
use capgate_parser::sccp::{Address, Delivery, Envelope, Management, Variant};
use capgate_parser::tcap::{self, Kind, PartialHeader};
use foldhash::fast::FixedState;

pub use report::{MessageOutcome, Totals};

use self::dialogues::{ANSWERER, Dialogue, Dialogues, GatewayLeg, NodeKey, OPENER, Peer};
use self::offline::{OfflineEngine, Output};
use self::report::FailedRule;
use crate::capture::{self, Direction, Interface, Writer};
use crate::config::Config;
use crate::decode;
use capgate_engine::Event;
use capgate_engine::base::title_of;
use capgate_engine::base::{NetworkId, PointCode, Time};
use capgate_engine::m3ua::LinkId;
use capgate_engine::observe::DropReason;
use capgate_engine::routing::{Contexts, RoutingFields};
use capgate_engine::settings::{Link, Mode};
use capgate_engine::transform::mediate::{self, MediationState, Pair, Policy, Quirk, Translator};
use capgate_engine::transform::rewrite::Ids;

/// The reason why a message of the capture is not replayed. These are keys of `--json`, so they must not
/// change.
type SkipReason = &'static str;

pub struct Replay {
    offline: OfflineEngine,
    /// The link on which every Begin from the network arrives, if the operator has named one.
    link: Option<LinkId>,
    /// The network that the whole capture is from, if the operator has named one.
    network: Option<NetworkId>,
    writer: Option<Writer>,
    dialogues: Dialogues,
    splices: Box<Splices>,
    translator: Box<Translator>,
    /// The capture's first and latest time.
    times: Option<(Duration, Duration)>,
    messages: u64,
    skipped: BTreeMap<String, u64>,
}

struct PlayedMessage {
    /// The TCAP message that the engine was given.
    input: Vec<u8>,
    /// The index of the peer that the message was for.
    to: usize,
    output: Output,
}

/// A captured message with all its layers.
struct CapturedMessage<'a> {
    /// The network that the operator or the capture names.
    network: Option<NetworkId>,
    variant: Variant,
    label: Label,
    envelope: Envelope<'a>,
    called: Address<'a>,
    calling: Address<'a>,
    data: &'a [u8],
    ids: PartialHeader,
}

impl CapturedMessage<'_> {
    /// Returns the fingerprint that [`Dialogue::latest`] holds for this message.
    fn fingerprint(&self) -> (u64, [u32; 2]) {
        (FixedState::default().hash_one(self.data), [self.label.opc, self.label.dpc])
    }

    /// Returns whether this is the dialogue's latest message again, on another hop. A probe at an STP sees
    /// each message arrive and leave.
    fn repeats(&self, dialogue: &Dialogue) -> bool {
        let (hash, point_codes) = self.fingerprint();
        dialogue.latest.0 == hash && dialogue.latest.1 != point_codes
    }

    fn node_key(&self, address: &Address<'_>, point_code: u32) -> NodeKey {
        let by_point_code = NodeKey::PointCode(self.network, address.point_code.unwrap_or(point_code));
        title_of(address).map_or(by_point_code, |title| NodeKey::Title(self.network, title))
    }
}

impl Replay {
    pub fn new(
        config: Config,
        (network, link): (Option<NetworkId>, Option<LinkId>),
        down: &[LinkId],
        writer: Option<Writer>,
    ) -> Self {
        let (dialogues, splices, skipped) = Default::default();
        Self {
            offline: OfflineEngine::new(config, down),
            link,
            network,
            writer,
            dialogues,
            splices,
            translator: Translator::new(),
            times: None,
            messages: 0,
            skipped,
        }
    }

    /// Plays one message. Returns what became of it, unless it was forwarded within its dialogue without any
    /// change.
    pub fn play(&mut self, message: &capture::Message<'_>) -> Result<Option<MessageOutcome>> {
        let time = message.time.unwrap_or_default();
        let (first, latest) = self.times.get_or_insert((time, time));
        *latest = time.max(*latest);
        let now = Time::ZERO + (*latest - *first);
        let on_timers = self.offline.advance(now);
        self.write(&on_timers)?;

        let mut outcome = MessageOutcome { frame: message.frame, ..MessageOutcome::default() };
        let played = self.layers(message).and_then(|captured| match captured.ids.kind {
            Some(Kind::Begin | Kind::Unidirectional) => self.play_begin(now, &captured, &mut outcome),
            _ => self.play_later(now, &captured, &mut outcome),
        });
        match played {
            Ok(played) => {
                self.messages += 1;
                self.describe(&played, &mut outcome);
                self.write(&played.output)?;
            }
            Err(reason) => self.skip(reason),
        }
        Ok(outcome.is_notable().then_some(outcome))
    }

    pub fn skip(&mut self, reason: SkipReason) {
        *self.skipped.entry(reason.to_owned()).or_default() += 1;
    }

    pub fn finish(self) -> Result<Totals> {
        self.writer.map_or(Ok(()), Writer::finish)?;
        Ok(Totals::new(&self.offline.shared, self.messages, self.dialogues.count(), self.skipped))
    }

    fn layers<'a>(&self, message: &capture::Message<'a>) -> Result<CapturedMessage<'a>, SkipReason> {
        let (envelope, variant) = (message.envelope.ok_or("no_sccp")?, message.variant);
        let mut networks = self.offline.shared.config.networks.iter();
        let network =
            self.network.or_else(|| Some(networks.find(|it| Some(&*it.name) == message.network)?.id()));
        let [called, calling] = [envelope.called, envelope.calling]
            .map(|address| Address::parse(address, variant).or(Err("malformed")));
        let (called, calling) = (called?, calling?);
        // SUA and bare SCCP have no routing label, but their addresses may hold the point codes.
        let [opc, dpc] = [&calling, &called].map(|address| address.point_code.unwrap_or_default());
        let label = message.label.unwrap_or(Label { opc, dpc, ..Label::default() });
        let label = Label { service_indicator: Label::SCCP, ..label };
        let ids = PartialHeader::of(message.data);
        match (envelope.delivery, ids.kind) {
            (Delivery::Returned(_), _) => Err("sccp_return"),
            _ if called.ssn == Some(Management::SSN) => Err("sccp_management"),
            (_, None) => Err("not_itu_tcap"),
            _ => Ok(CapturedMessage {
                network,
                variant,
                label,
                envelope,
                called,
                calling,
                data: message.data,
                ids,
            }),
        }
    }

    fn play_begin(
        &mut self,
        now: Time,
        begin: &CapturedMessage<'_>,
        outcome: &mut MessageOutcome,
    ) -> Result<PlayedMessage, SkipReason> {
        let shared = self.offline.shared.clone();
        let (config, sender) = (&shared.config, begin.node_key(&begin.calling, begin.label.opc));
        let is_own_title = |title| {
            let is_outbound = config.backends.iter().any(|it| it.outbound_title == Some(title));
            config.networks.iter().any(|it| it.address.has_title(title))
                || (is_outbound && !config.backends.iter().any(|it| it.address.has_title(title)))
        };
        if matches!(sender, NodeKey::Title(_, title) if is_own_title(title)) {
            return Err("sent_by_capgate");
        }
        let earlier = begin.ids.otid.and_then(|id| self.dialogues.owned_by(id, sender));
        if earlier.is_some_and(|(number, _)| begin.repeats(self.dialogues.get(number))) {
            return Err("duplicate");
        }
        let link = self.link_of(begin).ok_or("link_down")?;
        let network =
            Some(config.network_of(link)).filter(|it| it.variant == begin.variant).ok_or("other_variant")?;
        let label = Label { dpc: network.point_code.code(), ..begin.label };
        let output = self
            .offline
            .receive(now, link, label, begin.envelope, &Edited::unchanged(begin.data))
            .ok_or("malformed")?;

        let message = tcap::Message::parse(begin.data).ok();
        let facts = message.and_then(|message| {
            RoutingFields::new(
                &config.contexts,
                (network.id(), link),
                &begin.called,
                &begin.calling,
                &message,
            )
            .ok()
        });
        let protocol = facts.as_ref().and_then(RoutingFields::protocol);
        outcome.service_key = facts.as_ref().and_then(|facts| facts.service_key().ok()?);
        outcome.imsi = facts.as_ref().and_then(|facts| facts.imsi().ok()?).map(|imsi| format!("{imsi:?}"));
        (outcome.is_begin, outcome.protocol) = (true, protocol.map(|protocol| protocol.name()));

        // The messages that follow a relayed Begin do not pass through the gateway.
        let leg = leg_in(&output).filter(|_| !self.was_relayed(&output));
        let sent = output.messages.first().and_then(|sent| context_of(&config.contexts, &sent.data));
        let protocols = protocol.map(|own| [own, sent.map_or(own, Context::protocol)]);
        let contexts = sent.zip(facts.as_ref().and_then(|facts| facts.known_context));
        let backend_mediation = contexts
            .filter(|(sent, own)| sent != own)
            .and_then(|(sent, own)| {
                MediationState::new(sent, own, false)
                    .with_alias(MediationState::BACKEND, facts.as_ref()?.context)
                    .ok()
            })
            .map(Box::new);
        let peers = [Peer { id: begin.ids.otid.map(|id| (id, sender)), leg: None }, Peer { id: None, leg }];
        outcome.dialogue = self.dialogues.begin(
            Dialogue { protocols, backend_mediation, peers, latest: begin.fingerprint(), has_ended: false },
            config.dialogues.max_open,
        );
        Ok(PlayedMessage { output, to: ANSWERER, input: begin.data.to_vec() })
    }

    fn play_later(
        &mut self,
        now: Time,
        later: &CapturedMessage<'_>,
        outcome: &mut MessageOutcome,
    ) -> Result<PlayedMessage, SkipReason> {
        let (PartialHeader { otid, dtid, kind, .. }, receiver) =
            (later.ids, later.node_key(&later.called, later.label.dpc));
        let (number, to) =
            self.dialogues.find(dtid.ok_or("malformed")?, otid, receiver).ok_or("begin_not_replayed")?;
        let dialogue = self.dialogues.get(number);
        if later.repeats(dialogue) {
            return Err("duplicate");
        }
        dialogue.latest = later.fingerprint();
        let Peer { id, leg } = &dialogue.peers[1 - to];
        let (is_new, leg) = (id.is_none(), leg.clone());
        match otid {
            Some(otid) if is_new => {
                self.dialogues.note_id(number, 1 - to, otid, later.node_key(&later.calling, later.label.opc))
            }
            None if kind != Some(Kind::Continue) => self.dialogues.end(number),
            _ => {}
        }
        let leg = leg.ok_or("not_proxied")?;

        let input = self.in_senders_protocol(number, to, later.data)?;
        let mut editor = self.splices.edit(&input);
        let ids = Ids { otid: None, dtid: Some(leg.gateway_id) };
        let data = tcap::Message::parse(&input)
            .and_then(|message| ids.splice(&message, &mut editor))
            .and(editor.finish());
        let own = self.offline.shared.config.network_of(leg.link).point_code;
        let label = Label { opc: leg.point_code, dpc: own.code(), ..later.label };
        let mut envelope = later.envelope;
        (envelope.called, envelope.calling) = (&leg.gateway_address, &leg.address);
        let output = self
            .offline
            .receive(now, leg.link, label, envelope, &data.or(Err("malformed"))?)
            .ok_or("malformed")?;

        let receiver = &mut self.dialogues.get(number).peers[to];
        receiver.leg = receiver.leg.take().or_else(|| leg_in(&output));
        outcome.dialogue = number;
        Ok(PlayedMessage { output, to, input })
    }

    /// Returns the message as its sender would send it in the replay. The captured SCF spoke the switch's
    /// protocol. If the backend speaks another, the captured answers are first translated into that one.
    fn in_senders_protocol(&mut self, number: u64, to: usize, data: &[u8]) -> Result<Vec<u8>, SkipReason> {
        let dialogue = self.dialogues.get(number);
        let (OPENER, Some([from, backend]), Some(memory)) =
            (to, dialogue.protocols, &mut dialogue.backend_mediation)
        else {
            return Ok(data.to_vec());
        };
        let policy = Policy { switch_quirks: vec![Quirk::CapCharging], ..Policy::default() };
        let direction = mediate::Direction {
            pair: Pair { from, to: backend },
            is_to_scf: false,
            policy: &policy,
            backend_quirks: &[Quirk::CapCharging],
        };
        let translate = |message| {
            let plans = self.offline.shared.config.plans;
            self.translator.translate(plans, &direction, 0, memory, (data, &message)).ok()?;
            let translated = self.translator.translated(memory, (data, &message));
            translated.to_vec().ok().filter(|_| self.translator.refusal().is_none())
        };
        capgate_parser::tcap::Message::parse(data).ok().and_then(translate).ok_or("not_in_backends_protocol")
    }

    /// Returns the link on which a Begin arrives. That is the link that the operator has named, unless the sender is
    /// a backend. Otherwise it is the link that lists the sender's point code, or else a default route, or else the
    /// first link that leads to something other than backends. If the Begin's network is not known, it may be any
    /// that has its variant.
    fn link_of(&self, begin: &CapturedMessage<'_>) -> Option<LinkId> {
        let (shared, config, opc) = (&self.offline.shared, &self.offline.shared.config, begin.label.opc);
        let is_backend = |node: PointCode| {
            config.backends.iter().any(|backend| backend.point_code == node && !backend.shared_point_code)
        };
        let has_variant = config.networks.iter().any(|network| network.variant == begin.variant);
        let is_candidate = |&link: &LinkId| {
            let network = config.network_of(link);
            shared.active_associations(link) > 0
                && begin
                    .network
                    .map_or(network.variant == begin.variant || !has_variant, |named| named == network.id())
        };
        let first = |test: &dyn Fn(&Link) -> bool| {
            (0..config.links.len())
                .map(LinkId::new)
                .filter(is_candidate)
                .find(|link| test(&config.links[link.index()]))
        };
        self.link
            .filter(|&link| !config.network_of(link).checked_point_code(opc).is_some_and(is_backend))
            .or_else(|| first(&|link| link.point_codes.contains(&opc)))
            .or_else(|| first(&|link| link.default_route))
            .or_else(|| first(&|link| !link.destinations().all(is_backend)))
    }

    fn was_relayed(&self, output: &Output) -> bool {
        let routes = &self.offline.shared.config.routes;
        let is_relay =
            |route: &u16| routes.get(usize::from(*route)).is_some_and(|route| route.mode == Mode::Relay);
        output.events.iter().any(|event| matches!(event, Event::Routed { route, .. } if is_relay(route)))
    }

    /// Adds to `outcome` what the engine has reported, and how the message has changed.
    fn describe(&mut self, played: &PlayedMessage, outcome: &mut MessageOutcome) {
        let output = &played.output;
        let config = &self.offline.shared.config;
        let route_name = |route: u16| Some(config.route_name(route).to_owned());
        for &event in &output.events {
            match event {
                Event::Routed { route, backend } => {
                    (outcome.route, outcome.backend) =
                        (route_name(route), Some(config.backends[usize::from(backend)].name.clone()));
                }
                Event::Fallback { route, .. } => outcome.route = route_name(route),
                Event::Unrouted { .. } => outcome.dropped = Some(DropReason::NoRoute.label()),
                Event::Dropped { reason, .. } => outcome.dropped = Some(reason.label()),
                Event::Lost { label } => {
                    outcome.lost.push(config.plans.labels[usize::from(label)].to_string())
                }
                Event::Untranslatable { label, .. } => {
                    outcome.refused = Some(config.plans.labels[usize::from(label)].to_string())
                }
                Event::RewriteFailed(failure) => {
                    let name = config.rules[usize::from(failure.rule)].name.clone();
                    let failed = FailedRule { name, cause: failure.error.describe() };
                    match outcome.failed_rule {
                        None => outcome.failed_rule = Some(failed),
                        Some(_) => outcome.more_failed_rules.push(failed),
                    }
                }
                _ => {}
            }
        }
        let Some(protocols) =
            self.dialogues.get(outcome.dialogue).protocols.filter(|_| outcome.dropped.is_none())
        else {
            return;
        };
        let (from, to) = (protocols[1 - played.to], protocols[played.to]);
        outcome.translated_to = (from != to).then(|| to.name());
        if let Some(after) = output.messages.first().filter(|_| from != to || !config.rules.is_empty()) {
            outcome.changes =
                report::changes(decode::leaves(&played.input, from), decode::leaves(&after.data, to));
        }
    }

    fn write(&mut self, output: &Output) -> Result<()> {
        let (Some(writer), Some((_, time))) = (&mut self.writer, self.times) else { return Ok(()) };
        for (link, frame) in &output.frames {
            writer.write(
                time,
                Interface::of(&self.offline.shared.config, link.index()),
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

/// Returns the leg on which the engine has sent a Begin or a Continue, as the receiver sees it.
fn leg_in(output: &Output) -> Option<GatewayLeg> {
    output.messages.iter().filter(|sent| !sent.is_return).find_map(|sent| {
        let (gateway_id, address, gateway_address) =
            (PartialHeader::of(&sent.data).otid?, sent.called.clone(), sent.calling.clone());
        Some(GatewayLeg { link: sent.link, point_code: sent.label.dpc, address, gateway_address, gateway_id })
    })
}
