//! Hex as people paste it.

use capgate::capture::{Content, Options, Reader};
use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{Outcome, assert_ids, dump, paste};
use capgate_testkit::capture::samples::each_link;
use capgate_testkit::wire;

fn wrapped(text: &str, width: usize) -> String {
    text.as_bytes().chunks(width).map(|line| format!("{}\r\n", str::from_utf8(line).unwrap())).collect()
}

#[test]
fn starts_at_any_layer() {
    let mut starts: Vec<_> = each_link().into_iter().take(14).map(|(_, frame)| frame).collect();
    starts.extend([m3ua(15), m2ua("0300", &mtp3(16)), m2pa(&mtp3(17)), octets(&tcap(18))]);
    starts.push(ethernet(&ipv4(TCP, &tcp([1, 2], 0, 0, ACK, &m3ua(19)))));
    starts.extend([sua(20), ipv4(GRE, &[octets("000088be"), frame(21)].concat())]);
    let ids: Vec<u32> = (1..=21).collect();
    assert_ids(&starts.iter().map(|start| hex::encode(start) + "\n").collect::<String>(), &ids);
    assert_ids(&starts.iter().map(|start| dump(start)).collect::<String>(), &ids);
    for width in [8, 32, 80] {
        assert_ids(&starts.iter().map(|start| wrapped(&hex::encode(start), width)).collect::<String>(), &ids);
    }
}

#[test]
fn takes_components_with_or_without_their_portion() {
    let components = wire::release()[4..].to_owned() + &wire::invoke(2, 31, "");
    for text in [components.clone(), wire::tlv("6c", &components)] {
        let outcome = paste(&text);
        assert_eq!(
            (&outcome.messages[0].data, outcome.messages[0].content),
            (&components, Content::Components)
        );
    }
}

#[test]
fn takes_any_separators() {
    let each = |form: fn(u8) -> String| m3ua(1).into_iter().map(form).collect::<String>();
    for text in [
        each(|octet| format!("{octet:02X} ")),
        each(|octet| format!("{octet:02x}:")),
        each(|octet| format!("{octet:02x}-")),
        each(|octet| format!("{octet:02x}\n")),
        each(|octet| format!("0x{octet:02x}")),
        format!("{{ {} }};", each(|octet| format!("{octet:#x}, "))),
        format!("\"{}\"", each(|octet| format!("\\x{octet:02x}"))),
        format!("\u{feff}# a call\n0x{}", hex::encode(m3ua(1))),
        wrapped(&hex::encode(m3ua(1)), 4).replace("\r\n", " "),
        wrapped(&hex::encode(m3ua(1)), 75),
    ] {
        assert_ids(&text, &[1]);
    }
}

#[test]
fn takes_the_layouts_of_xxd_hexdump_and_tcpdump() {
    for text in [
        "00000000: 6214 4804 0000 0001 6c0c 6162 6364 6566  b.H.....l.abcdef\n\
         00000010: 3132 3334 3536                           123456",
        "00000000  62 14 48 04 00 00 00 01  6c 0c 61 62 63 64 65 66  |b.H.....l.abcdef|\n\
         00000010  31 32 33 34 35 36  |123456|\n\
         00000016",
        "0000000 1462 0448 0000 0100 0c6c 6261 6463 6665\n0000010 3231 3433 3635\n0000016",
        "12:00:00.1 IP a > b: sctp\n\
         \t0x0000:  6214 4804 0000 0001 6c0c 6162 6364 6566  b.H.....l.abcdef\n\
         \t0x0010:  3132 3334 3536  123456",
        "0040  62 14 48 04 00 00 00 01  6c 0c 61 62 63 64 65 66   b·H····· l·abcdef\n\
         0050  31 32 33 34 35 36   654321",
        "Frame (22 bytes):\n\
         0000  62 14 48 04 00 00 00 01 6c 0c 61 62 63 64 65 66\n\
         0010  31 32 33 34 35 36\n\
         Reassembled SCCP (1 bytes):\n\
         0000  62",
    ] {
        let outcome = paste(text);
        let data: Vec<_> = outcome.messages.iter().map(|message| &message.data).collect();
        assert_eq!(data, ["62144804000000016c0c616263646566313233343536"], "in\n{text}");
    }
}

#[test]
fn names_the_place_of_a_mistake() {
    for (text, refusal) in [
        ("62 06\n48 0g", "line 2, column 5: 'g' is not a hex digit"),
        ("62 064 80", "line 1, column 4: an odd number of hex digits starts here"),
        ("\n  62064", "line 2, column 3: an odd number of hex digits starts here"),
        ("0000  62 0x 48", "line 1, column 11: 'x' is not a hex digit"),
        ("0000  62 06\n0010  48", "line 2, column 1: the offset should be 0002"),
        (" \n", "there is no hex"),
    ] {
        assert_eq!(Reader::from_hex(text, Options::default()).err().unwrap().to_string(), refusal);
    }
}

#[test]
fn damage_is_laid_to_the_layer_that_it_resembles() {
    let cut = |octets: Vec<u8>| paste(&wrapped(&hex::encode(&octets[..octets.len() - 8]), 32));
    let layers = [frame(1), sctp(1), m3ua(1), mtp3(1), sccp(1), vec![0xff; 20]]
        .map(|octets| cut(octets).faults.iter().map(|fault| fault.layer).collect::<String>());
    assert_eq!(layers, ["SCTP", "SCTP", "M3UA", "SCCP", "SCCP", "hex"]);
    assert_eq!(cut(octets(&tcap(1))).messages[0].data, tcap(1)[..tcap(1).len() - 16]);
}

#[test]
fn a_file_of_lines_goes_on_past_bad_ones() {
    let mut lines: Vec<_> = (1..=3000).map(|id| hex::encode(m3ua(id))).collect();
    lines[9].truncate(100);
    lines[10].truncate(90);
    lines[1999].truncate(51);
    lines[2499].replace_range(20..21, "o");
    let outcome = Outcome::of_file(lines.join("\n").as_bytes());
    assert_eq!(outcome.faults.iter().map(|fault| fault.frame).collect::<Vec<_>>(), [10, 11, 2000, 2500]);
    assert_eq!(outcome.messages.len(), 2996);
    assert!(outcome.messages.iter().all(|message| message.frame == u64::from(message.id())));
}
