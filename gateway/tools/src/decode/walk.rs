//! Walks over the fields of a component for all three output formats. The fields get the names that the
//! configuration uses for them.

use capgate_parser::Error;
use capgate_parser::ber::{Class, MAX_DEPTH, Reader, Tag, Tlv};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Child, Field, Member, Shape, Type, Value};
use capgate_parser::tcap::Component;
use smallvec::SmallVec;

use super::component::ParsedComponent;
use super::error::{DecodeError, DecodeErrorKind, octets_after};

/// The name of octets that are not BER.
pub(super) const UNREADABLE: &str = "unreadable";

#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    /// A composite field. The deeper nodes that follow it are its members.
    Branch,
    Leaf(Leaf<'a>),
    Error(DecodeError),
}

#[derive(Clone, Copy)]
pub(super) enum Leaf<'a> {
    Value(Field<'a>, Value<'a>),
    /// The content of an element that the schema does not explain.
    Raw(&'a [u8]),
    /// A composite without members.
    Empty,
}

/// The name and the depth of a node.
#[derive(Clone, Copy)]
pub(super) struct FieldPath<'p> {
    /// The whole dotted name.
    pub path: &'p str,
    /// The part of the dotted name that follows the name of the parent.
    pub name: &'p str,
    pub depth: usize,
}

pub(super) struct Walk<'w, 'a, V> {
    path: &'w mut String,
    name_at: usize,
    depth: usize,
    message: &'a [u8],
    visit: V,
}

/// An inline member whose name is left out of the path, with a link to the inline member around it.
struct InlineParent<'w> {
    parent: &'static Type,
    member: &'static Member,
    outer: Option<&'w InlineParent<'w>>,
}

/// Counts how often each name or tag has occurred among the members of one element.
struct Occurrences<K>(SmallVec<[(K, usize); 32]>);

impl<K: PartialEq> Occurrences<K> {
    fn new() -> Self {
        Self(SmallVec::new())
    }

    fn count(&mut self, key: K) -> usize {
        let Some((_, count)) = self.0.iter_mut().find(|(seen, _)| *seen == key) else {
            self.0.push((key, 1));
            return 1;
        };
        *count += 1;
        *count
    }

    fn has(&self, key: K) -> bool {
        self.0.iter().any(|(seen, _)| *seen == key)
    }
}

impl<'w, 'a, V: FnMut(FieldPath<'_>, Node<'a>)> Walk<'w, 'a, V> {
    /// Starts a walk. Offsets are relative to `message`, and `path` is a scratch buffer.
    pub(super) fn new(path: &'w mut String, message: &'a [u8], visit: V) -> Self {
        path.clear();
        Self { path, name_at: 0, depth: 0, message, visit }
    }

    /// Visits the fields of a component. The operation or the error is the only node of depth 0, and is not
    /// visited if the component carries nothing.
    pub(super) fn component(mut self, parsed: &ParsedComponent<'a>, protocol: Option<Protocol>) {
        match parsed.name {
            Some(name) => self.path.push_str(name),
            None => put!(self.path, "{}", parsed.title()),
        }
        if parsed.payload.is_empty() {
            if protocol.is_some_and(|protocol| parsed.lacks_value(protocol)) {
                self.emit_error_at(parsed.element.raw(), DecodeErrorKind::MissingValue);
            }
        } else if let Component::ReturnResult(_) = parsed.component {
            self.emit(Node::Branch);
            self.below(|path| path.push_str("result"), |walk| walk.payload(parsed, protocol));
        } else {
            self.payload(parsed, protocol);
        }
    }

    /// Visits a series of elements that no schema describes, as the members of `name`.
    pub(super) fn generic(mut self, name: &str, elements: &'a [u8]) {
        self.path.push_str(name);
        self.emit(Node::Branch);
        self.elements(elements);
    }

    fn payload(&mut self, parsed: &ParsedComponent<'a>, protocol: Option<Protocol>) {
        if let (Some(member), Some(protocol), Ok((element, surplus))) =
            (parsed.member, protocol, Tlv::parse(parsed.payload))
        {
            match Field::new(member, element, protocol) {
                Ok(field) => {
                    self.field(field);
                    if !surplus.is_empty() {
                        self.emit_error_at(surplus, DecodeErrorKind::Surplus);
                        self.below(|path| path.push_str("surplus"), |walk| walk.leaf(Leaf::Raw(surplus)));
                    }
                    return;
                }
                Err(error) => {
                    self.emit(Node::Branch);
                    self.emit_parser_error(error);
                }
            }
        } else {
            self.emit(Node::Branch);
        }
        self.elements(parsed.payload);
    }

