//! The fields of a Begin that routes can test. Each is read only when a route asks for it.

use std::cell::Cell;

use capgate_parser::ber::{Class, Oid};
use capgate_parser::cap::{Context, Operation, Protocol, Service, Trigger};
use capgate_parser::sccp::Address;
use capgate_parser::tcap::{Code, Component, Components, Message, Problem, Reject};
use capgate_parser::{Digits, Error, ErrorKind};

use super::Contexts;
use crate::base::{NetworkId, Number, PartyNumber};
use crate::m3ua::LinkId;

/// A component that routing needs but cannot read, and the Reject that says so.
#[derive(Clone, Copy, Debug)]
pub struct Unreadable {
    pub error: Error,
    pub reject: Reject,
}

impl Unreadable {
    pub(super) fn component(error: Error) -> Self {
        let problem = match error.kind() {
            ErrorKind::UnknownType => Problem::UNRECOGNIZED_COMPONENT,
            ErrorKind::Missing | ErrorKind::Unexpected | ErrorKind::BadValue => Problem::MISTYPED_COMPONENT,
            _ => Problem::BADLY_STRUCTURED_COMPONENT,
        };
        Self { error, reject: Reject { id: None, problem } }
    }
}

/// The value of a field, `None` if it is absent, or an error if it is malformed.
type FieldResult<T> = Result<Option<T>, Unreadable>;

/// A field that has been read. One that is malformed is read again each time, because that is rare and its error is large.
struct Memo<T>(Cell<Option<Option<T>>>);

impl<T: Copy> Memo<T> {
    #[inline(always)]
    fn get_or_read(&self, read: impl FnOnce() -> FieldResult<T>) -> FieldResult<T> {
        match self.0.get() {
            Some(value) => Ok(value),
            None => read().inspect(|&value| self.0.set(Some(value))),
        }
    }
}

/// The routing fields of the message that opens a dialogue. A field is read when it is first asked for, so a
/// fault in a field that no route uses does no harm.
pub struct RoutingFields<'a> {
    pub network: NetworkId,
    pub link: LinkId,
    pub called: &'a Address<'a>,
    pub calling: &'a Address<'a>,
    pub context: Option<Oid<'a>>,
    /// The standard context that `context` is treated as. It is `None` for TCAP that is neither CAP nor INAP.
    pub known_context: Option<&'static Context>,
    pub components: Components<'a>,
    trigger: Result<Option<Trigger<'a>>, Error>,
    service_key: Memo<u32>,
    imsi: Memo<Number>,
    calling_number: Memo<PartyNumber>,
    called_number: Memo<PartyNumber>,
}

impl<'a> RoutingFields<'a> {
    /// Fails if the application context is there but cannot be read.
    #[inline(always)]
    pub fn new(
        contexts: &Contexts,
        (network, link): (NetworkId, LinkId),
        called: &'a Address<'a>,
        calling: &'a Address<'a>,
        message: &Message<'a>,
    ) -> Result<Self, Error> {
        let context = message.dialogue()?.map(|dialogue| dialogue.context()).transpose()?.flatten();
        let known_context = context.and_then(|oid| contexts.of(oid, message.components()));
        let trigger = match (context, known_context) {
            (_, Some(_)) => Trigger::find(message.components()),
            (Some(_), None) => Ok(None),
            // Without a context only InitialDP is safe to assume: MAP has no operation 0, but has 60.
            (None, None) => Ok(Trigger::find(message.components())
                .unwrap_or(None)
                .filter(|trigger| trigger.service() == Service::Call)),
        };
        Ok(Self {
            network,
            link,
            called,
            calling,
            context,
            known_context,
            components: message.components(),
            trigger,
            service_key: Memo(Cell::new(None)),
            imsi: Memo(Cell::new(None)),
            calling_number: Memo(Cell::new(None)),
            called_number: Memo(Cell::new(None)),
        })
    }

    /// Returns whether the operation codes have their CAP meaning.
    pub fn is_cap(&self) -> bool {
        self.known_context.is_some() || self.service().is_some()
    }

