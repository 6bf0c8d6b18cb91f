//! One rule, resolved for one protocol, and the new content that it gives a field.

use std::sync::Arc;

use capgate_parser::ber::{Tlv, Writer};
use capgate_parser::cap::{Operation, Protocol, Service};
use capgate_parser::schema::{Field, Member, Number, NumberBuf, NumberFormat, Path, Root, Value};
use serde::Deserialize;

use super::error::RewriteError;
use super::lookup::LookupTable;
use super::number::{NumberEdit, NumberOctets, put_digits, written};
use crate::cap::{Scope, Test, encode, value_of};

const RESTRICTED: u8 = 1;

/// A rewrite rule.
#[derive(Debug)]
pub struct Rule {
    /// The rule's index among all rules of the configuration.
    pub id: u16,
    pub path: Path,
    /// The rule applies if all of `when` hold, unless all of `unless` hold too.
    pub when: Vec<Test>,
    pub unless: Vec<Test>,
    pub action: Action,
    pub on_failure: OnFailure,
}

/// What becomes of a message to which a rule cannot be applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnFailure {
    /// The message goes on without this rule's edits.
    #[default]
    Skip,
    /// The dialogue ends with its route's fallback.
    Fallback,
}

/// What a rule does to its field.
#[derive(Debug)]
pub enum Action {
    Remove,
    /// Adds an empty element, unless the field is there.
    Ensure,
    Write(Source),
    WriteNumber(NumberFormat, Source, NumberEdit),
    /// The rule is sound for other protocols, but cannot be carried out in this one.
    Fail(RewriteError),
}

/// Where a field's new value comes from.
#[derive(Debug)]
pub enum Source {
    /// The field's own value.
    Own,
    /// For a number, its digits, perhaps after [`PLUS`](super::PLUS). For any other field, its content.
    Literal(Vec<u8>),
    Copy(Box<Path>),
    Lookup {
        key: Box<Path>,
        table: Arc<LookupTable>,
        as_prefix: bool,
    },
}

impl Rule {
    /// True if the rule may change one of these members of an InitialDP, an InitialDPSMS or an InitialDPGPRS.
    pub fn writes_in_trigger(&self, members: &[&str]) -> bool {
        matches!(self.path.root(), Root::Argument(operation) if Service::opened_by(operation).is_some())
            && self.path.steps().first().is_none_or(|step| members.contains(&step.member().name()))
    }

    /// True if the rule may change the number that a Connect leads to.
    pub(super) fn writes_destination(&self) -> bool {
        self.path.root() == Root::Argument(Operation::CONNECT)
            && self
                .path
                .steps()
                .first()
                .is_none_or(|step| step.member().name() == "destinationRoutingAddress")
    }

    /// The other fields that the rule depends on.
    pub(super) fn reads(&self) -> impl Iterator<Item = &Path> {
        let source = match &self.action {
            Action::Write(source) | Action::WriteNumber(_, source, _) => match source {
                Source::Copy(path) | Source::Lookup { key: path, .. } => Some(&**path),
                Source::Own | Source::Literal(_) => None,
            },
            Action::Remove | Action::Ensure | Action::Fail(_) => None,
        };
        self.when.iter().chain(&self.unless).filter_map(Test::path).chain(source)
    }

    /// True if the rule's conditions hold.
    #[inline]
    pub(super) fn applies(&self, scope: &Scope<'_, '_>) -> Result<bool, RewriteError> {
        let all_hold = |tests: &[Test]| {
            tests
                .iter()
                .map(|test| test.holds(scope))
                .find(|outcome| *outcome != Ok(true))
                .unwrap_or(Ok(true))
        };
        Ok((self.when.is_empty() || all_hold(&self.when)?)
            && (self.unless.is_empty() || !all_hold(&self.unless)?))
    }

