//! Compares mediation as the gateway does it, by tables and splices, with the interpreter alone.

use std::path::Path;
use std::sync::LazyLock;

use capgate::config::Config;
use capgate_engine::Side;
use capgate_engine::observe::DropReason;
use capgate_engine::transform::mediate::{MediationState, Plans, Policy, Quirk};
use capgate_engine::transform::rewrite::Ids;
use capgate_engine::transform::{Mediation, Note, TransformPlan, Transformer};
use capgate_parser::cap::Operation;
use capgate_parser::edit::Edited;
use capgate_parser::sccp::MAX_DATA_LEN;
use capgate_parser::tcap::{Code, Component, Message};

/// Sets of rules, each of which can stand on either side of a translation. The second and the third can share
/// the translation's splices, and the last two have to be written before it or after it.
const RULES: [&str; RULE_SETS] = [
    "",
    r#"
      { field = "initialDP.serviceKey", set = 70000 },
      { field = "initialDP.callingPartyNumber", replace_prefix = { from = "44", to = "0" }, nature = "national" },
    "#,
    r#"
      { field = "initialDP.locationNumber", set = "447700900999", when = { initialDP.serviceKey = "0-2000000000" } },
      { field = "initialDP.calledPartyBCDNumber", add_prefix = "44770090012344770090012" },
      { field = "initialDP.originalCalledPartyID", copy = "initialDP.callingPartyNumber" },
      { field = "connect.callingPartysCategory", set_hex = "0b" },
      { field = "playAnnouncement.disconnectFromIPForbidden", set = false },
    "#,
    r#"
      { field = "initialDP.locationInformation.vlr-number", set = "447700900999" },
      { field = "initialDP.iMSI", remove = true },
      { field = "initialDP.calledPartyNumber", set = "447700900123" },
      { field = "applyCharging.maxCallPeriodDuration", set = "10m" },
      { field = "applyCharging.partyToCharge.sendingSideID", set_hex = "02" },
      { field = "requestReportBCSMEvent.bcsmEvents.monitorMode", set = "notifyAndContinue" },
      { field = "connect.destinationRoutingAddress", add_prefix = "12" },
    "#,
    r#"
      { field = "initialDP.callingPartyNumber", add_prefix = "4477009001", on_failure = "fallback" },
      { field = "eventReportBCSM.eventTypeBCSM", set = "oAnswer" },
    "#,
];

/// A rule has only one place in a configuration. So each set is there twice, as the rules of two backends.
static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let backend = |(index, rules)| {
        format!("backend.b{index} = {{ point_code = {}, rewrite = [{rules}] }}\n", index + 2)
    };
    let text = format!(
        "node.point_code = 1\nlink.l = {{ listen = 'tcp://127.0.0.1:0', point_codes = {:?} }}\n{}",
        Vec::from_iter(2..2 + 2 * RULE_SETS),
        String::from_iter(RULES.iter().chain(&RULES).enumerate().map(backend))
    );
    Config::parse(&text, Path::new("oracle.toml")).unwrap_or_else(|error| panic!("{error}"))
});

/// The number of sets of rules that a [`Dialogue`] can choose from. The first set is empty.
pub const RULE_SETS: usize = 5;

/// Every quirk, so that a test can choose some by the bits of a number.
pub const QUIRKS: [Quirk; 11] = [
    Quirk::CapCharging,
    Quirk::EarlyV3,
    Quirk::AnalyzedAsCollected,
    Quirk::WantsPhases,
    Quirk::CutFreeFormat,
    Quirk::AppendsFreeFormat,
    Quirk::ConnectsUnchanged,
    Quirk::TimesEachPeriod,
    Quirk::TimesResources,
    Quirk::InformationOnCaller,
    Quirk::TakesSaiPresent,
];

pub fn quirks(bits: u16) -> Vec<Quirk> {
    (0..).zip(QUIRKS).filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, quirk)| quirk).collect()
}

/// One mediated dialogue and its configuration.
pub struct Dialogue {
    pub state: MediationState,
    pub policy: Policy,
    pub backend_quirks: Vec<Quirk>,
    /// The route's set of rules and the backend's, each below [`RULE_SETS`].
    pub rules: [usize; 2],
}

/// All that a transformer has made of one message.
#[derive(Debug, PartialEq)]
pub struct Transformed {
    /// The message for the receiver in hex, or `None` if it is withheld.
    pub emitted: Result<Option<String>, DropReason>,
    /// The losses, the refusal, the rules that were applied or have failed, and what the call's state is told.
    pub notes: Vec<String>,
    follow_up: String,
    state: MediationState,
}

