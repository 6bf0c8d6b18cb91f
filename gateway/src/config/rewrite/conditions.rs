//! Resolves `when` and `unless` into tests on fields.

use std::ops::RangeInclusive;

use capgate_config_file::{Conditions, List};
use capgate_engine::cap::{ByProtocol, Expectation, Test, number_format};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Format, Path, Root, Shape};

use super::field::FieldPaths;
use super::{literal, number};
use crate::config::diagnostics::Problem;
use crate::config::lists::subscribers;
use crate::config::notation::ValueError;
use crate::config::notation::characters::plain;
use crate::config::syntax::values::{ReadList, text};

const PROPERTIES: [&str; 5] = ["present", "nature", "plan", "presentation", "qualifier"];

/// Returns a warning for each number whose hyphen could be read in two ways.
pub(crate) fn ambiguities(conditions: &Conditions) -> impl Iterator<Item = Problem> {
    let lists = conditions.iter().filter_map(|(name, list)| {
        let field = *FieldPaths::resolve(name, name.get_ref()).ok()?.of_values().newest();
        number_format(field.member()).map(|_| subscribers::ambiguities(literal::kind_of(&field), list))
    });
    lists.flatten()
}

/// Resolves the conditions for each protocol. `beside` is the root of a rule's field, or `None` for a route,
/// which reads a Begin.
pub(crate) fn tests(conditions: &Conditions, beside: Option<Root>) -> Result<ByProtocol<Vec<Test>>, Problem> {
    let mut tests = ByProtocol::<Vec<_>>::default();
    for (name, list) in conditions.iter() {
        let (field, property) = match name.get_ref().rsplit_once('.') {
            Some((field, property)) if PROPERTIES.contains(&property) => (field, Some(property)),
            _ => (name.get_ref().as_str(), None),
        };
        let paths = FieldPaths::resolve(name, field)?;
        paths.check_in_message_of(beside, name)?;
        let paths = if property == Some("present") { paths } else { paths.of_values() };
        list.refuse_if_empty()?;
        // Each value has to be right in some protocol. In another it just never matches.
        for value in list.each_alone() {
            if !paths.iter().any(|path| expectation(path, property, &value).is_ok()) {
                expectation(paths.newest(), property, &value)?;
            }
        }
        let [wants_presence, wants_absence] = [true, false].map(|wanted| {
            let mut each = list.each_alone().map(|value| expectation(paths.newest(), property, &value));
            each.any(|one| matches!(one, Ok(Expectation::Present(present)) if present == wanted))
        });
        for &protocol in Protocol::ALL {
            // A list of both `true` and `false` holds whatever the message has.
            let tested = paths.get(protocol).filter(|_| !(wants_presence && wants_absence));
            let test = tested.and_then(|path| test_of_suitable(path, property, list));
            tests.get_mut(protocol).push(test.unwrap_or(Test::Always(wants_absence)));
        }
    }
    Ok(tests)
}

/// Returns a test for those values that the field can have in its protocol, or `None` if it can have none of
/// them.
fn test_of_suitable(field: &Path, property: Option<&str>, list: &List) -> Option<Test> {
    let values = list.spanned().get_ref().iter().zip(list.each_alone());
    let suitable = values.filter(|(_, alone)| expectation(field, property, alone).is_ok());
    let list = List::at(list.spanned().span(), suitable.map(|(value, _)| value.get_ref().clone()).collect());
    Some(Test::Field((*field).into(), expectation(field, property, &list).ok()?))
}

fn expectation(field: &Path, property: Option<&str>, list: &List) -> Result<Expectation, Problem> {
    fn each<T>(list: &List, read: impl Fn(&str) -> Result<T, ValueError>) -> Result<Vec<T>, Problem> {
        list.map(|value| read(text(value)).map_err(|error| Problem::of_value(value, error)))
    }
    let wrong = |cause: String, fix| Err(Problem::at(list.spanned(), cause, fix));
    Ok(match (property, number_format(field.member())) {
        (Some("present"), _) => Expectation::Present(each(list, literal::boolean)?[0]),
        (None, _) if literal::is_flag(field) => Expectation::Present(each(list, literal::boolean)?[0]),
        (Some(property), None) => {
            return wrong(
                format!("this is {}, which has no {property}", literal::describe(field)),
                "name a number",
            );
        }
        (Some("nature"), Some(format)) => {
            Expectation::Nature(list.map(|value| number::nature(value, format))?)
        }
        (Some("plan"), Some(format)) => Expectation::Plan(list.map(|value| number::plan(value, format))?),
        (Some("presentation"), Some(format)) => {
            Expectation::Presentation(list.map(|value| number::presentation(value, format))?)
        }
        (Some(_), Some(format)) => {
            Expectation::Qualifier(list.map(|value| number::qualifier(value, format))?)
        }
        (None, None) if matches!(field.member().of().shape(), Shape::Octets(Format::AccessPointName)) => {
            Expectation::Octets(each(list, |text| Ok(literal::labels(text)))?)
        }
        (None, Some(_)) => {
            Expectation::Digits(subscribers::patterns(literal::kind_of(field), list)?.into_iter().collect())
        }
        (None, None) if literal::is_scalar(field) => {
            Expectation::Values(each(list, |text| range(text, field))?)
        }
        (None, None) if matches!(field.member().of().shape(), Shape::Text) => {
            Expectation::Octets(each(list, |text| Ok(text.into()))?)
        }
        (None, None) if field.member().of().members().is_empty() => {
            Expectation::Octets(each(list, literal::octets)?)
        }
        (None, None) => {
            return wrong(
                format!("this is {}", literal::describe(field)),
                "name one of its members, or add `.present`",
            );
        }
    })
}

/// Reads one value, or a range of two with a dash. The names of values may hold dashes themselves.
fn range(text: &str, field: &Path) -> Result<RangeInclusive<i64>, ValueError> {
    let text = &*plain(text);
    let ends = text
        .split_once("..")
        .or_else(|| text.split_once('-'))
        .filter(|(first, _)| first.starts_with(|digit: char| digit.is_ascii_digit()));
    let (first, last) = ends.unwrap_or((text, text));
    let range = literal::scalar(first.trim(), field)?..=literal::scalar(last.trim(), field)?;
    if range.is_empty() {
        Err(ValueError::new(format!("the range `{text}` runs backwards"), "put the lower end first"))
    } else {
        Ok(range)
    }
}
