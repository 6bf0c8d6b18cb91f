//! Every form in which octets are pasted, under every kind of text that may surround it.

use base64::Engine;
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_ids, dump, paste};

type Form = fn(&[u8]) -> String;

fn each(octets: &[u8], separator: &str, form: impl Fn(u8) -> String) -> String {
    octets.iter().copied().map(form).collect::<Vec<_>>().join(separator)
}

fn spaced(octets: &[u8]) -> String {
    each(octets, " ", |octet| format!("{octet:02x}"))
}

fn ascii(octets: &[u8]) -> String {
    each(octets, "", |octet| if (32..127).contains(&octet) { char::from(octet) } else { '.' }.into())
}

/// `row` gets the offset and the octets.
fn rows(octets: &[u8], width: usize, row: impl Fn(usize, &[u8]) -> String) -> String {
    octets.chunks(width).enumerate().map(|(index, octets)| row(width * index, octets) + "\n").collect()
}

fn wrapped(text: &str, width: usize) -> String {
    rows(text.as_bytes(), width, |_, line| str::from_utf8(line).unwrap().into())
}

fn python(octets: &[u8]) -> String {
    format!("b'{}'", octets.escape_ascii())
}

const FORMS: &[Form] = &[
    |all| hex::encode(all),
    |all| spaced(all),
    |all| each(all, ":", |octet| format!("{octet:02X}")),
    |all| wrapped(&hex::encode(all), 60),
    |all| wrapped(&hex::encode(all), 75),
    |all| rows(all, 16, |_, row| spaced(row)),
    |all| rows(all, 16, |_, row| format!("{:48}  {}", spaced(row), ascii(row))),
    |all| format!("'{}'H", hex::encode_upper(all)),
    |all| format!("value OCTET STRING ::= '{}'H", spaced(all)),
    |all| each(all, ",", |octet| format!("H'{octet:02X}")),
    |all| format!("[Hex Message] {}", spaced(all)),
    |all| format!("rx len={} data={} (from link 12)", all.len(), spaced(all)),
    |all| format!("sent 76 {} 76 bytes", spaced(all)),
    |all| {
        format!(
            "{{\"id\": 17, \"trace\": \"4bf92f3577b34da6a3ce929d0e0e4736\", \"pdu\": \"{}\"}}",
            hex::encode(all)
        )
    },
    |all| format!("12,2026-01-02 10:00:00,200,100,{},ok", hex::encode(all)),
    |all| format!("12\t{}", hex::encode(all)),
    |all| format!("'\\x{}'::bytea", hex::encode(all)),
    |all| {
        format!(
            "+---------+---------------+----------+\n10:00:00,000,000   ETHER\n|0   |{}|",
            spaced(all).replace(' ', "|")
        )
    },
    // Dumps.
    dump,
    |all| rows(all, 16, |at, row| format!("{at:04x}  {}", spaced(row))),
    |all| rows(all, 16, |at, row| format!("{at:04x} {} {}", spaced(row), ascii(row))),
    |all| rows(all, 16, |at, row| format!("{at:08x}h: {} ; {}", spaced(row), ascii(row))),
    |all| rows(all, 16, |at, row| format!("{at:04}: {}", spaced(row))),
    |all| rows(all, 10, |at, row| format!("{at:3}: {}", spaced(row))),
    |all| rows(all, 32, |at, row| format!("[{at:04X}] {:96} {}", spaced(row), ascii(row))),
    |all| rows(all, 16, |at, row| format!("|{at:08x}| {:48}|{:16}|", spaced(row), ascii(row))),
    |all| rows(all, 16, |at, row| format!("{at:04x} - {:47}   {}", spaced(row), ascii(row))),
    |all| {
        rows(all, 8, |at, row| {
            format!("{:#x}:\t{}", 0x7ffe_1234_5678 + at, each(row, "\t", |it| format!("{it:#04x}")))
        })
    },
    |all| format!("    {}\n{}", spaced(&Vec::from_iter(0..16)), dump(all)),
    |all| {
        format!(
            "{}\n{}",
            all.len(),
            rows(all, 4, |at, row| format!("{:12} -- member {at} of 20", spaced(row)))
        )
    },
    |all| serde_json::json!({"message": dump(all)}).to_string(),
    |all| dump(all).replace('\n', "#012"),
    // Source code.
    |all| serde_json::json!({"message": python(all)}).to_string(),
    |all| {
        let body = rows(all, 8, |_, row| {
            format!("{} /* {} */", each(row, " ", |it| format!("{it:#04x},")), ascii(row))
        });
        format!("/* Frame ({0} bytes) */\nstatic const unsigned char pkt1[{0}] = {{\n{body}}};", all.len())
    },
    |all| format!("uint8_t buf[{}] = {{{}}}; // 0x1234", all.len(), each(all, ", ", |it| format!("{it:#x}"))),
    |all| {
        let body = rows(all, 6, |_, row| each(row, " ", |it| format!("(byte) 0x{it:02X},")));
        format!("byte[] data = new byte[] {{ {body} }};")
    },
    |all| {
        format!("new byte[] {{ {} }}", rows(all, 20, |_, row| each(row, " ", |it| format!("{},", it as i8))))
    },
    |all| {
        format!(
            "<<{}>>.",
            rows(all, 18, |_, row| each(row, "", |it| format!("{it},"))).trim_end_matches([',', '\n'])
        )
    },
    |all| format!("Pdu = <<{}>>", each(all, ",", |it| format!("16#{it:02X}"))),
    |all| format!("[{}]", each(all, " ", |it| it.to_string())),
    |all| format!("{all:x?}"),
    python,
    |all| format!("pdu = (\n{})", rows(all, 20, |_, row| python(row))),
    |all| rows(all, 16, |_, row| format!("\"{}\" \\", each(row, "", |it| format!("\\x{it:02x}")))),
    |all| format!("write(5, \"{}\", 76) = 76", each(all, "", |it| format!("\\{it:o}"))),
    |all| format!("String pdu = {}\"\";", rows(all, 30, |_, row| format!("\"{}\" +", hex::encode(row)))),
    |all| base64::prelude::BASE64_STANDARD.encode(all),
    |all| wrapped(&base64::prelude::BASE64_STANDARD.encode(all), 76),
];