    fn field(&mut self, field: Field<'a>) {
        let element = field.element();
        match field.value().and_then(|value| field.children().map(|_| value)) {
            Ok(Value::Composite) if field.type_().is_list() => self.list(field),
            Ok(Value::Composite) => {
                self.emit(if content(field).is_empty() { Node::Leaf(Leaf::Empty) } else { Node::Branch });
                self.members(field, None);
            }
            Ok(value) => {
                self.leaf(Leaf::Value(field, value));
                match (field.type_().shape(), value) {
                    (Shape::Integer(_), Value::Integer(value)) => {
                        self.check_bounds(field, "the value", value)
                    }
                    (Shape::Octets(_) | Shape::Text, _) => {
                        self.check_bounds(field, "the length", element.content().len() as i64)
                    }
                    _ => {}
                }
            }
            Err(error) => {
                self.leaf(Leaf::Raw(element.content()));
                self.emit_parser_error(error);
            }
        }
    }

    fn list(&mut self, list: Field<'a>) {
        let count = Reader::new(content(list)).count();
        let is_single =
            count == 1 && list.type_().bounds(list.protocol()).is_some_and(|bounds| *bounds.end() == 1);
        let (name_len, mut rest) = (self.path.len(), content(list));
        if count == 0 {
            self.leaf(Leaf::Empty);
        }
        for (index, child) in list.children().into_iter().flatten().enumerate() {
            if !is_single {
                self.path.extend(["[", itoa::Buffer::new().format(index + 1), "]"]);
            }
            match child {
                Ok(Child::Known(element)) => {
                    self.field(element);
                    rest = octets_after(element.element().raw(), rest);
                }
                Ok(Child::Unknown(element)) => {
                    self.emit(Node::Branch);
                    self.unknown(element, 1, None);
                    rest = octets_after(element.raw(), rest);
                }
                Err(error) => {
                    self.emit(Node::Branch);
                    self.unreadable(rest, error, None);
                }
            }
            self.path.truncate(name_len);
        }
        self.check_bounds(list, "the count of elements", count as i64);
    }

    fn members(&mut self, parent: Field<'a>, inline_parent: Option<&InlineParent<'_>>) {
        let (mut names, mut tags, mut rest) = (Occurrences::new(), Occurrences::new(), content(parent));
        for child in parent.children().into_iter().flatten() {
            let element = match child {
                Ok(Child::Known(field)) if names.count(field.member().name()) == 1 => {
                    self.member(parent.type_(), field, inline_parent);
                    field.element()
                }
                Ok(Child::Known(repeated)) => {
                    let element = repeated.element();
                    self.unknown(element, tags.count(element.tag().constructed()), inline_parent);
                    self.emit_error_at(element.raw(), DecodeErrorKind::Repeated);
                    element
                }
                Ok(Child::Unknown(element)) => {
                    self.unknown(element, tags.count(element.tag().constructed()), inline_parent);
                    element
                }
                Err(error) => return self.unreadable(rest, error, inline_parent),
            };
            rest = octets_after(element.raw(), rest);
        }
        if let Shape::Sequence(members) = parent.type_().shape() {
            for member in members.iter().filter(|member| member.is_mandatory_in(parent.protocol())) {
                if !names.has(member.name()) {
                    self.emit_error_at(parent.element().raw(), DecodeErrorKind::MissingMember(member.name()));
                }
            }
        }
    }

    fn member(&mut self, parent: &'static Type, field: Field<'a>, outer: Option<&InlineParent<'_>>) {
        let member = field.member();
        let has_members = || field.children().is_ok_and(|mut children| children.next().is_some());
        if member.is_inline() && !field.type_().is_list() && has_members() {
            return self.members(field, Some(&InlineParent { parent, member, outer }));
        }
        let spelled_out =
            outer.filter(|inline_parent| inline_parent.is_ambiguous(member.name(), field.protocol()));
        let name = |path: &mut String| {
            InlineParent::spell(spelled_out, path);
            path.push_str(member.name());
        };
        self.below(name, |walk| walk.field(field));
    }

    /// Visits an element that the schema does not know. Its path names the inline members around it, because
    /// a tag alone would not say where it is.
    fn unknown(&mut self, element: Tlv<'a>, occurrence: usize, inline_parent: Option<&InlineParent<'_>>) {
        let name = |path: &mut String| {
            InlineParent::spell(inline_parent, path);
            put_tag(path, element.tag(), occurrence);
        };
        self.below(name, |walk| walk.leaf(Leaf::Raw(element.content())));
    }

    fn unreadable(&mut self, octets: &'a [u8], error: Error, inline_parent: Option<&InlineParent<'_>>) {
        let name = |path: &mut String| {
            InlineParent::spell(inline_parent, path);
            path.push_str(UNREADABLE);
        };
        self.below(name, |walk| walk.leaf(Leaf::Raw(octets)));
        self.emit_parser_error(error);
    }