    /// The content that the field is to have, or `None` if there is nothing to write.
    #[inline(always)]
    pub(super) fn content<'c>(
        &'c self,
        old: Option<&Field<'c>>,
        scope: &Scope<'c, '_>,
        octets: &'c mut NumberOctets,
        spare: &mut [u8],
    ) -> Result<Option<&'c [u8]>, RewriteError> {
        let content = match &self.action {
            Action::Remove | Action::Write(Source::Own) => None,
            Action::Ensure => return Ok(old.is_none().then_some(&[])),
            Action::Fail(error) => return Err(*error),
            Action::WriteNumber(format, source, edit) => {
                return self.number(*format, source, edit, old, scope, octets);
            }
            Action::Write(Source::Literal(content)) => return Ok(Some(content)),
            Action::Write(Source::Copy(path)) => scope.first(path)?.as_ref().map(content_of),
            Action::Write(Source::Lookup { key, table, .. }) => look_up(table, key, scope)?,
        };
        match content {
            Some(content) if !is_valid(self.path.member(), self.path.protocol(), content, spare) => {
                Err(RewriteError::OutOfBounds)
            }
            _ => Ok(content),
        }
    }

    #[inline(never)]
    fn number<'c>(
        &self,
        format: NumberFormat,
        source: &Source,
        edit: &NumberEdit,
        old: Option<&Field<'_>>,
        scope: &Scope<'_, '_>,
        octets: &'c mut NumberOctets,
    ) -> Result<Option<&'c [u8]>, RewriteError> {
        let keeps_digits = matches!(source, Source::Own | Source::Lookup { as_prefix: true, .. });
        let old = old.map(value_of).transpose();
        let mut number = match old.and_then(|old| with_digits(old).map(NumberBuf::of).transpose()) {
            Ok(Some(old)) => old,
            Err(error) if keeps_digits => return Err(error.into()),
            _ if keeps_digits => return Ok(None),
            _ => NumberBuf::new(format),
        };
        // A number whose presentation is restricted stays so, whatever digits it gets.
        if let Ok(Some(Value::Number(old))) = old
            && old.presentation() == Some(RESTRICTED)
        {
            number.set_presentation(RESTRICTED)?;
        }
        let (all, out_of_bounds) = (number.digits().len(), |_| RewriteError::OutOfBounds);
        let mut prefix = &[][..];
        match source {
            Source::Own => {}
            Source::Literal(digits) => put_digits(&mut number, all, digits).map_err(out_of_bounds)?,
            Source::Copy(path) => match with_digits(scope.first(path)?.as_ref().map(value_of).transpose()?) {
                Some(other) => number.copy_from(other).map_err(out_of_bounds)?,
                None => return Ok(None),
            },
            Source::Lookup { key, table, as_prefix } => match look_up(table, key, scope)? {
                Some(digits) if *as_prefix => prefix = digits,
                Some(digits) => put_digits(&mut number, all, digits).map_err(out_of_bounds)?,
                None => return Ok(None),
            },
        }
        if !edit.apply(&mut number, prefix).map_err(out_of_bounds)? {
            return Ok(None);
        }
        written(&number, &self.path, octets).map(Some).ok_or(RewriteError::OutOfBounds)
    }
}

/// A number without digits, such as one that is "not available", counts as absent.
#[inline(always)]
fn with_digits(value: Option<Value<'_>>) -> Option<Number<'_>> {
    match value {
        Some(Value::Number(number)) if number.digits().iter().next().is_some() => Some(number),
        _ => None,
    }
}

fn look_up<'t>(
    table: &'t LookupTable,
    key: &Path,
    scope: &Scope<'_, '_>,
) -> Result<Option<&'t [u8]>, RewriteError> {
    Ok(scope.first(key)?.as_ref().map(value_of).transpose()?.and_then(|key| table.get(key)))
}

/// The content of an untagged CHOICE is its whole alternative, as if it had a tag around it.
pub(super) fn content_of<'a>(field: &Field<'a>) -> &'a [u8] {
    if field.member().tag().is_some() { field.element().content() } else { field.element().raw() }
}

/// True if `member` may have this content. `spare` is a buffer to work in.
pub fn is_valid(member: &'static Member, protocol: Protocol, content: &[u8], spare: &mut [u8]) -> bool {
    let mut writer = Writer::new(spare);
    encode(&mut writer, [member].into_iter(), content);
    let element = writer.finish().and_then(Tlv::parse);
    element.is_ok_and(|(element, rest)| {
        rest.is_empty() && Field::new(member, element, protocol).and_then(|field| field.validate()).is_ok()
    })
}
