//! The messages between the peers and the gateway. Each message of a peer carries its serial number in the ledger,
//! in a field that rewrites and mediation leave unchanged.

use capgate_parser::cap::Context;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery};
use capgate_parser::tcap::{AbortCause, Kind, Message, Remnant, TransactionId};
use capgate_testkit::wire::*;

use super::configuration::{GATEWAY, Node};

/// The four octets of a serial number follow these.
const SERIAL_PREFIX: &[u8] = b"mark";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Primitive {
    Begin {
        to: Node,
    },
    Continue,
    End,
    Abort,
    /// An Abort from TCAP itself, for a Begin that the service never saw.
    Refusal,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PeerMessage {
    pub primitive: Primitive,
    pub peer: Node,
    pub own_id: TransactionId,
    /// The gateway's id of the transaction. A Begin has none.
    pub gateway_id: Option<TransactionId>,
    /// The application context that a first answer accepts.
    pub accepts: Option<&'static Context>,
    pub asks_for_return: bool,
}

impl PeerMessage {
    pub(super) fn frame(&self, serial: usize) -> Vec<u8> {
        let serial = format!("{}{serial:08x}", hex::encode(SERIAL_PREFIX));
        let (otid, dtid) =
            (self.own_id.to_string(), self.gateway_id.map(|id| id.to_string()).unwrap_or_default());
        let operation = match self.primitive {
            _ if !self.peer.is_switch() => invoke(1, 34, &tlv("04", &tlv("a0", &tlv("80", &serial)))),
            Primitive::Begin { .. } => initial_dp_with_reference(self.own_id.value(), &serial),
            _ => disconnect_with_diagnostics(&serial),
        };
        let acceptance = self.accepts.map(|context| accept(&hex::encode(context.oid().content())));
        let portions = acceptance.unwrap_or_default() + &components(&[&operation]);
        let abort_by = |source: &str| {
            let information = tlv("be", &tlv("28", &format!("06022a03{}", tlv("81", &serial))));
            abort(&dtid, &dialogue(&tlv("64", &(tlv("80", source) + &information))))
        };
        let (from, gateway) = (self.peer, Node::gateway(self.peer.network));
        let (to, tcap) = match self.primitive {
            Primitive::Begin { to } => (to, begin(&otid, &(request(CAP_V2) + &portions))),
            Primitive::Continue => (gateway, continue_(&otid, &dtid, &portions)),
            Primitive::End => (gateway, end(&dtid, &portions)),
            Primitive::Abort => (gateway, abort_by("00")),
            Primitive::Refusal => (gateway, abort_by("01")),
        };
        let class = if self.asks_for_return { RETURN_ON_ERROR } else { NO_RETURN };
        // A node of another network can be named only by its global title, which the gateway translates.
        let dpc = if to.network == from.network { to.point_code } else { GATEWAY };
        in_m3ua(
            from.point_code,
            dpc,
            self.own_id.value() as u8 % 16,
            &udt(class, &address(to), &address(from), &tcap),
        )
    }
}

fn initial_dp_with_reference(subscriber: u32, reference: &str) -> String {
    let members = [
        tlv("80", "64"),
        tlv("83", &format!("0413{}", packed("447700900001", 'f'))),
        tlv("9c", "02"),
        tlv("9f32", &packed(&format!("00101{subscriber:010}"), 'f')),
        tlv("9f36", reference),
    ];
    invoke(1, 0, &tlv("30", &members.concat()))
}

fn disconnect_with_diagnostics(diagnostics: &str) -> String {
    let information = tlv("a2", &tlv("a7", &tlv("80", &format!("8090{diagnostics}"))));
    invoke(2, 24, &tlv("30", &format!("800109{information}a303810101")))
}

fn address(node: Node) -> String {
    title(&node.global_title(), 146)
}

fn in_m3ua(opc: u32, dpc: u32, sls: u8, sccp: &str) -> Vec<u8> {
    hex::decode(m3ua("0101", &[("0210", &format!("{opc:08x}{dpc:08x}030200{sls:02x}{sccp}"))])).unwrap()
}

/// A DATA message that the gateway has sent.
#[derive(Clone, Debug)]
pub(super) struct GatewayMessage {
    /// The peer that the message is addressed to.
    pub peer: Node,
    pub kind: Kind,
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
    pub context: Option<&'static Context>,
    /// `None` if the gateway has made the message itself.
    pub serial: Option<usize>,
    pub is_return: bool,
    /// The message is an Abort which says that the gateway does not know the transaction.
    pub reports_unknown_id: bool,
    tcap: String,
}

impl GatewayMessage {
    /// `reachable` are the peers behind the link that the message was sent on.
    pub(super) fn parse(message: m3ua::Message<'_>, reachable: &[Node]) -> Self {
        let data = Data::parse(message).unwrap();
        let sccp = sccp::Message::parse(data.payload()).unwrap();
        let dpc = data.header().label.dpc;
        let peer = Node { point_code: dpc, ..reachable[0] };
        let [called, calling] = [sccp.envelope().called, sccp.envelope().calling].map(hex::encode);
        let other = 1 - peer.network;
        assert_ne!(
            called,
            address(Node { network: other, ..peer }),
            "wrong network: the message is for {dpc} of the other"
        );
        assert_ne!(
            calling,
            address(Node::gateway(other)),
            "wrong network: the message has the gateway's title in the other"
        );
        assert!(reachable.contains(&peer), "wrong dialogue: the link does not lead to {dpc}");
        assert_eq!(called, address(peer), "wrong dialogue: wrong address");

        let (tcap, Remnant { kind, otid, dtid, .. }) = (sccp.data(), Remnant::of(sccp.data()));
        let parsed = Message::parse(tcap).unwrap();
        let dialogue = parsed.dialogue().unwrap();
        let context = dialogue.and_then(|it| it.context().unwrap()).and_then(Context::of);
        let serial = tcap.windows(8).find_map(|window| window.strip_prefix(SERIAL_PREFIX));
        let serial = serial.map(|octets| u32::from_be_bytes(octets.try_into().unwrap()) as usize);
        let is_return = matches!(sccp.envelope().delivery, Delivery::Returned(_));
        let reports_unknown_id = parsed.abort_cause() == Some(AbortCause::UNRECOGNIZED_TRANSACTION_ID);
        let (kind, tcap) = (kind.unwrap(), hex::encode(tcap));
        Self { peer, kind, otid, dtid, context, serial, is_return, reports_unknown_id, tcap }
    }

    /// The UDTS in which the network returns this message if it cannot deliver it.
    pub(super) fn returned(&self) -> Vec<u8> {
        let gateway = Node::gateway(self.peer.network);
        in_m3ua(
            self.peer.point_code,
            GATEWAY,
            0,
            &udts(3, &address(gateway), &address(self.peer), &self.tcap),
        )
    }
}
