//! Which protocol an application context stands for.
//!
//! A context that is not one of CAP's or Core INAP's own is treated as the standard context that serves the
//! same purpose. Everything that needs the protocol of a dialogue asks [`Contexts`].

use std::fmt;
use std::str::FromStr;

use capgate_parser::ber::Oid;
use capgate_parser::cap::{Context, Operation, Protocol};
use capgate_parser::tcap::{Code, Component, Components};

/// The contexts of a dialect of INAP CS1. The arc after `root` gives the purpose, and the last the version.
pub struct Dialect {
    pub name: &'static str,
    /// The content octets of the arcs that all its contexts share.
    root: &'static [u8],
    /// The context of Core INAP that is nearest to each purpose.
    purposes: &'static [&'static Context],
}

pub const DIALECTS: [Dialect; 2] = [
    Dialect {
        name: "inap-q1218",
        // 0.0.17.1218.1
        root: &[0x00, 0x11, 0x89, 0x42, 1],
        purposes: &[
            Context::CS1_CALL,
            // This context has an operation for each detection point.
            Context::CS1_CALL,
            Context::CS1_ASSIST,
            Context::CS1_SRF,
            Context::CS1_CALL_FROM_SCF,
            // This context too has an operation for each detection point.
            Context::CS1_CALL_FROM_SCF,
            Context::CS1_TRAFFIC_MANAGEMENT,
            Context::CS1_SERVICE_MANAGEMENT_FROM_SCF,
            Context::CS1_SERVICE_MANAGEMENT,
            // Status reporting.
            Context::CS1_SERVICE_MANAGEMENT_FROM_SCF,
        ],
    },
    Dialect {
        name: "inap-cs1plus",
        // 1.2.826.0.1249.51.1.1.1, which is Ericsson's.
        root: &[0x2a, 0x86, 0x3a, 0, 0x89, 0x61, 51, 1, 1, 1],
        purposes: &[
            Context::CS1_CALL,
            Context::CS1_ASSIST,
            Context::CS1_SRF,
            Context::CS1_CALL_FROM_SCF,
            Context::CS1_TRAFFIC_MANAGEMENT,
            Context::CS1_SERVICE_MANAGEMENT_FROM_SCF,
            Context::CS1_SERVICE_MANAGEMENT,
            // Data management.
            Context::CS1_SERVICE_MANAGEMENT_FROM_SCF,
            // Traffic limitation.
            Context::CS1_TRAFFIC_MANAGEMENT,
        ],
    },
];

impl Dialect {
    /// Returns the dialect that has this context, and the context of Core INAP that it is treated as.
    fn of(oid: Oid<'_>) -> Option<(&'static Self, &'static Context)> {
        DIALECTS.iter().find_map(|dialect| match *oid.content().strip_prefix(dialect.root)? {
            [purpose, _version] => Some((dialect, *dialect.purposes.get(usize::from(purpose))?)),
            _ => None,
        })
    }

    /// Returns the pattern that matches every context of this dialect.
    pub fn pattern(&self) -> OidPattern {
        OidPattern { arcs: Oid::parse(self.root).into_iter().flat_map(Oid::arcs).collect(), is_prefix: true }
    }
}

/// Returns the name of a standard context, or of the dialect that has this context.
pub fn context_name(oid: Oid<'_>) -> Option<&'static str> {
    Context::of(oid).map(Context::name).or_else(|| Some(Dialect::of(oid)?.0.name))
}

/// One object identifier, or all that start with the same arcs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OidPattern {
    arcs: Vec<u64>,
    is_prefix: bool,
}

impl OidPattern {
    pub fn matches(&self, oid: Oid<'_>) -> bool {
        let compared = if self.is_prefix { self.arcs.len() } else { usize::MAX };
        oid.arcs().take(compared).eq(self.arcs.iter().copied())
    }

    /// Returns whether some object identifier matches both patterns.
    fn overlaps(&self, other: &Self) -> bool {
        let covers = |a: &Self, b: &Self| a.arcs == b.arcs || a.is_prefix && b.arcs.starts_with(&a.arcs);
        covers(self, other) || covers(other, self)
    }
}

impl FromStr for OidPattern {
    type Err = String;

    /// Reads `0.4.0.1`, `0.4.0.*`, or the notation of ASN.1: `{ itu-t(0) 4 etsi(0) 1 }`.
    fn from_str(text: &str) -> Result<Self, String> {
        let inner = text.trim().trim_start_matches('{').trim_end_matches('}');
        let (inner, is_prefix) = inner.strip_suffix(".*").map_or((inner, false), |head| (head, true));
        let words: Vec<&str> = match inner.contains('.') {
            true => inner.split('.').collect(),
            false => inner.split([' ', ',']).filter(|word| !word.is_empty()).collect(),
        };
        let arc = |word: &str| {
            let numbered = word.strip_suffix(')').and_then(|word| word.split_once('('));
            numbered.map_or(word, |(_, number)| number).parse().ok()
        };
        let arcs = words.into_iter().map(arc).collect::<Option<Vec<u64>>>().filter(|arcs| arcs.len() > 1);
        arcs.map(|arcs| Self { arcs, is_prefix })
            .ok_or_else(|| format!("`{text}` is not an object identifier"))
    }
}