pub struct Oracle {
    release: Box<Transformer>,
    interpreter: Box<Transformer>,
}

impl Default for Oracle {
    fn default() -> Self {
        Self { release: Transformer::new(), interpreter: Transformer::interpreting() }
    }
}

impl Oracle {
    /// Takes the TCAP message `data` through both transformers, and moves the dialogue on.
    ///
    /// Panics if they differ in any result. Returns `None` if `data` is no TCAP message, or so long
    /// that its translation may not fit one. The two ways notice that at different steps.
    pub fn compare(
        &mut self,
        dialogue: &mut Dialogue,
        to: Side,
        now: u32,
        data: &[u8],
    ) -> Option<Transformed> {
        let message = Message::parse(data).ok().filter(|_| data.len() <= MAX_DATA_LEN / 2)?;
        let [got, expected] = [&mut self.release, &mut self.interpreter]
            .map(|transformer| transform(transformer, dialogue, to, now, (data, &message)));
        let Dialogue { state, policy, backend_quirks, rules } = dialogue;
        let pair = state.protocols(to == Side::Service);
        assert_eq!(
            got,
            expected,
            "{pair:?}, rules {rules:?}, {policy:?}, {backend_quirks:?}: {}",
            hex::encode(data)
        );
        *state = got.state;
        Some(got)
    }

    /// The number of components of the latest message for which the gateway's way has needed the interpreter.
    pub fn interpreted(&self) -> usize {
        self.release.interpreted_components()
    }
}

fn transform(
    transformer: &mut Transformer,
    dialogue: &Dialogue,
    to: Side,
    unix_seconds: u32,
    tcap: (&[u8], &Message<'_>),
) -> Transformed {
    let Dialogue { mut state, ref policy, ref backend_quirks, rules } = *dialogue;
    let [route_rules, backend_rules] =
        [rules[0], RULE_SETS + rules[1]].map(|set| Some(&*CONFIG.settings.backends[set].rewrites));
    let ids = Ids { otid: Some(0x0a0b_0c0d.into()), dtid: Some(0x0102_0304.into()) };
    let protocol = Some(state.contexts()[0].protocol());
    let plan = TransformPlan { to, protocol, route_rules, backend_rules, ids };
    let mediation = Mediation {
        state: &mut state,
        plans: Plans::get(true),
        policy,
        backend_quirks,
        unix_seconds,
        write_fallback: &|writer| {
            writer.raw(&[0xa1, 6, 2, 1, 0x7f, 2, 1, 31]);
            Ok(())
        },
    };
    let mut notes = Vec::new();
    let note = |note: Note<'_>| {
        notes.push(match note {
            Note::RuleApplied(rule) => format!("applied {rule}"),
            Note::RuleFailed(failure) => format!("{failure:?}"),
            Note::Lost(label) => format!("lost {label}"),
            Note::Refused(label) => format!("refused {label}"),
            Note::SentToSwitch(message, pair) => format!("sent {pair:?} {:?}", course_of_call(message)),
        })
    };
    let emit = |edited: &Edited<'_>| {
        edited.write(&mut [0; MAX_DATA_LEN]).map(hex::encode).or(Err(DropReason::TooLong))
    };
    let outcome = transformer.apply(&plan, Some(mediation), tcap, note, emit);
    notes.sort();
    // A rule counts as applied once the message is written for the next step, or else when it is sent.
    notes.retain(|note| outcome.emitted.is_ok() || !note.starts_with("applied"));
    let replies = outcome.emitted.is_ok().then(|| transformer.replies());
    Transformed {
        emitted: outcome.emitted,
        notes,
        follow_up: format!("{:?} {replies:?}", outcome.follow_up),
        state,
    }
}

/// The operations of a message, with those arguments that the state of a call or the routing of assists reads.
fn course_of_call(message: &Message<'_>) -> Vec<String> {
    const READ: [Operation; 3] =
        [Operation::REQUEST_REPORT_BCSM_EVENT, Operation::CANCEL, Operation::ESTABLISH_TEMPORARY_CONNECTION];
    let describe = |component| match component {
        Ok(Component::Invoke(invoke)) => {
            let is_read = READ.iter().any(|operation| invoke.operation == Code::Local(operation.0));
            let argument = invoke.argument().ok().flatten().filter(|_| is_read);
            format!("{:?} {}", invoke.operation, hex::encode(argument.map_or(&[][..], |it| it.raw())))
        }
        Ok(Component::ReturnResult(_)) => "result".to_owned(),
        _ => "failure".to_owned(),
    };
    message.components().map(describe).collect()
}
