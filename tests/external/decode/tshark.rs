//! `decode --json` against tshark, leaf by leaf, on the CAP in the corpus.

use std::path::Path;
use std::process::Command;

use capgate_testkit::corpus::{self, rows};
use capgate_testkit::decode::*;
use capgate_testkit::tools::{has_tool, script};
use capgate_testkit::wire::*;
use serde_json::Value;

/// Members that tshark labels otherwise. capgate's name is first.
const OTHER_NAMES: &[(&str, &str)] = &[("iMSI", "IMSI"), ("na-Info", "na-info")];

/// A member of capgate's value, and the fields under tshark's leaf that say the same.
const PARTS: &[(&str, &[&str])] = &[
    (
        "digits",
        &[
            "isup.called",
            "isup.calling",
            "isup.original_called_number",
            "isup.redirecting",
            "isup.location_number",
            "isup.generic_number",
            "e212.imsi",
            "e164.msisdn",
            "gsm_map.address.digits",
            "gsm_a.dtap.cld_party_bcd_num",
        ],
    ),
    ("presentation", &["isup.address_presentation_restricted_indicator"]),
    ("screening", &["isup.screening_indicator", "isup.screening_indicator_enhanced"]),
    ("value", &["camel.cause_indicator"]),
];

/// The codes of the nature of address in ISUP, and in the formats of GSM.
const ISUP_NATURES: [&str; 6] =
    ["0", "subscriber", "unknown", "national", "international", "network-specific"];
const GSM_NATURES: [&str; 5] = ["unknown", "international", "national", "network-specific", "subscriber"];
const NATURES: [(&str, &[&str]); 4] = [
    ("isup.called_party_nature_of_address_indicator", &ISUP_NATURES),
    ("isup.calling_party_nature_of_address_indicator", &ISUP_NATURES),
    ("gsm_map.nature_of_number", &GSM_NATURES),
    ("gsm_a.dtap.type_of_number", &GSM_NATURES),
];

/// The fields below the components, as a JSON pointer and by tshark's name.
const ENVELOPE: [(&str, &str); 9] = [
    ("/sccp/called/global_title", "sccp.called.digits"),
    ("/sccp/calling/global_title", "sccp.calling.digits"),
    ("/sccp/called/ssn", "sccp.called.ssn"),
    ("/sccp/calling/ssn", "sccp.calling.ssn"),
    ("/sccp/called/point_code", "sccp.called.pc"),
    ("/sccp/calling/point_code", "sccp.calling.pc"),
    ("/tcap/otid", "tcap.otid"),
    ("/tcap/dtid", "tcap.dtid"),
    ("/tcap/dialogue_portion/context", "tcap.application_context_name"),
];

/// A known difference from tshark in a component: the end of the first name that differs, and the reason.
type Difference = (&'static str, &'static str);

const OCTET_3A: Difference = (
    "calledPartyBCDNumber",
    "with the extension bit clear, tshark takes two digits for a calling party's octet 3a",
);
const PRIMITIVE_NA_INFO: Difference = ("na-Info", "v4's member in a v2 dialogue: tshark drops its octets");
const SHORT_NUMBER: Difference =
    ("additionalCallingPartyNumber", "it ends inside its header, and tshark stops there");
const NULL_REPORT: Difference =
    ("specializedResourceReport.NULL", "v2's form in a v4 dialogue: tshark shows nothing");
const SHORT_QOS: Difference =
    ("negotiated-QoS.short-QoS-format", "tshark stops at the long QoS before it, which has two octets");
const UNWRAPPED_LOCATION: Difference =
    ("attachChangeOfPositionSpecificInformation.[1]", "the vector lacks a wrapper, and tshark stops there");
const WRAPPED_CELL: Difference =
    ("FixedLength", "in locationInformationGPRS, tshark stops at a cell in the constructed form");
const MISSPELLING: Difference = ("gPRSEventType", "tshark keeps the standard's slip, `disonnect`");
const PRIMITIVE_CHOICE: Difference =
    ("RollOver", "a CHOICE under a primitive tag: capgate reports it, tshark reads on");