impl fmt::Display for OidPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arcs = self.arcs.iter().map(u64::to_string).chain(self.is_prefix.then(|| "*".to_owned()));
        f.write_str(&Vec::from_iter(arcs).join("."))
    }
}

/// The protocol or the standard context that an operator declares a context to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// The first operation of a dialogue shows which of the protocol's contexts is meant.
    Protocol(Protocol),
    Context(&'static Context),
}

impl Meaning {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        let protocols = Protocol::ALL.iter().copied().map(Self::Protocol);
        protocols.chain(Context::ALL.iter().copied().map(Self::Context))
    }

    /// Returns the meaning with this name, in upper or lower case.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|meaning| meaning.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Protocol(protocol) => protocol.name(),
            Self::Context(context) => context.name(),
        }
    }

    fn context_for(self, components: Components<'_>) -> Option<&'static Context> {
        const CALL: &[&Context] =
            &[Context::V1_CALL, Context::V2_CALL, Context::V3_CALL, Context::V4_CALL, Context::CS1_CALL];
        const ASSIST: &[&Context] =
            &[Context::V2_ASSIST, Context::V3_ASSIST, Context::V4_ASSIST, Context::CS1_ASSIST];
        const GPRS_OPERATIONS: std::ops::RangeInclusive<i32> =
            Operation::ACTIVITY_TEST_GPRS.0..=Operation::SEND_CHARGING_INFORMATION_GPRS.0;

        let protocol = match self {
            Self::Context(context) => return Some(context),
            Self::Protocol(protocol) => protocol,
        };
        let first = components.map_while(Result::ok).find_map(|component| match component {
            Component::Invoke(invoke) => Some(invoke.operation),
            _ => None,
        });
        let special: &[&Context] = match first {
            Some(Code::Local(code)) if code == Operation::ASSIST_REQUEST_INSTRUCTIONS.0 => ASSIST,
            Some(Code::Local(code)) if code == Operation::INITIAL_DP_SMS.0 => {
                &[Context::V3_SMS, Context::V4_SMS]
            }
            Some(Code::Local(code)) if GPRS_OPERATIONS.contains(&code) => &[Context::V3_GPRS],
            _ => &[],
        };
        special.iter().chain(CALL).copied().find(|context| context.protocol() == protocol)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Declaration {
    pub pattern: OidPattern,
    pub meaning: Meaning,
}

impl FromStr for Declaration {
    type Err = String;

    /// Reads `OID=PROTOCOL`, as the command line has it.
    fn from_str(text: &str) -> Result<Self, String> {
        let (pattern, name) = text.split_once('=').ok_or("write it as in 1.3.12.2.1107.*=inap-cs1")?;
        let meaning = Meaning::named(name.trim()).ok_or_else(|| {
            format!("`{name}` is neither a protocol, such as inap-cs1, nor a context, such as cap-v3-sms")
        })?;
        Ok(Self { pattern: pattern.parse()?, meaning })
    }
}

impl fmt::Display for Declaration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.pattern, self.meaning.name())
    }
}

/// The standard contexts, those of the known dialects, and those that the operator has declared.
#[derive(Clone, Debug, Default)]
pub struct Contexts {
    /// The operator's declarations, the most specific first.
    declared: Vec<Declaration>,
}

impl Contexts {
    /// Adds a declaration, or fails if the context has another meaning already.
    pub fn declare(&mut self, new: Declaration) -> Result<(), String> {
        let is_it = |context: &&&Context| !new.pattern.is_prefix && new.pattern.matches(context.oid());
        if let Some(standard) = Context::ALL.iter().find(is_it) {
            return Err(format!("{} is the standard context {}", new.pattern, standard.name()));
        }
        if let Some(old) = self.declared.iter().find(|old| old.pattern == new.pattern && **old != new) {
            return Err(format!("{} is declared as {} already", new.pattern, old.meaning.name()));
        }
        let rank = |it: &Declaration| (!it.pattern.is_prefix, it.pattern.arcs.len());
        self.declared.insert(self.declared.partition_point(|old| rank(old) >= rank(&new)), new);
        Ok(())
    }

    pub fn declared(&self) -> &[Declaration] {
        &self.declared
    }

