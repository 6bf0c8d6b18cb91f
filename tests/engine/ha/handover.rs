//! The races of a handover, step by step on the engines of three nodes.

use capgate_engine::Engine;
use capgate_engine::base::Time;
use capgate_engine::ha::{HaStatus, ServiceMode};
use capgate_engine::m3ua::{AssociationId, LinkId};
use capgate_testkit::fixtures::gprs::{Session, volume_grant, volume_report};
use capgate_testkit::rig::{GATEWAY, Identity, MSC, SCF_A, SCF_B, config};
use capgate_testkit::wire::*;
use capgate_testkit::workers::{Workers, drain};

fn at(millis: u64) -> Time {
    Time::from_micros(millis * 1000)
}

fn association((link, ..): Identity) -> AssociationId {
    AssociationId::new(LinkId::new(link), 0)
}

/// A node with one worker, whose view of the cluster the test sets by hand.
struct Node(Workers);

impl Node {
    fn new(number: u8) -> Self {
        Self::with(number, "")
    }

    fn with(number: u8, changes: &str) -> Self {
        let nodes = "['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3']";
        let cluster = format!(
            "cluster = {{ node = {number}, nodes = {nodes}, store = 'redis://127.0.0.1' }}\n{changes}"
        );
        let mut node = Self(Workers::new(&config(&cluster), 0));
        node.engine().start_saving(false, 0);
        for peer in [MSC, SCF_A] {
            node.0.connect(association(peer));
            node.sent_to(peer);
        }
        node
    }

    fn engine(&mut self) -> &mut Engine {
        &mut self.0.engines[0]
    }

    /// Sets the node's status. `peers` has a bit for each other node that it believes to be serving.
    fn set_status(&mut self, millis: u64, mode: ServiceMode, peers: u8, has_orphans: bool) {
        while self.engine().handle_status(at(millis), HaStatus { mode, peers, has_orphans }) {}
    }

    fn receive(&mut self, millis: u64, from: Identity, tcap: &str) {
        self.receive_at(millis, from, GATEWAY, tcap);
    }

    fn receive_at(
        &mut self,
        millis: u64,
        from @ (_, context, point_code, digits): Identity,
        called: &str,
        tcap: &str,
    ) {
        let sccp = udt(RETURN_ON_ERROR, &title(called, 146), &title(digits, 146), tcap);
        self.0.now = at(millis);
        self.0.receive(association(from), &hex::decode(data(context, point_code, 100, &sccp)).unwrap());
    }

    fn sent_to(&mut self, peer: Identity) -> String {
        hex::encode(self.0.flush(association(peer)).concat())
    }

    fn forwarded_to(&mut self, node: usize) -> Vec<u8> {
        drain(&mut self.engine().node_outboxes()[node])
    }

    /// Opens and answers a call. Returns the node's id towards the switch.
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
    leaving.set_status(10, ServiceMode::Leave, 0b010, true);
    informed.set_status(10, ServiceMode::Serve, 0b100, false);
    unaware.set_status(10, ServiceMode::Serve, 0b011, false);
    leaving.receive(11, MSC, &continue_("01", &id, &final_report()));
    informed.engine().handle_forwarded(at(12), &leaving.forwarded_to(1));
    unaware.engine().handle_forwarded(at(13), &informed.forwarded_to(2));
    assert_eq!((unaware.sent_to(MSC), unaware.forwarded_to(0).is_empty()), (String::new(), false));
}

#[test]
fn messages_that_were_parked_on_two_nodes_reach_the_scf_in_their_order() {
    let [mut gone, mut adopter, mut other] = [0, 1, 2].map(Node::new);
    let id = gone.establish();
    gone.engine().save(at(50), true);
    let answer_report = components(&[&invoke(2, 24, "3008800107a403800101")]);
    other.set_status(100, ServiceMode::Serve, 0b010, true);
    other.receive(100, MSC, &continue_("01", &id, &answer_report));
    adopter.set_status(101, ServiceMode::Serve, 0b100, true);
    adopter.receive(101, MSC, &continue_("01", &id, &final_report()));

    adopter.engine().restore(at(200), &drain(gone.engine().saved_records().unwrap()));
    adopter.set_status(200, ServiceMode::Serve, 0b100, false);
    other.set_status(220, ServiceMode::Serve, 0b010, false);
    adopter.engine().handle_forwarded(at(221), &other.forwarded_to(1));
    assert_eq!(adopter.sent_to(SCF_A), "");
    adopter.set_status(500, ServiceMode::Serve, 0b100, false);
    let sent = adopter.sent_to(SCF_A);
    assert!(sent.find(&answer_report).unwrap() < sent.find(&final_report()).unwrap());
}