#[derive(Debug, Default)]
struct Comparison {
    leaves: usize,
    /// The number of digits, indicators and causes inside leaves, and of fields below the components.
    details: usize,
    /// tshark shows nothing for the value of an extension that it does not know.
    extension_values: usize,
    /// For each component that has any:
    /// its frame, and the names of the leaves that differ or that only one has.
    differences: Vec<(u64, Vec<String>)>,
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn number(shown: &str) -> Option<i64> {
    shown.strip_prefix("0x").map_or(shown.parse().ok(), |hex| i64::from_str_radix(hex, 16).ok())
}

/// Returns `true` if tshark's labels hold each member of capgate's name, in order.
fn is_named_alike(name: &str, theirs: &Value) -> bool {
    let mut labels = theirs["path"].as_array().unwrap().iter();
    name.split('.').skip(1).map(|member| member.split('[').next().unwrap()).all(|member| {
        labels.any(|label| label == member || OTHER_NAMES.contains(&(member, label.as_str().unwrap())))
    })
}

fn has_same_value(ours: &Value, theirs: &Value) -> bool {
    let [hex, shown, line] = ["value", "show", "showname"].map(|key| theirs[key].as_str().unwrap());
    match ours {
        Value::Bool(truth) => shown == if *truth { "1" } else { "0" } || *truth && hex.is_empty(),
        Value::Object(members) if members.is_empty() => hex.is_empty(),
        _ if ours["hex"].is_string() => ours["hex"] == hex,
        _ if ours["bits"].is_string() => {
            let bits: String = hex::decode(hex).unwrap().iter().map(|octet| format!("{octet:08b}")).collect();
            bits.len() < plain(&ours["bits"]).len() + 8 && bits.starts_with(&plain(&ours["bits"]))
        }
        _ if ours["name"].is_string() => {
            line.ends_with(&format!(": {} ({})", plain(&ours["name"]), ours["value"]))
        }
        Value::Object(_) => plain(&ours["value"]) == shown,
        _ => plain(ours) == shown,
    }
}

impl Comparison {
    fn of(capture: &Path) -> Option<Self> {
        (has_tool(&["tshark", "-v"]) && has_tool(&["python3", "-V"])).then_some(())?;
        let tool = script("tshark_leaves.py");
        let output = Command::new("python3").arg(tool).arg(capture).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let theirs = str::from_utf8(&output.stdout).unwrap().lines();
        let theirs: Vec<Value> = theirs.map(|line| serde_json::from_str(line).unwrap()).collect();
        let ours: Vec<_> =
            json_lines(capture, "").into_iter().filter(|line| line["type"] == "message").collect();
        assert_eq!(ours.len(), theirs.len());
        let mut comparison = Self::default();
        ours.iter().zip(&theirs).for_each(|(ours, theirs)| comparison.message(ours, theirs));
        Some(comparison)
    }

    fn message(&mut self, ours: &Value, theirs: &Value) {
        assert_eq!(ours["frame"], theirs["frame"]);
        for (pointer, field) in ENVELOPE {
            let shown = theirs["fields"][field].as_str().map(|shown| shown.replace(':', ""));
            assert_eq!(ours.pointer(pointer).map(plain), shown, "{field} in {ours}");
            self.details += usize::from(shown.is_some());
        }
        let frame = ours["frame"].as_u64().unwrap();
        let [ours, theirs] = [ours, theirs].map(|line| line["components"].as_array().unwrap());
        assert_eq!(ours.len(), theirs.len(), "frame {frame}");
        for (ours, theirs) in ours.iter().zip(theirs) {
            assert_eq!((&ours["id"], &ours["code"]), (&theirs["id"], &theirs["code"]));
            self.details += 2;
            self.component(frame, ours, theirs);
        }
    }

    /// Compares the leaves, which both list in the order of the wire. A leaf that only one has is a
    /// difference.
    fn component(&mut self, frame: u64, ours: &Value, theirs: &Value) {
        let mut leaves = &theirs["leaves"].as_array().unwrap()[..];
        let mut differences = Vec::new();
        let label =
            |leaf: &Value| format!("tshark's {}", plain(leaf["path"].as_array().unwrap().last().unwrap()));
        for (name, value) in ours["fields"].as_object().unwrap() {
            if name.contains(".extensions[") && name.ends_with("].value") {
                self.extension_values += 1;
                continue;
            }
            let Some(index) = leaves.iter().position(|leaf| is_named_alike(name, leaf)) else {
                differences.push(name.clone());
                continue;
            };
            differences.extend(leaves[..index].iter().map(label));
            if has_same_value(value, &leaves[index]) && self.has_same_parts(value, &leaves[index]["parts"]) {
                self.leaves += 1;
            } else {
                differences.push(name.clone());
            }
            leaves = &leaves[index + 1..];
        }
        differences.extend(leaves.iter().map(label));
        if !differences.is_empty() {
            self.differences.push((frame, differences));
        }
    }

