//! Destination state: what DUNA, DAVA, DRST, SCON and DUPU do to a link, and the audits that mend it.

use capgate_parser::m3ua::Kind;

use crate::m3ua::{Affected, AssociationId, LinkId, Role, Ssnm, SsnmKind};
use crate::mtp::destination_snapshot::{RESTRICTED, Topic, UNAVAILABLE};
use crate::observe::Notice;
use crate::settings::Settings;
use crate::worker::announcer::Announcer;
use crate::worker::destinations::{Destinations, Noted, Question};
use crate::worker::topology::Topology;
use crate::worker::{Env, Event, Turn};

/// What the worker of a link keeps about the network behind it.
#[derive(Debug)]
pub(crate) struct Watch {
    pub destinations: Destinations,
    pub announcer: Announcer,
}

impl Watch {
    pub(crate) fn new(config: &Settings, topology: &Topology, link: LinkId) -> Self {
        let mut watch = Self { destinations: Destinations::with_room(), announcer: Announcer::default() };
        watch.reconfigure(config, topology, link);
        watch
    }

    pub(crate) fn reconfigure(&mut self, config: &Settings, topology: &Topology, link: LinkId) {
        let settings = &config.links[link.index()];
        self.destinations.reconfigure(settings, topology.behind(link));
        self.announcer.reconfigure(settings, topology, link);
    }
}

