//! Hex as real tools print it, and as the corpus has it.

use std::process::Command;

use capgate_testkit::capture::build::*;
use capgate_testkit::capture::outcome::{assert_ids, paste, saved};
use capgate_testkit::tools::skip;
use capgate_testkit::{corpus, wire};

#[test]
fn takes_the_dumps_of_real_tools() {
    // Rows that repeat, an odd length, and a text column that looks like hex.
    let message = wire::begin(
        "00000001",
        &wire::tlv("6c", &("00".repeat(64) + &hex::encode("ab cd ef 12 34 56 78 9a b"))),
    );
    let (raw, capture) = (saved(&octets(&message)), saved(&pcap(ETHERNET, &[frame(1), frame(2)])));
    let run = |command: &str, file: &tempfile::NamedTempFile| {
        let words: Vec<_> = command.split(' ').collect();
        let input = std::fs::File::open(file).unwrap();
        let output = Command::new(words[0]).args(&words[1..]).stdin(input).output();
        let output = output.ok().filter(|output| output.status.success());
        output.map(|output| String::from_utf8(output.stdout).unwrap()).or_else(|| {
            skip(words[0]);
            None
        })
    };
    for text in [
        &["od", "od -b", "od -x", "od -tx1", "od -Ad -tx1z", "od -Ax -tx1", "od -Ax -tx4", "od -An -v -tx1"]
            [..],
        &["xxd", "xxd -p", "xxd -g1 -u", "xxd -a", "xxd -i", "xxd -e", "xxd -d", "xxd -c32 -g4", "xxd -c8"],
        &["hexdump", "hexdump -C", "hexdump -x"],
    ]
    .concat()
    .into_iter()
    .filter_map(|command| run(command, &raw))
    {
        let data: Vec<_> = paste(&text).messages.into_iter().map(|message| message.data).collect();
        assert_eq!(data, [message.as_str()], "in\n{text}");
    }
    for text in [
        "tshark -r - -x",
        "tshark -r - -Px",
        "tshark -r - -Vx",
        "tcpdump -vvnr - -XX",
        "tcpdump -nr - -xx",
        "tcpdump -nr - -X",
    ]
    .into_iter()
    .filter_map(|command| run(command, &capture))
    {
        assert_ids(&text, &[1, 2]);
    }
}

#[test]
fn tells_the_layer_of_the_public_messages() {
    for (file, has_envelope) in [("tcap.jsonl", false), ("sccp.jsonl", true)] {
        for (row, octets) in corpus::rows(file) {
            let outcome = paste(&hex::encode(&octets));
            let is_sound = outcome.faults.iter().all(|fault| fault.cause.contains("segment"));
            let is_right = outcome.messages.iter().all(|message| message.delivery.is_some() == has_envelope);
            assert!(
                is_sound && is_right && outcome.summary.messages + outcome.summary.faults == 1,
                "{row}: {outcome:?}"
            );
        }
    }
}