    /// `counts` are the leaves, details and extension values.
    /// Each of `known` has its frame and its count of leaves.
    #[track_caller]
    fn assert(&self, counts: [usize; 3], known: &[(u64, Difference, usize)]) {
        let found: Vec<_> = self.differences.iter().map(|(frame, names)| (*frame, names.len())).collect();
        let expected: Vec<_> = known.iter().map(|&(frame, _, count)| (frame, count)).collect();
        assert_eq!(found, expected, "{:?}", self.differences);
        for ((_, names), (_, (first, why), _)) in self.differences.iter().zip(known) {
            assert!(names[0].ends_with(first), "{names:?} is not this: {why}");
        }
        assert_eq!([self.leaves, self.details, self.extension_values], counts);
    }

    fn has_same_parts(&mut self, ours: &Value, parts: &Value) -> bool {
        let mut pairs = Vec::new();
        for &(member, fields) in PARTS {
            let end = if member == "digits" && ours["end_of_pulsing"] == true { "F" } else { "" };
            let shown = fields.iter().find_map(|field| parts[field].as_str());
            pairs.extend(shown.map(|shown| (plain(&ours[member]) + end, shown.to_owned())));
        }
        for (field, names) in NATURES {
            if let Some(code) = parts[field].as_str().and_then(number) {
                let name = names.get(code as usize).map_or(code.to_string(), |name| name.to_string());
                pairs.push((plain(&ours["nature"]), name));
            }
        }
        self.details += pairs.len();
        pairs.iter().all(|(ours, theirs)| ours == theirs)
    }
}

#[test]
fn json_agrees_with_tshark_on_whole_messages() {
    let rows = rows("tcap.jsonl").into_iter().filter(|(row, _)| row["cap"] == true);
    let messages: Vec<_> = rows.map(|(_, octets)| sent(10, 201, &hex::encode(octets))).collect();
    if !messages.is_empty()
        && let Some(found) = Comparison::of(capture(&messages).path())
    {
        found.assert([277, 360, 0], &[(3, OCTET_3A, 1)]);
    }
}

#[test]
fn json_agrees_with_tshark_on_captures() {
    let Some(corpus) = corpus::folder() else { return };
    let captures = [("camel.pcap", [41, 54, 0], &[(1, OCTET_3A, 1)][..]), ("camel2.pcap", [41, 55, 0], &[])];
    for (file, counts, known) in captures {
        if let Some(found) = Comparison::of(&corpus.join("captures").join(file)) {
            found.assert(counts, known);
        }
    }
}

#[test]
fn json_agrees_with_tshark_on_bare_arguments() {
    let rows = rows("cap-args.jsonl");
    let message = |(number, (row, argument)): (usize, &(Value, Vec<u8>))| {
        let operation = row["opcode"].as_u64().unwrap();
        let context = context_for(operation, row["phase"].as_u64().unwrap_or(4));
        let component = invoke(1, operation as u8, &hex::encode(argument));
        sent(10, 201, &begin(&format!("{number:08x}"), &(request(context) + &components(&[&component]))))
    };
    let messages: Vec<_> = rows.iter().enumerate().map(message).collect();
    if !messages.is_empty()
        && let Some(found) = Comparison::of(capture(&messages).path())
    {
        let known = [
            (5, OCTET_3A, 1),
            (48, PRIMITIVE_NA_INFO, 1),
            (54, SHORT_NUMBER, 15),
            (66, NULL_REPORT, 1),
            (70, SHORT_QOS, 7),
            (71, SHORT_QOS, 7),
            (80, UNWRAPPED_LOCATION, 9),
            (81, WRAPPED_CELL, 4),
            (83, WRAPPED_CELL, 17),
            (84, WRAPPED_CELL, 6),
            (88, MISSPELLING, 1),
            (94, WRAPPED_CELL, 28),
            (100, PRIMITIVE_CHOICE, 1),
            (101, PRIMITIVE_CHOICE, 1),
            (102, UNWRAPPED_LOCATION, 9),
            (103, WRAPPED_CELL, 17),
            (104, WRAPPED_CELL, 27),
            (105, WRAPPED_CELL, 26),
        ];
        found.assert([711, 1151, 67], &known);
    }
}
