//! Messages as hex, by an encoder that shares nothing with capgate's. In a pattern, `?` matches any digit.

/// Stands for a transaction id that capgate chooses.
pub const ANY_ID: &str = "????????";

pub const CAP_V2: &str = "04000001003201";
pub const CAP_V3: &str = "04000001150304";
pub const CAP_V4: &str = "04000001170304";
pub const CS1_CALL: &str = "04000101010000";
pub const CAP_V2_ASSIST: &str = "04000001003301";
pub const CAP_V3_SMS: &str = "0400000115033d";
pub const CAP_V4_SMS: &str = "0400000117033d";
pub const CAP_V3_GPRS: &str = "04000001150332";
pub const MAP_ANY_TIME_INFO: &str = "04000001001d03";

/// SCCP's protocol class 1, with and without return on error.
pub const RETURN_ON_ERROR: u8 = 0x81;
pub const NO_RETURN: u8 = 0x01;

pub fn len(hex: &str) -> usize {
    hex.len() / 2
}

pub fn tlv(tag: &str, content: &str) -> String {
    match len(content) {
        short @ ..128 => format!("{tag}{short:02x}{content}"),
        long @ ..256 => format!("{tag}81{long:02x}{content}"),
        longer => format!("{tag}82{longer:04x}{content}"),
    }
}

pub fn indefinite(tag: &str, content: &str) -> String {
    format!("{tag}80{content}0000")
}

pub fn packed(digits: &str, filler: char) -> String {
    let digits: Vec<char> = digits.chars().collect();
    digits.chunks(2).flat_map(|pair| [pair.get(1).copied().unwrap_or(filler), pair[0]]).collect()
}

pub fn m3ua(kind: &str, parameters: &[(&str, &str)]) -> String {
    let encode = |(tag, value): &(&str, &str)| {
        format!("{tag}{:04x}{value}{}", 4 + len(value), "00".repeat(len(value).wrapping_neg() % 4))
    };
    let body: String = parameters.iter().map(encode).collect();
    format!("0100{kind}{:08x}{body}", 8 + len(&body))
}

/// DATA for SCCP in a national network.
pub fn data(routing_context: u32, opc: u32, dpc: u32, sccp: &str) -> String {
    m3ua(
        "0101",
        &[
            ("0006", &format!("{routing_context:08x}")),
            ("0210", &format!("{opc:08x}{dpc:08x}03020005{sccp}")),
        ],
    )
}

/// An ITU address that is routed on its global title.
pub fn title(digits: &str, ssn: u8) -> String {
    format!("12{ssn:02x}001{}04{}", 2 - digits.len() % 2, packed(digits, '0'))
}

/// The address of a node whose global title ends with its point code.
pub fn address_of(point_code: u32) -> String {
    title(&format!("447700900{point_code:03}"), 146)
}

fn parts(called: &str, calling: &str) -> String {
    format!("{:02x}{called}{:02x}{calling}", len(called), len(calling))
}

/// A UDT or a UDTS. `kind` is 09 for a UDT, or 0a for a UDTS, whose `class` is its cause.
pub fn unitdata(kind: &str, class: u8, called: &str, calling: &str, data: &str) -> String {
    let (second, third) = (3 + len(called), 3 + len(called) + len(calling));
    format!("{kind}{class:02x}03{second:02x}{third:02x}{}{:02x}{data}", parts(called, calling), len(data))
}

pub fn udt(class: u8, called: &str, calling: &str, data: &str) -> String {
    unitdata("09", class, called, calling, data)
}

pub fn udts(cause: u8, called: &str, calling: &str, data: &str) -> String {
    unitdata("0a", cause, called, calling, data)
}

/// An XUDT or an XUDTS. `head` is the type, the class or cause, and the hop counter.
pub fn extended(head: &str, called: &str, calling: &str, data: &str, options: &str) -> String {
    let (second, third) = (4 + len(called), 4 + len(called) + len(calling));
    let (fourth, end) = if options.is_empty() { (0, "") } else { (third + len(data), "00") };
    format!(
        "{head}04{second:02x}{third:02x}{fourth:02x}{}{:02x}{data}{options}{end}",
        parts(called, calling),
        len(data)
    )
}

/// The XUDT segments of a class 1 message that asks to be returned.
pub fn segments(count: usize, reference: &str, called: &str, calling: &str, data: &str) -> Vec<String> {
    let shares =
        data.as_bytes().chunks(2 * len(data).div_ceil(count)).map(|share| str::from_utf8(share).unwrap());
    let segment = |(index, share)| {
        let (head, flags) = if index == 0 { ("11810f", 0xc0) } else { ("11010f", 0x40) };
        extended(head, called, calling, share, &format!("1004{:02x}{reference}", flags + count - 1 - index))
    };
    shares.enumerate().map(segment).collect()
}

