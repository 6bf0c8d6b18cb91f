//! Seeded values of any field of the schema, as trees that a test can edit and encode.

use capgate_engine::transform::rewrite::is_valid;
use capgate_parser::ber::{Tag, Writer};
use capgate_parser::cap::Protocol;
use capgate_parser::schema::{Format, Member, NumberFormat, Root, Shape};

use crate::wire::{indefinite, len, packed, tlv};

pub struct Random(pub u64);

impl Random {
    pub fn seeded() -> Self {
        Self(std::env::var("CAPGATE_SEED").map_or(1, |seed| seed.parse().unwrap()))
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 24) % limit
    }

    /// A number in the range, mostly one of its two ends.
    fn within(&mut self, least: i64, most: i64) -> i64 {
        [least, most, least + self.below((most - least) as u64 + 1) as i64][self.below(3) as usize]
    }

    fn digits(&mut self, count: i64) -> String {
        (0..count).map(|_| self.below(10).to_string()).collect()
    }
}

#[derive(Clone, Default)]
pub struct Node {
    /// The tag as hex, which is empty for an untagged CHOICE.
    pub tag: String,
    /// The index of this node among its parent's members.
    pub index: usize,
    pub is_indefinite: bool,
    pub takes_filler: bool,
    pub octets: String,
    pub children: Vec<Node>,
}

impl Node {
    pub fn content(&self) -> String {
        self.octets.clone() + &self.children.iter().map(Self::encoded).collect::<String>()
    }

    pub fn encoded(&self) -> String {
        match (self.tag.as_str(), self.is_indefinite) {
            ("", _) => self.content(),
            (tag, true) => indefinite(tag, &self.content()),
            (tag, false) => tlv(tag, &self.content()),
        }
    }

    pub fn at(&mut self, way: &[usize]) -> &mut Self {
        way.iter()
            .fold(self, |node, index| node.children.iter_mut().find(|child| child.index == *index).unwrap())
    }

    pub fn put(&mut self, child: Self) {
        self.children.retain(|other| other.index != child.index);
        self.children.insert(self.children.partition_point(|other| other.index < child.index), child);
    }
}

fn tag_octets(tag: Tag) -> String {
    let mut buffer = [0; 8];
    let mut writer = Writer::new(&mut buffer);
    writer.octets(tag, &[]);
    hex::encode(writer.finish().unwrap().split_last().unwrap().1)
}

fn integer(value: i64) -> String {
    let octets = (1..=8).find(|count| matches!(value >> (8 * count - 1), 0 | -1)).unwrap();
    hex::encode(&value.to_be_bytes()[8 - octets..])
}

/// The octets of a number, with the indicators that capgate gives a new one.
fn number(format: NumberFormat, digits: &str) -> String {
    let odd = |even, odd| if digits.len() % 2 == 1 { odd } else { even };
    match format {
        NumberFormat::IsupCalled | NumberFormat::IsupRedirecting => {
            format!("{}10{}", odd("04", "84"), packed(digits, '0'))
        }
        NumberFormat::IsupCalling => format!("{}13{}", odd("04", "84"), packed(digits, '0')),
        NumberFormat::GenericNumber => format!("06{}13{}", odd("04", "84"), packed(digits, '0')),
        NumberFormat::GenericDigits => format!("{}{}", odd("00", "20"), packed(digits, '0')),
        NumberFormat::Tbcd => packed(digits, 'f'),
        _ => format!("91{}", packed(digits, 'f')),
    }
}

pub struct Generator {
    pub random: Random,
    pub protocol: Protocol,
    /// One in how many constructed elements has an indefinite length; 0 for none.
    pub indefinite_one_in: u64,
}