impl Turn<'_> {
    pub(crate) fn receive_ssnm(&mut self, id: AssociationId, message: Ssnm<'_>) {
        let (link, paths) = (id.link(), &self.egress.paths);
        let (notice, topic, level) = match message.statement {
            SsnmKind::Audit => return self.receive_audit(id, message),
            SsnmKind::Available => (Notice::Dava, Topic::Route, 0),
            SsnmKind::Restricted => (Notice::Drst, Topic::Route, RESTRICTED),
            SsnmKind::Unavailable => (Notice::Duna, Topic::Route, UNAVAILABLE),
            SsnmKind::Congested(_) => (Notice::Scon, Topic::Congestion(id.slot() as u8), 0),
            SsnmKind::SccpUnavailable => (Notice::Dupu, Topic::SCCP, 1),
        };
        self.env.stats.links[link.index()].notices(notice).increment();
        // A report may precede the ASP Active Ack (RFC 4666 4.5.1), but a standby speaks for no other.
        if !paths.is_active(id) && paths.first_active(link).is_some() {
            return;
        }
        let widest = self.env.config.node.variant.point_code_bits() as u8;
        for Affected { point_code, mask } in message.affected() {
            let affected = Affected::new(point_code, mask.min(widest));
            let Some(Watch { destinations, .. }) = self.egress.watches[link.index()].as_deref_mut() else {
                return;
            };
            let level = match message.statement {
                SsnmKind::Congested(said) => {
                    destinations.steps_after_scon(self.env.now, topic, affected, said)
                }
                SsnmKind::Unavailable | SsnmKind::SccpUnavailable => {
                    destinations.forget_subsystems(affected, Some(topic));
                    Some(level)
                }
                _ => Some(level),
            };
            if let Some(level) = level {
                self.note_report(link, notice, topic, affected, level);
            }
        }
        self.publish_reports(link);
    }

    /// An SSC is about a whole node, unless it comes from one of several ASPs that share the node's work.
    pub(crate) fn receive_ssc(&mut self, id: AssociationId, point_code: u32, level: u8) {
        let (link, affected) = (id.link(), Affected::one(point_code));
        let is_shared = self.env.board.link(link).active.count_ones() > 1
            && self.env.config.links[link.index()].point_codes.contains(&point_code);
        let topic = if is_shared { Topic::AspCongestion(id.slot() as u8) } else { Topic::NodeCongestion };
        let watch = self.egress.watches[link.index()].as_ref();
        if let Some(steps) =
            watch.and_then(|watch| watch.destinations.steps_after_ssc(topic, affected, level))
        {
            self.note_report(link, Notice::Ssc, topic, affected, steps);
            self.publish_reports(link);
        }
    }

    /// Does nothing on a link of another worker's.
    pub(crate) fn note_report(
        &mut self,
        link: LinkId,
        notice: Notice,
        topic: Topic,
        affected: Affected,
        level: u8,
    ) {
        let Some(watch) = &mut self.egress.watches[link.index()] else { return };
        match watch.destinations.note(self.env.now, topic, affected, level) {
            Noted::Changed => {
                self.journal.record(&self.env, change(link, Some(notice), topic, affected, level))
            }
            Noted::Known => {}
            Noted::NoRoom => self.env.stats.links[link.index()].ignored_notices.increment(),
        }
    }

    /// Tells every worker of what has changed.
    pub(crate) fn publish_reports(&mut self, link: LinkId) {
        let board = self.env.board;
        let watch = self.egress.watches[link.index()].as_mut();
        let is_changed =
            watch.and_then(|watch| watch.destinations.take_changed()).map(|all| board.set_reports(link, all));
        if is_changed.is_some() {
            self.follow_paths();
        }
    }

    /// `old` and `new` have a bit for each association of the link that was active, and that is.
    pub(crate) fn follow_activity(&mut self, link: LinkId, old: u16, new: u16) {
        self.answer_early_audits(link, new & !old);
        if old == 0 && new != 0 {
            self.audit_backends(link);
        } else if old & !new != 0 {
            self.forget_peers(link, old & !new);
        }
    }

    /// What was said before an outage does not hold after it, so an ASP asks (RFC 4666 4.5.3). It asks only
    /// about backends with a point code of their own. Any other may be that of the STP itself, and osmo-stp
    /// answers DUNA for its own point code because it has no route there.
    fn audit_backends(&mut self, link: LinkId) {
        let Env { config, topology, .. } = self.env;
        let settings = &config.links[link.index()];
        if settings.m3ua.role != Role::Asp || settings.audit_interval.is_none() {
            return;
        }
        let Some(association) = self.egress.association(AssociationId::new(link, 0)) else { return };
        let is_backend = |&code: &u32| {
            config.backends.iter().any(|backend| backend.point_code == code && !backend.shared_point_code)
        };
        for point_code in topology.behind(link).iter().copied().filter(is_backend) {
            association.send_ssnm(Kind::DAUD, Affected::one(point_code));
        }
    }

    /// A peer may have spoken, and been answered, without ever becoming active.
    pub(crate) fn follow_close(&mut self, id: AssociationId) {
        self.forget_peers(id.link(), 1 << id.slot());
    }

    /// Forgets what the peers in these slots have said and been told, and all reports if no peer is left.
    fn forget_peers(&mut self, link: LinkId, slots: u16) {
        let Some(watch) = &mut self.egress.watches[link.index()] else { return };
        watch.announcer.forget(slots);
        match self.egress.paths.first_active(link) {
            Some(_) => watch.destinations.forget_congestion(slots),
            None => watch.destinations.forget_all(),
        }
        self.publish_reports(link);
    }

    pub(crate) fn tick_network(&mut self) {
        for link in (0..self.egress.watches.len()).map(LinkId::new) {
            let Some(via) = self.egress.paths.first_active(link) else { continue };
            let Some(mut watch) = self.egress.watches[link.index()].take() else { continue };
            let Self { env, egress, journal, .. } = self;
            let ask = |question| match question {
                Question::Audit(affected) => {
                    egress.association(via).into_iter().for_each(|peer| peer.send_ssnm(Kind::DAUD, affected))
                }
                Question::SubsystemTest { point_code, ssn } => {
                    egress.test_subsystem(env, via, point_code, ssn)
                }
            };
            watch.destinations.tick(env.now, ask, |topic, affected| {
                journal.record(env, change(link, None, topic, affected, 0))
            });
            if let Some(own) = &mut egress.links[link.index()] {
                watch.announcer.tick(env, &egress.paths, own);
            }
            egress.watches[link.index()] = Some(watch);
            self.publish_reports(link);
        }
        self.egress.sweep_detours();
        self.expire_waiting();
    }
}

fn change(link: LinkId, notice: Option<Notice>, topic: Topic, affected: Affected, level: u8) -> Event {
    let (state, ssn) = match (topic, level) {
        (Topic::Route, 0) => ("available", None),
        (Topic::Route, RESTRICTED) => ("restricted", None),
        (Topic::Route, _) => ("unavailable", None),
        (Topic::Subsystem(ssn), 0) => ("allowed", Some(ssn)),
        (Topic::Subsystem(ssn), _) => ("prohibited", Some(ssn)),
        (Topic::Congestion(_) | Topic::AspCongestion(_) | Topic::NodeCongestion, _) => {
            (if level == 0 { "uncongested" } else { "congested" }, None)
        }
    };
    Event::Destination { link, affected, ssn, state, is_well: level == 0, notice }
}