#[test]
fn a_forwarded_message_is_judged_by_the_link_that_it_came_over() {
    let [mut owner, mut other] = [0, 1].map(Node::new);
    let id = owner.establish();
    owner.set_status(10, ServiceMode::Serve, 0b10, false);
    other.set_status(10, ServiceMode::Serve, 0b01, false);
    let switch_on_link_of_scf = (SCF_A.0, SCF_A.1, MSC.2, MSC.3);
    for (sender, is_taken) in [(switch_on_link_of_scf, false), (MSC, true)] {
        other.receive(11, sender, &end(&id, &final_report()));
        owner.engine().handle_forwarded(at(12), &other.forwarded_to(0));
        assert_eq!(owner.sent_to(SCF_A).contains(&final_report()), is_taken);
    }
}

/// The title is also that of a relayed backend, so only the node with the dialogue knows that it is capgate's.
#[test]
fn a_dialogues_own_title_holds_on_every_node() {
    let routes = "route = [{ name = 'old', service_key = 5, pool = 'b', mode = 'relay' },
        { name = 'new', pool = 'all', answer_from = '447700900202' }]";
    let [mut gone, mut adopter, mut other] = [0, 1, 2].map(|number| Node::with(number, routes));
    let id = gone.establish();
    gone.engine().save(at(50), true);
    adopter.engine().restore(at(100), &drain(gone.engine().saved_records().unwrap()));
    adopter.set_status(100, ServiceMode::Serve, 0b100, false);
    other.set_status(100, ServiceMode::Serve, 0b010, false);

    other.receive_at(101, MSC, SCF_B.3, &continue_("01", &id, &final_report()));
    adopter.engine().handle_forwarded(at(102), &other.forwarded_to(1));
    let towards_scf = adopter.sent_to(SCF_A).split_once("4804").unwrap().1[..8].to_owned();
    adopter.receive(103, SCF_A, &end(&towards_scf, &release()));
    let sccp = udt(RETURN_ON_ERROR, &title(MSC.3, 146), &title(SCF_B.3, 146), &end("01", &release()));
    assert_eq!(adopter.sent_to(MSC), data(1, 100, 10, &sccp));
}

#[test]
fn a_dialogue_and_a_forwarded_begin_keep_their_routing_context_on_another_node() {
    let mut leaving = Node::with(0, "link.msc.routing_context = [7, 8]");
    let mut adopter = Node::with(1, "link.msc.routing_context = [9, 7, 8]");
    let (switch, under_8) = ((MSC.0, 8, MSC.2, MSC.3), "0006000800000008");
    leaving.receive(1, switch, &begin("01", &any_call()));
    let towards_scf = leaving.sent_to(SCF_A).split_once("4804").unwrap().1[..8].to_owned();
    leaving.receive(2, SCF_A, &continue_("5c", &towards_scf, &grant()));
    leaving.engine().save(at(50), true);
    adopter.engine().restore(at(60), &drain(leaving.engine().saved_records().unwrap()));
    adopter.receive(61, SCF_A, &end(&towards_scf, &release()));
    assert_eq!(&adopter.sent_to(MSC)[16..32], under_8);

    leaving.set_status(70, ServiceMode::Leave, 0b010, false);
    leaving.receive(71, switch, &begin("02", &any_call()));
    adopter.engine().handle_forwarded(at(72), &leaving.forwarded_to(1));
    let towards_scf = adopter.sent_to(SCF_A).split_once("4804").unwrap().1[..8].to_owned();
    adopter.receive(73, SCF_A, &end(&towards_scf, &release()));
    assert_eq!(&adopter.sent_to(MSC)[16..32], under_8);
}

#[test]
fn a_grant_after_a_takeover_opens_its_session_which_a_node_serves_while_it_waits_for_links() {
    let [mut gone, mut adopter] = [0, 1].map(Node::new);
    let (session, reset_timer) = (Session(1, 2), invoke(1, 82, "3003810114"));
    gone.receive(1, MSC, &begin("01", &session.trigger()));
    let towards_scf = gone.sent_to(SCF_A).split_once("4804").unwrap().1[..8].to_owned();
    gone.receive(2, SCF_A, &continue_("5c", &towards_scf, &session.answer(&[&reset_timer])));
    gone.engine().save(at(50), true);

    adopter.engine().restore(at(60), &drain(gone.engine().saved_records().unwrap()));
    adopter.engine().hold_until_links_are_up();
    adopter.set_status(60, ServiceMode::Serve, 0b100, false);
    adopter.receive(61, SCF_A, &continue_("5c", &towards_scf, &components(&[&volume_grant()])));
    let report = |session: Session| session.of_sgsn(&volume_report(""));
    for (portions, is_served) in
        [(report(session), true), (report(Session(3, 4)), false), (any_call(), false)]
    {
        adopter.receive(62, MSC, &begin("02", &portions));
        assert_eq!(adopter.sent_to(SCF_A).contains(&portions), is_served);
        assert_eq!(adopter.forwarded_to(2).is_empty(), is_served);
    }
}