    #[inline(always)]
    pub fn protocol(&self) -> Option<Protocol> {
        match self.known_context {
            Some(context) => Some(context.protocol()),
            None => self.implied_protocol(),
        }
    }

    #[cold]
    #[inline(never)]
    fn implied_protocol(&self) -> Option<Protocol> {
        let implied = self.components.clone().flatten().find_map(|it| implied_protocol(&it));
        self.service().map(|_| implied.unwrap_or(Protocol::InapCs1))
    }

    /// Returns the Reject for a field that cannot be read. It names the trigger, or else the first Invoke.
    pub(super) fn mistyped(&self, error: Error) -> Unreadable {
        let first_id = self.components.clone().find_map(|component| match component {
            Ok(Component::Invoke(invoke)) => Some(invoke.id),
            _ => None,
        });
        match (self.components.clone().find_map(Result::err), self.trigger) {
            (Some(error), _) => Unreadable::component(error),
            (None, trigger) => {
                let id = trigger.ok().flatten().map(|trigger| trigger.invoke_id()).or(first_id);
                Unreadable { error, reject: Reject { id, problem: Problem::MISTYPED_PARAMETER } }
            }
        }
    }

    #[inline(always)]
    pub fn service(&self) -> Option<Service> {
        self.trigger.as_ref().ok()?.as_ref().map(Trigger::service)
    }

    #[inline(always)]
    pub fn service_key(&self) -> FieldResult<u32> {
        self.service_key.get_or_read(
            #[inline(always)]
            || {
                self.member(
                    #[inline(always)]
                    |trigger| trigger.service_key(),
                )
            },
        )
    }

    pub fn event_type(&self) -> FieldResult<(Service, u8)> {
        Ok(self.service().zip(self.member(Trigger::event_type)?))
    }

    #[inline(always)]
    pub fn imsi(&self) -> FieldResult<Number> {
        self.imsi.get_or_read(|| self.read_imsi())
    }

    #[inline(never)]
    fn read_imsi(&self) -> FieldResult<Number> {
        Ok(self.member(Trigger::imsi)?.map(Number::of))
    }

    pub fn calling_number(&self) -> FieldResult<PartyNumber> {
        self.calling_number.get_or_read(|| self.number(Trigger::calling_number))
    }

    pub fn called_number(&self) -> FieldResult<PartyNumber> {
        self.called_number.get_or_read(|| self.number(Trigger::called_number))
    }

    /// Returns the IMSI, or the calling number where there is none, as in CS1.
    #[inline(always)]
    pub fn subscriber(&self) -> FieldResult<Number> {
        match self.imsi()? {
            None => Ok(self.calling_number().unwrap_or(None).map(|number| number.digits)),
            imsi => Ok(imsi),
        }
    }

    fn number(
        &self,
        read: impl Fn(&Trigger<'a>) -> Result<Option<Digits<'a>>, Error>,
    ) -> FieldResult<PartyNumber> {
        Ok(self.member(read)?.map(PartyNumber::of))
    }

    #[inline(always)]
    fn member<T>(&self, read: impl Fn(&Trigger<'a>) -> Result<Option<T>, Error>) -> FieldResult<T> {
        let Some(trigger) = self.trigger.as_ref().map_err(|&error| Unreadable::component(error))? else {
            return Ok(None);
        };
        let reject = || Reject { id: Some(trigger.invoke_id()), problem: Problem::MISTYPED_PARAMETER };
        read(trigger).map_err(|error| Unreadable { error, reject: reject() })
    }
}

/// Returns the protocol of an InitialDP that came without a context. That is CAP v2 if it has one of CAP's
/// own members, which start at tag 50, and else INAP CS1.
pub fn implied_protocol(component: &Component<'_>) -> Option<Protocol> {
    let Component::Invoke(invoke) = component else { return None };
    let argument =
        invoke.argument().ok()?.filter(|_| invoke.operation == Code::Local(Operation::INITIAL_DP.0))?;
    let mut tags = argument.children().flatten().map(|member| member.tag());
    let is_cap = tags.any(|tag| tag.class() == Class::Context && tag.number() >= 50);
    Some(if is_cap { Protocol::CapV2 } else { Protocol::InapCs1 })
}
