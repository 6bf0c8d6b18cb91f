//! What the peers say. Each message bears a mark, in a field that rewrites and mediation carry as it is.

use capgate_parser::cap::Context;
use capgate_parser::m3ua::{self, Data};
use capgate_parser::sccp::{self, Delivery};
use capgate_parser::tcap::{Kind, Message, Remnant, TransactionId};
use capgate_testkit::wire::*;

use super::configuration::{GATEWAY, POINT_CODES, SWITCHES, global_title};

const MARK_PREFIX: &[u8] = b"mark";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Speech {
    Begin {
        to: u32,
    },
    Continue,
    End,
    Abort,
    /// TCAP's own answer to a Begin that the service never saw.
    Refusal,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Utterance {
    pub speech: Speech,
    pub peer: usize,
    pub own_id: TransactionId,
    /// The gateway's, for all but a Begin.
    pub other_id: Option<TransactionId>,
    /// The context, in a first answer.
    pub accepts: Option<&'static Context>,
    pub asks_for_return: bool,
}

impl Utterance {
    pub(crate) fn frame(&self, mark: usize) -> Vec<u8> {
        let mark = format!("{}{mark:08x}", hex::encode(MARK_PREFIX));
        let (otid, dtid) =
            (self.own_id.to_string(), self.other_id.map(|id| id.to_string()).unwrap_or_default());
        let operation = match self.speech {
            _ if self.peer >= SWITCHES => invoke(1, 34, &tlv("04", &tlv("a0", &tlv("80", &mark)))),
            Speech::Begin { .. } => initial_dp_with_reference(self.own_id.value(), &mark),
            _ => disconnect_with_diagnostics(&mark),
        };
        let acceptance = self.accepts.map(|context| accept(&hex::encode(context.oid().content())));
        let portions = acceptance.unwrap_or_default() + &components(&[&operation]);
        let abort_by = |source: &str| {
            let information = tlv("be", &tlv("28", &format!("06022a03{}", tlv("81", &mark))));
            abort(&dtid, &dialogue(&tlv("64", &(tlv("80", source) + &information))))
        };
        let (to, tcap) = match self.speech {
            Speech::Begin { to } => (to, begin(&otid, &(request(CAP_V2) + &portions))),
            Speech::Continue => (GATEWAY, continue_(&otid, &dtid, &portions)),
            Speech::End => (GATEWAY, end(&dtid, &portions)),
            Speech::Abort => (GATEWAY, abort_by("00")),
            Speech::Refusal => (GATEWAY, abort_by("01")),
        };
        let (from, class) =
            (POINT_CODES[self.peer], if self.asks_for_return { RETURN_ON_ERROR } else { NO_RETURN });
        in_m3ua(from, to, self.own_id.value() as u8 % 16, &udt(class, &address(to), &address(from), &tcap))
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

fn address(point_code: u32) -> String {
    title(&global_title(point_code), 146)
}

fn in_m3ua(opc: u32, dpc: u32, sls: u8, sccp: &str) -> Vec<u8> {
    hex::decode(m3ua("0101", &[("0210", &format!("{opc:08x}{dpc:08x}030200{sls:02x}{sccp}"))])).unwrap()
}

/// A DATA message of the gateway's.
#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub peer: usize,
    pub kind: Kind,
    pub otid: Option<TransactionId>,
    pub dtid: Option<TransactionId>,
    pub context: Option<&'static Context>,
    /// `None` in what the gateway says in its own name.
    pub mark: Option<usize>,
    pub is_return: bool,
    tcap: String,
}

impl Heard {
    /// `None` for link management.
    pub(crate) fn parse(peer: usize, frame: &[u8]) -> Option<Self> {
        let message =
            Some(m3ua::Message::parse(frame).unwrap()).filter(|it| it.kind() == m3ua::Kind::DATA)?;
        let data = Data::parse(message).unwrap();
        let sccp = sccp::Message::parse(data.payload()).unwrap();
        let code = POINT_CODES[peer];
        let called = hex::encode(sccp.envelope().called);
        assert_eq!((data.header().label.dpc, called), (code, address(code)), "wrong dialogue: wrong address");

        let (tcap, Remnant { kind, otid, dtid, .. }) = (sccp.data(), Remnant::of(sccp.data()));
        let dialogue = Message::parse(tcap).unwrap().dialogue().unwrap();
        let context = dialogue.and_then(|it| it.context().unwrap()).and_then(Context::of);
        let mark = tcap.windows(8).find_map(|window| window.strip_prefix(MARK_PREFIX));
        let mark = mark.map(|octets| u32::from_be_bytes(octets.try_into().unwrap()) as usize);
        let is_return = matches!(sccp.envelope().delivery, Delivery::Returned(_));
        Some(Self {
            peer,
            kind: kind.unwrap(),
            otid,
            dtid,
            context,
            mark,
            is_return,
            tcap: hex::encode(tcap),
        })
    }

    /// As SCCP gives it back when it cannot deliver it.
    pub(crate) fn returned(&self) -> Vec<u8> {
        let from = POINT_CODES[self.peer];
        in_m3ua(from, GATEWAY, 0, &udts(3, &address(GATEWAY), &address(from), &self.tcap))
    }
}
