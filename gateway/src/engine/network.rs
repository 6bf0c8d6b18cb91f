//! Destination state: what DUNA, DAVA, DRST, SCON and DUPU do to a link, and the audits that mend it.

use capgate_parser::m3ua::Kind;

use super::announcer::Announcer;
use super::destinations::{Destinations, Noted, Question};
use super::reports::{RESTRICTED, Topic, UNAVAILABLE};
use super::topology::Topology;
use super::{Event, Turn};
use crate::config::Config;
use crate::link::{Affected, AssociationId, LinkId, Role, Ssnm, Statement};
use crate::stats::Notice;

/// What the worker of a link keeps about the network behind it.
#[derive(Debug)]
pub(super) struct Watch {
    pub destinations: Destinations,
    pub announcer: Announcer,
}

impl Watch {
    pub(super) fn new(config: &Config, topology: &Topology, link: LinkId) -> Self {
        Self {
            destinations: Destinations::new(&config.links[link.index()], topology.behind(link).collect()),
            announcer: Announcer::new(config, topology, link),
        }
    }
}

impl Turn<'_> {
    pub(super) fn receive_ssnm(&mut self, id: AssociationId, message: Ssnm<'_>) {
        let (link, paths) = (id.link(), &self.egress.paths);
        let (notice, topic, level) = match message.statement {
            Statement::Audit => return self.answer_audit(id, message),
            Statement::Available => (Notice::Dava, Topic::Route, 0),
            Statement::Restricted => (Notice::Drst, Topic::Route, RESTRICTED),
            Statement::Unavailable => (Notice::Duna, Topic::Route, UNAVAILABLE),
            Statement::Congested(level) => (Notice::Scon, Topic::Congestion, level),
            Statement::SccpUnavailable => (Notice::Dupu, Topic::SCCP, 1),
        };
        self.cx.stats.links[link.index()].notices(notice).increment();
        // A report may precede the ASP Active Ack (RFC 4666 4.5.1), but a standby speaks for no other.
        if !paths.is_active(id) && paths.first_active(link).is_some() {
            return;
        }
        // 3.4.5: a DUPU has no mask.
        let widest =
            if notice == Notice::Dupu { 0 } else { self.cx.config.node.variant.point_code_bits() as u8 };
        for Affected { point_code, mask } in message.affected() {
            let affected = Affected::new(point_code, mask.min(widest));
            if let (Notice::Duna | Notice::Dupu, Some(watch)) =
                (notice, &mut self.egress.watches[link.index()])
            {
                watch.destinations.forget_subsystems(affected, Some(topic));
            }
            self.note_report(link, notice, topic, affected, level);
        }
        self.publish_reports(link);
    }

    /// Does nothing on a link of another worker's.
    pub(super) fn note_report(
        &mut self,
        link: LinkId,
        notice: Notice,
        topic: Topic,
        affected: Affected,
        level: u8,
    ) {
        let Some(watch) = &mut self.egress.watches[link.index()] else { return };
        match watch.destinations.note(self.cx.now, topic, affected, level) {
            Noted::Changed => {
                self.journal.record(&self.cx, change(link, Some(notice), topic, affected, level))
            }
            Noted::Known => {}
            Noted::NoRoom => self.cx.stats.links[link.index()].ignored_notices.increment(),
        }
    }

    /// Tells every worker of what has changed.
    pub(super) fn publish_reports(&mut self, link: LinkId) {
        let board = self.cx.board;
        let watch = self.egress.watches[link.index()].as_mut();
        let is_changed =
            watch.and_then(|watch| watch.destinations.take_changed()).map(|all| board.set_reports(link, all));
        if is_changed.is_some() {
            self.follow_paths();
        }
    }

    /// What was said before an outage does not hold after it, so an ASP asks (RFC 4666 4.5.3).
    pub(super) fn follow_activity(&mut self, link: LinkId, old: u16, new: u16) {
        let (Some(watch), Some(own)) =
            (&mut self.egress.watches[link.index()], &mut self.egress.links[link.index()])
        else {
            return;
        };
        watch.announcer.forget(old & !new);
        if old == 0
            && new != 0
            && own.settings().role == Role::Asp
            && let Some(association) = own.association(0)
        {
            for &point_code in watch.destinations.to_audit() {
                association.send_ssnm(Kind::DAUD, Affected::one(point_code));
            }
        } else if old != 0 && new == 0 {
            self.forget_reports(link);
        }
    }

    /// A peer may have spoken, and been answered, without ever becoming active.
    pub(super) fn follow_close(&mut self, id: AssociationId) {
        if let Some(watch) = &mut self.egress.watches[id.link().index()] {
            watch.announcer.forget(1 << id.slot());
        }
        if self.egress.paths.first_active(id.link()).is_none() {
            self.forget_reports(id.link());
        }
    }

    fn forget_reports(&mut self, link: LinkId) {
        if let Some(watch) = &mut self.egress.watches[link.index()] {
            watch.destinations.forget_all();
        }
        self.publish_reports(link);
    }

    pub(super) fn tick_network(&mut self) {
        for link in (0..self.egress.watches.len()).map(LinkId::new) {
            let Some(via) = self.egress.paths.first_active(link) else { continue };
            let Some(mut watch) = self.egress.watches[link.index()].take() else { continue };
            let Self { cx, egress, journal, .. } = self;
            let ask = |question| match question {
                Question::Audit(affected) => {
                    egress.association(via).into_iter().for_each(|peer| peer.send_ssnm(Kind::DAUD, affected))
                }
                Question::SubsystemTest { point_code, ssn } => {
                    egress.test_subsystem(cx, via, point_code, ssn)
                }
            };
            watch.destinations.tick(cx.now, ask, |topic, affected| {
                journal.record(cx, change(link, None, topic, affected, 0))
            });
            if let Some(own) = &mut egress.links[link.index()] {
                watch.announcer.tick(cx, &egress.paths, own);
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
        (Topic::Congestion | Topic::NodeCongestion, 0) => ("uncongested", None),
        (Topic::Congestion | Topic::NodeCongestion, _) => ("congested", None),
        (Topic::Subsystem(ssn), 0) => ("allowed", Some(ssn)),
        (Topic::Subsystem(ssn), _) => ("prohibited", Some(ssn)),
    };
    Event::Destination { link, affected, ssn, state, is_well: level == 0, notice }
}
