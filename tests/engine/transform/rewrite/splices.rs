//! Every field of the schema can be set and removed, and nothing else changes.
//!
//! A seeded generator builds a component as a tree. The edit is made in that tree and by the gateway, and the
//! two have to give the same octets.

use std::path::Path as FilePath;

use capgate::config::Config;
use capgate_engine::transform::rewrite::{OperationSet, RewriteOptions, Rewriter, is_valid};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{ErrorType, Member, OperationType, Path, Shape};
use capgate_parser::tcap::Message;
use capgate_testkit::generator::{Generator, Node, Random, message};
use capgate_testkit::wire::{len, tlv};

/// The members from a root down to a field, each with its index.
type Way = Vec<(usize, &'static Member)>;

/// The name of each field from `member` down, and the way to it.
fn fields(name: String, member: &'static Member, way: Way, protocol: Protocol, all: &mut Vec<(String, Way)>) {
    for (index, child) in member.of().members().iter().enumerate().filter(|(_, child)| child.is_in(protocol))
    {
        let name =
            if member.of().is_list() { format!("{name}[1]") } else { format!("{name}.{}", child.name()) };
        fields(name, child, [&way[..], &[(index, child)]].concat(), protocol, all);
    }
    all.push((name, way));
}

/// An element with this tag, of `size` octets in all if one can be.
fn filler(tag: &str, lead: &str, size: usize) -> String {
    (0..size)
        .map(|count| tlv(tag, &(lead.to_owned() + &tlv("04", &"00".repeat(count)))))
        .find(|element| len(element) == size)
        .unwrap_or_default()
}

fn rewritten(protocol: Protocol, name: &str, key: &str, before: &str) -> String {
    let text = format!(
        "node.point_code = 1\nlink.l = {{ listen = 'tcp://127.0.0.1:0', point_codes = 2 }}\n\
         backend.b = {{ point_code = 2, rewrite = [{{ field = '{name}', protocol = '{}', {key} }}] }}",
        protocol.name()
    );
    let config = Config::parse(&text, FilePath::new("rule.toml"))
        .unwrap_or_else(|error| panic!("{}: {error}", protocol.name()));
    let wire = hex::decode(before).unwrap();
    let message = Message::parse(&wire).unwrap();
    let passes =
        config.settings.backends[0].rewrites.passes(protocol, OperationSet::of(message.components()));
    let mut rewriter = Rewriter::new();
    let after = rewriter.rewrite((&wire, &message), passes, &RewriteOptions::default(), |edited| {
        edited.write(&mut [0; 4096]).ok().map(hex::encode)
    });
    assert_eq!(after.failures(), [], "{name} in {}, {key}, in {before}", protocol.name());
    after.emitted.unwrap()
}

#[derive(Debug, Default)]
struct Coverage {
    fields: usize,
    inserted: usize,
    removed: usize,
    /// The numbers of edits that took an enclosing length across 127/128 and across 255/256.
    crossings: [usize; 2],
}

fn check_field(
    generator: &mut Generator,
    name: &str,
    way: &[(usize, &'static Member)],
    round: usize,
    coverage: &mut Coverage,
) {
    let protocol = generator.protocol;
    let path = Path::parse(name, protocol).unwrap_or_else(|error| panic!("{name}: {error}"));
    let (root, indexes): (_, Vec<_>) =
        (path.root().member(protocol).unwrap(), way.iter().map(|(index, _)| *index).collect());
    let (&(index, member), above) =
        (way.last().unwrap_or(&(0, root)), &indexes[..indexes.len().saturating_sub(1)]);
    let holder = way.len().checked_sub(2).map_or(root, |at| way[at].1).of();
    let is_optional =
        !way.is_empty() && matches!(holder.shape(), Shape::Sequence(_)) && !member.is_mandatory_in(protocol);

    let mut before = std::iter::repeat_with(|| generator.node(root, 0, &indexes).0)
        .find(|node| len(&node.encoded()) < 1500)
        .unwrap();
    // A value is drawn again until it keeps within the bounds of the strings in it.
    let is_sound = |node: &Node| {
        len(&node.encoded()) < 1500
            && is_valid(member, protocol, &hex::decode(node.content()).unwrap(), &mut [0; 2048])
    };
    let mut definite =
        Generator { random: Random(generator.random.below(u64::MAX)), protocol, indefinite_one_in: 0 };
    let (mut new, key) =
        (0..1000).map(|_| definite.node(member, index, &[])).find(|(new, _)| is_sound(new)).expect(name);
    new.is_indefinite = before.at(&indexes).is_indefinite;
    let (mut after, mut key) = (before.clone(), key);
    match (is_optional, round % 3) {
        (true, 1) => {
            before.at(above).children.retain(|child| child.index != index);
            after.at(above).put(Node { is_indefinite: false, ..new });
            coverage.inserted += 1;
        }
        (true, 2) => {
            after.at(above).children.retain(|child| child.index != index);
            key = "remove = true".to_owned();
            coverage.removed += 1;
        }
        _ => *after.at(&indexes) = new,
    }

    // Filler brings one enclosing length to the edge that the edit will take it over.
    let (edge, depth) =
        ([128, 256][round / 3 % 2], generator.random.below(indexes.len() as u64 + 1) as usize);
    let is_inner = depth < indexes.len() && before.at(&indexes[..depth]).takes_filler;
    let is_indefinite = generator.indefinite_one_in == 1;
    let size = |node: &mut Node| match is_inner {
        true => len(&node.at(&indexes[..depth]).content()),
        false => len(&message(path.root(), node, is_indefinite, "")).saturating_sub(7),
    };
    let (old, new) = (size(&mut before), size(&mut after));
    let room = (edge - 1usize).saturating_sub(old.min(new));
    let (inner, outer) = if is_inner {
        (filler("bf63", "", room), String::new())
    } else {
        (String::new(), filler("a1", "020102020178", room))
    };
    for node in [&mut before, &mut after].into_iter().filter(|_| is_inner) {
        node.at(&indexes[..depth]).children.push(Node {
            index: usize::MAX,
            octets: inner.clone(),
            ..Node::default()
        });
    }
    coverage.crossings[edge / 256] +=
        usize::from(generator.indefinite_one_in == 0 && !inner.is_empty() && old != new);

    let [before, expected] = [&before, &after].map(|node| message(path.root(), node, is_indefinite, &outer));
    assert_eq!(
        rewritten(protocol, name, &key, &before),
        expected,
        "{name} in {}, {key}, on {before}",
        protocol.name()
    );

    let wire = hex::decode(&expected).unwrap();
    let found = path.first_in(&Message::parse(&wire).unwrap().components().next().unwrap().unwrap()).unwrap();
    let read_back = found.map(|field| hex::encode(field.element().raw()));
    assert_eq!(read_back, (!key.starts_with("remove")).then(|| after.at(&indexes).encoded()), "{name}");
}

fn check_protocol(protocol: Protocol, least_fields: usize) {
    let mut all = Vec::new();
    for operation in OperationType::all(protocol) {
        for (suffix, member) in [("", operation.argument()), (".result", operation.result())] {
            member.inspect(|member| {
                fields(format!("{}{suffix}", operation.name()), member, Vec::new(), protocol, &mut all)
            });
        }
    }
    for error in ErrorType::all(protocol) {
        error
            .parameter()
            .inspect(|member| fields(error.name().to_owned(), member, Vec::new(), protocol, &mut all));
    }
    let (mut generator, mut coverage) =
        (Generator { random: Random::seeded(), protocol, indefinite_one_in: 0 }, Coverage::default());
    for (name, way) in &all {
        coverage.fields += 1;
        for round in 0..12 {
            generator.indefinite_one_in = [0, 0, 1, 2][round / 3];
            check_field(&mut generator, name, way, round, &mut coverage);
        }
    }
    println!("{coverage:?}");
    let Coverage { fields, inserted, removed, crossings } = coverage;
    assert!(
        fields >= least_fields
            && [inserted, removed].into_iter().chain(crossings).all(|count| count > fields / 4)
    );
}

#[test]
fn every_field_of_cap_v1() {
    check_protocol(Protocol::CapV1, 50);
}

#[test]
fn every_field_of_cap_v2() {
    check_protocol(Protocol::CapV2, 250);
}

#[test]
fn every_field_of_cap_v3() {
    check_protocol(Protocol::CapV3, 600);
}

#[test]
fn every_field_of_cap_v4() {
    check_protocol(Protocol::CapV4, 800);
}

#[test]
fn every_field_of_core_inap() {
    check_protocol(Protocol::InapCs1, 300);
}
