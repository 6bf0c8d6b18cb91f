//! One mediated dialogue, as its switch and its SCF see it.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::components::{RELEASE_CALL, ber, op, portion};
use super::{Delivered, Version};
use crate::rig::*;
use crate::wire::*;

pub struct Side<'a> {
    pub peer: Peer<'a>,
    pub version: Version,
    pub context: &'static str,
    pub id: String,
    pub gateway_id: String,
    pub(super) delivered: &'a RefCell<BTreeSet<Delivered>>,
}

impl Side<'_> {
    pub fn send_continue(&self, dialogue: &str, components: &str) {
        self.peer.send(&continue_(&self.id, &self.gateway_id, &(dialogue.to_owned() + &portion(components))));
    }

    pub fn send_end(&self, dialogue: &str, components: &str) {
        self.peer.send(&end(&self.gateway_id, &(dialogue.to_owned() + &portion(components))));
    }

    /// Expects a message. Returns the digits in the places of the components' `?`.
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
    pub fn expect_continue(&mut self, class: u8, dialogue: &str, components: &str) -> String {
        self.expect(class, components, |side, portion| {
            continue_(&side.gateway_id, &side.id, &(dialogue.to_owned() + portion))
        })
    }

    #[track_caller]
    pub fn expect_end(&mut self, class: u8, dialogue: &str, components: &str) {
        self.expect(class, components, |side, portion| end(&side.id, &(dialogue.to_owned() + portion)));
    }
}

pub struct Call<'a> {
    pub switch: Side<'a>,
    pub scf: Side<'a>,
    pub(super) is_answered: bool,
}

impl Call<'_> {
    pub fn send_begin(&self, components: &str) {
        self.switch
            .peer
            .send(&begin(&self.switch.id, &(request(self.switch.context) + &portion(components))));
    }

    #[track_caller]
    pub fn open(&mut self, sent: &str, received: &str) {
        self.send_begin(sent);
        self.scf.expect(RETURN_ON_ERROR, received, |scf, portion| {
            begin(ANY_ID, &(request(scf.context) + portion))
        });
    }

    #[track_caller]
    pub fn refuse_opening(&mut self, sent: &str, answer: &str) {
        self.send_begin(sent);
        self.switch.expect_end(NO_RETURN, &accept(self.switch.context), answer);
    }

    /// The dialogue portions of the SCF's next message, as sent and as received.
    fn acceptances(&mut self) -> [String; 2] {
        let is_first = !std::mem::replace(&mut self.is_answered, true);
        [&self.scf, &self.switch].map(|side| if is_first { accept(side.context) } else { String::new() })
    }

    /// Has the SCF send a Continue. Returns the digits in the places of `?` in what the switch receives.
    #[track_caller]
    pub fn instruct(&mut self, sent: &str, received: &str) -> String {
        let [by_scf, for_switch] = self.acceptances();
        self.scf.send_continue(&by_scf, sent);
        self.switch.expect_continue(RETURN_ON_ERROR, &for_switch, received)
    }

    #[track_caller]
    pub fn instruct_alike(&mut self, components: &str) {
        self.instruct(components, components);
    }

    /// Has the SCF send a Continue. `write` gives the components in each peer's version.
    #[track_caller]
    pub fn instruct_in_each(&mut self, write: impl Fn(Version) -> String) {
        self.instruct(&write(self.scf.version), &write(self.switch.version));
    }

    /// Has the SCF send a Continue, to which capgate itself gives `answer`.
    #[track_caller]
    pub fn refuse_instruction(&mut self, sent: &str, received: &str, answer: &str) {
        self.instruct(sent, received);
        self.scf.expect_continue(NO_RETURN, "", answer);
    }

    /// Has the SCF send an End that cannot be translated, on a route whose fallback is an abort.
    #[track_caller]
    pub fn abort_by_scfs_end(&mut self, sent: &str) {
        let [by_scf, _] = self.acceptances();
        self.scf.send_end(&by_scf, sent);
        self.switch.peer.expect_answer(&abort(&self.switch.id, &user_abort()));
    }

    /// Has the switch send a Continue.
    #[track_caller]
    pub fn report(&mut self, sent: &str, received: &str) {
        self.switch.send_continue("", sent);
        self.scf.expect_continue(RETURN_ON_ERROR, "", received);
    }

    #[track_caller]
    pub fn report_alike(&mut self, components: &str) {
        self.report(components, components);
    }

    #[track_caller]
    pub fn report_in_each(&mut self, write: impl Fn(Version) -> String) {
        self.report(&write(self.switch.version), &write(self.scf.version));
    }

    /// Has the switch send a report that is refused. The switch gets `answer` in an End. The SCF gets
    /// `received`, if any, and an abort.
    #[track_caller]
    pub fn refuse_report(&mut self, sent: &str, received: &str, answer: &str) {
        self.switch.send_continue("", sent);
        self.switch.expect_end(NO_RETURN, "", answer);
        if !received.is_empty() {
            self.scf.expect_continue(RETURN_ON_ERROR, "", received);
        }
        self.scf.peer.expect_answer(&abort(&self.scf.id, &user_abort()));
    }

    #[track_caller]
    pub fn end_by_scf(&mut self, sent: &str, received: &str) {
        let [by_scf, for_switch] = self.acceptances();
        self.scf.send_end(&by_scf, sent);
        self.switch.expect_end(RETURN_ON_ERROR, &for_switch, received);
    }

    #[track_caller]
    pub fn end_by_switch(&mut self, sent: &str, received: &str) {
        self.switch.send_end("", sent);
        self.scf.expect_end(RETURN_ON_ERROR, "", received);
    }

    #[track_caller]
    pub fn release(&mut self) {
        let release = op(99, RELEASE_CALL, "04(8090)");
        self.end_by_scf(&release, &release);
    }
}