    fn elements(&mut self, mut rest: &'a [u8]) {
        let mut tags = Occurrences::new();
        while !rest.is_empty() {
            let (element, after) = match Tlv::parse(rest) {
                Ok(parsed) => parsed,
                Err(error) => return self.unreadable(rest, error, None),
            };
            let (tag, content) = (element.tag(), element.content());
            let name = |path: &mut String| put_tag(path, tag, tags.count(tag.constructed()));
            self.below(name, |walk| match tag.is_constructed() && walk.depth < MAX_DEPTH {
                true if content.is_empty() => walk.leaf(Leaf::Empty),
                true => {
                    walk.emit(Node::Branch);
                    walk.elements(content);
                }
                false => walk.leaf(Leaf::Raw(content)),
            });
            rest = after;
        }
    }

    fn check_bounds(&mut self, field: Field<'a>, what: &'static str, measure: i64) {
        if let Some(bounds) = field.type_().bounds(field.protocol())
            && !bounds.contains(&measure)
        {
            let (least, most) = bounds.into_inner();
            self.emit_error_at(field.element().raw(), DecodeErrorKind::OutOfBounds { what, least, most });
        }
    }

    fn below(&mut self, name: impl FnOnce(&mut String), inside: impl FnOnce(&mut Self)) {
        let (len, name_at) = (self.path.len(), self.name_at);
        self.path.push('.');
        name(self.path);
        (self.name_at, self.depth) = (len + 1, self.depth + 1);
        inside(self);
        (self.name_at, self.depth) = (name_at, self.depth - 1);
        self.path.truncate(len);
    }

    fn leaf(&mut self, leaf: Leaf<'a>) {
        self.emit(Node::Leaf(leaf));
    }

    fn emit_parser_error(&mut self, error: Error) {
        self.emit(Node::Error(DecodeError::of(error, self.message)));
    }

    fn emit_error_at(&mut self, at: &[u8], cause: DecodeErrorKind) {
        self.emit(Node::Error(DecodeError::at(at, self.message, cause)));
    }

    fn emit(&mut self, node: Node<'a>) {
        (self.visit)(
            FieldPath { path: self.path, name: &self.path[self.name_at..], depth: self.depth },
            node,
        );
    }
}

impl InlineParent<'_> {
    /// Returns whether `name` could also mean another field if the inline members were left out.
    fn is_ambiguous(&self, name: &str, protocol: Protocol) -> bool {
        let is_rival = |other: &Member| other.name() != self.member.name() && offers(other, name, protocol);
        self.member.name().eq_ignore_ascii_case(name)
            || self.parent.members().iter().any(is_rival)
            || self.outer.is_some_and(|outer| outer.is_ambiguous(name, protocol))
    }

    fn spell(inline_parent: Option<&Self>, path: &mut String) {
        if let Some(inline_parent) = inline_parent {
            Self::spell(inline_parent.outer, path);
            path.extend([inline_parent.member.name(), "."]);
        }
    }
}

fn offers(member: &Member, name: &str, protocol: Protocol) -> bool {
    member.is_accepted_in(protocol)
        && (member.name().eq_ignore_ascii_case(name)
            || member.is_inline() && member.of().members().iter().any(|inner| offers(inner, name, protocol)))
}

/// Returns the elements of a composite field. For an untagged CHOICE, that is its alternative.
fn content(field: Field<'_>) -> &[u8] {
    if field.member().tag().is_some() { field.element().content() } else { field.element().raw() }
}

/// Appends a tag as ASN.1 writes it. A repeated tag is numbered, so that no two names are the same.
fn put_tag(path: &mut String, tag: Tag, occurrence: usize) {
    match (tag.class(), tag.number()) {
        (Class::Context, number) => path.extend(["[", itoa::Buffer::new().format(number), "]"]),
        (Class::Application, number) => put!(path, "[APPLICATION {number}]"),
        (Class::Private, number) => put!(path, "[PRIVATE {number}]"),
        (Class::Universal, 1) => path.push_str("BOOLEAN"),
        (Class::Universal, 2) => path.push_str("INTEGER"),
        (Class::Universal, 3) => path.push_str("BIT STRING"),
        (Class::Universal, 4) => path.push_str("OCTET STRING"),
        (Class::Universal, 5) => path.push_str("NULL"),
        (Class::Universal, 6) => path.push_str("OBJECT IDENTIFIER"),
        (Class::Universal, 8) => path.push_str("EXTERNAL"),
        (Class::Universal, 10) => path.push_str("ENUMERATED"),
        (Class::Universal, 16) => path.push_str("SEQUENCE"),
        (Class::Universal, 17) => path.push_str("SET"),
        (Class::Universal, number) => put!(path, "[UNIVERSAL {number}]"),
    }
    if occurrence > 1 {
        put!(path, "#{occurrence}");
    }
}