fn prefixed(text: &str, prefix: impl Fn(usize) -> String) -> String {
    text.lines().enumerate().map(|(index, line)| format!("{}{line}\n", prefix(index))).collect()
}

const SURROUNDINGS: &[fn(&str) -> String] = &[
    str::to_owned,
    |text| text.replace('\n', "\r\n\r\n"),
    |text| prefixed(text, |_| "> > ".into()),
    |text| {
        format!(
            "Dear Abe,\n\nOn 24 Dec 2026 at 10:00:00 the call of 447700900001 (IMSI 001010000000001) failed.\n\
             It went to 192.0.2.10, port 6200:\n\n```text\n{text}\n```\n\nCan you add a fee?\n-- \nBea, +44 7700 900123\n"
        )
    },
    |text| prefixed(text, |line| format!("2026-01-02 10:00:00.{:03} ", 8 * line)),
    |text| prefixed(text, |line| format!("2026-01-02T10:00:{line:02}+01:00 DEBUG [pool-12] sccp: ")),
    |text| prefixed(text, |_| "Jan 12 10:00:00 stp01 m3uad[1230]: ".into()),
    |text| prefixed(text, |line| format!("\u{1b}[32m[{:10.6}]\u{1b}[0m ", 12.25 + line as f64)),
];

#[test]
fn each_form_is_read_in_each_surrounding() {
    let mut failures = Vec::new();
    for (number, form) in FORMS.iter().enumerate() {
        for (place, surround) in SURROUNDINGS.iter().enumerate() {
            for (layer, message) in [frame, m3ua, |id| octets(&tcap(id))].into_iter().enumerate() {
                let text = [1, 0x2722_5c20].map(|id| surround(form(&message(id)).trim_end())).join("\n");
                let outcome = Outcome::of_file(text.as_bytes());
                let data: Vec<_> = outcome.messages.iter().map(|message| message.data.clone()).collect();
                if data != [tcap(1), tcap(0x2722_5c20)] || !outcome.faults.is_empty() {
                    let complaints = outcome.complaints();
                    failures.push(format!(
                        "form {number}, surrounding {place}, layer {layer}: {complaints:?}\n{text}"
                    ));
                }
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_text_may_be_in_any_common_encoding() {
    let text = format!("Größe:\u{a0}200\r\n{}", dump(&frame(1)).replace("   ", "\u{a0}\u{a0}"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let files: [Vec<u8>; 6] = [
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        gzip(format!("\u{feff}{}\u{1a}", text.replace('\n', "\r")).as_bytes()),
        [b"Gr\xf6\xdfe\n", dump(&frame(1)).as_bytes()].concat(),
        format!("消息{}长度", hex::encode(m3ua(1))).into_bytes(),
    ];
    for file in files {
        let outcome = Outcome::of_file(&file);
        assert_eq!((outcome.ids(), outcome.complaints()), (vec![1], vec![]));
    }
}

#[test]
fn lines_may_be_broken_anywhere_or_not_at_all() {
    assert_ids(&wrapped(&format!("rx: {}", spaced(&frame(1))), 80), &[1]);
    assert_ids(&dump(&frame(1)).split_whitespace().collect::<Vec<_>>().join(" "), &[1]);
}

#[test]
fn comments_are_read_only_if_all_the_hex_is_in_them() {
    for mark in ["# ", "// "] {
        let commented = prefixed(&dump(&frame(1)), |_| mark.into());
        assert_ids(&commented, &[1]);
        assert_ids(&(commented + &tcap(2)), &[2]);
    }
}

#[test]
fn a_line_may_hold_several_messages() {
    let [first, second] = [1, 2].map(|id| hex::encode(m3ua(id)));
    for text in [
        format!("in={first} out={second}"),
        format!("[\"{first}\", \"{second}\"]"),
        format!("{first},{second}"),
    ] {
        assert_ids(&text, &[1, 2]);
    }
}

#[test]
fn a_dump_goes_on_past_other_lines_of_a_log() {
    let text = prefixed(&dump(&frame(1)), |row| {
        format!("10:00:00 link 12 sent 16 octets to 0x{row:04x}\n10:00:00 ")
    });
    let outcome = paste(&text);
    assert_eq!((outcome.ids(), outcome.summary.frames), (vec![1], 1));
    assert_eq!(outcome.summary.ignored_lines as usize, frame(1).len().div_ceil(16));
}

#[test]
fn a_subscriber_on_a_line_of_its_own_is_text() {
    let text = format!("001010000000001\n\n{}\n\nAbe\n+44 7700 900123\n+44 7700 900124\n", tcap(1));
    let outcome = paste(&text);
    assert_eq!((outcome.ids(), outcome.complaints()), (vec![1], vec![]));
}

#[test]
fn the_ids_in_a_log_are_not_taken_for_messages() {
    let id = |line: u64| line.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let line = |line: u64| format!("10:00:00 span {:016x} port {} closed\n", id(line), 6000 + line);
    let summary = Outcome::of_file((1..=3000).map(line).collect::<String>().as_bytes()).summary;
    assert_eq!((summary.frames, summary.ignored_lines), (0, 3000));
}

#[test]
fn a_damaged_message_among_text_is_not_ignored() {
    let cut = &m3ua(1)[..70];
    for form in FORMS {
        let text = SURROUNDINGS[5](&form(cut));
        let complaints = Outcome::of_file(text.as_bytes()).complaints();
        assert_eq!(complaints, ["frame 1: M3UA at offset 0: truncated"], "in\n{text}");
    }
    let misspelt = format!("rx: {}", spaced(&m3ua(1)).replacen("00 06", "00 O6", 1));
    assert_eq!(
        Outcome::of_file(misspelt.as_bytes()).complaints(),
        ["frame 1: hex at offset 0: line 1, column 32: 'O' is not a hex digit"]
    );
}
