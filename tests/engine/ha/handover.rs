//! The races of a handover, step by step on the engines of three nodes.

use std::path::Path;

use capgate::config::Config;
use capgate_engine::base::FrameQueue;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaStatus, Order};
use capgate_engine::m3ua::{AssociationId, LinkHandler, LinkId};
use capgate_engine::{Engine, Snapshot};
use capgate_testkit::rig::{GATEWAY, Identity, MSC, SCF_A, config};
use capgate_testkit::wire::*;

fn at(millis: u64) -> Time {
    Time::from_micros(millis * 1000)
}

fn take(queue: &mut FrameQueue) -> Vec<u8> {
    let octets = queue.unsent().to_vec();
    queue.consume(octets.len());
    octets
}

fn association((link, ..): Identity) -> AssociationId {
    AssociationId::new(LinkId::new(link), 0)
}

struct Node(Engine);

impl Node {
    fn new(number: u8) -> Self {
        let nodes = "['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3']";
        let text =
            config(&format!("cluster = {{ node = {number}, nodes = {nodes}, store = 'redis://127.0.0.1' }}"));
        let mut node = Self(Engine::new(
            Snapshot::new(Config::parse(&text, Path::new("gateway.toml")).unwrap().settings),
            0,
            0,
        ));
        node.0.start_saving(false, 0);
        for peer in [MSC, SCF_A] {
            node.0.handle_open(Time::ZERO, association(peer), ([127, 0, 0, 1], 1).into());
            for kind in ["0301", "0401"] {
                node.0.handle_frame(Time::ZERO, association(peer), &hex::decode(m3ua(kind, &[])).unwrap());
            }
            node.sent_to(peer);
        }
        node
    }

    /// `peers` has a bit for each node that it takes for serving.
    fn stand(&mut self, millis: u64, order: Order, peers: u8, has_orphans: bool) {
        while self.0.handle_standing(at(millis), HaStatus { order, peers, has_orphans }) {}
    }

    fn receive(&mut self, millis: u64, from @ (_, context, point_code, digits): Identity, tcap: &str) {
        let sccp = udt(RETURN_ON_ERROR, &title(GATEWAY, 146), &title(digits, 146), tcap);
        self.0.handle_frame(
            at(millis),
            association(from),
            &hex::decode(data(context, point_code, 100, &sccp)).unwrap(),
        );
    }

    fn sent_to(&mut self, peer: Identity) -> String {
        hex::encode(take(self.0.association(association(peer)).unwrap().queue()))
    }

    fn letters_for(&mut self, node: usize) -> Vec<u8> {
        take(&mut self.0.node_outboxes()[node])
    }

    /// Gives its id towards the switch.
    fn establish(&mut self) -> String {
        let own_id = |frame: String| frame.split_once("4804").unwrap().1[..8].to_owned();
        self.receive(1, MSC, &begin("01", &any_call()));
        let towards_scf = own_id(self.sent_to(SCF_A));
        self.receive(2, SCF_A, &continue_("5c", &towards_scf, &grant()));
        own_id(self.sent_to(MSC))
    }
}

#[test]
fn a_node_that_has_yet_to_hear_of_a_leave_does_not_call_a_dialogue_unknown() {
    let [mut leaving, mut informed, mut unaware] = [0, 1, 2].map(Node::new);
    let id = leaving.establish();
    leaving.stand(10, Order::Leave, 0b010, true);
    informed.stand(10, Order::Serve, 0b100, false);
    unaware.stand(10, Order::Serve, 0b011, false);
    leaving.receive(11, MSC, &continue_("01", &id, &final_report()));
    informed.0.handle_letters(at(12), &leaving.letters_for(1));
    unaware.0.handle_letters(at(13), &informed.letters_for(2));
    assert_eq!((unaware.sent_to(MSC), unaware.letters_for(0).is_empty()), (String::new(), false));
}

#[test]
fn messages_that_were_parked_on_two_nodes_reach_the_scf_in_their_order() {
    let [mut gone, mut adopter, mut other] = [0, 1, 2].map(Node::new);
    let id = gone.establish();
    gone.0.save(at(50), true);
    let answer_report = components(&[&invoke(2, 24, "3008800107a403800101")]);
    other.stand(100, Order::Serve, 0b010, true);
    other.receive(100, MSC, &continue_("01", &id, &answer_report));
    adopter.stand(101, Order::Serve, 0b100, true);
    adopter.receive(101, MSC, &continue_("01", &id, &final_report()));

    adopter.0.restore(at(200), &take(gone.0.saved_records().unwrap()));
    adopter.stand(200, Order::Serve, 0b100, false);
    other.stand(220, Order::Serve, 0b010, false);
    adopter.0.handle_letters(at(221), &other.letters_for(1));
    assert_eq!(adopter.sent_to(SCF_A), "");
    adopter.stand(500, Order::Serve, 0b100, false);
    let sent = adopter.sent_to(SCF_A);
    assert!(sent.find(&answer_report).unwrap() < sent.find(&final_report()).unwrap());
}
