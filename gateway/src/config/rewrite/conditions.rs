//! `when` and `unless`: tables from the names of fields to the values that match.

use std::fmt;
use std::ops::RangeInclusive;

use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Format, Path, Root, Shape};
use serde::de::{self, Deserialize, Deserializer};
use toml::Spanned;

use super::field::Paths;
use super::literal::{self, Fault};
use super::number;
use crate::config::error::Problem;
use crate::config::file::Name;
use crate::config::subscribers;
use crate::config::text::plain;
use crate::config::values::{List, Scalar, text};
use capgate_engine::cap::{ByProtocol, Expectation, Test};

const PROPERTIES: [&str; 5] = ["present", "nature", "plan", "presentation", "qualifier"];

/// Each dotted name with its values, however TOML has nested the parts of the name.
pub(in crate::config) struct Conditions(Vec<(Name, List)>);

impl Conditions {
    /// Whether each of `others` stands here too, with the same values.
    pub(super) fn includes(&self, others: &Self) -> bool {
        others.0.iter().all(|(other_name, other_list)| {
            self.0.iter().any(|(name, list)| {
                let [own, other] = [list, other_list].map(|list| list.place().get_ref().iter().map(text));
                name.get_ref().eq_ignore_ascii_case(other_name.get_ref()) && own.eq(other)
            })
        })
    }

    /// A warning for each number whose hyphen could be read in two ways.
    pub(in crate::config) fn doubts(&self) -> impl Iterator<Item = Problem> {
        let lists = self.0.iter().filter_map(|(name, list)| {
            let field = *Paths::resolve(name, name.get_ref()).ok()?.of_values().newest();
            capgate_engine::cap::number_format(field.member())
                .map(|_| subscribers::doubts(literal::kind_of(&field), list))
        });
        lists.flatten()
    }

    /// Whether one is on something inside the list or the group with this name.
    pub(super) fn reads_within(&self, field: &str) -> bool {
        let start = format!("{}.", field.to_lowercase());
        self.0
            .iter()
            .map(|(name, _)| name.get_ref().to_lowercase() + ".")
            .any(|name| name.strip_prefix(&start).is_some_and(|rest| rest != "present."))
    }
}

enum Node {
    Values(Vec<Scalar>),
    Table(Vec<(Name, List)>),
}

struct NodeVisitor;

impl<'de> de::Visitor<'de> for NodeVisitor {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or a list of values")
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Node, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Node, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Node, E> {
        Ok(Node::Values(vec![Scalar(value.trim().to_owned())]))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Node, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Node::Values)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Node, A::Error> {
        let mut entries = Vec::new();
        while let Some((key, node)) = map.next_entry::<Name, Node>()? {
            let below = |(name, list): (Name, List)| {
                (Spanned::new(name.span(), format!("{}.{}", key.get_ref(), name.get_ref())), list)
            };
            match node {
                Node::Values(values) => entries.push((key.clone(), List::at(key.span(), values))),
                Node::Table(inner) => entries.extend(inner.into_iter().map(below)),
            }
        }
        if entries.is_empty() {
            Err(de::Error::custom("this table of conditions is empty"))
        } else {
            Ok(Node::Table(entries))
        }
    }
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NodeVisitor)
    }
}

impl<'de> Deserialize<'de> for Conditions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Node::deserialize(deserializer)? {
            Node::Table(entries) => Ok(Self(entries)),
            Node::Values(_) => Err(de::Error::invalid_type(
                de::Unexpected::Other("a value"),
                &"a table, as in { initialDP.serviceKey = 1 }",
            )),
        }
    }
}

/// `beside` is the root of a rule's field; `None` for a route, which reads a Begin.
pub(in crate::config) fn tests(
    conditions: &Conditions,
    beside: Option<Root>,
) -> Result<ByProtocol<Vec<Test>>, Problem> {
    let mut tests = ByProtocol::<Vec<_>>::default();
    for (name, list) in &conditions.0 {
        let (field, property) = match name.get_ref().rsplit_once('.') {
            Some((field, property)) if PROPERTIES.contains(&property) => (field, Some(property)),
            _ => (name.get_ref().as_str(), None),
        };
        let paths = Paths::resolve(name, field)?;
        paths.check_in_message_of(beside, name)?;
        let paths = if property == Some("present") { paths } else { paths.of_values() };
        list.refuse_if_empty()?;
        // Each value has to be right in some protocol. In another it just never matches.
        for value in list.singly() {
            if !paths.iter().any(|path| expectation(path, property, &value).is_ok()) {
                expectation(paths.newest(), property, &value)?;
            }
        }
        let [wants_presence, wants_absence] = [true, false].map(|wanted| {
            let mut each = list.singly().map(|value| expectation(paths.newest(), property, &value));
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

/// A test for those of the values that the field can have in its protocol. `None` if it can have none.
fn test_of_suitable(field: &Path, property: Option<&str>, list: &List) -> Option<Test> {
    let values = list.place().get_ref().iter().zip(list.singly());
    let suitable = values.filter(|(_, alone)| expectation(field, property, alone).is_ok());
    let list = List::at(list.place().span(), suitable.map(|(value, _)| value.get_ref().clone()).collect());
    Some(Test::Field((*field).into(), expectation(field, property, &list).ok()?))
}

fn expectation(field: &Path, property: Option<&str>, list: &List) -> Result<Expectation, Problem> {
    fn each<T>(list: &List, read: impl Fn(&str) -> Result<T, Fault>) -> Result<Vec<T>, Problem> {
        list.map(|value| read(text(value)).map_err(|fault| fault.at(value)))
    }
    let wrong = |cause: String, fix| Err(Problem::at(list.place(), cause, fix));
    Ok(match (property, capgate_engine::cap::number_format(field.member())) {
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

/// One value, or two with a dash. Names may hold dashes themselves.
fn range(text: &str, field: &Path) -> Result<RangeInclusive<i64>, Fault> {
    let text = &*plain(text);
    let ends = text
        .split_once("..")
        .or_else(|| text.split_once('-'))
        .filter(|(first, _)| first.starts_with(|digit: char| digit.is_ascii_digit()));
    let (first, last) = ends.unwrap_or((text, text));
    let range = literal::scalar(first.trim(), field)?..=literal::scalar(last.trim(), field)?;
    if range.is_empty() {
        Err(Fault(format!("the range `{text}` runs backwards"), "put the lower end first".to_owned()))
    } else {
        Ok(range)
    }
}
