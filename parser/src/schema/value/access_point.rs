use core::fmt;

use nom::multi::length_data;
use nom::number::be_u8;

use crate::grammar::read;

/// An access point name (TS 23.003 9.1), which is a series of labels that each follow their length. `Display`
/// puts dots between the labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccessPointName<'a>(&'a [u8]);

impl<'a> AccessPointName<'a> {
    /// Reads a name. Returns `None` unless the octets are whole labels of printable ASCII.
    pub fn parse(octets: &'a [u8]) -> Option<Self> {
        let length: usize = Self(octets).labels().map(|label| 1 + label.len()).sum();
        (length > 0 && length == octets.len()).then_some(Self(octets))
    }

    /// Returns the labels in their order.
    pub fn labels(self) -> impl Iterator<Item = &'a str> {
        let mut rest = self.0;
        core::iter::from_fn(move || {
            let label = read(&mut rest, length_data(be_u8())).ok()?;
            let is_label = !label.is_empty() && label.iter().all(u8::is_ascii_graphic);
            str::from_utf8(label).ok().filter(|_| is_label)
        })
    }
}

impl fmt::Display for AccessPointName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut labels = self.labels();
        f.write_str(labels.next().unwrap_or_default())?;
        labels.try_for_each(|label| write!(f, ".{label}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_whole_labels_only() {
        assert_eq!(AccessPointName::parse(b"\x03web\x07example").unwrap().to_string(), "web.example");
        for broken in [&b""[..], b"\x00", b"\x04web", b"\x03web\x01", b"\x03w\nb", b"internet"] {
            assert_eq!(AccessPointName::parse(broken), None, "{broken:?}");
        }
    }
}