pub fn ludt(called: &str, calling: &str, data: &str) -> String {
    let pointers = [7, 6 + len(called), 5 + len(called) + len(calling), 0].map(little_endian).concat();
    format!("13810f{pointers}{}{}{data}", parts(called, calling), little_endian(len(data)))
}

fn little_endian(value: usize) -> String {
    hex::encode((value as u16).to_le_bytes())
}

pub fn begin(otid: &str, portions: &str) -> String {
    tlv("62", &(tlv("48", otid) + portions))
}

pub fn continue_(otid: &str, dtid: &str, portions: &str) -> String {
    tlv("65", &(tlv("48", otid) + &tlv("49", dtid) + portions))
}

pub fn end(dtid: &str, portions: &str) -> String {
    tlv("64", &(tlv("49", dtid) + portions))
}

pub fn abort(dtid: &str, reason: &str) -> String {
    tlv("67", &(tlv("49", dtid) + reason))
}

pub fn provider_abort(dtid: &str, cause: u8) -> String {
    abort(dtid, &format!("4a01{cause:02x}"))
}

pub fn dialogue(pdu: &str) -> String {
    tlv("6b", &tlv("28", &format!("060700118605010101{}", tlv("a0", pdu))))
}

pub fn request(context: &str) -> String {
    dialogue(&tlv("60", &format!("80020780{}", tlv("a1", &tlv("06", context)))))
}

pub fn accept(context: &str) -> String {
    dialogue(&tlv("61", &format!("80020780{}a203020100a305a103020100", tlv("a1", &tlv("06", context)))))
}

pub fn refuse_context(context: &str) -> String {
    dialogue(&tlv("61", &format!("80020780a1090607{context}a203020101a305a103020102")))
}

pub fn user_abort() -> String {
    dialogue("6403800100")
}

/// A user abort with a CAP-U-ABORT-REASON.
pub fn reasoned_abort(reason: u8) -> String {
    let reason = user_information("04000001010202", &format!("0a01{reason:02x}"));
    dialogue(&tlv("64", &format!("800100{reason}")))
}

pub fn user_information(syntax: &str, value: &str) -> String {
    tlv("be", &tlv("28", &(tlv("06", syntax) + &tlv("a0", value))))
}

pub fn components(each: &[&str]) -> String {
    tlv("6c", &each.concat())
}

pub fn invoke(id: u8, operation: u8, argument: &str) -> String {
    tlv("a1", &format!("0201{id:02x}0201{operation:02x}{argument}"))
}

/// A call from +44 7700 900001 to +44 7700 900555. `service_key` is the content of the INTEGER.
pub fn initial_dp(service_key: &str, imsi: &str) -> String {
    let (calling, called) = (packed("447700900001", 'f'), packed("447700900555", 'f'));
    let members = [
        tlv("80", service_key),
        format!("83080413{calling}9c0102"),
        tlv("9f32", &packed(imsi, 'f')),
        format!("9f380791{called}"),
    ];
    invoke(1, 0, &tlv("30", &members.concat()))
}

pub fn initial_dp_sms() -> String {
    invoke(1, 60, &tlv("30", "800107830101840800010100000000f1"))
}

pub fn initial_dp_gprs() -> String {
    invoke(1, 78, &tlv("30", "80010881010b820791447700090010830800010100000000f184080262102030405000"))
}

/// The portions of a CAP v2 Begin.
pub fn call(service_key: &str, imsi: &str) -> String {
    request(CAP_V2) + &components(&[&initial_dp(service_key, imsi)])
}

pub fn any_call() -> String {
    call("64", "001010000000001")
}

/// The portions of [`any_call`] under another context.
pub fn call_in(context: &str) -> String {
    request(context) + &components(&[&initial_dp("64", "001010000000001")])
}

/// The portions of a Begin that is not CAP.
pub fn map_query() -> String {
    request(MAP_ANY_TIME_INFO)
        + &components(&[&invoke(1, 71, "3019a00a800800010100000000f1a1028000830791447700092010")])
}

/// Arms oDisconnect, grants five minutes, and lets the call go on.
pub fn grant() -> String {
    let (arm, charge) = (invoke(1, 23, "300aa0083006800109810101"), invoke(2, 35, "30088006a00480020bb8"));
    accept(CAP_V2) + &components(&[&arm, &charge, &invoke(3, 31, "")])
}

/// An ApplyChargingReport, and the notice of oDisconnect.
pub fn final_report() -> String {
    components(&[
        &invoke(2, 36, "0410a00ea003810101a10480020bb8820100"),
        &invoke(3, 24, "3008800109a403800101"),
    ])
}

pub fn release() -> String {
    components(&[&invoke(1, 22, "0402809f")])
}

/// FurnishChargingInformation operations that make a message of about `count` times 48 octets.
pub fn bulk(count: usize) -> String {
    invoke(9, 34, &tlv("04", &tlv("a0", &tlv("80", &"5a".repeat(34))))).repeat(count)
}