    /// Returns the standard context that `oid` is treated as in a dialogue that opens with `components`, or
    /// `None` for TCAP that is neither CAP nor INAP.
    #[inline]
    pub fn of(&self, oid: Oid<'_>, components: Components<'_>) -> Option<&'static Context> {
        Context::of(oid).or_else(|| self.of_other(oid, components))
    }

    #[inline(never)]
    fn of_other(&self, oid: Oid<'_>, components: Components<'_>) -> Option<&'static Context> {
        match self.declared.iter().find(|declaration| declaration.pattern.matches(oid)) {
            Some(declaration) => declaration.meaning.context_for(components),
            None => Some(Dialect::of(oid)?.1),
        }
    }

    /// Returns whether any context that matches `pattern` is CAP or INAP.
    pub fn knows_any_of(&self, pattern: &OidPattern) -> bool {
        Context::ALL.iter().any(|context| pattern.matches(context.oid()))
            || DIALECTS.iter().any(|dialect| pattern.overlaps(&dialect.pattern()))
            || self.declared.iter().any(|declaration| pattern.overlaps(&declaration.pattern))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name_of(contexts: &Contexts, oid: &str, components: &str) -> Option<&'static str> {
        let [oid, components] = [oid, components].map(|text| hex::decode(text).unwrap());
        contexts.of(Oid::parse(&oid).unwrap(), Components::new(&components)).map(Context::name)
    }

    fn declaring(declarations: &[&str]) -> Result<Contexts, String> {
        let mut contexts = Contexts::default();
        declarations.iter().try_for_each(|text| contexts.declare(text.parse()?)).map(|()| contexts)
    }

    #[test]
    fn the_dialects_are_known_by_purpose_in_every_version() {
        let roots = DIALECTS.each_ref().map(|dialect| dialect.pattern().to_string());
        assert_eq!(roots, ["0.0.17.1218.1.*", "1.2.826.0.1249.51.1.1.1.*"]);
        for (oid, expected) in [
            ("00118942010000", Some("inap-cs1-call")),
            ("00118942010200", Some("inap-cs1-assist")),
            ("00118942010300", Some("inap-cs1-srf")),
            ("00118942010600", Some("inap-cs1-traffic-management")),
            ("00118942010a00", None),
            ("2a863a008961330101010000", Some("inap-cs1-call")),
            ("2a863a008961330101010001", Some("inap-cs1-call")),
            ("2a863a008961330101010101", Some("inap-cs1-assist")),
            ("2a863a008961330101010301", Some("inap-cs1-call-from-scf")),
            // Ericsson's extension of MAP.
            ("2a863a0089613a01010300", None),
        ] {
            assert_eq!(name_of(&Contexts::default(), oid, ""), expected, "{oid}");
        }
    }

    #[test]
    fn the_most_specific_declaration_holds_but_never_over_a_standard_context() {
        let declarations = [
            "2.999.*=inap-cs1",
            "2.999.1.2=cap-v3-srf",
            "2.999.1.*=cap-v2",
            "0.4.*=cap-v1",
            "0.0.17.*=cap-v4",
        ];
        let contexts = declaring(&declarations).unwrap();
        for (oid, expected) in [
            ("883705", "inap-cs1-call"),
            ("88370101", "cap-v2-call"),
            ("88370102", "cap-v3-srf"),
            ("8837010203", "cap-v2-call"),
            ("04000001170304", "cap-v4-call"),
            ("00118942010000", "cap-v4-call"),
        ] {
            assert_eq!(name_of(&contexts, oid, ""), Some(expected), "{oid}");
        }
    }

    #[test]
    fn the_first_operation_chooses_among_the_contexts_of_a_protocol() {
        let contexts = declaring(&["2.999.1=cap-v3"]).unwrap();
        for (code, expected) in [(0, "call"), (16, "assist"), (60, "sms"), (78, "gprs"), (55, "call")] {
            let name = name_of(&contexts, "883701", &format!("a1060201010201{code:02x}"));
            assert_eq!(name.unwrap(), format!("cap-v3-{expected}"));
        }
    }

    #[test]
    fn a_context_has_one_meaning() {
        let error = |declarations| declaring(declarations).unwrap_err();
        assert!(error(&["0.4.0.0.1.0.50.1=cap-v3"]).contains("the standard context cap-v2-call"));
        assert!(error(&["2.999.1=cap-v3", "2.999.1=cap-v2"]).contains("declared as cap-v3 already"));
    }

    #[test]
    fn an_object_identifier_reads_alike_in_each_notation() {
        for text in ["0.4.0.1", "{0 4 0 1}", "{ itu-t(0) identified-organization(4) 0 1 }", "0, 4, 0, 1"] {
            assert_eq!(text.parse::<OidPattern>().unwrap().to_string(), "0.4.0.1");
        }
        for text in ["0", "0..4", "0.4.", "0.*.1", "cap-v2", "{itu-t 4}"] {
            assert!(text.parse::<OidPattern>().is_err(), "{text}");
        }
    }
}