impl Generator {
    /// A value that holds the members of `way`, and the key of a rule that sets it.
    pub fn node(&mut self, member: &'static Member, index: usize, way: &[usize]) -> (Node, String) {
        let (of, protocol) = (member.of(), self.protocol);
        let bounds = |least, most| of.bounds(protocol).map_or((least, most), |bounds| bounds.into_inner());
        let mut node =
            Node { tag: member.tag().map(tag_octets).unwrap_or_default(), index, ..Node::default() };
        let may_be_indefinite = member.tag().is_some_and(Tag::is_constructed) && self.indefinite_one_in > 0;
        node.is_indefinite = may_be_indefinite && self.random.below(self.indefinite_one_in) == 0;

        let known: Vec<_> =
            of.members().iter().enumerate().filter(|(_, member)| member.is_in(protocol)).collect();
        let mut child = |generator: &mut Self, (index, member): (usize, &'static Member), as_index| {
            let way = way.strip_prefix(&[as_index]).unwrap_or_default();
            node.children.push(Node { index: as_index, ..generator.node(member, index, way).0 });
        };
        let (octets, text) = match of.shape() {
            Shape::Sequence(_) => {
                for &(index, member) in &known {
                    if member.is_mandatory_in(protocol)
                        || way.first() == Some(&index)
                        || self.random.below(if way.is_empty() { 5 } else { 2 }) == 0
                    {
                        child(self, (index, member), index);
                    }
                }
                node.takes_filler = true;
                (String::new(), None)
            }
            Shape::Choice(_) | Shape::Containing(_) => {
                let any = known[self.random.below(known.len() as u64) as usize];
                let chosen =
                    known.iter().copied().find(|(index, _)| way.first() == Some(index)).unwrap_or(any);
                child(self, chosen, chosen.0);
                (String::new(), None)
            }
            Shape::List(_) | Shape::Set(_) => {
                let (least, most) = bounds(1, 2);
                (0..self.random.within(least.max(1), most.min(least.max(2))))
                    .for_each(|position| child(self, known[0], position as usize));
                (String::new(), None)
            }
            Shape::Null => (String::new(), Some("true".to_owned())),
            Shape::Boolean => [("00", "false"), ("ff", "true")]
                .map(|(octet, text)| (octet.to_owned(), Some(text.to_owned())))
                [self.random.below(2) as usize]
                .clone(),
            Shape::Integer(_) => {
                let (least, most) = bounds(0, 70_000);
                let value = self.random.within(least, most);
                (integer(value), Some(value.to_string()))
            }
            Shape::Enumerated(all) => {
                let known: Vec<_> = all.iter().filter(|value| value.protocols.contains(protocol)).collect();
                let value = known[self.random.below(known.len() as u64) as usize];
                (integer(value.value), Some(format!("'{}'", value.name)))
            }
            Shape::Octets(Format::Number(format)) => {
                let (lead, (least, most)) = (len(&number(format, "")) as i64, bounds(4, 10));
                let count = self.random.within(
                    (2 * (least - lead) - 1).max(1),
                    if member.name() == "iMSI" { 15 } else { 2 * (most - lead) },
                );
                let digits = self.random.digits(count);
                (number(format, &digits), Some(format!("'{digits}'")))
            }
            Shape::Bits(_) => {
                let count = self.random.within(bounds(1, 16).0.max(1), bounds(1, 16).1);
                (
                    format!(
                        "{:02x}80{}",
                        count.wrapping_neg().rem_euclid(8),
                        "00".repeat((count as usize - 1) / 8)
                    ),
                    None,
                )
            }
            Shape::Oid => (format!("2a{}", self.random.digits(2).replace(['8', '9'], "1")), None),
            Shape::Opaque => (tlv("04", &self.random.digits(6)), None),
            _ if member.name().ends_with("SideID") => {
                let is_third = protocol == Protocol::CapV4 && self.random.below(8) == 0;
                (format!("0{}", if is_third { 3 } else { 1 + self.random.below(2) }), None)
            }
            _ => (self.plain_octets(member), None),
        };
        node.octets = octets;
        let key = text.map_or(format!("set_hex = '{}'", node.content()), |text| format!("set = {text}"));
        (node, key)
    }

    /// Tries octets until they are valid, since causes, times and the like have a syntax of their own.
    fn plain_octets(&mut self, member: &'static Member) -> String {
        let (least, most) = member.of().bounds(self.protocol).map_or((2, 8), |bounds| bounds.into_inner());
        let mut tries = (0..1000).map(|_| {
            let count = self.random.within(least.max(1), most.min(160)) as usize;
            let first = [0x11, 0x80, 0x41, count as u8 - 1][self.random.below(4) as usize];
            [vec![first], vec![[0x11, 0x41, 0x01, 0x90][self.random.below(4) as usize]; count - 1]].concat()
        });
        hex::encode(
            tries
                .find(|octets| is_valid(member, self.protocol, octets, &mut [0; 512]))
                .unwrap_or_else(|| panic!("no try is a {}", member.name())),
        )
    }
}

/// An End with one component, and `filler` behind it.
pub fn message(root: Root, value: &Node, is_indefinite: bool, filler: &str) -> String {
    let wrap = |tag, content: &str| if is_indefinite { indefinite(tag, content) } else { tlv(tag, content) };
    let component = match root {
        Root::Argument(operation) => {
            wrap("a1", &format!("020101{}{}", tlv("02", &integer(operation.0.into())), value.encoded()))
        }
        Root::Result(operation) => wrap(
            "a2",
            &format!("020101{}", wrap("30", &(tlv("02", &integer(operation.0.into())) + &value.encoded()))),
        ),
        Root::Error(code) => {
            wrap("a3", &format!("020101{}{}", tlv("02", &integer(code.into())), value.encoded()))
        }
    };
    wrap("64", &format!("490101{}", wrap("6c", &(component + filler))))
}
